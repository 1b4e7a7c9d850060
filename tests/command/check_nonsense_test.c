/* Damage that nobody chose: bytes flipped on disk, and random edits with valid checksums. */
#include "tests/command/plant.h"

#include "client/map/changes.h"

static int locate(bess_db *db, void *site)
{
    find_site(db, site);
    return 0;
}

static struct site create_sample(void)
{
    struct site site;
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, sample_fill, NULL));
    expect_ok(bess_run(db, 0, locate, &site));
    expect_ok(bess_close(db));
    return site;
}

static void expect_only_checksums(const uint32_t *pages, size_t count)
{
    uint64_t random = test_seed() + pages[0];
    uint32_t offset = (uint32_t)random_below(&random, PAGE_BYTES);
    for (size_t i = 0; i < count; i++)
        flip_byte("db", pages[i], offset);
    bess_db *db = open_or_create("db");
    const struct findings *findings = findings_of(db);
    expect_status(findings->status, BESS_CORRUPT);
    for (size_t i = 0; i < count; i++)
        expect_finding(findings, "damage", pages[i], "checksum");
    ck_assert_msg(findings->totals.damage == count && !findings->totals.notes, "%.1500s", findings->text);
    expect_ok(bess_close(db));
    for (size_t i = 0; i < count; i++)
        flip_byte("db", pages[i], offset);
}

START_TEST(each_flipped_byte_is_one_finding)
{
    struct site site = create_sample();
    const uint32_t pages[] = {0,         HEADER_PAGE,    FIRST_ARENA_PAGE, CATALOG_PAGE,
                              site.full, site.partial,   site.spare,       site.data,
                              site.root, site.leaves[1], site.listed_map};
    for (size_t i = 0; i < COUNT_OF(pages); i++)
        expect_only_checksums(&pages[i], 1);
    expect_only_checksums(pages, COUNT_OF(pages));
}
END_TEST

static int write_unlinked_bytes(bess_db *db, void *page)
{
    BESS_REF(char) bytes = bess_new_array(db, &bess_byte_type, 3 * (size_t)PAGE_BYTES);
    memset(*bytes, 1, 3 * (size_t)PAGE_BYTES);
    *(uint32_t *)page = page_at(guarded_offset(db, *bytes));
    bess_set_root(db, "bytes", bytes);
    return 0;
}

static int delete_bytes(bess_db *db, void *unused)
{
    (void)unused;
    bess_delete(db, bess_root(db, "bytes", NULL));
    return 0;
}

START_TEST(pages_without_links_and_free_pages_are_read_too)
{
    uint32_t page = 0;
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, write_unlinked_bytes, &page));
    expect_ok(bess_close(db));
    expect_only_checksums(&page, 1);
    db = open_or_create("db");
    expect_ok(bess_run(db, 0, delete_bytes, NULL));
    expect_ok(bess_close(db));
    expect_only_checksums(&page, 1);
}
END_TEST

struct trial {
    struct site site;
    uint64_t random;
    int checked, damaged;
};

enum { TRIALS = 1500, UNDO = 1 };

/* Heads and the ends of pages are where most of the structure is, and page numbers make the best nonsense. */
static void scramble(struct trial *trial, const uint32_t *pages, size_t count)
{
    uint64_t *random = &trial->random;
    uint8_t *bytes = edit_page(&trial->site, pages[random_below(random, count)]);
    uint64_t size = UINT64_C(1) << random_below(random, 4);
    uint64_t at = random_below(random, UINT64_C(16) << random_below(random, 9)) / size * size;
    uint32_t page = pages[random_below(random, count)];
    const uint64_t values[] = {
        0, UINT64_MAX, page, slot_offset(page, 0), random_next(random), random_below(random, 20)};
    memcpy(bytes + (random_below(random, 3) ? at : PAGE_BYTES - size - at),
           &values[random_below(random, COUNT_OF(values))], size);
}

static int scramble_and_check(bess_db *db, void *arg)
{
    struct trial *trial = arg;
    const struct site *site = &trial->site;
    const uint32_t pages[] = {0,
                              HEADER_PAGE,
                              FIRST_ARENA_PAGE,
                              CATALOG_PAGE,
                              CATALOG_PAGE,
                              site->full,
                              site->partial,
                              site->spare,
                              site->data,
                              site->root,
                              site->branch,
                              site->leaves[0],
                              site->listed_map,
                              page_at(site->blobs)};
    for (uint64_t edits = 1 + random_below(&trial->random, 8); edits > 0; edits--)
        scramble(trial, pages, COUNT_OF(pages));
    if (changes_log(db)) /* the library will not log a data page whose segment makes no sense */
        return UNDO;
    const struct findings *findings = findings_of(db);
    expect_status(findings->status, findings->totals.damage ? BESS_CORRUPT : BESS_OK);
    trial->checked++;
    trial->damaged += findings->totals.damage > 0;
    return UNDO;
}

START_TEST(random_edits_end_in_a_verdict)
{
    struct trial trial = {.site = create_sample(), .random = test_seed()};
    bess_db *db = trial.site.db = open_or_create("db");
    for (int i = 0; i < TRIALS; i++)
        expect_status(bess_run(db, 0, scramble_and_check, &trial), UNDO);
    ck_assert_int_gt(trial.checked, TRIALS / 2);
    ck_assert_int_gt(trial.damaged, trial.checked / 2);
    expect_ok(check_database(db, NULL, NULL, NULL));
    expect_ok(bess_close(db));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, each_flipped_byte_is_one_finding);
    tcase_add_test(tests, pages_without_links_and_free_pages_are_read_too);
    tcase_add_test(tests, random_edits_end_in_a_verdict);
}
