#include "client/object/layout.h"

#include "client/map/pages.h"
#include "client/object/types.h"

void layout_blame_page(const bess_db *db, uint32_t page)
{
    error_set("page %u of \"%s/" DATA_NAME "\" makes no sense; run \"bess check\"", page, db->port->name);
}

int layout_kind(bess_db *db, uint32_t page, enum page_kind *kind)
{
    int rc;
    const struct map_page *map = page_read(db, map_page_of(page), &rc);
    *kind = map ? map->kinds[page % EXTENT_PAGES] : PAGE_FREE;
    return rc;
}

int layout_expect(bess_db *db, struct run run, enum page_kind kind)
{
    uint32_t first = run.first % EXTENT_PAGES;
    if (run.first < FIXED_PAGES || !first || first + run.count > EXTENT_PAGES)
        return fail_page(db, run.first);
    int rc;
    const struct map_page *map = page_read(db, map_page_of(run.first), &rc);
    for (uint32_t i = 0; map && i < run.count; i++)
        if (map->kinds[first + i] != kind)
            return fail_page(db, run.first + i);
    return rc;
}

const struct slotted_page *layout_segment(bess_db *db, uint32_t page, enum page_kind *kind, int *status)
{
    /* A map page needs no map, which is what lets a relocated handle copy one in. */
    *kind = PAGE_FIXED;
    *status = BESS_OK;
    const struct map_page *map = page == map_page_of(page) ? NULL : page_read(db, map_page_of(page), status);
    if (!map)
        return NULL;
    *kind = map->kinds[page % EXTENT_PAGES];
    if (*kind != PAGE_DATA)
        return NULL;

    uint32_t owner = map->owners[page % EXTENT_PAGES];
    enum page_kind owner_kind = map->kinds[owner % EXTENT_PAGES];
    if (extent_of(owner) != extent_of(page))
        *status = layout_kind(db, owner, &owner_kind);
    const struct slotted_page *segment = owner_kind == PAGE_SLOTTED ? page_read(db, owner, status) : NULL;
    if (*status)
        return NULL;
    if (segment && segment_sound(segment) && page - segment->data_page < segment->data_page_count)
        return segment;
    *status = fail_page(db, segment ? owner : map_page_of(page));
    return NULL;
}

/* Adds 64 bits to a set, the lowest at `word`, which may lie up to 63 before the page. */
static inline void add_bits(struct words *words, int64_t word, uint64_t bits)
{
    int64_t group = word >> 6;
    unsigned shift = word & 63;
    if (group >= 0)
        words->bits[group] |= bits << shift;
    if (shift && group + 1 < PAGE_WORDS / 64)
        words->bits[group + 1] |= bits >> (64 - shift);
}

/* Words here count from the start of the page. Adds at least the object's links from word `first` to `last`.
 */
static void add_links(struct words *links, const struct stored_type *type, int64_t start, int64_t end,
                      int64_t first, int64_t last)
{
    int64_t type_words = type->size / WORD_BYTES;
    if (first - start >= type_words)
        start += (first - start) / type_words * type_words;
    for (; start < end && start <= last; start += type_words)
        for (int64_t at = first > start ? (first - start) & ~63 : 0; at < type_words && start + at <= last;
             at += 64)
            add_bits(links, start + at, type->links[at / 64]);
}

/* Adds the same `bits` for each of `count` cells of up to 64 words, several cells at a time. */
static void add_cells(struct words *links, uint64_t bits, int64_t start, uint32_t count, uint32_t cell_words)
{
    uint32_t step = cell_words;
    for (; 2 * step <= 64; step *= 2)
        bits |= bits << step;
    for (uint32_t at = 0, words = count * cell_words; at < words; at += step)
        add_bits(links, start + at, bits & bit_span(0, min32(step, words - at)));
}

static uint32_t count_alike(const struct slot *first, const struct slot *end)
{
    /* One comparison for the three fields, which share the slot's second word. */
    static const struct slot fields = {.size = 0xfffff, .type = TYPE_MAX, .role = 3};
    uint64_t mask = load64((const uint8_t *)&fields + WORD_BYTES),
             wanted = load64((const uint8_t *)first + WORD_BYTES) & mask;
    const struct slot *slot = first + 1;
    while (slot < end && (load64((const uint8_t *)slot + WORD_BYTES) & mask) == wanted)
        slot++;
    return (uint32_t)(slot - first);
}

