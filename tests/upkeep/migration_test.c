/* Changing a stored type's layout. */
#include "tests/api/people.h"
#include "tests/network/served.h"
#include "tests/upkeep/garden.h"

struct old {
    char name[6];
    int16_t small;
    uint8_t byte;
    uint32_t count;
    float weight;
    int32_t level;
    int64_t dropped;
    void *next;
};

struct new
{
    void *next[2];
    double weight, level;
    int64_t count, small, added;
    uint16_t byte;
    char name[40];
};

#define FIELDS(T)                                                                                            \
    BESS_FIELD(T, name), BESS_FIELD(T, small), BESS_FIELD(T, byte), BESS_FIELD(T, count),                    \
        BESS_FIELD(T, weight), BESS_FIELD(T, level), BESS_LINK(T, next)

static const bess_field old_fields[] = {FIELDS(struct old), BESS_FIELD(struct old, dropped)};
static const bess_field new_fields[] = {FIELDS(struct new), BESS_FIELD(struct new, added)};
static const bess_type old_type = {"part", sizeof(struct old), old_fields, 8};
static const bess_type new_type = {"part", sizeof(struct new), new_fields, 8};

enum { PARTS = 30000, UNDONE = 1, GAVE_UP = 2 };

/* A list through two files, of which every hundredth is an array. */
static int make_old(bess_db *db, void *unused)
{
    (void)unused;
    void *next = NULL;
    for (int i = PARTS; i-- > 0;) {
        size_t count = i % 100 ? 1 : 3;
        BESS_REF(struct old)
        part = bess_new_in(bess_file_open(db, i % 2 ? "odd" : BESS_MAIN, BESS_CREATE), &old_type, count);
        for (size_t k = 0; k < count; k++)
            (*part)[k] =
                (struct old){"abcde", (int16_t)-i, 200, UINT32_MAX - i, 0.25F * (float)i, -i, 77, next};
        next = (void *)part;
    }
    bess_set_root(db, "first", next);
    bess_index_put(bess_index_open(db, "parts", BESS_CREATE), "k", 1, next);
    return 0;
}

static int read_old(bess_db *db, void *unused)
{
    (void)unused;
    int i = 0;
    for (BESS_REF(struct old) part = bess_root(db, "first", &old_type); part; part = (*part)->next, i++)
        require((*part)->level == -i && (*part)->dropped == 77);
    return i != PARTS;
}

static int read_new(bess_db *db, void *added)
{
    int i = 0;
    for (BESS_REF(struct new) part = bess_root(db, "first", &new_type); part; part = (*part)->next[0], i++) {
        require(bess_count(db, part) == (i % 100 ? 1U : 3U));
        const struct new *last = &(*part)[bess_count(db, part) - 1];
        require(!memcmp(last->name, (char[40]){"abcde"}, 40) && last->small == -i && last->byte == 200);
        require(last->count == UINT32_MAX - i && last->weight == 0.25 * i && last->level == -i);
        require(last->added == (intptr_t)added && last->next[0] == (*part)->next[0] && !last->next[1]);
    }
    return i != PARTS;
}

struct request {
    const bess_type *type;
    bess_converter *convert;
    int result;
    uint64_t count;
};

static int migrate(bess_db *db, void *arg)
{
    struct request *request = arg;
    request->count = bess_migrate(db, request->type, request->convert, request);
    return request->result;
}

static bess_db *begin(const char *where, int place)
{
    bess_db *db = open_at_place(where, place);
    expect_ok(bess_run(db, 0, make_old, NULL));
    return db;
}

static void expect_old_refused(bess_db *db, body_function *body, void *arg)
{
    expect_status(bess_run(db, 0, body, arg), BESS_TYPE_MISMATCH);
    expect_message("field \"added\" of part");
}

START_TEST(fields_are_matched_by_name)
{
    bess_db *db = begin("file:db?cache=512K", _i);
    struct request request = {&new_type, NULL, UNDONE, 0};
    expect_status(bess_run(db, 0, migrate, &request), UNDONE);
    expect_ok(bess_run(db, 0, read_old, NULL));
    request.result = 0;
    expect_status(bess_run(db, BESS_READ_ONLY, migrate, &request), BESS_INVALID);
    expect_ok(bess_run(db, 0, migrate, &request));
    require(request.count == PARTS);
    expect_ok(bess_run(db, 0, read_new, NULL));
    expect_old_refused(db, read_old, NULL);
    close_all(db);

    db = open_at_place("db", !_i);
    expect_old_refused(db, read_old, NULL);
    expect_ok(bess_run(db, BESS_READ_ONLY, migrate, &request));
    require(request.count == 0);
    expect_ok(bess_run(db, 0, read_new, NULL));
    expect_sound(db);
    close_all(db);
    expect_exit(0, "stat", "--json", "db");
    require(json_array_size(json_object_get(json_array_get(printed_json(), 0), "types")) == 1);
}
END_TEST

