/* The input of the pages target: a list of steps. All the edits come first, then each action is a
 * transaction. */
#pragma once

#include "tests/fuzz/extras.h"

#include "bess/format/space.h"

enum { RELOCATED = 1, ROLLED_BACK = 2, SAVEPOINT = 4, CHECKED = 8, EXTRA = 16 };
enum { STEPS_MAX = 32, VALUE_IS_PAGE = 32 };

/* A step's kind names a list: the sample's pages by kind, and then those of the extras' file. */
enum { EXTRAS = PAGE_INDEX + 1, PAGE_LISTS = EXTRAS + PAGE_KINDS };

struct step {
    uint8_t kind, which; /* of the pages of that kind; PAGE_FREE edits nothing */
    uint16_t at;
    uint8_t how; /* for edit_bytes. With VALUE_IS_PAGE, the value's two low bytes are a kind and which. */
    uint64_t value;
    struct action action;
    uint8_t manner;
} PACKED;
