/* Each call's edges, mistakes, and how large objects go with the rest of the interface. */
#include "tests/large/text.h"

#include "client/api/attempt.h"
#include "client/object/moves.h"

static void expect_text(bess_db *db, const void *ref, const char *wanted, size_t size)
{
    require(text_matches(db, ref, &(struct text){(uint8_t *)wanted, size}));
}

#define expect_literal(db, ref, literal) expect_text((db), (ref), (literal), sizeof(literal) - 1)

static int write_greeting(bess_db *db, void *unused)
{
    (void)unused;
    void *ref = large_named(db, "a");
    expect_literal(db, ref, "");
    bess_large_append(db, ref, "hello world", 11);
    bess_large_insert(db, ref, 5, ", large", 7);
    bess_large_write(db, ref, 0, "H", 1);
    bess_large_delete(db, ref, 5, 1);
    expect_literal(db, ref, "Hello large world");
    bess_large_truncate(db, ref, 5);
    bess_large_truncate(db, ref, 7);
    bess_large_write(db, ref, 8, "!", 1);

    bess_large_write(db, ref, 100, NULL, 0);
    bess_large_insert(db, ref, 9, NULL, 0);
    bess_large_delete(db, ref, 9, 0);
    require(bess_large_read(db, ref, UINT64_MAX, &(char){0}, 1) == 0 && bess_count(db, ref) == 1);
    return 0;
}

static int expect_greeting(bess_db *db, void *unused)
{
    (void)unused;
    expect_literal(db, bess_root(db, "a", &bess_large_type), "Hello\0\0\0!");
    return 0;
}

static bess_db *open_with_greeting(const char *uri)
{
    bess_db *db = open_or_create(uri);
    expect_ok(bess_run(db, 0, write_greeting, NULL));
    return db;
}

static void expect_greeting_and_close(bess_db *db)
{
    expect_ok(bess_run(db, BESS_READ_ONLY, expect_greeting, NULL));
    expect_sound(db);
    expect_ok(bess_close(db));
}

START_TEST(each_call_does_what_it_says)
{
    expect_ok(bess_close(open_with_greeting("db")));
    bess_db *db = open_or_create("db");
    ck_assert_uint_eq(bess_large_size(db, NULL), 0);
    expect_message("bess_large_size was called outside a transaction");
    expect_greeting_and_close(db);
}
END_TEST

#define MISTAKES(X)                                                                                          \
    X(BESS_INVALID, "insert at byte 10 of a large object of 9", bess_large_insert(db, a, 10, "x", 1))        \
    X(BESS_INVALID, "delete 2 bytes at byte 8", bess_large_delete(db, a, 8, 2))                              \
    X(BESS_INVALID, "cannot delete", bess_large_delete(db, a, 2, UINT64_MAX))                                \
    X(BESS_INVALID, "are NULL", bess_large_append(db, a, NULL, 1))                                           \
    X(BESS_INVALID, "are NULL", bess_large_read(db, a, 0, NULL, 1))                                          \
    X(BESS_INVALID, "not NULL", bess_large_size(db, NULL))                                                   \
    X(BESS_INVALID, "pass ref, not *ref", bess_large_size(db, *a))                                           \
    X(BESS_INVALID, "deleted", (bess_delete(db, a), bess_large_size(db, a)))                                 \
    X(BESS_INVALID, "no arrays", bess_new_array(db, &bess_large_type, 2))                                    \
    X(BESS_INVALID, "no arrays", bess_resize(db, a, 0))                                                      \
    X(BESS_LIMIT, "at most", bess_large_write(db, a, UINT64_MAX, "x", 1))                                    \
    X(BESS_LIMIT, "at most", bess_large_truncate(db, a, (UINT64_C(1) << 44) + 1))                            \
    X(BESS_LIMIT, "at most", bess_large_hint(db, a, UINT64_MAX))                                             \
    X(BESS_LIMIT, "at most",                                                                                 \
      (bess_large_truncate(db, a, UINT64_C(1) << 44), bess_large_append(db, a, "x", 1)))                     \
    X(BESS_TYPE_MISMATCH, "bess_byte, not bess_large", bess_large_size(db, bess_new(db, &bess_byte_type)))   \
    X(BESS_INVALID, "overwritten", **a = 0)                                                                  \
    X(BESS_INVALID, "overwritten", **a = UINT64_MAX)                                                         \
    X(BESS_INVALID, "overwritten", **b = **a)                                                                \
    X(BESS_INVALID, "overwritten", *(uint64_t *)bess_write(db, *b, 8) = 77)                                  \
    X(BESS_INVALID, "overwritten", (bess_large_append(db, b, "x", 1), **b = 0))                              \
    X(BESS_INVALID, "overwritten", (**b = **a, bess_large_append(db, b, "x", 1), **b = 0))                   \
    X(BESS_INVALID, "overwritten", (**b = **a, bess_delete(db, b)))                                          \
    X(BESS_INVALID, "overwritten", (**a = 0, bess_delete(db, a)))                                            \
    X(BESS_INVALID, "leads to no object",                                                                    \
      require(*(volatile char *)guarded_at(db, page_offset((uint32_t) * *a))))

#define ROW(status, words, call) {status, words},
static const struct {
    int status;
    const char *words;
} mistakes[] = {MISTAKES(ROW)};

static int make_mistake(bess_db *db, void *arg)
{
    BESS_REF(uint64_t) a = large_named(db, "a"), b = large_named(db, "b");
    size_t left = *(const size_t *)arg;
#define MAKE(status, words, call) (void)(left-- == 0 && ((void)(call), true));
    MISTAKES(MAKE)
    return 0;
}

