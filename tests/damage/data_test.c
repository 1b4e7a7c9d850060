/* Damage inside the data file. */
#include "bess/format/space.h"
#include "server/storage/area.h"
#include "tests/damage/ledger.h"
#include "tests/damage/trial.h"

#include <inttypes.h>
#include <unistd.h>

enum { BLOCK_BITS = 8 * BLOCK_BYTES, HEAD_BLOCKS = 2, EXTENT_BLOCKS = 1 + EXTENT_PAGES };

static const enum moment_name subjects[] = {CLOSED, KILLED, KILLED_AGAIN};
static const uint8_t zeros[BLOCK_BYTES];

static uint64_t table_at(uint32_t extent)
{
    return (HEAD_BLOCKS + (uint64_t)extent * EXTENT_BLOCKS) * BLOCK_BYTES;
}

static uint64_t entry_position(uint32_t page)
{
    return table_at(extent_of(page)) + page % EXTENT_PAGES * sizeof(struct table_entry);
}

static uint64_t page_position(uint32_t page)
{
    return table_at(extent_of(page)) + page_offset(1 + page % EXTENT_PAGES);
}

static const struct image_file *data_of(const struct moment *moment)
{
    return image_find(&moment->image, DATA);
}

static const uint8_t *page_in(const struct moment *moment, uint32_t page)
{
    return data_of(moment)->bytes + page_position(page);
}

static uint32_t page_count(const struct moment *moment)
{
    return (data_of(moment)->size / BLOCK_BYTES - HEAD_BLOCKS) / EXTENT_BLOCKS * EXTENT_PAGES;
}

static enum page_kind kind_of(const struct moment *moment, uint32_t page)
{
    return ((const struct map_page *)page_in(moment, map_page_of(page)))->kinds[page % EXTENT_PAGES];
}

static bool has_content(const struct moment *moment, uint32_t page)
{
    return !all_zero(page_in(moment, page), PAGE_BYTES);
}

/* Every page with content but the data pages, which are many and alike; of those, about one in `sparseness`.
 */
static bool chosen(const struct moment *moment, uint32_t page, uint64_t sparseness, uint64_t *random)
{
    return has_content(moment, page) &&
           (kind_of(moment, page) != PAGE_DATA || random_below(random, sparseness) == 0);
}

static uint32_t any_page_with_content(const struct moment *moment, uint64_t *random)
{
    uint32_t page = random_below(random, page_count(moment));
    for (uint64_t skip = random_below(random, 100); skip || !has_content(moment, page);) {
        skip -= skip && has_content(moment, page);
        page = (page + 1) % page_count(moment);
    }
    return page;
}

/* After a crash the server's log may hold a copy that mends the damage. */
static struct trial begin_on_pages(const struct moment *moment, uint32_t first, uint32_t last)
{
    struct trial trial = trial_begin(moment, DATA);
    trial.verdict = moment->closed ? MUST_REFUSE : EITHER;
    trial.unit = "page ";
    trial.first = first;
    trial.last = last;
    return trial;
}

static uint32_t page_of_sheet(const struct moment *moment, uint32_t number)
{
    uint32_t page = 0;
    for (; page < page_count(moment); page++)
        if (((const sheet *)page_in(moment, page))->words[0] == sheet_word(number, moment->commits))
            break;
    require(page < page_count(moment));
    return page;
}

START_TEST(the_history_is_what_the_trials_take_it_for)
{
    for (enum moment_name name = 0; name < MOMENT_COUNT; name++) {
        struct trial trial = trial_begin(moment_of(name), DATA);
        trial.verdict = MUST_WORK;
        trial_judge(&trial, "left alone");
    }
    unsigned kinds = 0;
    for (uint32_t page = 0; page < page_count(moment_of(CLOSED)); page++)
        kinds |= has_content(moment_of(CLOSED), page) << kind_of(moment_of(CLOSED), page);
    ck_assert_uint_eq(kinds, 1 << PAGE_FIXED | 1 << PAGE_SLOTTED | 1 << PAGE_DATA | 1 << PAGE_INDEX);

    /* The last commit is in the log alone, and the loser has reached the data file. */
    const struct image_file *data = data_of(moment_of(KILLED));
    const ledger *top = memmem(data->bytes, data->size, LEDGER_TITLE, strlen(LEDGER_TITLE));
    ck_assert_uint_lt(top->commits, moment_of(KILLED)->commits);
    uint8_t lost[64];
    memset(lost, 0xee, sizeof lost);
    require(memmem(data->bytes, data->size, lost, sizeof lost));
}

START_TEST(a_damaged_header_is_refused)
{
    uint64_t random = test_seed();
    for (uint64_t word = 0; word < 16; word++) {
        uint64_t bit = word < 12 ? 32 * word + random_below(&random, 32) : random_below(&random, BLOCK_BITS);
        struct trial trial = trial_begin(moment_of(subjects[_i]), DATA);
        trial.verdict = MUST_REFUSE;
        flip_bit(DATA, bit);
        trial_judge(&trial, "with bit %" PRIu64 " flipped", bit);
    }
    for (uint64_t block = 0; block < HEAD_BLOCKS; block++) {
        struct trial trial = trial_begin(moment_of(subjects[_i]), DATA);
        /* After a crash the stamp may be torn, and recovery does without it. */
        trial.verdict = block == 0 || trial.moment->closed ? MUST_REFUSE : MUST_WORK;
        write_at(DATA, block * BLOCK_BYTES, zeros, sizeof zeros);
        trial_judge(&trial, "with block %" PRIu64 " zeroed", block);
    }
}

