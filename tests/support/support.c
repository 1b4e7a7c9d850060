#include "tests/support/support.h"

#include <errno.h>
#include <ftw.h>
#include <inttypes.h>
#include <limits.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static uint64_t seed;
static char run_folder[PATH_MAX];

uint64_t test_seed(void)
{
    return seed;
}

uint64_t soak(void)
{
    const char *given = getenv("BESS_SOAK");
    uint64_t times = given ? strtoull(given, NULL, 10) : 0;
    return times ? times : 1;
}

uint64_t random_next(uint64_t *state)
{
    *state += UINT64_C(0x9e3779b97f4a7c15);
    __uint128_t product = (__uint128_t)*state * (*state ^ UINT64_C(0xd1b54a32d192ed03));
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

uint64_t random_below(uint64_t *state, uint64_t bound)
{
    return random_next(state) % bound;
}

void expect_status_at(int status, int wanted, const char *call, const char *file, int line)
{
    if (status != wanted)
        ck_abort_msg("%s:%d: %s gave %d, not %d (last message: %s)", strrchr(file, '/') + 1, line, call,
                     status, wanted, bess_errmsg());
}

bess_db *open_or_create(const char *uri)
{
    bess_db *db;
    expect_ok(bess_open(uri, BESS_CREATE, &db));
    return db;
}

int do_nothing(bess_db *db, void *unused)
{
    (void)db;
    (void)unused;
    return 0;
}

uint64_t counter(bess_db *db, const char *name)
{
    uint64_t value = 0;
    expect_ok(bess_counter(db, name, &value));
    return value;
}

static int unprotect(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status;
    (void)walk;
    return kind == FTW_D || kind == FTW_DNR ? chmod(path, 0700) : 0;
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status;
    (void)kind;
    (void)walk;
    return remove(path);
}

static void remove_tree(const char *path)
{
    nftw(path, unprotect, 16, FTW_PHYS);
    nftw(path, remove_one, 16, FTW_DEPTH | FTW_PHYS);
}

static void enter_empty_folder(void)
{
    require(chdir(run_folder) == 0);
    remove_tree("test");
    require(mkdir("test", 0755) == 0 && chdir("test") == 0);
}

int main(void)
{
    const char *given = getenv("BESS_SEED"), *temporary = getenv("TMPDIR");
    seed = given ? strtoull(given, NULL, 0) : (uint64_t)time(NULL) * 1000 + (uint64_t)getpid() % 1000;
    printf("BESS_SEED=%" PRIu64 "\n", seed);
    fflush(stdout);
    snprintf(run_folder, sizeof run_folder, "%s/bess-test-XXXXXX", temporary ? temporary : "/tmp");
    if (!mkdtemp(run_folder) || chmod(run_folder, 0755)) {
        perror(run_folder);
        return 1;
    }

    Suite *suite = suite_create(program_invocation_short_name);
    TCase *tests = tcase_create("tests");
    tcase_set_timeout(tests, 300);
    tcase_add_checked_fixture(tests, enter_empty_folder, NULL);
    add_tests(tests);
    suite_add_tcase(suite, tests);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    bool passed = srunner_ntests_failed(runner) == 0 && srunner_ntests_run(runner) > 0;
    srunner_free(runner);
    remove_tree(run_folder);
    return !passed;
}
