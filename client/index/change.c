/* Adding and removing keys, with the splits and merges that follow. */
#include "client/index/tree.h"

#include "client/map/twins.h"
#include "client/object/layout.h"
#include "client/object/space.h"

/* A cell on its way into a page. */
struct entry {
    struct key key;
    uint64_t value;
};

static struct tree_page *add_page(bess_db *db, uint32_t root, uint32_t level, uint32_t *number, int *status)
{
    *status = space_take(db, FIRST_ARENA_PAGE, 1, PAGE_INDEX, root, number);
    struct tree_page *page = *status ? NULL : page_edit(db, *number, status);
    if (page)
        tree_page_init(page, level);
    return page;
}

int tree_create(bess_db *db, uint32_t *root)
{
    int rc;
    add_page(db, 0, 0, root, &rc);
    return rc;
}

/* How many of the page's cells stay in it. A key beyond the tree's last starts a new page, so that loading in
 * order leaves pages full. */
static uint32_t cells_that_stay(const struct tree_page *page, uint32_t index, struct key key,
                                bool at_tree_end, bool *entry_stays)
{
    *entry_stays = false;
    if (at_tree_end)
        return page->count;
    size_t half = (tree_page_used(page) + key.size + TREE_CELL_OVERHEAD) / 2, bytes = 0;
    uint32_t stay = 0;
    while (bytes < half) {
        bool is_entry = stay == index && !*entry_stays;
        bytes += TREE_CELL_OVERHEAD + (is_entry ? key.size : tree_page_key(page, stay++).size);
        *entry_stays |= is_entry;
    }
    return stay;
}

/* The shortest key that parts two leaves. A branch's first key has to go up as it is. */
static size_t separator_size(const struct tree_page *left, const struct tree_page *right)
{
    struct key last = tree_page_key(left, left->count - 1U), first = tree_page_key(right, 0);
    if (left->level)
        return first.size;
    size_t common = 0;
    while (common < last.size && common + 1 < first.size && last.bytes[common] == first.bytes[common])
        common++;
    return min64(common + 1, first.size);
}

/* Puts `entry` in a full page or its new right neighbour, and makes `entry` the one for their parent. */
static int split(bess_db *db, uint32_t root, struct tree_page *left, uint32_t index, bool at_tree_end,
                 struct entry *entry)
{
    int rc;
    uint32_t number;
    struct tree_page *right = add_page(db, root, left->level, &number, &rc);
    if (!right)
        return rc;
    bool entry_stays;
    uint32_t stay = cells_that_stay(left, index, entry->key, at_tree_end, &entry_stays);
    tree_page_append(right, left, stay);
    while (left->count > stay)
        tree_page_remove(left, left->count - 1U);
    bool fits = entry_stays ? tree_page_insert(left, index, entry->key, entry->value)
                            : tree_page_insert(right, index - stay, entry->key, entry->value);
    invariant(fits && left->count && right->count);
    *entry = (struct entry){{tree_page_key(right, 0).bytes, separator_size(left, right)}, number};
    return BESS_OK;
}

/* The root stays where it is, so its cells move down to a new only child. Returns that child. */
static struct tree_page *deepen(bess_db *db, uint32_t root, struct tree_page *top, int *status)
{
    if (top->level + 1 >= TREE_DEPTH_MAX) {
        *status = fail(BESS_LIMIT, "the index is too deep");
        return NULL;
    }
    uint32_t number;
    struct tree_page *child = add_page(db, root, top->level, &number, status);
    if (!child)
        return NULL;
    *child = *top;
    tree_page_init(top, top->level + 1U);
    tree_page_insert(top, 0, (struct key){(const uint8_t *)"", 0}, number);
    return child;
}

static int is_at_tree_end(bess_db *db, const struct tree_path *path, bool *at_end)
{
    int rc = BESS_OK;
    *at_end = true;
    for (uint32_t depth = 0; *at_end && depth < path->length; depth++) {
        const struct tree_page *page = tree_read(db, path->steps[depth].page, &rc);
        *at_end = page && path->steps[depth].index + (page->level > 0) == page->count;
    }
    return rc;
}

