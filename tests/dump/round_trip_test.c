/* What is dumped comes back, also by way of jq. */
#include "tests/dump/menagerie.h"
#include "tests/examples/shell.h"

#include <math.h>

static void run_on(const char *uri, int (*body)(bess_db *db, void *arg), void *arg)
{
    bess_db *db = open_or_create(uri);
    expect_ok(bess_run(db, 0, body, arg));
    expect_ok(bess_close(db));
}

/* From "db" to "copy", which must be sound and have the same dump. */
static void copy_through(const char *filter)
{
    struct outcome outcome = shell("rm -rf copy && bess dump db >dump && %s <dump | bess load copy && "
                                   "bess check copy && bess dump 'file:copy?cache=64K' | cmp - dump",
                                   filter);
    ck_assert_msg(!outcome.status, "%s: %.700s%.700s", filter, outcome.err, outcome.out);
}

static void expect_line(const char *line)
{
    ck_assert_msg(strstr(output_of("cat dump"), line), "no %s in:\n%.1500s", line, output_of("cat dump"));
}

START_TEST(random_databases_come_back)
{
    static const char *const filters[] = {"cat", "jq -c .", "jq -S ."};
    for (uint64_t round = 0; round < soak(); round++) {
        output_of("rm -rf db");
        bess_db *db = open_or_create("db");
        menagerie_fill(db, test_seed() + 3 * round + _i, _i ? 600 : 5000);
        uint64_t digest = menagerie_digest(db);
        expect_ok(bess_close(db));
        copy_through(filters[_i]);
        db = open_or_create("copy");
        ck_assert_uint_eq(menagerie_digest(db), digest);
        expect_ok(bess_close(db));
        output_of("! LC_ALL=C grep -q '[^ -~]' dump"); /* nothing there can steer a terminal */
    }
}
END_TEST

typedef struct {
    int64_t i;
    uint64_t u;
    double d;
    float f;
    int8_t small;
    char text[11];
} numbers;

static const bess_field numbers_fields[] = {BESS_FIELD(numbers, i),     BESS_FIELD(numbers, u),
                                            BESS_FIELD(numbers, d),     BESS_FIELD(numbers, f),
                                            BESS_FIELD(numbers, small), BESS_FIELD(numbers, text)};
static const bess_type numbers_type = BESS_TYPE(numbers, numbers_fields);

static numbers samples[3000] = {
    {-5, 1ULL << 53, 0.1, 0.1F, -128, "Ada\n"},
    {INT64_MIN, UINT64_MAX, -0.0, -0.0F, 127, "\xff"},
    {-(1LL << 53) - 1, (1ULL << 53) + 1, INFINITY, -INFINITY, -1, "a\0b"},
    {INT64_MAX, 1000000000000000, NAN, __builtin_nansf("5"), 0, "\xef\xbf\xbf\xf4\x8f\xbf\xbf"},
    {.d = 12345678901234567890.0, .f = 3.40282347e38F},
    {.d = 5e-324, .f = 1e-45F},
    {.d = 1.7976931348623157e308, .f = 7.038531e-26F},
    {.d = -1234567890123456789.0, .f = 16777216},
};

static int store_samples(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(numbers) array = bess_new_array(db, &numbers_type, sizeof samples / sizeof *samples);
    memcpy(*array, samples, sizeof samples);
    bess_set_root(db, "samples", array);
    return 0;
}

static int compare_samples(bess_db *db, void *unused)
{
    (void)unused;
    const uint8_t *const *array = bess_root(db, "samples", &numbers_type);
    return memcmp(*array, (const uint8_t *)samples, sizeof samples) != 0;
}

START_TEST(numbers_are_readable_and_exact)
{
    uint64_t state = test_seed();
    for (size_t i = 8; i < sizeof samples / sizeof *samples; i++) {
        uint64_t words[4];
        for (size_t j = 0; j < 4; j++)
            words[j] = random_next(&state) >> (j < 2 ? random_below(&state, 64) : 0);
        memcpy(&samples[i], words, sizeof words);
        samples[i].d = i % 2 ? samples[i].d : (double)samples[i].u * (double)samples[i].small;
    }
    run_on("db", store_samples, NULL);
    copy_through("jq -c .");
    run_on("copy", compare_samples, NULL);
    expect_line("{\"i\":-5,\"u\":9007199254740992,\"d\":0.1,\"f\":0.1,\"small\":-128,\"text\":\"Ada\\n\"}");
    expect_line("{\"i\":\"-9223372036854775808\",\"u\":\"18446744073709551615\",\"d\":-0.0,\"f\":-0.0,");
    expect_line("\"d\":\"inf\",\"f\":\"-inf\",\"small\":-1,\"text\":{\"hex\":\"610062\"}}");
    expect_line("\"d\":\"nan\",\"f\":\"nan:7f800005\"");
    expect_line("{\"is\":\"part\",\"id\":1,\"at\":");
}
END_TEST

