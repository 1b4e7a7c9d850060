/* A disk in memory that is as unkind as a real one may be. It has a kernel's cache and, beneath, the medium.
 *
 * 1. At a power cut each write since the file's last sync lands, vanishes or is torn, in any order. Each
 *    sector that a torn write touched is old, new or garbage. Unsynced growth may be lost, whole or in part.
 * 2. Each create, rename, remove and new folder since that folder's last sync is kept or lost by itself.
 * 3. A durable write syncs its own sectors and the size that they need, and nothing else.
 * 4. A failed sync treats the medium as a power cut would, and marks the pages clean: the cache keeps bytes
 *    that no later sync will write, until `forget` or a power cut.
 * 5. Killing the process leaves the cache whole.
 * 6. Files have no holes: a punch writes zeros over whatever is not zero. A file or folder takes whole blocks
 * of the capacity until it is removed and closed.
 *
 * The same seed and calls give the same results. One thread at a time may use a disk and its copies. */
#pragma once

#include "bess/os/disk.h"

enum { SECTOR_BYTES = 512 };

/* A durable write is a write and then a sync. */
enum operation {
    OPERATION_READ,
    OPERATION_WRITE,
    OPERATION_SYNC, /* of a file or folder */
    OPERATION_ALLOCATE,
    OPERATION_NAME, /* create, rename, remove, make a folder */
    OPERATION_LOOK, /* open, describe, list, lock */
    OPERATION_KINDS,
};

/* Fails the operation of this kind that has number `at`, counting from 1; and if `lasting`, all after it. */
struct fault {
    enum operation operation;
    uint64_t at;
    bool lasting;
    int error;
};

static inline bool fault_strikes(const struct fault *fault, uint64_t number)
{
    return fault->at && (fault->lasting ? number >= fault->at : number == fault->at);
}

struct simulated_disk {
    struct disk disk;

    /* The test may set these at any time. A copy has none of them. */
    struct fault fault;
    uint64_t capacity_bytes;
    void (*watch)(struct simulated_disk *disk, void *arg); /* before each operation that changes anything */
    void *watch_arg;

    uint64_t counts[OPERATION_KINDS];
    uint64_t failures;      /* that `fault` caused */
    uint64_t retried_syncs; /* of a file or folder whose sync had already failed in this process */
};

struct simulated_disk *simulated_new(uint64_t seed);
void simulated_free(struct simulated_disk *disk);

/* What killing the process now would leave. The copy shares the blocks, so it is cheap. */
struct simulated_disk *simulated_copy(const struct simulated_disk *disk, uint64_t seed);

/* Both end the process: its locks go, and its descriptors fail with EIO until they are closed. */
void simulated_kill(struct simulated_disk *disk);
void simulated_cut_power(struct simulated_disk *disk);

/* The space that a file, or a folder with all that is in it, takes. "." is everything that has a name. */
uint64_t simulated_bytes(const struct simulated_disk *disk, const char *path);

/* Descriptors and locks. */
size_t simulated_open_count(const struct simulated_disk *disk);
