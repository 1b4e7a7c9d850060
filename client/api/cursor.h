/* A cursor over an index or a file. It is scratch memory. */
#pragma once

#include "client/api/attempt.h"
#include "client/index/tree.h"
#include "client/object/files.h"

struct key_buffer {
    uint8_t bytes[BESS_KEY_MAX + KEY_SLACK];
};

struct bess_cursor {
    bess_db *db;
    bess_index *index; /* NULL over a file */
    struct tree_cursor tree;
    struct key_buffer low, high;

    struct file_scan scan;
    uint32_t type;
};

/* files.c: bess_cursor_next for a file. */
void *cursor_next_in_file(bess_cursor *cursor);
