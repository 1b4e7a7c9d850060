/* An insert or a delete repacks a window: the page that it falls in, and those out to any part-filled page
 * nearby. The window's bytes go back into its own pages, with more or fewer at its end. So an edit costs a
 * few pages whatever the object's size, and leaves one part-filled page where there may have been several. */
#include "client/object/large.h"

#include "bess/base/memory.h"
#include "client/map/changes.h"
#include "client/map/twins.h"
#include "client/object/large_segments.h"
#include "client/object/layout.h"
#include "client/object/segments.h"

/* How many pages a window may take in on each side. Part-filled ones end up about that far apart. */
enum { REACH_PAGES = 4, MARGIN_BYTES = REACH_PAGES * PAGE_BYTES };

struct large_buffer {
    uint64_t object, end; /* where the last step ended, to tell a stream */
    uint8_t bytes[MARGIN_BYTES + LARGE_STEP_PAGES * PAGE_BYTES + MARGIN_BYTES];
};

/* A page's worth of an object or less, or a whole segment of zeros. */
struct piece {
    uint64_t start, end;
};

int large_open(bess_db *db, uint64_t object, struct large *large)
{
    *large = (struct large){.db = db, .object = object};
    struct cell cell;
    int rc = cell_find(db, object, &cell);
    const struct slotted_page *segment = rc ? NULL : page_read(db, page_at(object), &rc);
    if (!segment)
        return rc;
    if (cell.slot->size != sizeof(struct large_object))
        return fail_page(db, page_at(object));
    large->arena = segment->arena;
    large->data = cell.data;
    return large_tree_open(large);
}

static uint8_t *step_bytes(const bess_db *db)
{
    return db->large_buffer->bytes + MARGIN_BYTES;
}

int large_buffer(bess_db *db, uint8_t **bytes, size_t *size)
{
    if (!db->large_buffer)
        db->large_buffer = memory_alloc(sizeof *db->large_buffer);
    if (!db->large_buffer)
        return fail_memory();
    *bytes = step_bytes(db);
    *size = page_offset(large_step_pages(db));
    return BESS_OK;
}

void large_buffer_free(bess_db *db)
{
    memory_free(db->large_buffer, sizeof *db->large_buffer);
}

/* Notes a step, and returns whether it goes on from the last one. */
static bool is_streaming(const struct large *large, struct range range)
{
    struct large_buffer *buffer = large->db->large_buffer;
    bool streaming = buffer->object == large->object && buffer->end == range.offset;
    buffer->object = large->object;
    buffer->end = range.offset + range.size;
    return streaming;
}

int large_read(struct large *large, struct range range)
{
    return large_copy_out(large, range, step_bytes(large->db), is_streaming(large, range));
}

/* `segment` is the last one found, which often has this byte too. */
static int find_piece(struct large *large, uint64_t at, struct large_segment *segment, struct piece *piece)
{
    int rc = at - segment->start < segment->entry.bytes ? BESS_OK : large_tree_find(large, at, segment);
    *piece = (struct piece){segment->start, large_segment_end(segment)};
    if (segment->entry.page) {
        piece->start = at - (at - segment->start) % PAGE_BYTES;
        piece->end = min64(piece->end, piece->start + PAGE_BYTES);
    }
    return rc;
}

/* A window takes in zeros that would not fill a page, and stops at any more. */
static int find_window(struct large *large, struct range cut, struct piece *window)
{
    struct large_segment segment = {0};
    struct piece piece = *window = (struct piece){cut.offset, cut.offset};
    for (uint32_t i = 0; i < REACH_PAGES && piece.start; i++) {
        int rc = find_piece(large, piece.start - 1, &segment, &piece);
        if (rc)
            return rc;
        if (piece.end - piece.start > PAGE_BYTES)
            break;
        if (piece.end - piece.start < PAGE_BYTES || piece.end > cut.offset)
            window->start = piece.start;
    }
    piece.end = cut.offset;
    for (uint32_t i = 0; i < REACH_PAGES && piece.end < large->size; i++) {
        int rc = find_piece(large, piece.end, &segment, &piece);
        if (rc)
            return rc;
        if (piece.end - piece.start > PAGE_BYTES)
            break;
        if (piece.end - piece.start < PAGE_BYTES || piece.start < cut.offset + cut.size)
            window->end = piece.end;
    }
    return BESS_OK;
}

/* Makes a window `size` bytes long, with every page but the last one full. */
static int resize_window(struct large *large, struct piece window, uint64_t size)
{
    int rc = large_split(large, window.end);
    uint64_t at = window.start, end = at + size, after = large->size - window.end;
    while (!rc && large->size - at > after) {
        struct large_segment segment;
        rc = large_tree_find(large, at, &segment);
        uint64_t next = max64(at, min64(end, segment.start + page_offset(segment.entry.page_count)));
        if (!rc)
            rc = large_resize(large, &segment, next - segment.start);
        if (!rc && next > at)
            rc = large_join(large, at);
        at = next;
    }
    if (!rc)
        rc = large_add_pages(large, (struct range){at, end - at});
    return rc ? rc : large_join(large, end);
}

