/* The work of the study and of debit-credit, on embedded databases, and the checks that follow it. */
#include "oo1/bank/bank.h"
#include "oo1/study/module.h"
#include "tests/support/support.h"

static uint64_t log_bytes_of(bess_db *db, struct module module, enum traversal traversal)
{
    uint64_t before = counter(db, "log_bytes");
    require(module_traverse(db, module, traversal));
    return counter(db, "log_bytes") - before;
}

START_TEST(the_small_module_logs_no_more_than_the_thesis_s)
{
    bess_db *db = open_or_create("file:db?cache=8M");
    struct module module = {0, 20000};
    uint32_t pages;
    require(module_create(db, module, test_seed(), &pages));
    ck_assert_uint_eq(pages, 635); /* 79 segments of 252 parts on 8 pages, and 92 parts more */
    uint64_t one = log_bytes_of(db, module, UPDATE_ONE), all = log_bytes_of(db, module, UPDATE_ALL);
    ck_assert(one > 0 && one <= 84);
    ck_assert(all > 20000 && all <= 388000);
    ck_assert_double_eq_tol((double)log_bytes_of(db, module, UPDATE_REPEAT) / (double)all, 4, 0.02);
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(a_module_s_check_notices_a_commit_too_few_or_too_many)
{
    bess_db *db = open_or_create("db");
    struct module used = {0, 300}, idle = {1, 300};
    uint32_t pages;
    require(module_create(db, used, 1, &pages) && module_create(db, idle, 1, &pages));
    for (enum traversal i = 0; i < TRAVERSAL_COUNT; i++)
        require(module_traverse(db, used, i));
    ck_assert(module_check(db, used, (uint64_t[]){1, 1, 1}) && module_check(db, idle, (uint64_t[]){0, 0, 0}));
    ck_assert(!module_check(db, used, (uint64_t[]){2, 1, 1}) &&
              !module_check(db, used, (uint64_t[]){2, 0, 1}));
    ck_assert(!module_traverse(db, (struct module){2, 300}, UPDATE_ONE));
    ck_assert(!module_traverse(db, (struct module){1, 299}, UPDATE_ONE));
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(each_pattern_spreads_over_the_pages_as_the_paper_says)
{
    enum { PAGES = 100, DRAWS = 96000 };
    static const double shares[PATTERN_COUNT][3] = {{5, 15, 80}, {5, 15, 80}, {70, 25, 5}};
    struct customers customers = {.random = 1, .accounts = PAGES * ACCOUNTS_PER_PAGE};
    uint32_t counts[3] = {0}, in_order = 0;
    for (uint32_t i = 0; i < DRAWS; i++) {
        uint32_t account = customers_next(&customers, _i), page = account / ACCOUNTS_PER_PAGE;
        require(page < PAGES);
        counts[(page >= 5) + (page >= 20)]++;
        in_order += account == i % customers.accounts;
    }
    for (int set = 0; set < 3; set++)
        ck_assert_double_eq_tol(100.0 * counts[set] / DRAWS, shares[_i][set], 0.6);
    ck_assert(_i == PATTERN_SEQUENTIAL ? in_order == DRAWS : in_order < DRAWS / 100);
}
END_TEST

START_TEST(the_audit_notices_a_lost_transfer_or_one_to_another_account)
{
    enum { ACCOUNTS = 5000 }; /* more than one array */
    struct bank bank;
    double us;
    require(bank_open(&bank, "db", ACCOUNTS));
    for (uint32_t i = 0; i < 2 * ACCOUNTS + 10; i++) /* the trail wraps round */
        require(bank_transfer(&bank, i * 7 % ACCOUNTS, (int32_t)(i % 9) - 3, BESS_LAZY, &us));
    require(bank_close(&bank));
    ck_assert(bank_audit(&bank, "db"));

    struct bank lost = bank, astray = bank;
    lost.transfers++;
    astray.weighted_total++;
    ck_assert(!bank_audit(&lost, "db") && !bank_audit(&astray, "db"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_small_module_logs_no_more_than_the_thesis_s);
    tcase_add_test(tests, a_module_s_check_notices_a_commit_too_few_or_too_many);
    tcase_add_loop_test(tests, each_pattern_spreads_over_the_pages_as_the_paper_says, 0, PATTERN_COUNT);
    tcase_add_test(tests, the_audit_notices_a_lost_transfer_or_one_to_another_account);
}