static int carry_dropped(bess_db *db, const bess_type *from, const void *before, void *after, void *arg)
{
    const struct old *old = before;
    struct new *new = after;
    require(from->size == sizeof *old && !strcmp(from->fields[7].name, "dropped") &&
            new->level == old->level);
    if (old->level == -PARTS / 2 && ((struct request *)arg)->result)
        return GAVE_UP;
    new->added = old->dropped;
    bess_delete(db, bess_new(db, &new_type));
    return 0;
}

static int delete_self(bess_db *db, const bess_type *from, const void *before, void *after, void *arg)
{
    (void)from, (void)after, (void)arg;
    if (((const struct old *)before)->level == 0)
        bess_delete(db, bess_root(db, "first", NULL));
    return 0;
}

static int store_a_bad_link(bess_db *db, const bess_type *from, const void *before, void *after, void *arg)
{
    (void)db, (void)from, (void)before;
    ((struct new *)after)->next[1] = arg;
    return 0;
}

START_TEST(a_converter_does_the_rest)
{
    bess_db *db = begin("db", _i);
    expect_status(bess_run(db, 0, migrate, &(struct request){&new_type, carry_dropped, UNDONE, 0}), GAVE_UP);
    expect_status(bess_run(db, 0, migrate, &(struct request){&new_type, delete_self, 0, 0}), BESS_INVALID);
    expect_message("may not delete");
    expect_status(bess_run(db, 0, migrate, &(struct request){&new_type, store_a_bad_link, 0, 0}),
                  BESS_INVALID);
    expect_message("field \"next\" of part is a link");
    expect_ok(bess_run(db, 0, read_old, NULL));
    expect_ok(bess_run(db, 0, migrate, &(struct request){&new_type, carry_dropped, 0, 0}));
    expect_ok(bess_run(db, 0, read_new, (void *)77));
    expect_sound(db);
    close_all(db);
}
END_TEST

static int die_half_way(bess_db *db, const bess_type *from, const void *before, void *after, void *arg)
{
    (void)from, (void)before, (void)after, (void)arg;
    static int converted;
    if (++converted > PARTS / 2 && counter(db, "pages_written") > 100)
        raise(SIGKILL);
    return 0;
}

static void migrate_and_die(bess_db *db)
{
    bess_run(db, 0, migrate, &(struct request){&new_type, die_half_way, 0, 0});
    _exit(1);
}

/* The cache is small, so the data file has converted pages by then. */
START_TEST(a_crash_midway_loses_nothing)
{
    close_all(begin("db", 0));
    crash_after("file:db?cache=256K", migrate_and_die);
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, read_old, NULL));
    expect_sound(db);
    expect_ok(bess_run(db, 0, migrate, &(struct request){&new_type, NULL, 0, 0}));
    expect_ok(bess_run(db, 0, read_new, NULL));
    expect_ok(bess_close(db));
}
END_TEST

static int make_full(bess_db *db, void *arg)
{
    const bess_type *type = arg;
    BESS_REF(char) ref = bess_new_array(db, type, 2);
    memset(*ref, type->fields[0].kind == BESS_KIND_LINK ? 0 : 1, 2 * type->size);
    return 0;
}

enum {
    BYTES = BESS_KIND_BYTES,
    LINK = BESS_KIND_LINK,
    INT = BESS_KIND_SIGNED,
    UINT = BESS_KIND_UNSIGNED,
    REAL = BESS_KIND_FLOAT
};

