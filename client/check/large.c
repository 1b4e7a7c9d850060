/* Large objects' trees, and the pages that they own. */
#include "client/check/state.h"

#include "bess/format/large.h"

#include <inttypes.h>

struct large_walk {
    struct check *check;
    uint32_t root, arena;
    uint64_t left; /* of the object's bytes, after the segments that have been met */
};

static bool claim(const struct large_walk *walk, uint32_t by, struct run run, enum page_kind kind,
                  uint32_t owner)
{
    if (!check_claim(walk->check, by, run.first, run.count, kind, owner))
        return false;
    uint32_t arena = check_arena_of(walk->check, run.first);
    if (arena && walk->arena && arena != walk->arena)
        check_damage(walk->check, by, "it uses page %u, which lies in another file", run.first);
    return true;
}

static bool read_node(struct check *check, uint32_t page, struct large_node *node, uint64_t *bytes)
{
    if (!check_read(check, page_offset(page), node, sizeof *node))
        return false;
    bool sound = large_node_sound(node, bytes) && !node->zero && node->hint <= LARGE_BYTES_MAX;
    if (!sound)
        check_damage(check, page, "its entries do not make a page of a large object's tree");
    return sound;
}

static bool check_leaf_entry(struct large_walk *walk, uint32_t page, uint32_t index, struct large_entry entry)
{
    struct check *check = walk->check;
    walk->left -= entry.bytes;
    if (!large_segment_sound(entry)) {
        check_damage(check, page, "segment %u cannot have %" PRIu64 " bytes in %u pages from page %u", index,
                     entry.bytes, entry.page_count, entry.page);
        return false;
    }
    if (entry.page && walk->left && entry.page_count > pages_for(entry.bytes))
        check_damage(check, page, "leaked: segment %u has pages to spare, but is not the last", index);
    return !entry.page ||
           claim(walk, page, (struct run){entry.page, entry.page_count}, PAGE_LARGE_BYTES, walk->root);
}

static bool read_child(struct large_walk *walk, uint32_t parent, uint32_t level, struct large_entry entry,
                       struct large_node *child)
{
    struct check *check = walk->check;
    uint64_t bytes;
    if (!claim(walk, parent, (struct run){entry.page, 1}, PAGE_LARGE_TREE, walk->root) ||
        !read_node(check, entry.page, child, &bytes))
        return false;
    if (child->level != level)
        check_damage(check, entry.page, "it has level %u, but its parent, page %u, needs %u", child->level,
                     parent, level);
    else if (child->object || child->hint)
        check_damage(check, entry.page, "it has the head of a root, but is a child of page %u", parent);
    else if (bytes != entry.bytes)
        check_damage(check, entry.page, "it has %" PRIu64 " bytes, but its parent, page %u, counts %" PRIu64,
                     bytes, parent, entry.bytes);
    else
        return true;
    return false;
}

static void walk_node(struct large_walk *walk, uint32_t page, const struct large_node *node)
{
    for (uint32_t i = 0; i < node->count; i++) {
        struct large_entry entry = node->entries[i];
        struct large_node child;
        bool known = node->level ? read_child(walk, page, node->level - 1, entry, &child)
                                 : check_leaf_entry(walk, page, i, entry);
        if (!known)
            set_mark(walk->check, walk->root, MARK_BROKEN);
        if (node->level && known)
            walk_node(walk, entry.page, &child);
        else if (node->level)
            walk->left -= entry.bytes;
    }
}

/* Before the root is claimed, so that a copy of the object's bytes takes the blame and not the original. */
static bool is_root_of(struct check *check, uint64_t root, uint64_t object)
{
    if (root >= check->page_count)
        return false;
    uint32_t kind = kind_of(check, (uint32_t)root);
    uint64_t named;
    return (kind == PAGE_LARGE_TREE || kind == KIND_UNKNOWN) &&
           (!check_read(check, page_offset((uint32_t)root), &named, sizeof named) || named == object);
}

/* Returns whether it is known what root the object has, if any. */
static bool check_object(struct check *check, uint64_t object, const struct slot *slot, uint64_t *size)
{
    uint32_t page = page_at(object);
    struct large_object data;
    struct large_node root;
    if (slot->size != sizeof data) {
        check_damage(check, page, "slot %u has %u bytes, which a large object's cannot", slot_index(object),
                     (uint32_t)slot->size);
        return false;
    }
    if (!check_read(check, slot->data - check->db->home, &data, sizeof data))
        return false;
    if (!data.root)
        return true;
    if (!is_root_of(check, data.root, object)) {
        check_damage(check, page,
                     "the large object in slot %u leads to page %" PRIu64 ", which is not its root",
                     slot_index(object), data.root);
        return false;
    }
    struct large_walk walk = {check, (uint32_t)data.root, check_arena_of(check, page), 0};
    if (claim(&walk, page, (struct run){walk.root, 1}, PAGE_LARGE_TREE, page) &&
        read_node(check, walk.root, &root, &walk.left)) {
        *size = walk.left;
        walk_node(&walk, walk.root, &root);
    } else {
        set_mark(check, walk.root, MARK_BROKEN);
    }
    return true;
}

void check_large(struct check *check, uint32_t page, const struct slotted_page *segment, uint32_t index)
{
    uint64_t size = 0;
    if (!slot_in_place(check, segment, index) ||
        !check_object(check, slot_offset(page, index), &segment->slots[index], &size))
        set_mark(check, page, MARK_BROKEN);
    check->totals.large_objects++;
    check->totals.large_bytes += size;
}
