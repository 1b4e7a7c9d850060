/* Every link of every object: first from the roots and indexes outwards, then in what they did not reach.
 * What is left to do is a bit in each slot and a queue of segments, so no shape of graph needs more memory.
 */
#include "client/check/state.h"

#include <inttypes.h>

struct object {
    uint32_t page, index;
    struct known_type *type;
    bool reached;
};

static void enqueue(struct check *check, struct known_segment *segment)
{
    if (segment->queued)
        return;
    segment->queued = true;
    segment->next = NULL;
    *(check->queue ? &check->last->next : &check->queue) = segment;
    check->last = segment;
}

enum target check_target(struct check *check, uint64_t offset, bool reach)
{
    if (offset >= page_offset(check->page_count) || !is_slot_offset(offset))
        return TARGET_NO_SLOT;
    uint32_t kind = kind_of(check, page_at(offset)), index = slot_index(offset);
    struct known_segment *segment =
        map_get(kind == PAGE_FORWARD ? &check->forwards : &check->segments, page_at(offset));
    if (!segment)
        return kind == PAGE_SLOTTED || kind == PAGE_FORWARD || kind == KIND_UNKNOWN ? TARGET_UNKNOWN
                                                                                    : TARGET_NO_SLOT;
    if (!bit_test(segment->live, index))
        return TARGET_DELETED;
    if (reach && !bit_test(segment->reached, index)) {
        bit_set(segment->reached, index);
        bit_set(segment->waiting, index);
        if (kind != PAGE_FORWARD)
            enqueue(check, segment);
    }
    return TARGET_LIVE;
}

/* A link is always in a field. */
static uint32_t field_at(const struct stored_type *layout, uint32_t at)
{
    uint32_t i = 0;
    while (at - layout->fields[i].offset >= layout->fields[i].size)
        i++;
    return i;
}

static void check_link(struct check *check, const struct object *object, uint32_t page, uint32_t at,
                       uint64_t link)
{
    const struct stored_type *layout = object->type->layout;
    enum target target = check_target(check, link - check->db->home, object->reached);
    check->totals.links++;
    if (target == TARGET_DELETED) {
        check->totals.dangling_links++;
        tally_add(&object->type->dangling[field_at(layout, at)], page);
    } else if (target == TARGET_NO_SLOT) {
        check_damage(check, page,
                     "field \"%s\" of the %s in slot %u of page %u holds %#" PRIx64 ", which is no reference",
                     layout->fields[field_at(layout, at)].name, layout->name, object->index, object->page,
                     link);
    }
}

static void check_object(struct check *check, uint32_t page, const struct slotted_page *segment,
                         uint32_t index, bool reached)
{
    const struct slot *slot = &segment->slots[index];
    struct object object = {page, index, check_find_type(check, slot->type), reached};
    if (!object.type || !slot_in_place(check, segment, index))
        return;
    if (!reached)
        tally_add(&object.type->unreachable, page);
    const struct stored_type *layout = object.type->layout;
    uint64_t start = slot->data - check->db->home, end = start + (layout->has_links ? slot->size : 0U);
    for (uint64_t offset = start, size; offset < end; offset += size) {
        uint64_t words[PAGE_WORDS];
        size = min64(end - offset, PAGE_BYTES - offset % PAGE_BYTES);
        if (!check_read(check, offset, words, size))
            continue;
        uint32_t at = (uint32_t)(offset - start) % layout->size;
        for (size_t i = 0; i < size / WORD_BYTES; i++) {
            if (words[i] && type_has_link_at(layout, at))
                check_link(check, &object, page_at(offset), at, words[i]);
            at = at + WORD_BYTES < layout->size ? at + WORD_BYTES : 0;
        }
    }
}

static void follow_links(struct check *check)
{
    while (check->queue) {
        struct known_segment *known = check->queue;
        struct slotted_page segment;
        bool readable = check_read(check, page_offset(known->page), &segment, sizeof segment);
        for (uint32_t index; readable && (index = bits_find(known->waiting, 0, 256, true)) < 256;) {
            bit_clear(known->waiting, index);
            check_object(check, known->page, &segment, index, true);
        }
        check->queue = known->next;
        known->queued = false;
    }
}

static void check_unreached(struct check *check, uint32_t page)
{
    const struct known_segment *known = map_get(&check->segments, page);
    struct slotted_page segment;
    if (!known || !memcmp(known->live, known->reached, sizeof known->live) ||
        !check_read(check, page_offset(known->page), &segment, sizeof segment))
        return;
    for (uint32_t index = 0; index < SEGMENT_SLOTS; index++)
        if (bit_test(known->live, index) && !bit_test(known->reached, index))
            check_object(check, known->page, &segment, index, false);
}

static void note_type(struct check *check, const struct known_type *type)
{
    const struct stored_type *layout = type->layout;
    for (uint32_t i = 0; i < layout->field_count; i++) {
        struct tally tally = type->dangling[i];
        if (tally.count)
            check_note(check, tally.first_page, "field \"%s\" of %s has %" PRIu64 " %s to a deleted object",
                       layout->fields[i].name, layout->name, tally.count,
                       tally.count == 1 ? "link" : "links");
    }
    /* Damage may hide the very link that reaches an object. */
    struct tally lost = type->unreachable;
    if (!lost.count || check->totals.damage)
        return;
    check->totals.unreachable_objects += lost.count;
    check_note(check, lost.first_page, "no root or index leads to %" PRIu64 " %s of type %s", lost.count,
               lost.count == 1 ? "object" : "objects", layout->name);
}

void check_links(struct check *check)
{
    follow_links(check);
    for (uint32_t page = 0; page < check->page_count; page++)
        check_unreached(check, page);
    for (uint32_t id = 0; id < check->type_end; id++)
        if (check_find_type(check, id))
            note_type(check, check_find_type(check, id));
    check_unreached_forwards(check);
}
