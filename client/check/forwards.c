/* Forward pages. Their targets are in other databases, and are not looked at. */
#include "client/check/state.h"

#include "bess/format/forward.h"
#include "client/object/catalog.h"

#include <inttypes.h>

static const char *flaw_of_forward(const struct forward *forward)
{
    if (!forward->live)
        return all_zero((const uint8_t *)forward, sizeof *forward) ? NULL : "is free, but not blank";
    if (forward->slot >= SEGMENT_SLOTS || forward->reuse > REUSE_MAX)
        return "leads to no slot that a page could have";
    return forward->zero || forward->also_zero || forward->live > 1 || forward->named > 1 ? "has stray bits"
                                                                                          : NULL;
}

static const char *flaw_of_head(const struct check *check, const struct forward_page *page, uint32_t count)
{
    for (size_t i = 0; i < sizeof page->zero; i++)
        if (page->zero[i])
            return "has stray bits in its head";
    if (!count)
        return page->database || page->segment ? "is empty, but is not a spare" : NULL;
    if (page->database == check->db->port->database)
        return "leads into its own database";
    return page->segment < FIXED_PAGES || page->segment == map_page_of(page->segment)
               ? "leads to a page that cannot be a slotted one"
               : NULL;
}

static void check_forward_page(struct check *check, uint32_t number)
{
    struct forward_page page;
    if (!check_read(check, page_offset(number), &page, sizeof page))
        return;
    struct known_segment *known = map_add_new(&check->forwards, number, sizeof *known);
    if (!known) {
        check_stop(check, fail_memory());
        return;
    }
    for (uint32_t index = 0; index < SEGMENT_SLOTS; index++) {
        const char *flaw = flaw_of_forward(&page.forwards[index]);
        if (flaw)
            check_damage(check, number, "forward %u %s", index, flaw);
        if (page.forwards[index].live)
            bit_set(known->live, index);
    }
    uint32_t count = forward_count(&page);
    check->totals.forwards += count;
    const char *flaw = flaw_of_head(check, &page, count);
    struct catalog_key key;
    if (flaw)
        check_damage(check, number, "the forward page %s", flaw);
    else if (count < SEGMENT_SLOTS &&
             catalog_lacks(check, catalog_forward_key(&key, page.database, page.segment, number), number))
        check_damage(check, number, "leaked: it has room for forwards, but the catalog does not list it");
}

void check_forwards(struct check *check)
{
    for (uint32_t page = 0; page < check->page_count; page++)
        if (kind_of(check, page) == PAGE_FORWARD)
            check_forward_page(check, page);
}

void check_forward_listing(struct check *check, uint32_t page, struct key key, uint64_t number)
{
    uint32_t kind = number < check->page_count ? kind_of(check, (uint32_t)number) : PAGE_FREE;
    if (kind != PAGE_FORWARD && kind != KIND_UNKNOWN)
        check_damage(check, page, "the catalog lists page %" PRIu64 ", which is no forward page", number);
    struct forward_page listed;
    if (kind != PAGE_FORWARD || !check_read(check, page_offset((uint32_t)number), &listed, sizeof listed))
        return;
    struct catalog_key proper;
    if (key_compare(key, catalog_forward_key(&proper, listed.database, listed.segment, (uint32_t)number)))
        check_damage(check, page,
                     "the catalog lists forward page %" PRIu64 " under other targets than its own", number);
    else if (forward_count(&listed) == SEGMENT_SLOTS)
        check_damage(check, page, "the catalog lists forward page %" PRIu64 ", which is full", number);
}

void check_forward_root(struct check *check, const char *name, uint64_t object)
{
    struct forward forward;
    if (!check_read(check, object, &forward, sizeof forward))
        return;
    if (!forward.named)
        check_damage(check, page_at(object), "forward %u is root \"%s\", but is not marked as named",
                     slot_index(object), name);
    if (check->census)
        check->census->root(check->census, name, "(forward)");
}

void check_unreached_forwards(struct check *check)
{
    struct tally lost = {0};
    map_each (entry, &check->forwards) {
        const struct known_segment *known = entry->value;
        for (uint32_t index = 0; index < SEGMENT_SLOTS; index++)
            if (bit_test(known->live, index) && !bit_test(known->reached, index))
                tally_add(&lost, (uint32_t)entry->key);
    }
    if (!lost.count || check->totals.damage) /* which may hide the very link that reaches one */
        return;
    check->totals.unreachable_objects += lost.count;
    check_note(check, lost.first_page, "no root or index leads to %" PRIu64 " %s", lost.count,
               lost.count == 1 ? "forward" : "forwards");
}