static int is_link(bess_db *db, const struct slotted_page *segment, uint64_t offset, bool *link)
{
    struct occupant cell = cell_at(segment, offset);
    const struct stored_type *type = NULL;
    uint32_t at = (uint32_t)(offset - cell.start);
    int rc = cell.slot && at < cell.slot->size ? type_by_id(db, cell.slot->type, &type) : BESS_OK;
    *link = type && type->has_links && type_has_link_at(type, at < type->size ? at : at % type->size);
    return rc;
}

static int keep_by_cells(bess_db *db, const struct slotted_page *segment, uint32_t page, struct words *words)
{
    int64_t first = bits_find(words->bits, 0, PAGE_WORDS, true), last = -1;
    for (uint32_t group = 0; group < COUNT_OF(words->bits); group++)
        last = words->bits[group] ? group * 64L + highest_bit(words->bits[group]) : last;

    struct words links = {0};
    uint32_t index =
        cell_index(segment, max64(page_offset(page) + (uint64_t)first * WORD_BYTES, cell_offset(segment, 0)));
    int64_t start = (int64_t)(cell_offset(segment, index) - page_offset(page)) / WORD_BYTES;
    const uint32_t cell_words = segment->cell_bytes / WORD_BYTES;
    uint32_t end =
        start > last ? 0 : min32(index + (uint32_t)(last - start) / cell_words + 1, segment->cell_count);
    while (index < end) {
        const struct slot *slot = &segment->slots[index];
        const struct stored_type *type = NULL;
        int rc = slot_fills_cell(slot) ? type_by_id(db, slot->type, &type) : BESS_OK;
        if (rc)
            return rc;
        /* Neighbours are usually alike, and small enough for one word of bits. */
        bool has_links = type && type->has_links;
        bool alone = has_links && (slot->size != type->size || cell_words > 64);
        uint32_t count = alone ? 1 : count_alike(slot, &segment->slots[end]);
        if (alone)
            add_links(&links, type, start, start + slot->size / WORD_BYTES, first, last);
        else if (has_links)
            add_cells(&links, type->links[0], start, count, cell_words);
        index += count;
        start += (int64_t)count * cell_words;
    }
    for (size_t i = 0; i < COUNT_OF(links.bits); i++)
        words->bits[i] &= links.bits[i];
    return BESS_OK;
}

/* Most small transactions change a word or two of a page. */
int layout_keep_data_links(bess_db *db, const struct slotted_page *segment, uint32_t page,
                           struct words *words)
{
    enum { FEW_WORDS = 3 };
    uint32_t few[FEW_WORDS + 1], count = 0;
    for (struct word_walk walk = {.words = words}; word_walk_next(&walk, &few[count]);)
        if (++count > FEW_WORDS)
            return keep_by_cells(db, segment, page, words);
    int rc = BESS_OK;
    for (uint32_t i = 0; !rc && i < count; i++) {
        bool link;
        rc = is_link(db, segment, page_offset(page) + (uint64_t)few[i] * WORD_BYTES, &link);
        if (!link)
            bit_clear(words->bits, few[i]);
    }
    return rc;
}

int layout_keep_links(bess_db *db, uint32_t page, struct words *words, enum page_kind *kind)
{
    int rc;
    const struct slotted_page *segment = layout_segment(db, page, kind, &rc);
    if (segment)
        return layout_keep_data_links(db, segment, page, words);
    for (size_t i = 0; i < COUNT_OF(words->bits); i++)
        words->bits[i] &= *kind == PAGE_SLOTTED ? UINT64_C(0x5555555555555555) : 0;
    words->bits[0] &= ~bit_span(0, offsetof(struct slotted_page, slots) / WORD_BYTES);
    return rc;
}

int layout_check_range(bess_db *db, struct range range, struct range *object)
{
    uint64_t offset = range.offset;
    int rc;
    enum page_kind kind;
    const struct slotted_page *segment = layout_segment(db, page_at(offset), &kind, &rc);
    if (rc)
        return rc;
    struct occupant cell = segment ? cell_at(segment, offset) : (struct occupant){0};
    if (cell.slot && cell.slot->size > segment->cell_bytes)
        return fail_page(db, page_at(offset));
    bool inside = cell.slot && offset - cell.start < cell.slot->size;
    if (inside && range.size <= cell.slot->size - (offset - cell.start)) {
        *object = (struct range){cell.start, cell.slot->size};
        return BESS_OK;
    }
    char place[PLACE_MAX];
    layout_describe(db, offset, place);
    if (inside)
        return fail(BESS_INVALID, "%zu bytes from %s run past the end of the object", range.size, place);
    return fail(BESS_INVALID, "the address is that of %s, not of an object's data%s", place,
                kind == PAGE_SLOTTED || kind == PAGE_FORWARD ? "; pass *ref, not ref" : "");
}
