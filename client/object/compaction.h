/* The steps of a compaction. Each is one short transaction, and leaves a database like any other. */
#pragma once

#include "client/object/files.h"

/* Packing goes through a file's objects in order. Those in a sparse segment move to the target for their size
 * class. When that is full, the next sparse segment takes its place. */
struct packing {
    struct file_scan scan;
    uint32_t targets[SIZE_CLASSES]; /* slotted pages; only hints, for others run between the steps */
};

/* Goes on for a while. At the end the scan's page is NO_EXTENT. */
int compaction_pack(bess_db *db, struct packing *packing);

/* Zeroes the free pages of an extent, and marks it as thin. */
int compaction_wipe(bess_db *db, uint32_t extent);

/* Once those zeros have been shipped, gives their blocks back. */
int compaction_release(bess_db *db, uint32_t extent);
