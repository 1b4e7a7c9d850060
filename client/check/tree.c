/* The shape of a B+tree, whatever its entries mean. */
#include "client/check/state.h"

#include "client/index/tree.h"

/* What a parent asks of a child: low <= key < high. High's bytes are NULL for no bound. */
struct place {
    uint32_t parent, level;
    struct key low, high;
};

static void check_keys(struct check *check, uint32_t page, const struct tree_page *node, struct place place)
{
    if (!node->count)
        return;
    for (uint32_t i = 1; i < node->count; i++) {
        if (key_compare(tree_page_key(node, i - 1), tree_page_key(node, i)) >= 0) {
            check_damage(check, page, "keys %u and %u are out of order", i - 1, i);
            break;
        }
    }
    int order = key_compare(tree_page_key(node, 0), place.low);
    if (node->level && order)
        check_damage(check, page, "the branch's first key is not its separator");
    else if (order < 0)
        check_damage(check, page, "its first key lies below its separator in page %u", place.parent);
    if (place.high.bytes && key_compare(tree_page_key(node, node->count - 1U), place.high) >= 0)
        check_damage(check, page, "its last key does not lie below the next separator, under page %u",
                     place.parent);
}

static bool read_node(struct check *check, uint32_t page, struct place place, struct tree_page *node)
{
    if (!check_read(check, page_offset(page), node, sizeof *node))
        return false;
    if (!tree_page_sound(node))
        check_damage(check, page, "its cells do not make a page of a tree");
    else if (!place.parent && node->level >= TREE_DEPTH_MAX)
        check_damage(check, page, "it has level %u, which no tree reaches", node->level);
    else if (place.parent && node->level != place.level)
        check_damage(check, page, "it has level %u, but its parent, page %u, needs %u", node->level,
                     place.parent, place.level);
    else
        return true;
    return false;
}

static void walk_page(struct tree_walk *walk, uint32_t page, struct place place)
{
    struct check *check = walk->check;
    struct tree_page node;
    if (!read_node(check, page, place, &node)) {
        set_mark(check, walk->root, MARK_BROKEN);
        return;
    }
    walk->pages++;
    walk->depth = max32(walk->depth, node.level + 1U);
    check_keys(check, page, &node, place);
    for (uint32_t i = 0; i < node.count; i++) {
        struct key key = tree_page_key(&node, i);
        uint64_t value = tree_page_value(&node, i);
        if (!node.level) {
            walk->entries++;
            walk->visit(walk, page, key, value);
        } else if (check_claim(check, page, value, 1, PAGE_INDEX, walk->root)) {
            struct key high = i + 1 < node.count ? tree_page_key(&node, i + 1) : place.high;
            walk_page(walk, (uint32_t)value, (struct place){page, node.level - 1U, key, high});
        } else {
            set_mark(check, walk->root, MARK_BROKEN);
        }
    }
}

void check_tree(struct tree_walk *walk)
{
    static const uint8_t nothing[KEY_SLACK];
    walk_page(walk, walk->root, (struct place){.low = {nothing, 0}});
}

bool catalog_consult(struct check *check, struct key key, uint64_t *value)
{
    uint64_t page = CATALOG_PAGE;
    for (uint32_t depth = 0; depth < TREE_DEPTH_MAX && page < check->page_count; depth++) {
        struct tree_page node;
        if (!check_read(check, page_offset((uint32_t)page), &node, sizeof node) || !tree_page_sound(&node))
            break;
        bool equal;
        uint32_t index = tree_page_search(&node, key, &equal);
        if (!node.level) {
            *value = equal ? tree_page_value(&node, index) : UINT64_MAX;
            return true;
        }
        page = tree_page_value(&node, equal || !index ? index : index - 1);
    }
    return false;
}

bool catalog_lacks(struct check *check, struct key key, uint64_t value)
{
    uint64_t found;
    return catalog_consult(check, key, &found) && found != value;
}
