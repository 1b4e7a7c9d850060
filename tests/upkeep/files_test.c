/* Files, their cursors, placement beside an object, and resizing. */
#include "tests/api/people.h"
#include "tests/network/served.h"
#include "tests/upkeep/notes.h"

#include "bess/format/page.h"

static bess_db *db;
static bess_file *kept;

static void run(body_function *body)
{
    expect_ok(bess_run(db, 0, body, NULL));
}

static void expect_refusal(body_function *body, int status, const char *words)
{
    expect_status(bess_run(db, 0, body, NULL), status);
    expect_message(words);
}

static void finish(void)
{
    expect_sound(db);
    close_all(db);
}

static int count_in(const char *name, const bess_type *type)
{
    int count = 0;
    bess_cursor *cursor = bess_file_scan(bess_file_open(db, name, 0), type);
    const void *key = "";
    for (size_t size = 1; bess_cursor_next(cursor, &key, &size); count++)
        require(!key && !size);
    require(!bess_cursor_next(cursor, NULL, NULL));
    bess_cursor_close(cursor);
    return count;
}

#define BODY(name)                                                                                           \
    static int name(bess_db *unused_db __attribute__((unused)), void *unused __attribute__((unused)))

BODY(fill_in_turn)
{
    require(!bess_file_open(db, "left", 0) && count_in(BESS_MAIN, NULL) == 0);
    bess_file *left = bess_file_open(db, "left", BESS_CREATE),
              *right = bess_file_open(db, "right", BESS_CREATE);
    require(count_in("left", NULL) == 0 && count_in("left", &person_type) == 0);
    for (int i = 0; i < 3000; i++) {
        require(bess_file_of(db, bess_new_in(left, &person_type, 1)) == left);
        require(bess_file_of(db, bess_new_in(i % 3 ? left : right, &bess_byte_type, 1500)) ==
                (i % 3 ? left : right));
    }
    require(!strcmp(bess_file_name(bess_file_of(db, owner(db))), BESS_MAIN));
    return 0;
}

BODY(count_each)
{
    require(count_in("left", NULL) == 5000 && count_in("left", &person_type) == 3000);
    require(count_in("right", &bess_byte_type) == 1000 && count_in("right", &person_type) == 0);
    require(count_in(BESS_MAIN, NULL) == 1);
    return 0;
}

BODY(count_right)
{
    return count_in("right", NULL) != 1000;
}

START_TEST(a_cursor_finds_its_files_objects_and_reads_no_other_file)
{
    db = open_at_place("db", _i);
    run(fill_in_turn);
    run(count_each);
    close_all(db);
    db = open_at_place("db", _i);
    run(count_right);
    require(counter(db, "pages_read") < 25);
    run(count_each);
    finish();
    expect_exit(0, "stat", "--json", "db");
    const json_t *left = json_array_get(json_object_get(json_array_get(printed_json(), 0), "files"), 1);
    require(!strcmp(text_in(left, "name"), "left") && number_in(left, "objects") == 5000);
}
END_TEST

static uintptr_t distance(BESS_REF(person) a, BESS_REF(person) b)
{
    return *a > *b ? (uintptr_t)*a - (uintptr_t)*b : (uintptr_t)*b - (uintptr_t)*a;
}

BODY(place_beside)
{
    bess_file *file = bess_file_open(db, "people", BESS_CREATE);
    BESS_REF(person) *people = bess_scratch(db, 50000 * sizeof *people);
    for (int i = 0; i < 50000; i++)
        people[i] = bess_new_in(file, &person_type, 1);
    bess_delete(db, people[3]);
    bess_delete(db, people[600]);
    bess_delete(db, people[30000]);
    require(distance(bess_new_near(db, people[2], &person_type, 1), people[2]) == sizeof(person));
    require(distance(bess_new_near(db, people[2], &person_type, 1), people[601]) == sizeof(person));
    require(bess_file_of(db, bess_new_near(db, people[2], &person_type, 1)) == file);

    /* Of another size: in the same extent while that has room, though the file has such a segment. */
    BESS_REF(person) far = bess_new_in(file, &bess_byte_type, 32);
    for (int i = 1000; i < 3000; i++)
        bess_delete(db, people[i]);
    BESS_REF(person) near = bess_new_near(db, people[2], &bess_byte_type, 32);
    require(distance(near, people[2]) < EXTENT_BYTES && distance(far, people[2]) > EXTENT_BYTES);
    return 0;
}

