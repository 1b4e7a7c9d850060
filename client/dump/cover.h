/* The fewest fields that cover all of a type's listed bytes, and the gaps between them. A dump shows only
 * these, so a union's bytes come once, and no byte more than twice. */
#pragma once

#include "client/object/type.h"

struct cover {
    uint32_t count, gap_bytes;
    struct stretch {
        uint32_t offset, size;
        const struct stored_field *field; /* NULL for a gap */
    } stretches[];                        /* by offset */
};

/* To be freed with free. NULL for lack of memory. */
struct cover *cover_of(const struct stored_type *type);

/* Copy the gaps' bytes from an element to a row of `gap_bytes`, and back. */
void cover_gather(const struct cover *cover, const uint8_t *element, uint8_t *row);
void cover_scatter(const struct cover *cover, const uint8_t *row, uint8_t *element);
