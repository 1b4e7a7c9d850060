#include "client/map/links.h"

#include "bess/format/diff.h"
#include "client/object/layout.h"

#include <inttypes.h>

static int move_links(bess_db *db, uint32_t number, uint64_t lines, uint8_t *image, uint64_t shift)
{
    if (!shift)
        return BESS_OK;
    struct words links;
    for (size_t line = 0; line < PAGE_BYTES / LINE_BYTES; line++)
        ((uint8_t *)links.bits)[line] = lines >> line & 1 ? 0xff : 0;
    enum page_kind kind;
    int rc = layout_keep_links(db, number, &links, &kind);
    struct word_walk walk = {.words = &links};
    for (uint32_t i; !rc && word_walk_next(&walk, &i);) {
        uint8_t *word = image + (size_t)i * WORD_BYTES;
        if (load64(word))
            store64(word, load64(word) + shift);
    }
    return rc;
}

int links_copy_in(bess_db *db, uint32_t number, struct grains keep)
{
    uint8_t image[PAGE_BYTES];
    copy_lines(image, db->port->cache->store.base + page_offset(number), ALL_LINES);
    int rc = move_links(db, number, ALL_LINES, image, db->shift);
    copy_grains(image, open_at(db, page_offset(number)), keep);
    return rc ? rc : db->file->store.install(&db->file->store, (struct run){number, 1}, image);
}

int links_copy_out(bess_db *db, const struct page *page, uint8_t image[PAGE_BYTES])
{
    copy_lines(image, page_bytes(db, page), page->saved);
    return move_links(db, page->number, page->saved, image, -db->shift);
}

/* A link to a deleted object is allowed: it is following one that is the mistake. */
static int is_sound(bess_db *db, uint64_t link, bool *sound)
{
    uint64_t offset = link - (db->home + db->shift);
    *sound = link == 0;
    if (!link || !in_database(db, offset) || !is_slot_offset(offset))
        return BESS_OK;
    enum page_kind kind;
    int rc = layout_kind(db, page_at(offset), &kind);
    *sound = !rc && (kind == PAGE_SLOTTED || kind == PAGE_FORWARD);
    return rc;
}

int links_inspect(bess_db *db, const struct page *page, const struct slotted_page *segment,
                  const struct words *changed)
{
    struct words links = *changed;
    int rc = layout_keep_data_links(db, segment, page->number, &links);
    if (rc || !words_any(&links))
        return rc;
    uint32_t last_target = 0; /* a slotted or forward page; neighbours' links often share one */
    struct word_walk walk = {.words = &links};
    for (uint32_t i; !rc && word_walk_next(&walk, &i);) {
        size_t at = (size_t)i * WORD_BYTES;
        bool sound;
        uint64_t link = load64(page_bytes(db, page) + at), offset = link - (db->home + db->shift);
        if (last_target && offset / PAGE_BYTES == last_target && is_slot_offset(offset))
            continue;
        rc = is_sound(db, link, &sound);
        last_target = sound && link ? page_at(offset) : last_target;
        if (!rc && !sound)
            rc = numbers_add(&db->suspects, page_offset(page->number) + at);
    }
    return rc;
}

static int judge(bess_db *db, uint64_t offset)
{
    uint32_t word = offset % PAGE_BYTES / WORD_BYTES;
    struct words links = {0};
    bit_set(links.bits, word);
    enum page_kind kind;
    int rc = layout_keep_links(db, page_at(offset), &links, &kind);
    if (rc || kind != PAGE_DATA || !bit_test(links.bits, word))
        return rc;
    const uint8_t *bytes = page_read(db, page_at(offset), &rc);
    if (!bytes)
        return rc;
    uint64_t link = load64(bytes + offset % PAGE_BYTES);
    bool sound;
    rc = is_sound(db, link, &sound);
    if (rc || sound)
        return rc;
    char place[PLACE_MAX];
    const bess_db *member = pages_member_at(db, (const void *)link);
    if (member && member != db)
        return fail(BESS_INVALID, "%s in \"%s\" is a link into \"%s\"; store what bess_forward makes of it",
                    layout_describe(db, offset, place), db->port->name, member->port->name);
    return fail(BESS_INVALID,
                "%s is a link but holds %#" PRIx64 ", which is not a reference of this handle; "
                "store only NULL or a BESS_REF there",
                layout_describe(db, offset, place), link);
}

int links_judge_suspects(bess_db *db, size_t first)
{
    for (; db->suspects.count > first; db->suspects.count--) {
        pages_unpin(db);
        int rc = judge(db, db->suspects.items[db->suspects.count - 1]);
        if (rc)
            return rc;
    }
    return BESS_OK;
}
