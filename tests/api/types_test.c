/* Stored types: what counts as the same layout, and descriptions that make no sense. */
#include "tests/api/people.h"

#define NAME                                                                                                 \
    {                                                                                                        \
        "name", 0, 32, BESS_KIND_BYTES                                                                       \
    }
#define VISITS                                                                                               \
    {                                                                                                        \
        "visits", 32, 4, BESS_KIND_SIGNED                                                                    \
    }
#define SPOUSE                                                                                               \
    {                                                                                                        \
        "spouse", 40, 8, BESS_KIND_LINK                                                                      \
    }

static const struct variant {
    size_t size;
    bess_field fields[4];
    int status;
    const char *named;
} variants[] = {
    {48, {NAME, VISITS, SPOUSE}, BESS_OK, ""},
    {48, {SPOUSE, NAME, VISITS}, BESS_OK, ""},
    {48, {NAME, {"visits", 32, 4, BESS_KIND_BYTES}, SPOUSE}, BESS_OK, ""},
    {48, {NAME, {"visits", 32, 8, BESS_KIND_SIGNED}, SPOUSE}, BESS_TYPE_MISMATCH, "\"visits\" of person"},
    {48, {NAME, {"visits", 36, 4, BESS_KIND_SIGNED}, SPOUSE}, BESS_TYPE_MISMATCH, "\"visits\" of person"},
    {48, {NAME, {"visits", 32, 4, BESS_KIND_FLOAT}, SPOUSE}, BESS_TYPE_MISMATCH, "\"visits\" of person"},
    {48, {NAME, VISITS, {"spouse", 40, 8, BESS_KIND_BYTES}}, BESS_TYPE_MISMATCH, "\"spouse\" of person"},
    {48, {NAME, SPOUSE}, BESS_TYPE_MISMATCH, "\"visits\" of person"},
    {48, {NAME, VISITS, {"age", 36, 4, BESS_KIND_SIGNED}, SPOUSE}, BESS_TYPE_MISMATCH, "\"age\" of person"},
    {48,
     {NAME, {"calls", 32, 4, BESS_KIND_SIGNED}, SPOUSE},
     BESS_TYPE_MISMATCH,
     "\"visits\" of person is in the database"},
    {48, {NAME, {"calls", 32, 4, BESS_KIND_SIGNED}, SPOUSE}, BESS_TYPE_MISMATCH, "\"calls\""},
    {56, {NAME, VISITS, SPOUSE}, BESS_TYPE_MISMATCH, "56 bytes"},
    {40, {NAME, VISITS, SPOUSE}, BESS_INVALID, "\"spouse\" of person lies outside"},
    {48, {NAME, VISITS, VISITS}, BESS_INVALID, "twice"},
    {48, {{"spouse", 36, 8, BESS_KIND_LINK}}, BESS_INVALID, "aligned"},
    {48, {{"spouse", 40, 4, BESS_KIND_LINK}}, BESS_INVALID, "aligned"},
    {48, {SPOUSE, {"number", 44, 4, BESS_KIND_SIGNED}}, BESS_INVALID, "\"number\" of person overlaps a link"},
    {48, {{"odd", 0, 4, 99}}, BESS_INVALID, "unknown kind"},
    {48, {{"far", SIZE_MAX, 2, BESS_KIND_BYTES}}, BESS_INVALID, "outside"},
    {48, {{"", 0, 4, BESS_KIND_BYTES}}, BESS_INVALID, "needs a name"},
    {0, {NAME}, BESS_INVALID, "no size"},
    {BESS_OBJECT_MAX + 1, {NAME}, BESS_LIMIT, "at most"},
};

static int new_of_type(bess_db *db, void *type)
{
    bess_new(db, type);
    return 0;
}

static int root_of_type(bess_db *db, void *type)
{
    return !bess_root(db, "owner", type);
}

START_TEST(another_layout_is_refused_by_field)
{
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, set_visits, &(int){1}));
    close_all(db);
    db = open_or_create("db");
    /* One description at one address, changed each time, as a description on the stack would be. */
    bess_field fields[4];
    bess_type type = {"person", 0, fields, 0};
    for (size_t i = 0; i < sizeof variants / sizeof *variants; i++) {
        memcpy(fields, variants[i].fields, sizeof fields);
        type.size = variants[i].size;
        for (type.field_count = 0; type.field_count < 4 && fields[type.field_count].name;)
            type.field_count++;
        expect_status(bess_run(db, BESS_READ_ONLY, root_of_type, &type), variants[i].status);
        expect_message(variants[i].named);
        expect_status(bess_run(db, 0, new_of_type, &type), variants[i].status);
    }
    ck_assert_int_eq(visits(db), 1);
    close_all(db);
}
END_TEST

START_TEST(a_root_of_another_type_is_refused)
{
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, set_visits, &(int){1}));
    bess_type other = {"other", sizeof(person), NULL, 0};
    expect_status(bess_run(db, 0, root_of_type, &other), BESS_TYPE_MISMATCH);
    expect_message("root \"owner\" is of type person, not other");
    other = bess_byte_type;
    expect_status(bess_run(db, 0, root_of_type, &other), BESS_TYPE_MISMATCH);
    close_all(db);
}
END_TEST

static int new_then_fail(bess_db *db, void *type)
{
    bess_new(db, type);
    return 1;
}

static int try_two_layouts(bess_db *db, void *arg)
{
    (void)arg;
    expect_status(bess_run(db, 0, new_then_fail, &(bess_type){"draft", 8, NULL, 0}), 1);
    return new_of_type(db, &(bess_type){"draft", 16, NULL, 0});
}

