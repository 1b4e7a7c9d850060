#include "client/object/large_tree.h"

#include "client/map/twins.h"
#include "client/object/large_guard.h"
#include "client/object/layout.h"
#include "client/object/space.h"

enum { SPARSE_ENTRIES = LARGE_NODE_ENTRIES / 4 };

/* What takes the place of one entry of a node. */
struct replacement {
    uint32_t count;
    struct large_entry entries[2];
    bool sparse; /* it is one child, which has few entries */
};

/* For a run within one extent. */
static int is_owned(bess_db *db, struct run run, enum page_kind kind, uint32_t owner, bool *owned)
{
    int rc;
    const struct map_page *map = page_read(db, map_page_of(run.first), &rc);
    uint32_t wrong = !map;
    for (uint32_t i = run.first % EXTENT_PAGES, end = i + run.count; map && i < end; i++)
        wrong |= (map->kinds[i] ^ kind) | (map->owners[i] ^ owner);
    *owned = !wrong;
    return rc;
}

static int expect_owned(const struct large *large, struct run run, enum page_kind kind)
{
    bool owned;
    int rc = is_owned(large->db, run, kind, large->root, &owned);
    return rc || owned ? rc : fail_page(large->db, run.first);
}

static const struct large_node *read_node(const struct large *large, struct large_entry entry, int *status)
{
    uint64_t bytes;
    const struct large_node *node = page_read(large->db, entry.page, status);
    if (!node || (large_node_sound(node, &bytes) && bytes == entry.bytes))
        return node;
    *status = fail_page(large->db, entry.page);
    return NULL;
}

static const struct large_node *read_child(const struct large *large, const struct large_node *parent,
                                           uint32_t index, int *status)
{
    struct large_entry entry = parent->entries[index];
    *status = expect_owned(large, (struct run){entry.page, 1}, PAGE_LARGE_TREE);
    const struct large_node *child = *status ? NULL : read_node(large, entry, status);
    if (!child || child->level + 1 == parent->level)
        return child;
    *status = fail_page(large->db, entry.page);
    return NULL;
}

/* Moves from the entry at `index`, which starts where the path's segment does, to the one that holds `at`. */
static void slide(struct large_path *path, const struct large_node *node, uint32_t index, uint64_t at)
{
    uint64_t start = path->segment.start;
    while (at < start)
        start -= node->entries[--index].bytes;
    while (at - start >= node->entries[index].bytes)
        start += node->entries[index++].bytes;
    path->indexes[path->depth - 1] = index;
    path->segment = (struct large_segment){start, node->entries[index]};
}

static int descend(struct large *large, uint64_t at)
{
    int rc;
    struct large_path *path = &large->path;
    *path = (struct large_path){.segment.entry = {large->size, large->root, 0}};
    const struct large_node *node = read_node(large, path->segment.entry, &rc);
    while (node) {
        path->pages[path->depth++] = path->segment.entry.page;
        if (!node->level)
            path->leaf = (struct range){path->segment.start, path->segment.entry.bytes};
        slide(path, node, 0, at);
        node = node->level ? read_child(large, node, path->indexes[path->depth - 1], &rc) : NULL;
    }
    return rc;
}

static int seek(struct large *large, uint64_t at)
{
    int rc;
    struct large_path *path = &large->path;
    invariant(at < large->size);
    if (at - path->leaf.offset < path->leaf.size) {
        const struct large_node *leaf = page_read(large->db, path->pages[path->depth - 1], &rc);
        if (leaf)
            slide(path, leaf, path->indexes[path->depth - 1], at);
    } else {
        rc = descend(large, at);
    }
    return rc || large_segment_sound(path->segment.entry)
               ? rc
               : fail_page(large->db, path->pages[path->depth - 1]);
}

int large_tree_find(struct large *large, uint64_t at, struct large_segment *segment)
{
    int rc = seek(large, at);
    *segment = large->path.segment;
    struct run run = {segment->entry.page, segment->entry.page_count};
    return rc || !run.count ? rc : expect_owned(large, run, PAGE_LARGE_BYTES);
}

