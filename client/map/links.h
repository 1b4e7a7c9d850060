/* Links as words on a page: moving them between home and here, and checking the ones that a program stores.
 */
#pragma once

#include "bess/format/segment.h"
#include "client/map/pages.h"

/* Makes a relocated handle's copy of a page from the node's frame, but for the grains in `keep`. */
int links_copy_in(bess_db *db, uint32_t number, struct grains keep);

/* Writes the saved lines of a relocated handle's page to `image`, as they would be at home. */
int links_copy_out(bess_db *db, const struct page *page, uint8_t image[PAGE_BYTES]);

/* Looks at the links among the changed words of a tracked data page. A page may be logged in the middle of
 * the program's work on it, so a bad link is only noted as a suspect. */
int links_inspect(bess_db *db, const struct page *page, const struct slotted_page *segment,
                  const struct words *changed);

/* BESS_INVALID if a suspect from `first` on is still bad. Otherwise forgets them. */
int links_judge_suspects(bess_db *db, size_t first);
