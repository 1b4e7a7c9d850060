/* OIDs: to and from references, stale, and made up. */
#include "tests/forwards/shop.h"

#include "bess/format/segment.h"
#include "client/handle.h"

static bool same(bess_oid one, bess_oid other)
{
    return !memcmp(&one, &other, sizeof one);
}

static int take_oid(bess_db *db, void *arg)
{
    bess_oid *oid = arg;
    *oid = bess_oid_of(db, the_part());
    require(sizeof *oid == 12 && same(*oid, bess_oid_of(db, the_forward())));
    require(same(bess_oid_of(db, NULL), (bess_oid){{0}}) && !bess_oid_ref(db, (bess_oid){{0}}, &part_type));
    return 0;
}

/* The part's number, or 0. */
static int look_up(bess_db *db, void *oid)
{
    BESS_REF(part) found = bess_oid_ref(db, *(bess_oid *)oid, &part_type);
    require(found == bess_oid_ref(shop.stock, *(bess_oid *)oid, NULL) && (!found || found == the_part()));
    return found ? (int)(*found)->number : 0;
}

static int look_up_bytes(bess_db *db, void *oid)
{
    return !bess_oid_ref(db, *(bess_oid *)oid, &bess_byte_type);
}

static int compare_with_forward(bess_db *db, void *oid)
{
    return !same(bess_oid_of(db, the_forward()), *(bess_oid *)oid);
}

START_TEST(an_oid_lasts_as_long_as_its_object)
{
    bess_oid oid;
    shop_open(_i);
    shop_fill();
    expect_ok(shop_run(take_oid, &oid));
    shop_close();

    shop_open(_i - _i % PLACES + (_i + 1) % PLACES);
    expect_status(shop_run(look_up, &oid), 7);
    expect_status(shop_run(look_up_bytes, &oid), BESS_TYPE_MISMATCH);
    expect_message("the OID's object is of type part, not bess_byte");
    expect_ok(shop_run(delete_part, NULL));
    expect_status(shop_run(look_up, &oid), 0);
    expect_ok(shop_run(make_part, NULL));
    expect_status(shop_run(look_up, &oid), 0);

    expect_ok(bess_close(shop.stock));
    expect_status(shop_run(look_up_bytes, &oid), BESS_NOT_FOUND);
    expect_message("bess_attach");
    expect_ok(shop_run(compare_with_forward, &oid));
}
END_TEST

static int try_made_up(bess_db *db, void *arg)
{
    const bess_oid real = *(bess_oid *)arg;
    uint64_t state = test_seed();
    for (uint32_t i = 0; i < 20000; i++) {
        bess_oid oid = real;
        if (i % 2)
            oid.words[0] = (uint32_t)db->port->database;
        if (i % 3)
            oid.words[1] = (uint32_t)random_next(&state) >> random_below(&state, 32);
        if (i % 5)
            oid.words[2] = (uint32_t)random_next(&state) & (i % 7 ? 0xff000001 : UINT32_MAX);
        require(bess_oid_ref(db, oid, NULL) == (same(oid, real) ? the_part() : NULL));
    }
    return 0;
}

START_TEST(a_made_up_oid_leads_nowhere)
{
    bess_oid oid;
    shop_open(_i);
    shop_fill();
    expect_ok(shop_run(take_oid, &oid));
    expect_ok(shop_run(try_made_up, &oid));
    shop_check_and_close();
}
END_TEST

START_TEST(an_oid_that_two_members_could_have_is_refused)
{
    bess_oid oid;
    shop_open(AT_HOME);
    shop_fill();
    expect_ok(shop_run(take_oid, &oid));
    shop.orders->port->database = shop.stock->port->database ^ UINT64_C(1) << 40;
    expect_status(shop_run(look_up, &oid), BESS_INVALID);
    expect_message("may be of \"orders\" or of \"stock\"");
    ck_assert_int_eq(part_number(), 7);
}
END_TEST

static int make_part_far_out(bess_db *db, void *oid)
{
    for (int i = 0; i < 4; i++)
        bess_new_array(shop.stock, &bess_byte_type, BESS_OBJECT_MAX);
    for (int i = 0; i < 1000; i++) {
        BESS_REF(part) made = bess_new_array(shop.stock, &part_type, 2000);
        *(bess_oid *)oid = bess_oid_of(db, made);
        if (extent_of(page_at(guarded_offset(shop.stock, made))) > 0) {
            (*made)->number = 9;
            bess_set_root(shop.stock, "part", made);
            return 0;
        }
    }
    return UNDO;
}

START_TEST(an_oid_may_lead_into_an_extent_that_another_node_has_just_added)
{
    bess_oid oid;
    shop_open(SERVED);
    shop_fill();
    struct shop first = shop;
    shop_open_as(SERVED, "other", "");
    expect_ok(shop_run(make_part_far_out, &oid));
    shop = first;
    expect_status(shop_run(look_up, &oid), 9);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, an_oid_lasts_as_long_as_its_object, 0, SERVED + 1);
    tcase_add_loop_test(tests, a_made_up_oid_leads_nowhere, 0, SERVED + 1);
    tcase_add_test(tests, an_oid_that_two_members_could_have_is_refused);
    tcase_add_test(tests, an_oid_may_lead_into_an_extent_that_another_node_has_just_added);
}