static int insert(bess_db *db, const struct tree_path *path, struct entry entry)
{
    uint32_t root = path->steps[0].page;
    bool at_tree_end = false;
    for (uint32_t depth = path->length; depth-- > 0;) {
        int rc;
        struct tree_page *page = page_edit(db, path->steps[depth].page, &rc);
        if (!page)
            return rc;
        uint32_t index = (uint32_t)path->steps[depth].index + (page->level > 0);
        if (tree_page_insert(page, index, entry.key, entry.value))
            break;
        if (!page->level)
            rc = is_at_tree_end(db, path, &at_tree_end);
        struct tree_page *full = depth || rc ? page : deepen(db, root, page, &rc);
        if (rc || !full)
            return rc;
        rc = split(db, root, full, index, at_tree_end, &entry);
        if (rc)
            return rc;
        if (!depth)
            tree_page_insert(page, 1, entry.key, entry.value);
    }
    return BESS_OK;
}

int tree_put(bess_db *db, uint32_t root, struct key key, uint64_t value)
{
    int rc;
    bool equal;
    struct tree_path path;
    if (!tree_descend(db, root, key, &path, &equal, &rc))
        return rc;
    db->tree_changes++;
    if (!equal)
        return insert(db, &path, (struct entry){key, value});
    struct tree_step step = path.steps[path.length - 1];
    struct tree_page *leaf = page_edit(db, step.page, &rc);
    if (leaf)
        tree_page_set_value(leaf, (uint32_t)step.index, value);
    return rc;
}

/* Merges the children at `index` and after it, if one is empty or together they leave some room: a page
 * that was full after a merge would split again at the next insert. */
static int merge_pair(bess_db *db, uint32_t parent_number, uint32_t index, bool *merged)
{
    int rc;
    *merged = false;
    const struct tree_page *parent = tree_read(db, parent_number, &rc);
    if (!parent || index + 1 >= parent->count)
        return rc;
    uint32_t left_number, right_number;
    struct tree_step first = {parent_number, (int32_t)index}, second = {parent_number, (int32_t)index + 1};
    const struct tree_page *left = tree_read_child(db, parent, first, &left_number, &rc);
    const struct tree_page *right = left ? tree_read_child(db, parent, second, &right_number, &rc) : NULL;
    if (right && right == left)
        return fail_page(db, parent_number);
    if (!right || (left->count && right->count &&
                   tree_page_used(left) + tree_page_used(right) > TREE_PAGE_ROOM / 8 * 7))
        return rc;

    struct tree_page *into = page_edit(db, left_number, &rc);
    struct tree_page *above = into ? page_edit(db, parent_number, &rc) : NULL;
    if (!above)
        return rc;
    tree_page_append(into, right, 0);
    tree_page_remove(above, index + 1);
    *merged = true;
    return space_give(db, (struct run){right_number, 1});
}

/* Merges a child that is under a third full with its neighbours, for as long as they fit. */
static int merge_if_sparse(bess_db *db, struct tree_step parent, uint32_t child)
{
    int rc;
    const struct tree_page *page = tree_read(db, child, &rc);
    if (!page || tree_page_used(page) > TREE_PAGE_ROOM / 3)
        return rc;
    uint32_t index = (uint32_t)parent.index;
    for (bool merged = true; !rc && merged;) {
        rc = merge_pair(db, parent.page, index, &merged);
        if (!rc && !merged && index > 0)
            rc = merge_pair(db, parent.page, --index, &merged);
    }
    return rc;
}

static int flatten(bess_db *db, uint32_t root)
{
    int rc;
    const struct tree_page *top = tree_read(db, root, &rc);
    while (top && !rc && top->level && top->count == 1) {
        uint32_t number;
        const struct tree_page *child = tree_read_child(db, top, (struct tree_step){root, 0}, &number, &rc);
        struct tree_page *edited = child ? page_edit(db, root, &rc) : NULL;
        if (!edited)
            break;
        *edited = *child;
        rc = space_give(db, (struct run){number, 1});
    }
    return rc;
}

int tree_delete(bess_db *db, uint32_t root, struct key key, bool *found)
{
    int rc;
    struct tree_path path;
    if (!tree_descend(db, root, key, &path, found, &rc) || !*found)
        return rc;
    uint32_t depth = path.length - 1;
    struct tree_page *leaf = page_edit(db, path.steps[depth].page, &rc);
    if (!leaf)
        return rc;
    db->tree_changes++;
    tree_page_remove(leaf, (uint32_t)path.steps[depth].index);
    for (; !rc && depth > 0; depth--)
        rc = merge_if_sparse(db, path.steps[depth - 1], path.steps[depth].page);
    return rc ? rc : flatten(db, root);
}
