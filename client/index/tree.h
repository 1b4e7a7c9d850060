/* B+trees from byte keys to 64-bit values. Their pages are locked and logged like any other, so there is
 * nothing here about recovery. A tree is known by its root page, which never moves.
 *
 * Every key that is passed in must be followed by KEY_SLACK readable bytes. */
#pragma once

#include "bess/format/tree_page.h"
#include "client/handle.h"

enum { TREE_DEPTH_MAX = 40 };

/* The way from the root, at depth 0, to a place in a leaf. */
struct tree_path {
    uint32_t length;
    struct tree_step {
        uint32_t page;
        int32_t index;
    } steps[TREE_DEPTH_MAX];
};

int tree_create(bess_db *db, uint32_t *root);

/* *value is 0 if the key is absent. */
int tree_get(bess_db *db, uint32_t root, struct key key, uint64_t *value);
int tree_put(bess_db *db, uint32_t root, struct key key, uint64_t value);
int tree_delete(bess_db *db, uint32_t root, struct key key, bool *found);

/* A page of a tree, checked; or NULL, with the failure in *status. */
const struct tree_page *tree_read(bess_db *db, uint32_t number, int *status);

/* The same for a child of the branch `parent`, where `step` is. */
const struct tree_page *tree_read_child(bess_db *db, const struct tree_page *parent, struct tree_step step,
                                        uint32_t *number, int *status);

/* Finds the first key that is not less than `key`, or the end of the leaf where it belongs. Returns the leaf.
 */
const struct tree_page *tree_descend(bess_db *db, uint32_t root, struct key key, struct tree_path *path,
                                     bool *equal, int *status);

/* A cursor works on its own copy of a leaf, so most steps touch no page, and the tree may change between
 * them. */
struct tree_cursor {
    uint32_t root;
    int32_t direction; /* 1 or -1 */
    bool started, ended;
    struct key low, high; /* low <= key < high; bytes are NULL for no bound, and must outlive the cursor */
    struct tree_path path;
    uint64_t changes;    /* the handle's tree_changes when `path` and `leaf` were right */
    int32_t index, last; /* the present entry, and the leaf's last one within the range */
    struct tree_page leaf;
};

void tree_cursor_start(struct tree_cursor *cursor, uint32_t root, struct key low, struct key high,
                       bool backwards);

/* Moves to the next entry, or sets `ended`. */
int tree_cursor_next(bess_db *db, struct tree_cursor *cursor);

/* Does so if that needs only the copy. */
static inline bool tree_cursor_step(const bess_db *db, struct tree_cursor *cursor)
{
    if (cursor->index == cursor->last || cursor->changes != db->tree_changes)
        return false;
    cursor->index += cursor->direction;
    return true;
}

static inline struct key tree_cursor_key(const struct tree_cursor *cursor)
{
    return tree_page_key(&cursor->leaf, (uint32_t)cursor->index);
}

static inline uint64_t tree_cursor_value(const struct tree_cursor *cursor)
{
    return tree_page_value(&cursor->leaf, (uint32_t)cursor->index);
}
