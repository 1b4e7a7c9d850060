/* The catalog's entries, and the indexes that they lead to. */
#include "client/check/state.h"

#include "client/object/catalog.h"

#include <inttypes.h>

struct index_walk {
    struct tree_walk tree;
    const char *name;
    struct tally dangling;
};

struct catalog_walk {
    struct tree_walk tree;
    struct type_reader types;
};

static void visit_index_entry(struct tree_walk *tree, uint32_t page, struct key key, uint64_t object)
{
    (void)key;
    struct index_walk *index = CONTAINER_OF(tree, struct index_walk, tree);
    enum target target = check_target(tree->check, object, true);
    if (target == TARGET_DELETED)
        tally_add(&index->dangling, page);
    else if (target == TARGET_NO_SLOT)
        check_damage(tree->check, page, "an entry of index \"%s\" holds %#" PRIx64 ", which is no slot",
                     index->name, object);
}

static void check_index(struct check *check, uint32_t page, const char *name, uint64_t root)
{
    check->totals.indexes++;
    if (!check_claim(check, page, root, 1, PAGE_INDEX, 0))
        return;
    struct index_walk index = {
        {.check = check, .root = (uint32_t)root, .visit = visit_index_entry}, name, {0}};
    check_tree(&index.tree);
    check->totals.index_entries += index.tree.entries;
    check->totals.dangling_entries += index.dangling.count;
    if (index.dangling.count)
        check_note(check, index.dangling.first_page, "index \"%s\" has %" PRIu64 " %s to a deleted object",
                   name, index.dangling.count, index.dangling.count == 1 ? "entry" : "entries");
    if (check->census)
        check->census->index(check->census, name, index.tree.entries, index.tree.depth, index.tree.pages);
}

static void check_root(struct check *check, uint32_t page, const char *name, uint64_t object)
{
    check->totals.roots++;
    struct catalog_key key;
    if (catalog_lacks(check, catalog_key(&key, CATALOG_ROOT_OF, object, 8, name), 0))
        check_damage(check, page, "root \"%s\" has no reverse entry", name);
    enum target target = check_target(check, object, true);
    if (target == TARGET_DELETED || target == TARGET_NO_SLOT)
        check_damage(check, page, "root \"%s\" leads to %s", name,
                     target == TARGET_DELETED ? "a deleted object" : "no slot");
    if (target == TARGET_LIVE && kind_of(check, page_at(object)) == PAGE_FORWARD) {
        check_forward_root(check, name, object);
        return;
    }
    struct slot slot;
    if (target != TARGET_LIVE || !check_read(check, object, &slot, sizeof slot))
        return;
    if (!slot.named)
        check_damage(check, page_at(object), "slot %u is root \"%s\", but is not marked as named",
                     slot_index(object), name);
    const struct known_type *type = check_find_type(check, slot.type);
    if (check->census && type)
        check->census->root(check->census, name, type->layout->name);
}

static void check_reverse(struct check *check, uint32_t page, const char *name, uint64_t object,
                          uint64_t value)
{
    struct catalog_key key;
    if (value || catalog_lacks(check, catalog_key(&key, CATALOG_ROOT, 0, 0, name), object))
        check_damage(check, page, "the reverse entry for \"%s\" matches no root", name);
}

static void visit_catalog_entry(struct tree_walk *tree, uint32_t page, struct key key, uint64_t value)
{
    struct check *check = tree->check;
    struct type_reader *types = &CONTAINER_OF(tree, struct catalog_walk, tree)->types;
    uint8_t section = key.size ? key.bytes[0] : 0;
    if (section == CATALOG_TYPE) {
        check_type_part(check, types, page, key, value);
        return;
    }
    /* The types sort before all else, so the other entries find them complete. */
    check_type_end(check, types);
    char name[BESS_NAME_MAX + 1];
    struct catalog_key spare;
    if (section == CATALOG_FORWARDS)
        check_forward_listing(check, page, key, value);
    else if (section == CATALOG_SPARE_FILE && !key_compare(key, catalog_key(&spare, section, value, 4, "")))
        check_file_listing(check, page, "", value);
    else if (!catalog_name(key, section == CATALOG_ROOT_OF ? 9 : 1, name))
        check_damage(check, page, "a catalog entry has no proper name");
    else if (section == CATALOG_INDEX)
        check_index(check, page, name, value);
    else if (section == CATALOG_FILE)
        check_file_listing(check, page, name, value);
    else if (section == CATALOG_ROOT)
        check_root(check, page, name, value);
    else if (section == CATALOG_ROOT_OF)
        check_reverse(check, page, name, __builtin_bswap64(load64(key.bytes + 1)), value);
    else if (section == CATALOG_TYPE_NAME)
        check_type_name(check, page, name, value);
    else
        check_damage(check, page, "a catalog entry is of the unknown section %#x", section);
}

void check_catalog(struct check *check)
{
    struct catalog_walk walk = {.tree = {.check = check, .root = CATALOG_PAGE, .visit = visit_catalog_entry}};
    check_add_builtin_types(check);
    check_tree(&walk.tree);
    check_type_end(check, &walk.types);
    check_type_count(check);
}