static struct large_entry entry_for(uint32_t page, const struct large_node *node)
{
    struct large_entry entry = {0, page, 0};
    (void)large_node_sound(node, &entry.bytes);
    return entry;
}

static void splice(struct large_node *node, uint32_t index, const struct large_entry *with, uint32_t count)
{
    struct large_entry *at = &node->entries[index];
    memmove(at + count, at + 1, (node->count - index - 1) * sizeof *at);
    for (uint32_t i = 0; i < count; i++)
        at[i] = with[i];
    node->count = node->count + count - 1;
}

static void append_entries(struct large_node *node, const struct large_entry *entries, uint32_t count)
{
    memcpy(&node->entries[node->count], entries, count * sizeof *entries);
    node->count += count;
}

static struct large_node *add_node(const struct large *large, uint32_t owner, uint32_t *page, int *status)
{
    *status = space_take(large->db, large->arena, 1, PAGE_LARGE_TREE, owner, page);
    struct large_node *node = *status ? NULL : page_edit(large->db, *page, status);
    if (node)
        memset(node, 0, offsetof(struct large_node, entries));
    return node;
}

/* Moves the last `count` entries of a node to a new one, which *entry is set to lead to. */
static int move_out(const struct large *large, struct large_node *node, uint32_t count,
                    struct large_entry *entry)
{
    int rc;
    uint32_t page = 0;
    struct large_node *added = add_node(large, large->root, &page, &rc);
    if (!added)
        return rc;
    node->count -= count;
    added->level = node->level;
    append_entries(added, &node->entries[node->count], count);
    *entry = entry_for(page, added);
    return BESS_OK;
}

/* Makes one of the children at `index` and after it, if they fit in a node. */
static int merge_children(const struct large *large, struct large_node *parent, uint32_t index)
{
    int rc;
    const struct large_node *left = read_child(large, parent, index, &rc);
    const struct large_node *right = left ? read_child(large, parent, index + 1, &rc) : NULL;
    if (!right || left->count + right->count >= LARGE_NODE_ENTRIES)
        return rc;
    struct large_entry *kept = &parent->entries[index], gone = kept[1];
    if (left == right)
        return fail_page(large->db, gone.page);
    struct large_node *merged = page_edit(large->db, kept->page, &rc);
    if (!merged)
        return rc;
    append_entries(merged, right->entries, right->count);
    kept->bytes += gone.bytes;
    splice(parent, index + 1, NULL, 0);
    return space_give(large->db, (struct run){gone.page, 1});
}

/* Splits or frees a node other than the root if need be, and says what its parent is to have for it. */
static int settle_node(const struct large *large, uint32_t page, struct large_node *node,
                       struct replacement *above)
{
    *above = (struct replacement){.count = node->count ? 1 : 0};
    if (!node->count)
        return space_give(large->db, (struct run){page, 1});
    int rc = BESS_OK;
    if (node->count == LARGE_NODE_ENTRIES)
        rc = move_out(large, node, node->count / 2, &above->entries[above->count++]);
    above->entries[0] = entry_for(page, node);
    above->sparse = node->count < SPARSE_ENTRIES;
    return rc;
}

/* The root keeps its page, which owns all the others, so the tree grows and shrinks beneath it. */
static int deepen(const struct large *large, struct large_node *root)
{
    if (root->level + 1 == LARGE_DEPTH_MAX)
        return fail(BESS_LIMIT, "a large object has more segments than its format allows");
    struct large_entry halves[2] = {0};
    int rc = move_out(large, root, root->count / 2, &halves[1]);
    if (!rc)
        rc = move_out(large, root, root->count, &halves[0]);
    if (rc)
        return rc;
    root->level++;
    append_entries(root, halves, 2);
    return BESS_OK;
}

