#include "bess/format/segment.h"

/* Cells grow by 16 bytes up to 256, then by eight steps to each doubling, which wastes at most a ninth. */
enum { STEP_BYTES = 16, SMALL_CLASSES = 16, SMALL_SHIFT = 8, STEPS = 8, SEGMENT_BYTES = 128 << 10 };

uint32_t size_class_of(size_t size)
{
    if (size <= 1U << SMALL_SHIFT)
        return size ? (uint32_t)(size - 1) / STEP_BYTES : 0;
    uint32_t shift = highest_bit(size - 1);
    return SMALL_CLASSES + (shift - SMALL_SHIFT) * STEPS + (uint32_t)((size - 1) >> (shift - 3)) - STEPS;
}

static uint32_t cell_bytes_of(uint32_t size_class)
{
    if (size_class < SMALL_CLASSES)
        return (size_class + 1) * STEP_BYTES;
    uint32_t step = size_class - SMALL_CLASSES;
    return (STEPS + step % STEPS + 1) << (step / STEPS + SMALL_SHIFT - 3);
}

struct segment_shape segment_shape(uint32_t size_class)
{
    uint32_t cell_bytes = cell_bytes_of(size_class);
    uint32_t cell_count = min32(max32(SEGMENT_BYTES / cell_bytes, 1), SEGMENT_SLOTS);
    return (struct segment_shape){cell_bytes, cell_count,
                                  (uint32_t)divide_up((uint64_t)cell_bytes * cell_count, PAGE_BYTES)};
}

/* If every cell of 128 bytes began at a multiple of 128, their first lines would crowd into half of the
 * processor's cache. Staggering the segments, in room that is left over anyway, makes traversals a quarter
 * quicker. */
uint32_t segment_first_cell(struct segment_shape shape, uint32_t slotted_page)
{
    uint32_t spare = shape.page_count * PAGE_BYTES - shape.cell_count * shape.cell_bytes;
    uint32_t alignment = 1U << lowest_bit(shape.cell_bytes);
    return alignment > LINE_BYTES
               ? slotted_page % min32(alignment / LINE_BYTES, spare / LINE_BYTES + 1) * LINE_BYTES
               : 0;
}

bool segment_sound(const struct slotted_page *segment)
{
    return segment->size_class < SIZE_CLASSES && segment->cell_bytes == cell_bytes_of(segment->size_class) &&
           segment->cell_count <= SEGMENT_SLOTS && segment_cells_used(segment) <= segment->cell_count &&
           segment->first_cell % STEP_BYTES == 0 &&
           segment->first_cell + (uint64_t)segment->cell_bytes * segment->cell_count <=
               page_offset(segment->data_page_count) &&
           segment->data_page % EXTENT_PAGES != 0 &&
           segment->data_page % EXTENT_PAGES + segment->data_page_count <= EXTENT_PAGES;
}
