/* Plain pointers reach the small object that names a large one's root. A store there must not commit. */
#pragma once

#include "bess/format/segment.h"
#include "client/handle.h"

/* For a page of either kind that is about to be logged: BESS_INVALID if its changes part a large object from
 * its root. */
int large_inspect_node(bess_db *db, uint32_t page);
int large_inspect_data(bess_db *db, const struct slotted_page *segment, uint32_t page, const uint8_t *before,
                       const struct words *changed);
int large_fail_overwritten(void);