START_TEST(an_object_is_made_beside_another)
{
    db = open_at_place("db", _i);
    run(place_beside);
    finish();
}
END_TEST

BODY(create_and_undo)
{
    bess_new_in(kept = bess_file_open(db, "brief", BESS_CREATE), &person_type, 1);
    return 1;
}

BODY(create_brief)
{
    bess_set_root(db, "one", bess_new_in(bess_file_open(db, "brief", BESS_CREATE), &person_type, 1));
    return 0;
}

BODY(use_kept)
{
    bess_delete(db, bess_new_in(kept, &person_type, 1));
    return 0;
}

BODY(delete_brief)
{
    bess_file_delete(bess_file_open(db, "brief", 0));
    return 0;
}

BODY(empty_brief)
{
    bess_delete(db, bess_root(db, "one", NULL));
    return 0;
}

BODY(create_other)
{
    require(!bess_file_open(db, "brief", 0));
    bess_new_in(bess_file_open(db, "other", BESS_CREATE), &person_type, 1);
    return 0;
}

BODY(delete_main)
{
    bess_file_delete(bess_file_open(db, BESS_MAIN, 0));
    return 0;
}

START_TEST(a_file_is_made_and_deleted_by_transactions)
{
    db = open_at_place("db", _i);
    make_areas("db");
    expect_status(bess_run(db, 0, create_and_undo, NULL), 1);
    expect_refusal(use_kept, BESS_INVALID, "rolled back");
    expect_status(bess_run(db, BESS_READ_ONLY, create_brief, NULL), BESS_INVALID);
    run(create_brief);
    run(use_kept);
    expect_refusal(delete_brief, BESS_INVALID, "has objects");
    run(empty_brief);
    expect_ok(bess_file_move(db, "brief", "a", NULL, NULL));
    expect_refusal(delete_brief, BESS_INVALID, "is in area \"a\"");
    expect_ok(bess_file_move(db, "brief", BESS_MAIN, NULL, NULL));
    run(use_kept);

    /* By another handle, and then its arena goes to another file. */
    bess_db *first = db;
    db = open_or_create("db");
    uint64_t pages = counter(db, "pages");
    run(delete_brief);
    expect_sound(db);
    run(create_other);
    require(counter(db, "pages") == pages);
    expect_ok(bess_close(db));
    db = first;
    expect_refusal(use_kept, BESS_INVALID, "has been deleted");
    expect_refusal(delete_main, BESS_INVALID, "cannot be deleted");
    finish();
}
END_TEST

BODY(resize_through_every_size)
{
    BESS_REF(person) p = owner(db);
    BESS_REF(person) list = (*p)->spouse = bess_new_array(db, &person_type, 0);
    bess_oid oid = bess_oid_of(db, list);
    size_t count = 0, most = BESS_OBJECT_MAX / sizeof(person);
    for (size_t next = 1; count < most; next = next + 1 + next / 5 < most ? next + 1 + next / 5 : most) {
        bess_resize(db, list, next);
        for (; count < next; count++) {
            require((*list)[count].visits == 0 && !(*list)[count].spouse);
            (*list)[count] = (person){"", (int)count, p};
        }
    }
    for (; count > 2; bess_resize(db, list, count = count * 2 / 3)) {
        require(bess_count(db, (*p)->spouse) == count && bess_oid_ref(db, oid, &person_type) == list);
        for (size_t i = 0; i < count; i++)
            require((*list)[i].visits == (int)i && (*list)[i].spouse == p);
    }
    return 0;
}

BODY(read_resized)
{
    BESS_REF(person) list = (*owner(db))->spouse;
    require(bess_count(db, list) == 2 && (*list)[1].visits == 1 && (*list)[1].spouse == owner(db));
    return 0;
}