static int settle_root(struct large *large, struct large_node *root)
{
    int rc = root->count == LARGE_NODE_ENTRIES ? deepen(large, root) : BESS_OK;
    while (!rc && root->level && root->count == 1) {
        const struct large_node *child = read_child(large, root, 0, &rc);
        if (!child)
            break;
        struct run run = {root->entries[0].page, 1};
        root->count = 0;
        root->level--;
        append_entries(root, child->entries, child->count);
        rc = space_give(large->db, run);
    }
    large->size = entry_for(large->root, root).bytes;
    return rc;
}

/* For the segment at the end of the path, which stays good unless a node comes or goes. */
static int replace(struct large *large, struct replacement change)
{
    struct large_path *path = &large->path;
    uint64_t old_size = large->size, space_changes = large->db->space_changes;
    int rc = BESS_OK;
    for (uint32_t depth = path->depth; !rc && depth--;) {
        uint32_t page = path->pages[depth], index = path->indexes[depth];
        struct large_node *node = page_edit(large->db, page, &rc);
        if (!node)
            break;
        splice(node, index, change.entries, change.count);
        if (change.sparse && node->count > 1)
            rc = merge_children(large, node, index ? index - 1 : 0);
        if (!rc)
            rc = depth ? settle_node(large, page, node, &change) : settle_root(large, node);
    }
    path->leaf.size =
        space_changes == large->db->space_changes ? path->leaf.size + large->size - old_size : 0;
    return rc;
}

int large_tree_replace(struct large *large, uint64_t at, const struct large_entry *with, uint32_t count)
{
    struct replacement change = {.count = count};
    for (uint32_t i = 0; i < count; i++)
        change.entries[i] = with[i];
    int rc = seek(large, at);
    return rc ? rc : replace(large, change);
}

int large_tree_insert(struct large *large, uint64_t at, struct large_entry segment)
{
    int rc;
    if (!large->size) {
        struct large_node *root = page_edit(large->db, large->root, &rc);
        if (root)
            append_entries(root, &segment, 1);
        large->size = segment.bytes;
        return rc;
    }
    rc = seek(large, at ? at - 1 : 0);
    if (rc)
        return rc;
    struct large_entry beside = large->path.segment.entry;
    return replace(large, (struct replacement){2, {at ? beside : segment, at ? segment : beside}, false});
}

int large_tree_open(struct large *large)
{
    bess_db *db = large->db;
    int rc;
    if (!page_read(db, page_at(large->data), &rc))
        return rc;
    uint64_t page = ((const struct large_object *)(void *)open_at(db, large->data))->root;
    if (!page)
        return BESS_OK;
    bool owned = false;
    if (page < db->page_count)
        rc = is_owned(db, (struct run){(uint32_t)page, 1}, PAGE_LARGE_TREE, page_at(large->object), &owned);
    const struct large_node *root = owned ? page_read(db, (uint32_t)page, &rc) : NULL;
    if (!root || root->object != large->object)
        return rc ? rc : large_fail_overwritten();
    large->root = (uint32_t)page;
    large->hint = root->hint;
    return large_node_sound(root, &large->size) ? BESS_OK : fail_page(db, large->root);
}

static int set_root(struct large *large, uint32_t page)
{
    int rc;
    if (page_edit(large->db, page_at(large->data), &rc))
        ((struct large_object *)(void *)open_at(large->db, large->data))->root = large->root = page;
    return rc;
}

int large_tree_plant(struct large *large)
{
    if (large->root)
        return BESS_OK;
    int rc;
    uint32_t page = 0;
    struct large_node *root = add_node(large, page_at(large->object), &page, &rc);
    if (!root)
        return rc;
    root->object = large->object;
    return set_root(large, page);
}

int large_tree_prune(struct large *large)
{
    if (!large->root || large->size || large->hint)
        return BESS_OK;
    int rc = space_give(large->db, (struct run){large->root, 1});
    return rc ? rc : set_root(large, 0);
}

int large_tree_set_hint(struct large *large, uint64_t hint)
{
    if (hint == large->hint)
        return BESS_OK;
    int rc = large_tree_plant(large);
    struct large_node *root = rc ? NULL : page_edit(large->db, large->root, &rc);
    if (root)
        root->hint = large->hint = hint;
    return rc;
}
