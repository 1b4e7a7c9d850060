/* Random sequences against the model: at home, relocated, with verify=on, and with a tiny cache. */
#include "tests/api/people.h"
#include "tests/upkeep/garden.h"

enum { DAYS = 150 };

START_TEST(the_database_follows_the_model)
{
    static const char *const uris[] = {"db", "file:db?cache=64K", "file:db?verify=on"};
    const char *uri = uris[_i / PLACES % 3];
    struct garden garden = garden_new("plant", test_seed() + (uint64_t)_i);
    uint64_t random = ~garden.random;
    bess_db *db = open_at_place(uri, _i % PLACES);
    make_areas("db");
    for (int day = 0; day < DAYS; day++) {
        garden_day(db, &garden);
        uint64_t choice = random_below(&random, 30);
        if (choice < 4)
            expect_ok(garden_upkeep(db, &random));
        if (choice == 4) {
            close_all(db);
            db = open_at_place(uri, (int)random_below(&random, PLACES));
        }
        if (choice < 7) {
            garden_verify(db, &garden);
            expect_sound(db);
        }
    }
    close_all(db);
    db = open_or_create("db");
    garden_verify(db, &garden);
    require(findings_of(db)->status == BESS_OK && !findings_of(db)->totals.notes);
    expect_ok(bess_close(db));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_database_follows_the_model, 0, 3 * PLACES * (int)soak());
}
