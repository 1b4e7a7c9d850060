/* What "bess check" and "bess stat" make of forwards, and what damage to them does to a program. */
#include "tests/forwards/shop.h"

#include "client/check/check.h"
#include "client/map/twins.h"
#include "client/object/catalog.h"
#include "client/object/forwards.h"
#include "tests/command/plant.h"

/* The first page is full, and the second has room. */
enum { MANY = SEGMENT_SLOTS + 10 };
static void *forwards[MANY];

static int make_many(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(void *) links = bess_new_array(db, &bess_ref_type, MANY);
    bess_set_root(db, "links", links);
    forwards[0] = (void *)the_forward();
    for (int i = 1; i < MANY; i++)
        forwards[i] = (*links)[i] = bess_forward(db, the_part());
    (*links)[1] = NULL;
    bess_index_put(bess_index_open(db, "parts", BESS_CREATE), "k", 1, forwards[1]);
    return 0;
}

static void open_with_many(void)
{
    shop_open(AT_HOME);
    shop_fill();
    expect_ok(shop_run(make_many, NULL));
}

static int leave_loose_ends(bess_db *db, void *unused)
{
    (void)unused;
    bess_delete(db, forwards[1]);
    bess_delete(db, forwards[2]);
    (*(BESS_REF(void *))bess_root(db, "links", NULL))[3] = NULL;
    return 0;
}

START_TEST(the_commands_count_forwards_and_note_loose_ends)
{
    open_with_many();
    struct check_totals totals;
    expect_ok(check_database(shop.orders, NULL, NULL, &totals));
    require(totals.forwards == MANY && totals.objects == 1 && !totals.notes);
    expect_ok(shop_run(leave_loose_ends, NULL));
    shop_close();

    expect_exit(0, "check", "orders");
    expect_in(printed, "no root or index leads to 1 forward");
    expect_in(printed, "index \"parts\" has 1 entry to a deleted object");
    expect_in(printed, "has 1 link to a deleted object");
    expect_exit(0, "stat", "--json", "orders");
    expect_in(printed, "(forward)");
    const json_t *facts = json_array_get(printed_json(), 0);
    ck_assert_int_eq(number_in(facts, "forwards"), MANY - 2);
    ck_assert_int_eq(number_in(facts, "forward_pages"), 2);
}
END_TEST

static int replace_all(bess_db *db, void *target)
{
    for (int i = 0; i < MANY; i++)
        bess_delete(db, forwards[i]);
    for (int i = 0; i < MANY; i++)
        forwards[i] = bess_forward(db, *(void **)target);
    return 0;
}

static int make_array(bess_db *db, void *ref)
{
    *(void **)ref = bess_new_array(db, &part_type, 100);
    return 0;
}

START_TEST(empty_pages_are_used_for_other_targets)
{
    void *target;
    struct check_totals totals;
    open_with_many();
    expect_ok(bess_run(shop.stock, BESS_LAZY, make_array, &target));
    expect_ok(shop_run(replace_all, &target));
    expect_ok(check_database(shop.orders, NULL, NULL, &totals));
    require(totals.forwards == MANY && totals.pages_by_kind[PAGE_FORWARD] == 2);
}
END_TEST

static uint32_t page_of(int forward)
{
    return page_at(guarded_offset(shop.orders, forwards[forward]));
}

static struct forward_page *edit_page_of(int forward)
{
    return edit_page(&(struct site){.db = shop.orders}, page_of(forward));
}

static const char *const findings[] = {
    "leads to no slot that a page could have",
    "is free, but not blank",
    "has stray bits",
    "is not marked as named",
    "leads into its own database",
    "cannot be a slotted one",
    "is empty, but is not a spare",
    "under other targets than its own",
    "leaked: it has room for forwards",
    "which is full",
    "which is no forward page",
};