/* Puts `size` bytes, which are in the buffer, in the place of `cut`, which lies within one page. The buffer
 * around them is overwritten. */
static int repack(struct large *large, struct range cut, uint8_t *bytes, uint64_t size)
{
    struct piece window;
    int rc = find_window(large, cut, &window);
    if (rc)
        return rc;
    struct range head = {window.start, cut.offset - window.start};
    struct range tail = {cut.offset + cut.size, window.end - cut.offset - cut.size};
    struct range packed = {window.start, head.size + size + tail.size};
    rc = large_copy_out(large, head, bytes - head.size, false);
    if (!rc)
        rc = large_copy_out(large, tail, bytes + size, false);
    if (!rc)
        rc = resize_window(large, window, packed.size);
    return rc ? rc : large_copy_in(large, packed, bytes - head.size, false);
}

/* Appends as much as the last segment has room for, and says how much that was. */
static int fill_last(struct large *large, const uint8_t *bytes, uint64_t size, uint64_t *filled)
{
    struct large_segment last;
    int rc = large_tree_find(large, large->size - 1, &last);
    if (rc || !last.entry.page)
        return rc;
    *filled = min64(size, page_offset(last.entry.page_count) - last.entry.bytes);
    struct range range = {large->size, *filled};
    rc = large_resize(large, &last, last.entry.bytes + *filled);
    return rc ? rc : large_copy_in(large, range, bytes, true);
}

int large_insert(struct large *large, struct range range)
{
    uint8_t *bytes = step_bytes(large->db);
    uint64_t filled = 0;
    int rc = changes_begin_call(large->db);
    if (!rc)
        rc = large_tree_plant(large);
    if (!rc && large->size)
        rc = range.offset == large->size ? fill_last(large, bytes, range.size, &filled)
                                         : large_split(large, range.offset);
    if (rc || filled == range.size)
        return rc;
    return repack(large, (struct range){range.offset + filled, 0}, bytes + filled, range.size - filled);
}

/* Takes away as much of a range as needs no copying. What is left of it lies within one page. */
static int drop(struct large *large, struct range *range)
{
    while (range->size) {
        struct large_segment segment;
        int rc = changes_begin_call(large->db);
        if (!rc)
            rc = large_tree_find(large, range->offset, &segment);
        if (rc)
            return rc;
        uint64_t end = min64(range->offset + range->size, large_segment_end(&segment));
        if (segment.entry.page && end < large_segment_end(&segment))
            end -= (end - segment.start) % PAGE_BYTES;
        if (end <= range->offset)
            break;
        rc = large_split(large, end);
        if (!rc)
            rc = large_tree_find(large, range->offset, &segment);
        if (!rc)
            rc = large_resize(large, &segment, range->offset - segment.start);
        if (rc)
            return rc;
        range->size -= end - range->offset;
    }
    return BESS_OK;
}

int large_fit_write(struct large *large, struct range *range)
{
    if (range->offset == large->size)
        return BESS_OK;
    struct large_segment segment;
    int rc = large_tree_find(large, range->offset, &segment);
    range->size = min64(range->size, large_segment_end(&segment) - range->offset);
    return rc;
}

int large_write(struct large *large, struct range range)
{
    if (range.offset == large->size)
        return large_insert(large, range);
    struct large_segment segment;
    int rc = large_tree_find(large, range.offset, &segment);
    if (!rc && segment.entry.page)
        return large_copy_in(large, range, step_bytes(large->db), is_streaming(large, range));
    if (!rc)
        rc = drop(large, &(struct range){range.offset, range.size});
    return rc ? rc : large_insert(large, range);
}

int large_delete(struct large *large, struct range range)
{
    uint8_t *bytes;
    int rc = large_buffer(large->db, &bytes, &(size_t){0});
    if (!rc)
        rc = drop(large, &range);
    if (!rc)
        rc = repack(large, range, bytes, 0);
    return rc ? rc : large_tree_prune(large);
}

/* Gives back the room that was taken for growth. */
static int trim(struct large *large)
{
    if (!large->size)
        return BESS_OK;
    struct large_segment last;
    int rc = large_tree_find(large, large->size - 1, &last);
    return rc ? rc : large_resize(large, &last, last.entry.bytes);
}

int large_append_zeros(struct large *large, uint64_t size)
{
    uint64_t at = large->size;
    int rc = large_tree_plant(large);
    if (!rc)
        rc = trim(large);
    if (!rc)
        rc = large_tree_insert(large, at, (struct large_entry){.bytes = size});
    return rc ? rc : large_join(large, at);
}

int large_hint(struct large *large, uint64_t size)
{
    int rc = large_tree_set_hint(large, size);
    if (!rc && size <= large->size)
        rc = trim(large);
    return rc ? rc : large_tree_prune(large);
}

int large_free(bess_db *db, uint64_t object)
{
    struct large large;
    int rc = check_writable(db);
    if (rc)
        return rc;
    rc = large_open(db, object, &large);
    if (rc)
        return rc;

    /* It may only seem empty, after a store that large_inspect has yet to see. */
    rc = large.root ? drop(&large, &(struct range){0, large.size}) : changes_spill(db);
    large.hint = 0;
    return rc ? rc : large_tree_prune(&large);
}