START_TEST(a_type_that_was_rolled_back_is_not_stored)
{
    bess_db *db = open_at_place("db", _i);
    bess_type first = {"draft", 24, NULL, 0};
    expect_status(bess_run(db, 0, new_then_fail, &first), 1);
    expect_ok(bess_run(db, 0, try_two_layouts, NULL));
    expect_status(bess_run(db, 0, new_of_type, &first), BESS_TYPE_MISMATCH);
    close_all(db);
}
END_TEST

/* Type n has n + 1 words, of which the last is a link; the others hold what looks like one. */
static int chain_many_types(bess_db *db, void *arg)
{
    enum { TYPES = 400 };
    uintptr_t *decoy = arg;
    void *next = *decoy ? bess_root(db, "chain", NULL) : NULL;
    bool making = !*decoy;
    if (making)
        *decoy = (uintptr_t)owner(db);
    for (size_t i = 0; i < TYPES; i++) {
        size_t n = making ? i : TYPES - 1 - i;
        char name[32];
        snprintf(name, sizeof name, "type %zu", n);
        bess_field link = {"next", 8 * n, 8, BESS_KIND_LINK};
        BESS_REF(uintptr_t) words = making ? bess_new(db, &(bess_type){name, 8 * n + 8, &link, 1}) : next;
        for (size_t at = 0; at < n; at++) {
            if (making)
                (*words)[at] = *decoy;
            require((*words)[at] == *decoy);
        }
        if (making)
            (*words)[n] = (uintptr_t)next;
        next = making ? (void *)words : (void *)(*words)[n];
    }
    require(making || !next);
    if (making)
        bess_set_root(db, "chain", next);
    return 0;
}

START_TEST(relocation_moves_the_links_of_each_type_and_nothing_else)
{
    uintptr_t decoy = 0;
    bess_db *db = open_at_place("file:db?cache=128K", _i);
    expect_ok(bess_run(db, 0, chain_many_types, &decoy));
    close_all(db);
    db = open_at_place("file:db?cache=128K", !_i);
    expect_ok(bess_run(db, BESS_READ_ONLY, chain_many_types, &decoy));
    close_all(db);
}
END_TEST

/* For each size, runs of neighbours with a link in their first word, in their last, and nowhere. */
static int fill_runs_of_types(bess_db *db, void *arg)
{
    enum { WORDS_MAX = 66, OBJECTS = 300 };
    uintptr_t *decoy = arg;
    bool making = !*decoy;
    if (making)
        *decoy = (uintptr_t)owner(db);
    uintptr_t link = (uintptr_t)owner(db);
    bess_index *index = bess_index_open(db, "objects", making ? BESS_CREATE : 0);
    for (uint32_t key = 0; key < WORDS_MAX * OBJECTS; key++) {
        size_t count = 1 + key / OBJECTS, shape = (key / 47 + key / 13 * (key / 100 % 2)) % 3,
               place = shape * (count - 1);
        char name[32];
        snprintf(name, sizeof name, "type %zu %zu", count, shape);
        bess_field field = {"field", shape < 2 ? 8 * place : 0, 8,
                            shape < 2 ? BESS_KIND_LINK : BESS_KIND_UNSIGNED};
        if (making)
            bess_index_put(index, &key, sizeof key, bess_new(db, &(bess_type){name, 8 * count, &field, 1}));
        BESS_REF(uintptr_t) words = bess_index_get(index, &key, sizeof key);
        for (size_t at = 0; at < count; at++) {
            uintptr_t wanted = shape < 2 && at == place ? link : *decoy;
            if (making)
                (*words)[at] = wanted;
            require((*words)[at] == wanted);
        }
    }
    return 0;
}

START_TEST(relocation_tells_neighbours_of_one_size_apart)
{
    uintptr_t decoy = 0;
    bess_db *db = open_at_place("file:db", _i);
    expect_ok(bess_run(db, 0, fill_runs_of_types, &decoy));
    close_all(db);
    db = open_at_place("file:db", !_i);
    expect_ok(bess_run(db, BESS_READ_ONLY, fill_runs_of_types, &decoy));
    close_all(db);
}
END_TEST

START_TEST(the_macros_find_each_fields_kind)
{
    typedef struct {
        int8_t small;
        uint64_t large;
        double real;
        char text[3];
        BESS_REF(person) links[2];
    } mixed;
    static const bess_field fields[] = {BESS_FIELD(mixed, small), BESS_FIELD(mixed, large),
                                        BESS_FIELD(mixed, real), BESS_FIELD(mixed, text),
                                        BESS_LINK(mixed, links)};
    const int kinds[] = {BESS_KIND_SIGNED, BESS_KIND_UNSIGNED, BESS_KIND_FLOAT, BESS_KIND_BYTES,
                         BESS_KIND_LINK};
    const size_t sizes[] = {1, 8, 8, 3, 16};
    for (size_t i = 0; i < 5; i++)
        ck_assert(fields[i].kind == kinds[i] && fields[i].size == sizes[i]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, another_layout_is_refused_by_field);
    tcase_add_test(tests, a_root_of_another_type_is_refused);
    tcase_add_loop_test(tests, a_type_that_was_rolled_back_is_not_stored, 0, PLACES);
    tcase_add_loop_test(tests, relocation_moves_the_links_of_each_type_and_nothing_else, 0, PLACES);
    tcase_add_loop_test(tests, relocation_tells_neighbours_of_one_size_apart, 0, PLACES);
    tcase_add_test(tests, the_macros_find_each_fields_kind);
}