static int plant(bess_db *db, void *which)
{
    struct forward_page *full = edit_page_of(0), *roomy = edit_page_of(MANY - 1);
    struct catalog_key key;
    switch (*(size_t *)which) {
    case 0:
        full->forwards[5].slot = SEGMENT_SLOTS;
        break;
    case 1:
        roomy->forwards[200].reuse = 1;
        break;
    case 2:
        full->forwards[5].zero = 1;
        break;
    case 3:
        full->forwards[0].named = 0;
        break;
    case 4:
        full->database = db->port->database;
        break;
    case 5:
        full->segment = EXTENT_PAGES;
        break;
    case 6:
        memset(roomy->forwards, 0, sizeof roomy->forwards);
        break;
    case 7:
        roomy->segment++;
        break;
    case 8:
        full->forwards[5] = (struct forward){0};
        break;
    case 9:
        expect_ok(tree_put(db, CATALOG_PAGE,
                           catalog_forward_key(&key, full->database, full->segment, page_of(0)), page_of(0)));
        break;
    default:
        expect_ok(tree_put(db, CATALOG_PAGE, catalog_forward_key(&key, 1, 1, 1), UINT64_MAX));
    }
    log_edits(db);
    return 0;
}

static void keep_text(const struct check_finding *finding, void *text)
{
    size_t used = strlen(text);
    snprintf((char *)text + used, 1000 - used, "%s\n", finding->damage ? finding->text : "");
}

/* The check runs inside the transaction that did the damage, and sees what that has logged. */
static int plant_and_check(bess_db *db, void *which)
{
    char text[1000] = "";
    plant(db, which);
    expect_status(check_database(db, keep_text, text, NULL), BESS_CORRUPT);
    expect_in(text, findings[*(size_t *)which]);
    return UNDO;
}

START_TEST(each_kind_of_damage_is_found)
{
    open_with_many();
    for (size_t i = 0; i < COUNT_OF(findings); i++)
        expect_status(shop_run(plant_and_check, &i), UNDO);
    shop_check_and_close();
}
END_TEST

static int use_one(bess_db *db, void *state)
{
    BESS_REF(volatile part) forward = forwards[random_below(state, 2) ? random_below(state, 3) : MANY - 1];
    switch (random_below(state, 6)) {
    case 0:
        return (*forward)->number != 7;
    case 1:
        return bess_count(db, forward) != 1;
    case 2:
        bess_oid_ref(db, bess_oid_of(db, forward), &part_type);
        return 0;
    case 3:
        bess_delete(db, forward);
        return 0;
    case 4:
        return !bess_forward(db, the_part());
    default:
        bess_root(db, "part", &part_type);
        return 0;
    }
}

static int scribble_and_use(bess_db *db, void *state)
{
    for (int i = 0; i < 2; i++) {
        uint8_t *bytes = (uint8_t *)edit_page_of(random_below(state, 2) ? 0 : MANY - 1);
        bytes[random_below(state, random_below(state, 2) ? 16 : 256)] = (uint8_t)random_next(state);
    }
    log_edits(db);
    int status = check_database(db, NULL, NULL, NULL);
    require(status == BESS_OK || status == BESS_CORRUPT);
    for (int i = 0; i < 8; i++) {
        status = shop_run(use_one, state);
        require(!status || status == BESS_INVALID || status == BESS_NOT_FOUND || status == BESS_CORRUPT);
    }
    return UNDO;
}

START_TEST(random_damage_gives_errors)
{
    uint64_t state = test_seed();
    open_with_many();
    for (uint64_t i = 0; i < 200 * soak(); i++)
        expect_status(shop_run(scribble_and_use, &state), UNDO);
    shop_check_and_close();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_commands_count_forwards_and_note_loose_ends);
    tcase_add_test(tests, empty_pages_are_used_for_other_targets);
    tcase_add_test(tests, each_kind_of_damage_is_found);
    tcase_add_test(tests, random_damage_gives_errors);
}