static const struct lossy {
    bess_field from, to;
    size_t from_size, to_size;
    int status;
    const char *words;
} lossy[] = {
    {{"x", 0, 8, INT}, {"x", 0, 4, INT}, 8, 4, BESS_TYPE_MISMATCH, "field \"x\" of t would change"},
    {{"x", 0, 4, INT}, {"x", 0, 8, UINT}, 4, 8, BESS_TYPE_MISMATCH, "could lose"},
    {{"x", 0, 4, UINT}, {"x", 0, 4, INT}, 4, 4, BESS_TYPE_MISMATCH, "could lose"},
    {{"x", 0, 8, INT}, {"x", 0, 8, REAL}, 8, 8, BESS_TYPE_MISMATCH, "could lose"},
    {{"x", 0, 4, REAL}, {"x", 0, 8, INT}, 4, 8, BESS_TYPE_MISMATCH, "could lose"},
    {{"x", 0, 8, BYTES}, {"x", 0, 8, LINK}, 8, 8, BESS_TYPE_MISMATCH, "could lose"},
    {{"x", 0, 16, LINK}, {"x", 0, 8, LINK}, 16, 8, BESS_TYPE_MISMATCH, "could lose"},
    {{"x", 0, 4, BYTES}, {"x", 0, 8, INT}, 4, 8, BESS_TYPE_MISMATCH, "could lose"},
    {{"x", 0, 4, INT}, {"x", 0, 8, INT}, 8, 16, BESS_TYPE_MISMATCH, "byte 4 of t is in use"},
    {{"x", 4, 4, INT}, {"x", 0, 8, INT}, 8, 16, BESS_TYPE_MISMATCH, "byte 0 of t is in use"},
    {{"x", 0, 4, BYTES}, {"x", 0, 300000, BYTES}, 4, 300000, BESS_LIMIT, "an array of 2 t is larger"},
};

START_TEST(what_would_be_lost_is_refused)
{
    const struct lossy *change = &lossy[_i];
    const bess_type from = {"t", change->from_size, &change->from, 1},
                    to = {"t", change->to_size, &change->to, 1};
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, make_full, (void *)&from));
    expect_status(bess_run(db, 0, migrate, &(struct request){&to, NULL, 0, 0}), change->status);
    expect_message(change->words);
    expect_ok(bess_run(db, 0, make_full, (void *)&from));
    expect_sound(db);
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(padding_may_hold_anything_and_built_in_types_stay)
{
    bess_db *db = open_or_create("db");
    const bess_field fields[] = {{"c", 0, 1, BYTES}, {"x", 8, 8, INT}, {"y", 16, 4, INT}};
    const bess_type padded = {"t", 24, fields, 3}, shorter = {"t", 16, fields, 2},
                    bytes = {"bess_byte", 2, NULL, 0};
    struct request request = {&shorter, NULL, 0, 9};
    expect_ok(bess_run(db, 0, migrate, &request));
    require(request.count == 0);
    expect_ok(bess_run(db, 0, make_full, (void *)&padded));
    expect_ok(bess_run(db, 0, migrate, &request));
    require(request.count == 1);
    expect_status(bess_run(db, 0, migrate, &(struct request){&bytes, NULL, 0, 0}), BESS_TYPE_MISMATCH);
    expect_status(bess_run(db, 0, migrate, &(struct request){NULL, NULL, 0, 0}), BESS_INVALID);
    expect_ok(bess_close(db));
}
END_TEST

/* Two members of a union, before or after. */
static const bess_field overlaps[][4] = {
    {{"i", 0, 4, INT}, {"f", 0, 4, REAL}, {"i", 0, 8, INT}, {"f", 0, 8, REAL}},
    {{"i", 0, 4, INT}, {"f", 4, 4, REAL}, {"i", 0, 4, INT}, {"f", 0, 4, REAL}},
    {{"i", 0, 8, INT}, {"f", 0, 4, REAL}, {"i", 8, 8, INT}, {"f", 8, 4, REAL}},
};

START_TEST(a_union_is_carried_only_if_its_members_move_together)
{
    const bess_type from = {"t", _i ? 8 : 4, overlaps[_i], 2}, to = {"t", 16, overlaps[_i] + 2, 2};
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, make_full, (void *)&from));
    expect_status(bess_run(db, 0, migrate, &(struct request){&to, NULL, 0, 0}),
                  _i == 2 ? BESS_OK : BESS_TYPE_MISMATCH);
    if (_i != 2)
        expect_message("fields \"i\" and \"f\" of t");
    expect_ok(bess_close(db));
}
END_TEST

static int restore_dropped(bess_db *db, const bess_type *from, const void *before, void *after, void *arg)
{
    (void)db, (void)from, (void)arg;
    const struct new *new = before;
    *(struct old *)after = (struct old){.level = (int32_t) new->level, .dropped = 77, .next = new->next[0]};
    return 0;
}

