/* A patch is the changes to one page: byte ranges in ascending order, each with its images.
 *
 *   uint16_t offset
 *   uint16_t size, with PATCH_NO_BEFORE and PATCH_NO_AFTER for an image that is left out and counts as zeros
 *   the before image, then the after image
 *
 * Ranges come from words that changed, so they never overlap, adjacent ones are one, and none takes in a
 * word that stayed the same. Objects are aligned to two words, so a range has bytes of changed objects only.
 */
#pragma once

#include "bess/format/grains.h"

enum {
    PATCH_NO_BEFORE = 0x8000,
    PATCH_NO_AFTER = 0x4000,
    PATCH_RANGE_HEAD = 4,
    PATCH_MAX = 2 * PAGE_BYTES + 32, /* the largest patch, and room for the encoder's word-sized stores */
};

struct patch {
    const uint8_t *bytes;
    size_t size;
};

struct patch_range {
    uint32_t offset, size;
    const uint8_t *before, *after; /* NULL for zeros */
};

/* Writes the patch for the `changed` words, which must differ, and returns its size. *undo_size is the size
 * of its inverse. */
size_t patch_encode(uint8_t out[PATCH_MAX], const uint8_t *before, const uint8_t *after,
                    const struct words *changed, size_t *undo_size);

/* Writes the patch that undoes `patch`, with no before images, and returns its size. */
size_t patch_invert(uint8_t out[PATCH_MAX], struct patch patch);

/* Writes the patch that sets those grains as they are in `page`, with no before images, and returns its size.
 */
size_t patch_of_grains(uint8_t out[PATCH_MAX], const uint8_t *page, struct grains set);

/* Takes the first range off `rest`. False at the end, or at a range that does not fit the page or patch. */
static inline bool patch_take(struct patch *rest, struct patch_range *range)
{
    if (rest->size < PATCH_RANGE_HEAD)
        return false;
    uint32_t offset = load16(rest->bytes), coded = load16(rest->bytes + 2);
    uint32_t size = coded & ~(uint32_t)(PATCH_NO_BEFORE | PATCH_NO_AFTER);
    size_t before_size = coded & PATCH_NO_BEFORE ? 0 : size, after_size = coded & PATCH_NO_AFTER ? 0 : size;
    size_t total = PATCH_RANGE_HEAD + before_size + after_size;
    if (!size || offset + size > PAGE_BYTES || total > rest->size)
        return false;
    const uint8_t *images = rest->bytes + PATCH_RANGE_HEAD;
    *range = (struct patch_range){offset, size, before_size ? images : NULL,
                                  after_size ? images + before_size : NULL};
    rest->bytes += total;
    rest->size -= total;
    return true;
}

/* Whether bytes from a file or another process are a patch. The calls that follow assume so. */
bool patch_valid(struct patch patch);

/* Lays the after images on a page. */
void patch_apply(struct patch patch, uint8_t *page);

/* The grains that a patch touches. */
struct grains patch_grains(struct patch patch);

/* Moves a patch down to `out`, less its before images, and returns its size. The two may overlap. */
size_t patch_without_before(uint8_t *out, struct patch patch);

/* Writes the after images of `later` over those of the patch in `bytes`, if they all lie within those. */
bool patch_absorb(uint8_t *bytes, size_t size, struct patch later);
