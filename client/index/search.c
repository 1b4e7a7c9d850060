/* Finding keys: one, or a range of them in order. */
#include "client/index/tree.h"

#include "bess/format/diff.h"
#include "client/map/pages.h"
#include "client/object/layout.h"

/* This comes before the page is fetched: to copy in what it took for data, a relocated handle would read the
 * catalog again. */
static int check_kind(bess_db *db, uint32_t number)
{
    if (number != CATALOG_PAGE)
        return layout_expect(db, (struct run){number, 1}, PAGE_INDEX);
    enum page_kind kind;
    int rc = layout_kind(db, number, &kind);
    return rc || kind == PAGE_FIXED || kind == PAGE_FREE ? rc
                                                         : fail_page(db, 0); /* free in an empty database */
}

static __attribute__((noinline)) const struct tree_page *fetch_and_check(bess_db *db, uint32_t number,
                                                                         int *status)
{
    struct page *page = page_find(db, number);
    *status = page && page->sound_tree ? BESS_OK : check_kind(db, number);
    page = *status ? NULL : page_use(db, number, LOCK_SHARED, status);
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

static inline const struct tree_page *read_page(bess_db *db, uint32_t number, int *status)
{
    struct page *page = page_find(db, number);
    if (!page || !page->sound_tree || page->lock == LOCK_NONE)
        return fetch_and_check(db, number, status);
    *status = BESS_OK;
    page_touch(db, page);
    return (const void *)open_at(db, page_offset(number));
}

static inline const struct tree_page *read_child(bess_db *db, const struct tree_page *parent,
                                                 struct tree_step step, uint32_t *number, int *status)
{
    *number = (uint32_t)tree_page_value(parent, (uint32_t)step.index);
    const struct tree_page *child = read_page(db, *number, status);
    if (child && (child->level + 1 != parent->level || *number == CATALOG_PAGE)) {
        *status = fail_page(db, step.page);
        return NULL;
    }
    return child;
}

const struct tree_page *tree_read(bess_db *db, uint32_t number, int *status)
{
    return read_page(db, number, status);
}

const struct tree_page *tree_read_child(bess_db *db, const struct tree_page *parent, struct tree_step step,
                                        uint32_t *number, int *status)
{
    return read_child(db, parent, step, number, status);
}

const struct tree_page *tree_descend(bess_db *db, uint32_t root, struct key key, struct tree_path *path,
                                     bool *equal, int *status)
{
    uint32_t number = root;
    const struct tree_page *node = read_page(db, root, status);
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
    cursor->direction = backwards ? -1 : 1;
    cursor->started = cursor->ended = false;
    cursor->low = low;
    cursor->high = high;
    cursor->index = cursor->last = 0;
}

/* Sets the path to the next entry, or to just off the edge of the leaf that comes before it. */
static int aim(bess_db *db, struct tree_cursor *cursor)
{
    static const uint8_t nothing[KEY_SLACK];
    struct tree_path *path = &cursor->path;
    bool backwards = cursor->direction < 0;
    if (cursor->started && cursor->changes == db->tree_changes) {
        path->steps[path->length - 1].index = cursor->index + cursor->direction;
        return BESS_OK;
    }
    struct key from = cursor->started     ? tree_cursor_key(cursor)
                      : backwards         ? cursor->high
                      : cursor->low.bytes ? cursor->low
                                          : (struct key){nothing, 0};
    int rc;
    bool equal;
    if (tree_descend(db, cursor->root, from, path, &equal, &rc))
        path->steps[path->length - 1].index += backwards ? -1 : cursor->started && equal;
    return rc;
}

/* Moves the path on from the edge of a page until it is at an entry. NULL at the end, or with a failure. */
static const struct tree_page *reach_entry(bess_db *db, struct tree_cursor *cursor, int *status)
{
    struct tree_step *steps = cursor->path.steps;
    uint32_t depth = cursor->path.length - 1;
    const struct tree_page *node = tree_read(db, steps[depth].page, status);
    for (uint64_t moves = 0; node; moves++) {
        if (moves > 2 * (uint64_t)db->page_count) { /* branches that share their children could take years */
            *status = fail_page(db, cursor->root);
            return NULL;
        }
        if (steps[depth].index < 0 || steps[depth].index >= node->count) {
            if (depth-- == 0)
                return NULL;
            steps[depth].index += cursor->direction;
            node = tree_read(db, steps[depth].page, status);
        } else if (node->level) {
            node = tree_read_child(db, node, steps[depth], &steps[depth + 1].page, status);
            steps[++depth].index = node && cursor->direction < 0 ? node->count - 1 : 0;
        } else {
            break;
        }
    }
    return node;
}

static int32_t last_in_range(const struct tree_cursor *cursor, const struct tree_page *leaf)
{
    bool equal;
    if (cursor->direction < 0)
        return cursor->low.bytes ? (int32_t)tree_page_search(leaf, cursor->low, &equal) : 0;
    return (int32_t)(cursor->high.bytes ? tree_page_search(leaf, cursor->high, &equal) : leaf->count) - 1;
}

int tree_cursor_next(bess_db *db, struct tree_cursor *cursor)
{
    if (cursor->ended || tree_cursor_step(db, cursor))
        return BESS_OK;
    int rc = aim(db, cursor);
    cursor->changes = db->tree_changes - 1; /* until the path is whole again */
    const struct tree_page *leaf = rc ? NULL : reach_entry(db, cursor, &rc);
    if (!leaf) {
        cursor->ended = !rc;
        return rc;
    }
    int32_t index = cursor->path.steps[cursor->path.length - 1].index, last = last_in_range(cursor, leaf);
    cursor->ended = (last - index) * cursor->direction < 0;
    if (cursor->ended)
        return BESS_OK;
    copy_lines((uint8_t *)&cursor->leaf, (const uint8_t *)leaf, ALL_LINES);
    cursor->index = index;
    cursor->last = last;
    cursor->started = true;
    cursor->changes = db->tree_changes;
    return BESS_OK;
}