BODY(resize_too_far)
{
    bess_resize(db, (*owner(db))->spouse, 100);
    bess_resize(db, owner(db), SIZE_MAX / sizeof(person) + 2);
    return 0;
}

START_TEST(references_survive_resizing)
{
    db = open_at_place("db", _i);
    run(resize_through_every_size);
    expect_refusal(resize_too_far, BESS_LIMIT, "is larger than");
    expect_status(bess_run(db, BESS_READ_ONLY, resize_too_far, NULL), BESS_INVALID);
    run(read_resized);
    close_all(db);
    db = open_at_place("db", !_i);
    run(read_resized);
    finish();
}
END_TEST

static BESS_REF(person) stale;
static bess_oid stale_oid;

BODY(host_a_guest_in_a_deleted_objects_slot)
{
    bess_set_root(db, "neighbour", bess_new_array(db, &person_type, 5));
    stale = bess_new_array(db, &person_type, 5);
    stale_oid = bess_oid_of(db, stale);
    const person *data = *stale;
    bess_delete(db, stale);
    bess_resize(db, owner(db), 5);
    require(*owner(db) == data && !bess_oid_ref(db, stale_oid, NULL) && !bess_target(db, stale, NULL));
    return count_in(BESS_MAIN, NULL) != 2;
}

BODY(follow_stale)
{
    return (*stale)->visits;
}

BODY(resize_stale)
{
    bess_resize(db, stale, 1);
    return 0;
}

START_TEST(a_stale_reference_does_not_lead_to_a_guest)
{
    db = open_at_place("db", _i);
    run(host_a_guest_in_a_deleted_objects_slot);
    expect_refusal(follow_stale, BESS_INVALID, "deleted object");
    expect_refusal(resize_stale, BESS_INVALID, "has been deleted");
    finish();
}
END_TEST

static bess_db *other;

BODY(resize_through_a_forward)
{
    BESS_REF(person) forward = bess_forward(db, owner(other));
    (*forward)->visits = 9;
    bess_resize(db, forward, 70);
    require((*forward)->visits == 9 && *forward == *owner(other) && bess_count(db, forward) == 70);
    bess_db *home;
    bess_target(db, bess_new_near(db, forward, &person_type, 1), &home);
    return home != other;
}

START_TEST(forwards_follow_an_object_that_moves)
{
    serve_start();
    db = open_or_create(uri("one?log=log"));
    expect_ok(bess_attach(db, uri("two"), BESS_CREATE, &other));
    run(resize_through_a_forward);
    expect_sound(other);
    expect_ok(bess_close(other));
    finish();
    serve_end(SIGTERM);
}
END_TEST

BODY(misuse)
{
    bess_new_near(db, NULL, &person_type, 1);
    return 0;
}

START_TEST(calls_outside_a_body_do_nothing)
{
    db = open_at_place("db", 0);
    expect_refusal(misuse, BESS_INVALID, "is not a reference");
    require(!bess_file_open(db, "x", BESS_CREATE) && !bess_file_of(db, NULL) && !bess_file_name(NULL));
    require(!bess_new_in(NULL, &person_type, 1) && !bess_file_scan(NULL, NULL));
    require(!bess_migrate(db, &person_type, NULL, NULL));
    bess_resize(db, NULL, 1);
    expect_message("bess_resize was called outside");
    finish();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_cursor_finds_its_files_objects_and_reads_no_other_file, 0, PLACES);
    tcase_add_loop_test(tests, an_object_is_made_beside_another, 0, PLACES);
    tcase_add_loop_test(tests, a_file_is_made_and_deleted_by_transactions, 0, PLACES);
    tcase_add_loop_test(tests, references_survive_resizing, 0, PLACES);
    tcase_add_loop_test(tests, a_stale_reference_does_not_lead_to_a_guest, 0, PLACES);
    tcase_add_test(tests, forwards_follow_an_object_that_moves);
    tcase_add_test(tests, calls_outside_a_body_do_nothing);
}
