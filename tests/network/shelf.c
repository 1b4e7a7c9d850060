#include "tests/network/shelf.h"

/* The directory is too long to share a size class, and so a page, with small objects. */
enum { DIRECTORY_MIN = 256 };

static const bess_field bead_fields[] = {BESS_FIELD(bead, value), BESS_LINK(bead, link)};
const bess_type bead_type = BESS_TYPE(bead, bead_fields);

struct plan {
    int count;
    int (*length_of)(int object);
};

static int make_objects(bess_db *db, void *arg)
{
    const struct plan *plan = arg;
    struct shelf shelf = {db, bess_new_array(db, &bess_ref_type, DIRECTORY_MIN + plan->count), NULL};
    bess_set_root(db, "directory", shelf.directory);
    for (int i = 0; i < plan->count; i++) {
        bead_ref ref = bess_new_array(db, &bead_type, plan->length_of(i));
        bead_set(&shelf, bess_write(db, *ref, sizeof **ref), 0);
        shelf_put(&shelf, i, ref);
    }
    return 0;
}

void shelf_fill(bess_db *db, int count, int (*length_of)(int object))
{
    expect_ok(bess_run(db, 0, make_objects, &(struct plan){count, length_of}));
}

static int find_directory(bess_db *db, void *arg)
{
    struct shelf *shelf = arg;
    shelf->directory = bess_root(db, "directory", &bess_ref_type);
    shelf->first = shelf_get(shelf, 0);
    return 0;
}

struct shelf shelf_of(bess_db *db)
{
    struct shelf shelf = {.db = db};
    expect_ok(bess_run(db, BESS_READ_ONLY, find_directory, &shelf));
    return shelf;
}

bead_ref shelf_get(const struct shelf *shelf, int object)
{
    return *(const bead_ref *)bess_read(shelf->db, *shelf->directory + object, sizeof(bead_ref));
}

void shelf_put(const struct shelf *shelf, int object, bead_ref ref)
{
    *(bead_ref *)bess_write(shelf->db, *shelf->directory + object, sizeof(bead_ref)) = ref;
}

static const void *link_for(const struct shelf *shelf, int64_t value)
{
    return (const void *[]){NULL, shelf->directory, shelf->first}[(uint64_t)value % 3];
}

int64_t bead_value(const struct shelf *shelf, const volatile bead *at)
{
    int64_t value = at->value;
    return at->link == link_for(shelf, value) ? value : WRONG_LINK;
}

void bead_set(const struct shelf *shelf, volatile bead *at, int64_t value)
{
    at->value = value;
    at->link = link_for(shelf, value);
}
