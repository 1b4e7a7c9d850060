#include "client/dump/cover.h"

#include <stdlib.h>

/* The field that holds the byte and reaches furthest, or else the gap that starts there. */
static struct stretch stretch_at(const struct stored_type *type, uint32_t at)
{
    struct stretch best = {at, 0, NULL};
    uint32_t next = type->size;
    for (uint32_t i = 0; i < type->field_count; i++) {
        const struct stored_field *field = &type->fields[i];
        if (field->offset > at && field->size)
            next = min32(next, field->offset);
        if (field->offset <= at && field->offset + field->size > best.offset + best.size)
            best = (struct stretch){field->offset, field->size, field};
    }
    return best.field ? best : (struct stretch){at, next - at, NULL};
}

struct cover *cover_of(const struct stored_type *type)
{
    struct cover *cover = calloc(1, sizeof *cover + (2 * type->field_count + 1) * sizeof(struct stretch));
    for (uint32_t at = 0; cover && at < type->size;) {
        struct stretch stretch = stretch_at(type, at);
        cover->stretches[cover->count++] = stretch;
        cover->gap_bytes += stretch.field ? 0 : stretch.size;
        at = stretch.offset + stretch.size;
    }
    return cover;
}

void cover_gather(const struct cover *cover, const uint8_t *element, uint8_t *row)
{
    for (const struct stretch *gap = cover->stretches; gap < cover->stretches + cover->count; gap++)
        if (!gap->field)
            row = mempcpy(row, element + gap->offset, gap->size);
}

void cover_scatter(const struct cover *cover, const uint8_t *row, uint8_t *element)
{
    for (const struct stretch *gap = cover->stretches; gap < cover->stretches + cover->count; gap++) {
        if (gap->field)
            continue;
        memcpy(element + gap->offset, row, gap->size);
        row += gap->size;
    }
}