START_TEST(a_damaged_page_is_named)
{
    const struct moment *moment = moment_of(subjects[_i]);
    uint64_t random = test_seed(), refusals = 0;
    for (uint32_t page = 0; page < page_count(moment); page++) {
        if (!chosen(moment, page, 10, &random))
            continue;
        struct trial trial = begin_on_pages(moment, page, page);
        uint64_t bit = random_below(&random, BLOCK_BITS);
        flip_bit(DATA, 8 * page_position(page) + bit);
        refusals += trial_judge(&trial, "with bit %" PRIu64 " of page %u flipped", bit, page);

        trial = begin_on_pages(moment, page, page);
        write_at(DATA, page_position(page), zeros, sizeof zeros);
        trial_judge(&trial, "with page %u zeroed", page);
    }
    ck_assert_uint_gt(refusals, 0);
}

START_TEST(a_page_that_was_never_written_gives_no_garbage)
{
    const struct moment *moment = moment_of(subjects[_i]);
    for (uint32_t page = 1; page < page_count(moment); page++) {
        if (has_content(moment, page) || !has_content(moment, page - 1))
            continue;
        struct trial trial = begin_on_pages(moment, page, page);
        trial.verdict = EITHER;
        flip_bit(DATA, 8 * page_position(page));
        trial_judge(&trial, "with a bit set in blank page %u", page);
    }
}

START_TEST(a_damaged_table_names_a_page)
{
    const struct moment *moment = moment_of(subjects[_i]);
    uint64_t random = test_seed();
    for (uint32_t page = 0; page < page_count(moment); page++) {
        if (!chosen(moment, page, 20, &random))
            continue;
        struct trial trial = begin_on_pages(moment, page, page);
        uint64_t bit = random_below(&random, 8 * sizeof(struct table_entry));
        bool wipe = random_below(&random, 3) == 0;
        if (wipe) /* the PSN that says "never written" */
            write_at(DATA, entry_position(page), zeros, sizeof(uint64_t));
        else
            flip_bit(DATA, 8 * entry_position(page) + bit);
        trial_judge(&trial, "with the entry of page %u %s", page, wipe ? "at PSN 0" : "a bit off");
    }
    for (uint32_t first = 0; first < page_count(moment); first += EXTENT_PAGES) {
        struct trial trial = begin_on_pages(moment, first, first + EXTENT_PAGES - 1);
        write_at(DATA, entry_position(first), zeros, sizeof zeros);
        trial_judge(&trial, "with the table of extent %u zeroed", extent_of(first));
    }
}

static void swap(const struct moment *moment, uint64_t a, uint64_t b, size_t size)
{
    write_at(DATA, a, data_of(moment)->bytes + b, size);
    write_at(DATA, b, data_of(moment)->bytes + a, size);
}

START_TEST(swapped_pages_are_noticed_even_with_their_entries)
{
    const struct moment *moment = moment_of(subjects[_i]);
    uint64_t random = test_seed();
    for (int round = 0; round < 12; round++) {
        uint32_t a = any_page_with_content(moment, &random), b = any_page_with_content(moment, &random);
        if (memcmp(page_in(moment, a), page_in(moment, b), PAGE_BYTES) == 0)
            continue;
        struct trial trial = begin_on_pages(moment, min32(a, b), max32(a, b));
        swap(moment, page_position(a), page_position(b), PAGE_BYTES);
        if (round % 2)
            swap(moment, entry_position(a), entry_position(b), sizeof(struct table_entry));
        trial_judge(&trial, "with pages %u and %u swapped in round %d", a, b, round);
    }
    struct trial trial = begin_on_pages(moment, 0, 2 * EXTENT_PAGES - 1);
    swap(moment, table_at(0), table_at(1), table_at(1) - table_at(0));
    trial_judge(&trial, "with two extents swapped");
}

START_TEST(a_page_of_another_database_is_noticed_even_with_its_entry)
{
    const struct moment *twin = twin_moment_of(CLOSED), *moment = moment_of(CLOSED);
    uint64_t random = test_seed();
    for (int round = 0; round < 8; round++) {
        uint32_t page = any_page_with_content(moment, &random);
        struct trial trial = begin_on_pages(moment, page, page);
        write_at(DATA, page_position(page), page_in(twin, page), PAGE_BYTES);
        write_at(DATA, entry_position(page), data_of(twin)->bytes + entry_position(page),
                 sizeof(struct table_entry));
        trial_judge(&trial, "with page %u of another database", page);
    }
}