/* Each version of a program asks for its own layout when it starts. */
START_TEST(an_old_program_does_not_migrate_back_unawares)
{
    const bess_field fields[] = {{"x", 0, 8, INT}, {"added", 8, 8, INT}, {"more", 16, 8, INT}};
    const bess_type versions[] = {{"t", 8, fields, 1}, {"t", 16, fields, 2}, {"t", 24, fields, 3}};
    bess_db *db = open_or_create("db");
    for (int i = 0; i < 3; i++) {
        expect_ok(bess_run(db, 0, migrate, &(struct request){&versions[i], NULL, 0, 0}));
        expect_ok(bess_run(db, 0, make_full, (void *)&versions[i]));
        for (int old = 0; old < i; old++) {
            expect_status(bess_run(db, 0, migrate, &(struct request){&versions[old], NULL, 0, 0}),
                          BESS_TYPE_MISMATCH);
            expect_message(old ? "field \"more\" of t" : "field \"added\" of t");
        }
    }
    expect_ok(bess_run(db, 0, make_old, NULL));
    expect_ok(bess_run(db, 0, migrate, &(struct request){&new_type, NULL, 0, 0}));
    expect_ok(bess_run(db, 0, migrate, &(struct request){&old_type, restore_dropped, 0, 0}));
    expect_ok(bess_run(db, 0, read_old, NULL));
    expect_ok(bess_close(db));
}
END_TEST

static BESS_REF(struct old) kept;

static int keep_first(bess_db *db, void *unused)
{
    (void)unused;
    kept = bess_root(db, "first", &old_type);
    return (*kept)->level;
}

static int store_by_kept(bess_db *db, void *unused)
{
    (void)db, (void)unused;
    (*kept)->level = 5;
    return 0;
}

static int store_by_index(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(struct old) part = bess_index_get(bess_index_open(db, "parts", 0), "k", 1);
    *(int32_t *)bess_write(db, &(*part)->level, sizeof(int32_t)) = 5;
    return 0;
}

static int make_one(bess_db *db, void *type)
{
    bess_new(db, type);
    return 0;
}

/* It never passes its type again, so nothing but the library can tell it. */
START_TEST(a_running_program_with_the_old_layout_is_refused)
{
    static body_function *const bodies[] = {store_by_kept, store_by_index, make_one, keep_first};
    bool networked = _i % 2;
    if (networked)
        serve_start();
    bess_db *running = begin(networked ? uri("db?log=running") : "db", 0);
    expect_ok(bess_run(running, 0, keep_first, NULL));
    bess_db *db = open_or_create(networked ? uri("db?log=migrating") : "db");
    expect_status(bess_run(db, 0, migrate, &(struct request){&new_type, NULL, UNDONE, 0}), UNDONE);
    expect_ok(bess_run(running, 0, keep_first, NULL));
    expect_ok(bess_run(db, 0, migrate, &(struct request){&new_type, NULL, 0, 0}));
    for (int again = 0; again < 2; again++)
        expect_old_refused(running, bodies[_i / 2], (void *)&old_type);
    expect_ok(bess_run(running, 0, read_new, NULL));
    expect_sound(db);
    expect_ok(bess_close(db));
    expect_ok(bess_close(running));
    if (networked)
        serve_end(SIGTERM);
}
END_TEST

static int store_a_type_and_undo(bess_db *db, void *unused)
{
    bess_new(db, &person_type);
    keep_first(db, unused);
    return UNDONE;
}

START_TEST(a_layout_that_was_passed_before_a_rollback_still_counts)
{
    bess_db *db = begin("db", 0), *running = open_or_create("db");
    expect_status(bess_run(running, 0, store_a_type_and_undo, NULL), UNDONE);
    expect_ok(bess_run(db, 0, migrate, &(struct request){&new_type, NULL, 0, 0}));
    expect_old_refused(running, store_by_kept, NULL);
    expect_ok(bess_close(running));
    expect_ok(bess_close(db));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, fields_are_matched_by_name, 0, PLACES);
    tcase_add_loop_test(tests, a_converter_does_the_rest, 0, PLACES);
    tcase_add_test(tests, a_crash_midway_loses_nothing);
    tcase_add_loop_test(tests, what_would_be_lost_is_refused, 0, sizeof lossy / sizeof *lossy);
    tcase_add_test(tests, padding_may_hold_anything_and_built_in_types_stay);
    tcase_add_loop_test(tests, a_union_is_carried_only_if_its_members_move_together, 0, 3);
    tcase_add_test(tests, an_old_program_does_not_migrate_back_unawares);
    tcase_add_test(tests, a_layout_that_was_passed_before_a_rollback_still_counts);
    tcase_add_loop_test(tests, a_running_program_with_the_old_layout_is_refused, 0, 8);
}
