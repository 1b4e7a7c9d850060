/* A label is the block that says what a file is: magic, format version, checksum, then its own fields.
 * Those three keep their places in every version, so that any library can name a newer format. */
#pragma once

#include "bess/os/file.h"

struct label_kind {
    char magic[8];
    uint32_t version;
    const char *what; /* for messages */
};

struct label_head {
    char magic[8];
    uint32_t version, zero;
    uint64_t checksum; /* of the rest of the block, seeded with the version */
};

void label_encode(uint8_t block[BLOCK_BYTES], const struct label_kind *kind, const void *fields, size_t size);

/* Reads the label in block `block` of the file. BESS_CORRUPT if it is foreign or damaged; BESS_INVALID if it
 * is sound but newer. */
int label_read(const struct file *file, uint32_t block, const struct label_kind *kind, void *fields,
               size_t size);
