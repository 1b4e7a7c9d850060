/* Finding keys: one, or a range of them in order. */
#include "client/index/tree.h"

#include "client/map/pages.h"
#include "client/object/layout.h"

const struct tree_page *tree_read(bess_db *db, uint32_t number, int *status)
{
    struct page *page = page_use(db, number, LOCK_SHARED, status);
    if (!page)
        return NULL;
    const struct tree_page *node = (const void *)open_at(db, page_offset(number));
    if (!page->sound_tree && !tree_page_sound(node)) {
        *status = fail_page(db, number);
        return NULL;
    }
    page->sound_tree = true;
    return node;
}

static const struct tree_page *read_child(bess_db *db, const struct tree_page *parent, struct tree_step step,
                                          uint32_t *number, int *status)
{
    *number = (uint32_t)tree_page_value(parent, (uint32_t)step.index);
    const struct tree_page *child = tree_read(db, *number, status);
    if (child && child->level + 1 != parent->level) {
        *status = fail_page(db, step.page);
        return NULL;
    }
    return child;
}

const struct tree_page *tree_descend(bess_db *db, uint32_t root, struct key key, struct tree_path *path,
                                     bool *equal, int *status)
{
    uint32_t number = root;
    const struct tree_page *node = tree_read(db, root, status);
    if (node && node->level >= TREE_DEPTH_MAX) {
        *status = fail_page(db, root);
        return NULL;
    }
    for (path->length = 0; node;) {
        /* No key stands for one beyond all others. */
        *equal = false;
        uint32_t index = key.bytes ? tree_page_search(node, key, equal) : node->count;
        if (node->level && !*equal && index)
            index--;
        struct tree_step step = path->steps[path->length++] = (struct tree_step){number, (int32_t)index};
        if (!node->level)
            break;
        node = read_child(db, node, step, &number, status);
    }
    return node;
}

int tree_get(bess_db *db, uint32_t root, struct key key, uint64_t *value)
{
    int rc;
    bool equal;
    struct tree_path path;
    const struct tree_page *leaf = tree_descend(db, root, key, &path, &equal, &rc);
    *value = leaf && equal ? tree_page_value(leaf, (uint32_t)path.steps[path.length - 1].index) : 0;
    return rc;
}

void tree_cursor_start(struct tree_cursor *cursor, uint32_t root, struct key low, struct key high,
                       bool backwards)
{
    cursor->root = root;
    cursor->backwards = backwards;
    cursor->started = cursor->ended = false;
    cursor->low = low;
    cursor->high = high;
}

/* Sets the path to the next entry, or to just off the edge of the leaf that comes before it. */
static int aim(bess_db *db, struct tree_cursor *cursor)
{
    static const uint8_t nothing[KEY_SLACK];
    struct tree_path *path = &cursor->path;
    if (cursor->started && cursor->path_changes == db->tree_changes) {
        path->steps[path->length - 1].index += cursor->backwards ? -1 : 1;
        return BESS_OK;
    }
    struct key from = cursor->started     ? tree_cursor_key(cursor)
                      : cursor->backwards ? cursor->high
                      : cursor->low.bytes ? cursor->low
                                          : (struct key){nothing, 0};
    int rc;
    bool equal;
    if (tree_descend(db, cursor->root, from, path, &equal, &rc))
        path->steps[path->length - 1].index += cursor->backwards ? -1 : cursor->started && equal;
    return rc;
}

/* Moves the path on from the edge of a page until it is at an entry. NULL at the end, or with a failure. */
static const struct tree_page *reach_entry(bess_db *db, struct tree_cursor *cursor, int *status)
{
    struct tree_step *steps = cursor->path.steps;
    uint32_t depth = cursor->path.length - 1;
    const struct tree_page *node = tree_read(db, steps[depth].page, status);
    while (node) {
        if (steps[depth].index < 0 || steps[depth].index >= node->count) {
            if (depth-- == 0)
                return NULL;
            steps[depth].index += cursor->backwards ? -1 : 1;
            node = tree_read(db, steps[depth].page, status);
        } else if (node->level) {
            node = read_child(db, node, steps[depth], &steps[depth + 1].page, status);
            steps[++depth].index = node && cursor->backwards ? node->count - 1 : 0;
        } else {
            break;
        }
    }
    return node;
}

/* The leaf, if the next entry is simply the next in the same one. */
static const struct tree_page *step_within_leaf(bess_db *db, struct tree_cursor *cursor)
{
    if (!cursor->started || cursor->path_changes != db->tree_changes)
        return NULL;
    struct tree_step *step = &cursor->path.steps[cursor->path.length - 1];
    const struct page *page = page_find(db, step->page);
    if (!page || page->lock == LOCK_NONE || !page->sound_tree)
        return NULL;
    const struct tree_page *leaf = (const void *)open_at(db, page_offset(step->page));
    int32_t index = step->index + (cursor->backwards ? -1 : 1);
    if (index < 0 || index >= leaf->count)
        return NULL;
    step->index = index;
    return leaf;
}

static __attribute__((noinline)) const struct tree_page *
step_anywhere(bess_db *db, struct tree_cursor *cursor, int *status)
{
    *status = aim(db, cursor);
    cursor->path_changes = db->tree_changes - 1; /* until the path is whole again */
    return *status ? NULL : reach_entry(db, cursor, status);
}

int tree_cursor_next(bess_db *db, struct tree_cursor *cursor)
{
    if (cursor->ended)
        return BESS_OK;
    const struct tree_page *leaf = step_within_leaf(db, cursor);
    if (!leaf) {
        int rc;
        leaf = step_anywhere(db, cursor, &rc);
        if (!leaf) {
            cursor->ended = !rc;
            return rc;
        }
    }
    struct key key = tree_page_key(leaf, (uint32_t)cursor->path.steps[cursor->path.length - 1].index);
    cursor->ended = cursor->backwards ? cursor->low.bytes && key_compare(key, cursor->low) < 0
                                      : cursor->high.bytes && key_compare(key, cursor->high) >= 0;
    for (size_t at = 0; at < key.size; at += WORD_BYTES)
        store64(cursor->key + at, load64(key.bytes + at));
    cursor->key_size = key.size;
    cursor->value = load64(key.bytes + key.size);
    cursor->started = true;
    cursor->path_changes = db->tree_changes;
    return BESS_OK;
}