/* The disk said that it wrote a block, and did not. */
START_TEST(a_lost_write_is_noticed)
{
    const struct moment *earlier = moment_of(CLOSED_EARLIER), *moment = moment_of(CLOSED);
    for (uint32_t page = 0; page < page_count(earlier); page++) {
        if (memcmp(page_in(earlier, page), page_in(moment, page), PAGE_BYTES) == 0)
            continue;
        struct trial trial = begin_on_pages(moment, page, page);
        write_at(DATA, page_position(page), page_in(earlier, page), PAGE_BYTES);
        trial_judge(&trial, "with an old page %u", page);
    }
    /* In the second extent, all that has happened since is that blank pages were written. */
    for (uint32_t first = 0; first < page_count(earlier); first += EXTENT_PAGES) {
        struct trial trial = begin_on_pages(moment, first, first + EXTENT_PAGES - 1);
        write_at(DATA, entry_position(first), data_of(earlier)->bytes + entry_position(first), BLOCK_BYTES);
        trial_judge(&trial, "with an old table of extent %u", extent_of(first));
    }
}

START_TEST(a_short_file_names_the_first_page_missing)
{
    const struct moment *moment = moment_of(subjects[_i]);
    uint64_t random = test_seed();
    const uint64_t in_head[] = {1, 8, 23, 24, BLOCK_BYTES - 1, BLOCK_BYTES, table_at(0) + 1};
    for (size_t i = 0; i < COUNT_OF(in_head); i++) {
        struct trial trial = trial_begin(moment, DATA);
        trial.verdict = MUST_REFUSE;
        require(truncate(DATA, (off_t)in_head[i]) == 0);
        trial_judge(&trial, "cut to %" PRIu64 " bytes", in_head[i]);
    }
    for (uint32_t first = 0; first < page_count(moment); first += EXTENT_PAGES) {
        uint32_t last = first + EXTENT_PAGES - 1, any = first + random_below(&random, EXTENT_PAGES);
        const struct {
            uint32_t page;
            uint64_t size;
        } cuts[] = {{first, entry_position(first)},
                    {first, page_position(first)},
                    {any, page_position(any) + random_below(&random, PAGE_BYTES)},
                    {last, page_position(last)},
                    {last, page_position(last) + PAGE_BYTES - 1}};
        for (size_t i = 0; i < COUNT_OF(cuts); i++) {
            struct trial trial = begin_on_pages(moment, cuts[i].page, cuts[i].page);
            require(truncate(DATA, (off_t)cuts[i].size) == 0);
            trial_judge(&trial, "cut to %" PRIu64 " bytes", cuts[i].size);
        }
    }
}

/* A fault fetches a run of pages, and what is wrong with one that it only guessed at is no reason to fail. */
START_TEST(a_damaged_page_spares_its_neighbours)
{
    const struct moment *moment = moment_of(CLOSED);
    bool by_call = _i & 1, relocated = _i & 2, store = _i & 4;
    uint64_t random = test_seed() + _i;
    uint32_t victim = random_below(&random, SHEET_COUNT), page = page_of_sheet(moment, victim);
    uint64_t bit = 8 * page_position(page) + random_below(&random, BLOCK_BITS);
    char place[40];
    (void)snprintf(place, sizeof place, "page %u of \"" DATA "\"", page);
    image_put(&moment->image, FOLDER);
    flip_bit(DATA, bit);

    bess_db *db;
    expect_ok(open_placed(moment, relocated, &db));
    for (uint32_t i = 0; i < 2 * SHEET_COUNT; i++) {
        bool hit = i % SHEET_COUNT == victim;
        expect_status(ledger_touch_sheet(db, i % SHEET_COUNT, by_call, store), hit ? BESS_CORRUPT : BESS_OK);
        if (hit)
            expect_message(place);
    }
    expect_ok(bess_close(db));

    /* Writing the neighbours has neither blessed the damage nor made it worse. */
    expect_ok(open_placed(moment, relocated, &db));
    expect_status(ledger_touch_sheet(db, victim, by_call, false), BESS_CORRUPT);
    flip_bit(DATA, bit);
    uint64_t commits;
    expect_ok(ledger_check(db, by_call, &commits));
    ck_assert_uint_eq(commits, moment->commits);
    expect_ok(bess_close(db));
}

void add_tests(TCase *tests)
{
    history_add(tests);
    tcase_add_test(tests, the_history_is_what_the_trials_take_it_for);
    tcase_add_loop_test(tests, a_damaged_header_is_refused, 0, COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_damaged_page_is_named, 0, COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_page_that_was_never_written_gives_no_garbage, 0, COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_damaged_table_names_a_page, 0, COUNT_OF(subjects));
    tcase_add_loop_test(tests, swapped_pages_are_noticed_even_with_their_entries, 0, COUNT_OF(subjects));
    tcase_add_test(tests, a_page_of_another_database_is_noticed_even_with_its_entry);
    tcase_add_test(tests, a_lost_write_is_noticed);
    tcase_add_loop_test(tests, a_short_file_names_the_first_page_missing, 0, COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_damaged_page_spares_its_neighbours, 0, 8);
}
