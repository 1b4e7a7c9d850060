/* What lies at an offset, as the map pages, slots and types say. Everything here only reads. */
#pragma once

#include "bess/format/segment.h"
#include "client/handle.h"

enum { PLACE_MAX = 2 * BESS_NAME_MAX + 100 };

int layout_kind(bess_db *db, uint32_t page, enum page_kind *kind);

/* BESS_CORRUPT unless the map agrees that pages whose numbers were read from the database are of this kind,
 * which is not PAGE_FIXED. So no page is ever changed as one thing while it is trusted as another. */
int layout_expect(bess_db *db, struct run run, enum page_kind kind);

/* The slotted page whose data segment holds `page`; NULL if that is no data page, or with a failure. */
const struct slotted_page *layout_segment(bess_db *db, uint32_t page, enum page_kind *kind, int *status);

/* Takes out of `words` those that hold no address: all but the links of live objects and slots' first words.
 */
int layout_keep_links(bess_db *db, uint32_t page, struct words *words, enum page_kind *kind);

/* The same for a data page whose segment is known. */
int layout_keep_data_links(bess_db *db, const struct slotted_page *segment, uint32_t page,
                           struct words *words);

/* BESS_INVALID unless the range lies inside one live object, which *object is set to. */
int layout_check_range(bess_db *db, struct range range, struct range *object);

/* places.c: words for a message, such as `field "age" of person`. These cannot fail, and return `place`. */
const char *layout_describe(bess_db *db, uint64_t offset, char place[PLACE_MAX]);
const char *layout_describe_grave(bess_db *db, uint64_t offset_in_graveyard, char place[PLACE_MAX]);

/* Reports a page that passed its checksum and still makes no sense. */
void layout_blame_page(const bess_db *db, uint32_t page);
#define fail_page(db, page) (layout_blame_page((db), (page)), BESS_CORRUPT)