static const bess_field old_fields[] = {{"n", 0, 4, BESS_KIND_SIGNED}},
                        new_fields[] = {{"n", 0, 8, BESS_KIND_SIGNED}};

static int leave_odds_and_ends(bess_db *db, void *unused)
{
    (void)unused;
    bess_file_open(db, "empty file", BESS_CREATE);
    bess_file_delete(bess_file_open(db, "gone", BESS_CREATE));
    bess_index_open(db, "empty index", BESS_CREATE);
    bess_delete(db, bess_new(db, &(bess_type){"unused", 3, NULL, 0}));
    **(int32_t *const *)bess_new(db, &(bess_type){"grown", 4, old_fields, 1}) = -7;
    bess_migrate(db, &(bess_type){"grown", 8, new_fields, 1}, NULL, NULL);
    void *large = bess_new(db, &bess_large_type);
    bess_large_write(db, large, 1ULL << 40, "far", 3);
    bess_large_truncate(db, large, 1ULL << 44);
    bess_new_array(db, &bess_ref_type, 0);
    return 0;
}

START_TEST(what_nothing_leads_to_is_kept)
{
    expect_ok(bess_close(open_or_create("db")));
    copy_through("cat");
    run_on("db", leave_odds_and_ends, NULL);
    copy_through("cat");
    ck_assert_str_eq(output_of("cat dump"),
                     "{\"is\":\"bess-dump\",\"version\":1}\n"
                     "{\"is\":\"type\",\"name\":\"grown\",\"size\":8,\"fields\":"
                     "[{\"name\":\"n\",\"kind\":\"signed\",\"offset\":0,\"size\":8}]}\n"
                     "{\"is\":\"type\",\"name\":\"unused\",\"size\":3,\"fields\":[]}\n"
                     "{\"is\":\"file\",\"name\":\"empty file\"}\n"
                     "{\"is\":\"object\",\"id\":1,\"type\":\"grown\",\"value\":{\"n\":-7}}\n"
                     "{\"is\":\"object\",\"id\":2,\"type\":\"bess_large\",\"count\":17592186044416}\n"
                     "{\"is\":\"part\",\"id\":2,\"at\":1099511627776,\"bytes\":\"far\"}\n"
                     "{\"is\":\"object\",\"id\":3,\"type\":\"bess_ref\",\"count\":0,\"values\":[]}\n"
                     "{\"is\":\"index\",\"name\":\"empty index\"}\n"
                     "{\"is\":\"end\",\"records\":8}\n");
}
END_TEST

/* The most values in one element, and the most text. */
static int make_the_widest(bess_db *db, void *unused)
{
    (void)unused;
    enum { FIELDS = 4096, HALF = BESS_OBJECT_MAX / 2 };
    static const bess_field links[] = {{"a", 0, BESS_OBJECT_MAX - 8, BESS_KIND_LINK},
                                       {"b", 8, BESS_OBJECT_MAX - 8, BESS_KIND_LINK}};
    void **const *ref = bess_new(db, &(bess_type){"links", BESS_OBJECT_MAX, links, 2});
    for (size_t i = 0; i < BESS_OBJECT_MAX / 8; i++)
        (*ref)[i] = (void *)ref;
    static bess_field fields[FIELDS];
    static char names[FIELDS][BESS_NAME_MAX + 1];
    for (size_t i = 0; i < FIELDS; i++) {
        memset(names[i] + sprintf(names[i], "%04zu", i), 0xff, BESS_NAME_MAX - 4);
        fields[i] = (bess_field){names[i], i * (HALF / FIELDS), i % 2 ? 64 : 100, BESS_KIND_BYTES};
    }
    memset(*(void **)bess_new(db, &(bess_type){"names", BESS_OBJECT_MAX, fields, FIELDS}), 0xfe,
           BESS_OBJECT_MAX);
    return 0;
}

START_TEST(the_longest_records_load)
{
    run_on("db", make_the_widest, NULL);
    copy_through("jq .");
}
END_TEST

enum { TARGETS = 600, FORWARDS = 3000 };

static int make_targets(bess_db *db, void *unused)
{
    (void)unused;
    void **const *targets = bess_new_array(db, &bess_ref_type, TARGETS);
    for (size_t i = 0; i < TARGETS; i++) {
        uint16_t *const *target = bess_new_array(db, &bess_byte_type, 2);
        **target = i;
        (*targets)[i] = (void *)target;
    }
    bess_set_root(db, "targets", targets);
    return 0;
}