START_TEST(a_mistake_is_named_and_changes_nothing)
{
    bess_db *handles[] = {open_with_greeting("db"), open_or_create("db")};
    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        int rc = bess_run(handles[_i], 0, make_mistake, &i);
        ck_assert_msg(rc == mistakes[i].status, "mistake %zu gave %d: %s", i, rc, bess_errmsg());
        expect_message(mistakes[i].words);
    }
    expect_greeting_and_close(handles[1]);
    expect_greeting_and_close(handles[0]);
}
END_TEST

static int change(bess_db *db, void *arg)
{
    void *ref = large_named(db, "a");
    switch (*(const int *)arg) {
    case 0:
        bess_large_write(db, ref, 0, "x", 1);
        break;
    case 1:
        bess_large_insert(db, ref, 0, "x", 1);
        break;
    case 2:
        bess_large_delete(db, ref, 0, 1);
        break;
    case 3:
        bess_large_truncate(db, ref, 100);
        break;
    case 4:
        bess_large_hint(db, ref, 100);
        break;
    default:
        bess_delete(db, ref);
    }
    return 0;
}

START_TEST(a_read_only_transaction_changes_nothing)
{
    bess_db *db = open_with_greeting("db");
    for (int i = 0; i <= 5; i++) {
        expect_status(bess_run(db, BESS_READ_ONLY, change, &i), BESS_INVALID);
        expect_message("read-only");
    }
    expect_greeting_and_close(db);
}
END_TEST

static int copy_through_arrays(bess_db *db, void *unused)
{
    (void)unused;
    enum { SIZE = BESS_OBJECT_MAX };
    const uint8_t *bytes = noise(&(uint64_t){test_seed()}, SIZE);
    BESS_REF(uint8_t) from = bess_new_array(db, &bess_byte_type, SIZE);
    BESS_REF(uint8_t) to = bess_new_array(db, &bess_byte_type, SIZE);
    memcpy(*from, bytes, SIZE);
    void *ref = large_named(db, "a");
    bess_large_append(db, ref, *from + 5000, SIZE - 5000);
    bess_large_insert(db, ref, 0, *from, 5000);
    bess_large_write(db, ref, 7, *from + 7, SIZE / 2);
    require(bess_large_read(db, ref, 0, *to, SIZE) == SIZE && !memcmp(*to, bytes, SIZE));
    return 0;
}

START_TEST(the_bytes_may_lie_in_the_database)
{
    bess_db *handles[] = {open_or_create("file:db?cache=64K"), open_or_create("db")};
    expect_ok(bess_run(handles[_i], 0, copy_through_arrays, NULL));
    expect_sound(handles[0]);
    expect_ok(bess_close(handles[1]));
    expect_ok(bess_close(handles[0]));
}
END_TEST

static int make_forward(bess_db *db, void *other)
{
    bess_set_root(db, "far", bess_forward(db, large_named(other, "a")));
    return 0;
}

static int edit_from_afar(bess_db *db, void *other)
{
    void *forward = bess_root(db, "far", &bess_large_type), *ref = large_named(other, "a");
    bess_large_append(db, forward, "ab", 2);
    expect_literal(db, ref, "Hello\0\0\0!ab");
    bess_large_truncate(db, ref, 9);
    expect_literal(other, forward, "Hello\0\0\0!");
    return 0;
}

START_TEST(a_reference_may_be_a_forward_or_another_handles)
{
    expect_ok(bess_close(open_with_greeting("other")));
    bess_db *db = open_or_create("db"), *other;
    expect_ok(bess_attach(db, "other", 0, &other));
    expect_ok(bess_run(db, 0, make_forward, other));
    expect_ok(bess_run(db, 0, edit_from_afar, other));
    ck_assert_uint_eq(expect_sound(db)->large_objects, 0);
    expect_ok(bess_close(db));
    expect_greeting_and_close(other);
}
END_TEST

static int fill_a_file(bess_db *db, void *unused)
{
    (void)unused;
    void *ref = bess_new_in(bess_file_open(db, "films", BESS_CREATE), &bess_large_type, 1);
    bess_large_append(db, ref, noise(&(uint64_t){1}, 3 * MIB), 3 * MIB);
    return 0;
}

/* The checker sees to it that each page is in its object's file. */
START_TEST(the_pages_come_from_the_objects_file)
{
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, fill_a_file, NULL));
    ck_assert_uint_eq(expect_sound(db)->large_bytes, 3 * MIB);
    expect_ok(bess_close(db));
}
END_TEST

static int move_and_edit(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(uint64_t) ref = large_named(db, "a");
    const uint64_t *was = *ref;
    uint32_t segment;
    expect_ok(segment_add_empty(db, FIRST_ARENA_PAGE, 0, &segment));
    expect_ok(object_move(db, guarded_offset(db, ref), segment));
    require(*ref != was);
    bess_large_truncate(db, ref, 0);
    require(**ref == 0);
    return write_greeting(db, NULL);
}

START_TEST(the_small_object_may_move)
{
    bess_db *db = open_with_greeting("db");
    expect_ok(bess_run(db, 0, move_and_edit, NULL));
    expect_greeting_and_close(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, each_call_does_what_it_says);
    tcase_add_loop_test(tests, a_mistake_is_named_and_changes_nothing, 0, 2);
    tcase_add_test(tests, a_read_only_transaction_changes_nothing);
    tcase_add_loop_test(tests, the_bytes_may_lie_in_the_database, 0, 2);
    tcase_add_test(tests, a_reference_may_be_a_forward_or_another_handles);
    tcase_add_test(tests, the_pages_come_from_the_objects_file);
    tcase_add_test(tests, the_small_object_may_move);
}