static int make_forwards(bess_db *db, void *other)
{
    void **const *targets = bess_root(other, "targets", NULL);
    void **const *links = bess_new_array(db, &bess_ref_type, FORWARDS);
    for (size_t i = 0; i < FORWARDS; i++)
        (*links)[i] = bess_forward(db, (*targets)[i * 7 % TARGETS]);
    for (size_t i = 0; i < FORWARDS; i += 3)
        bess_delete(db, (*links)[i]);
    bess_set_root(db, "links", links);
    bess_set_root(db, "one", (*links)[1]);
    return 0;
}

static int follow_forwards(bess_db *db, void *other)
{
    (void)other;
    uint16_t ***const *links = bess_root(db, "links", NULL);
    for (size_t i = 0; i < FORWARDS; i++)
        require(i % 3 ? **(*links)[i] == i * 7 % TARGETS : !bess_target(db, (*links)[i], NULL));
    return bess_root(db, "one", NULL) != (*links)[1];
}

static void run_attached(const char *uri, int (*body)(bess_db *db, void *other))
{
    bess_db *db = open_or_create(uri), *other;
    expect_ok(bess_attach(db, "other", 0, &other));
    expect_ok(bess_run(db, 0, body, other));
    expect_ok(bess_close(other));
    expect_ok(bess_close(db));
}

START_TEST(forwards_still_lead_to_their_targets)
{
    run_on("other", make_targets, NULL);
    run_attached("db", make_forwards);
    copy_through("jq -c .");
    run_attached("copy", follow_forwards);
}
END_TEST

/* Each link leads far ahead or behind, and a quarter of the bytes are a large object's. */
static int make_bulk(bess_db *db, void *arg)
{
    size_t count = *(size_t *)arg;
    void **const **refs = bess_scratch(db, count * sizeof *refs);
    void *large = bess_new(db, &bess_large_type);
    for (size_t i = 0; i < count; i++)
        refs[i] = bess_new_array(db, &bess_ref_type, 1);
    for (size_t i = 0; i < count; i++) {
        **refs[i] = (void *)refs[(i + count / 2) % count];
        bess_large_append(db, large, &refs[i], sizeof *refs);
    }
    return 0;
}

/* A child of the test would have the test's own memory counted too. */
static long peak_kib(const char *command)
{
    struct outcome outcome = shell("ASAN_OPTIONS=quarantine_size_mb=0 /usr/bin/time -f %%M %s", command);
    ck_assert_msg(!outcome.status, "%s", outcome.err);
    return strtol(outcome.err, NULL, 10);
}

START_TEST(memory_does_not_grow_with_the_database)
{
    long peaks[2][2];
    for (size_t i = 0; i < 2; i++) {
        output_of("rm -rf db copy");
        run_on("db", make_bulk, &(size_t){i ? 500000 : 150000});
        peaks[i][0] = peak_kib("bess dump 'file:db?cache=1M' >dump");
        peaks[i][1] = peak_kib("bess load 'file:copy?cache=1M' <dump");
        if (!i)
            output_of("bess dump copy | cmp - dump");
    }
    for (size_t i = 0; i < 2; i++)
        ck_assert_int_lt(peaks[1][i], peaks[0][i] * 5 / 4);
    expect_refusal("TMPDIR=none bess load new <dump", 1, "temporary file in \"none\"");
}
END_TEST

START_TEST(output_that_is_full_or_closed_fails_the_dump)
{
    bess_db *db = open_or_create("db");
    menagerie_fill(db, test_seed(), _i ? 2000 : 1);
    expect_ok(bess_close(db));
    expect_refusal("bess dump db >/dev/full", 1, "could not write the dump: no space");
    expect_refusal("bess dump db >&-", 1, "could not write the dump: bad file");
    if (_i)
        expect_refusal("bess dump db | true", 0, "could not write the dump: broken pipe");
    expect_refusal("bess dump none", 1, "there is no database");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_databases_come_back, 0, 3);
    tcase_add_test(tests, numbers_are_readable_and_exact);
    tcase_add_test(tests, what_nothing_leads_to_is_kept);
    tcase_add_test(tests, the_longest_records_load);
    tcase_add_test(tests, forwards_still_lead_to_their_targets);
    tcase_add_test(tests, memory_does_not_grow_with_the_database);
    tcase_add_loop_test(tests, output_that_is_full_or_closed_fails_the_dump, 0, 2);
}
