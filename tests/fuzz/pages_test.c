/* Edits to any page of the sample, under valid checksums; then the checker and the public calls. */
#include "tests/fuzz/pages.h"

#include "bess/format/segment.h"
#include "bess/format/tree_page.h"
#include "server/storage/area.h"

enum { REPEATS_MAX = 48, UNDO = 1 };

static struct {
    uint32_t count, numbers[UINT8_MAX];
} pages[PAGE_LISTS];

static struct area open_area(struct simulated_disk *disk)
{
    struct area area = {.old_extent_count = EXTENT_MAX};
    struct file here = current_folder(&disk->disk);
    expect_ok(file_open(&area.file, &here, "db/" DATA_NAME, DISK_WRITE));
    expect_ok(area_read_label(&area));
    return area;
}

static uint64_t read_page(struct area *area, uint32_t page, void *bytes)
{
    uint64_t psn;
    expect_ok(area_read(area, (struct run){page, 1}, &psn, bytes));
    return psn;
}

static void list_pages(struct area *area)
{
    uint64_t bytes[PAGE_WORDS], other[PAGE_WORDS];
    read_page(area, HEADER_PAGE, bytes);
    uint32_t count = ((struct header_page *)bytes)->extent_count * EXTENT_PAGES;
    for (uint32_t page = 0; page < count; page++) {
        if (page == map_page_of(page))
            read_page(area, page, bytes);
        uint8_t kind = ((struct map_page *)bytes)->kinds[page % EXTENT_PAGES];
        size_t list = kind + (((struct map_page *)bytes)->arena == FIRST_ARENA_PAGE ? 0 : EXTRAS);
        if (pages[list].count < UINT8_MAX && (kind != PAGE_DATA || read_page(area, page, other)))
            pages[list].numbers[pages[list].count++] = page;
    }
}

static uint32_t page_of(uint8_t kind, uint8_t which)
{
    kind %= COUNT_OF(pages);
    return pages[kind].count ? pages[kind].numbers[which % pages[kind].count] : 0;
}

static void edit(struct area *area, const struct step *step)
{
    uint8_t bytes[PAGE_BYTES];
    struct table table;
    uint32_t page = page_of(step->kind, step->which);
    uint64_t psn = max64(read_page(area, page, bytes), 1);
    edit_bytes(bytes, PAGE_BYTES, step->at, step->how,
               step->how & VALUE_IS_PAGE ? page_of((uint8_t)step->value, (uint8_t)(step->value >> 8))
                                         : step->value);
    expect_ok(area_read_table(area, extent_of(page), &table));
    table.entries[page % EXTENT_PAGES] = area_entry(area, page, psn, bytes);
    expect_ok(area_write(area, (struct run){page, 1}, bytes));
    expect_ok(area_write_table(area, extent_of(page), &table));
}

static int perform(bess_db *db, void *arg)
{
    struct step *step = arg;
    int (*act)(bess_db *, void *) = step->manner & EXTRA ? extras_act : sample_act;
    int rc = step->manner & SAVEPOINT ? bess_run(db, 0, act, &step->action) : act(db, &step->action);
    return step->manner & ROLLED_BACK ? UNDO : rc;
}

/* Long stories reach no more of the readers than short ones, and take most of a fuzzer's time. */
static int run_step(bess_db *db, struct step *step, uint32_t *repeats_left)
{
    bool compacts = step->manner & EXTRA && step->action.kind % EXTRA_ACTIONS == EXTRA_COMPACT;
    uint32_t repeats = compacts ? REPEATS_MAX / 2 : step->manner & EXTRA ? 4 : step->action.count % 32U + 1;
    if (!*repeats_left)
        return BESS_OK;
    if (!(step->manner & EXTRA))
        step->action.count = (uint8_t)(min32(repeats, *repeats_left) - 1);
    *repeats_left -= min32(repeats, *repeats_left);
    return compacts ? bess_compact(db, NULL, NULL) : bess_run(db, 0, perform, step);
}

static int use(struct simulated_disk *disk, struct step *steps, size_t count)
{
    bess_db *handles[RELOCATED + 1];
    int status = BESS_OK;
    uint32_t repeats_left = REPEATS_MAX;
    for (size_t i = 0; i <= RELOCATED; i++)
        expect_ok(sample_open(disk, &handles[i]));
    require(counter(handles[RELOCATED], "relocated"));
    for (size_t i = 0; i < count; i++) {
        bess_db *db = handles[steps[i].manner & RELOCATED];
        if (i == 0 && steps[i].manner & CHECKED)
            keep_first(&status, sample_check(db));
        int rc = run_step(db, &steps[i], &repeats_left);
        keep_first(&status, rc == UNDO ? BESS_OK : rc);
    }
    for (size_t i = 0; i <= RELOCATED; i++)
        expect_ok(bess_close(handles[i]));
    return status;
}

static struct simulated_disk *disk_with_extras(void)
{
    static struct simulated_disk *disk;
    if (!disk) {
        bess_db *db;
        disk = sample_disk();
        expect_ok(sample_open(disk, &db));
        expect_ok(bess_run(db, 0, extras_fill, NULL));
        expect_ok(bess_close(db));
    }
    struct simulated_disk *copy = simulated_copy(disk, 1);
    copy->capacity_bytes = disk->capacity_bytes;
    return copy;
}

int fuzz_run(struct input input)
{
    struct simulated_disk *disk = disk_with_extras();
    struct area area = open_area(disk);
    if (!pages[PAGE_FIXED].count)
        list_pages(&area);
    struct step steps[STEPS_MAX];
    size_t count = 0;
    for (; input.size && count < STEPS_MAX; count++) {
        take_bytes(&input, &steps[count], sizeof *steps);
        if (steps[count].kind % COUNT_OF(pages) != PAGE_FREE)
            edit(&area, &steps[count]);
    }
    file_close(&area.file);
    int status = use(disk, steps, count);
    simulated_free(disk);
    return status;
}

/* Each edit adds nothing, to a field that matters. */
bool fuzz_seed(uint32_t number, struct seed *seed)
{
    static const struct step steps[] = {
        {PAGE_FIXED, 0, offsetof(struct map_page, buddy), .action = {ACTION_READ, 120, 15}},
        {PAGE_FIXED, 1, 0, .action = {ACTION_NEW, 0, 7}},
        {PAGE_FIXED, 2, offsetof(struct arena_page, spares), .action = {ACTION_TYPE, 60, 7}},
        {PAGE_FIXED, 3, PAGE_BYTES - 8, .action = {ACTION_ROOT, 7, 8}},
        {PAGE_FIXED, 4, offsetof(struct map_page, arena), .action = {ACTION_PUT, 40, 9}},
        {PAGE_INDEX, 0, PAGE_BYTES - 8, .action = {ACTION_SCAN, 0, 3}},
        {PAGE_INDEX, 1, 0, .action = {ACTION_GET, 0, 9}},
        {PAGE_INDEX, 2, offsetof(struct tree_page, offsets), .action = {ACTION_REMOVE, 0, 31}},
        {PAGE_DATA, 6, 8, .action = {ACTION_WRITE, 124, 7}},
        {PAGE_SLOTTED, 5, offsetof(struct slotted_page, slots) + 8, .action = {ACTION_NAME, 50, 9}},
        {PAGE_SLOTTED, 2, offsetof(struct slotted_page, data_page), .action = {ACTION_DELETE, 0, 16}},
        {PAGE_SLOTTED, 3, 0, .action = {ACTION_NEW, 2, 3}},
    };
    if (number >= 12) {
        uint8_t kind = (uint8_t)(number - 12);
        struct step step = {EXTRAS + kind % PAGE_KINDS,
                            kind,
                            0,
                            EDIT_ADD | EDIT_NEAR,
                            0,
                            {kind, 2, 5},
                            EXTRA | (kind % 2 ? CHECKED : RELOCATED)};
        put_bytes(seed, &step, sizeof step);
        return kind < EXTRA_ACTIONS;
    }
    for (size_t i = 0; i < 3; i++) {
        struct step step = steps[(i + (size_t)number * 3) % COUNT_OF(steps)];
        step.how = EDIT_ADD | EDIT_4;
        step.manner = number < 4 ? CHECKED : number < 8 ? RELOCATED : SAVEPOINT | ROLLED_BACK;
        put_bytes(seed, &step, sizeof step);
    }
    return true;
}

/* Where things are in the sample, as a step's `which`. The branch is the root's first child, over six leaves.
 */
enum { MAP, HEADER };
enum { BRANCH = 1, ROOT = 4, FIRST_LEAF };
enum { HALF_FULL = 3, ITEMS };

#define PAGE(kind, which) EDIT_4 | VALUE_IS_PAGE, (kind) | (which) << 8
#define SLOTTED(field) offsetof(struct slotted_page, field)
#define MAPPED(field) offsetof(struct map_page, field)

enum { CHILD_0 = PAGE_BYTES - 8, CHILD_1 = CHILD_0 - 10, CELL_BYTES = 710 };

static const struct finding {
    const char *name;
    struct step steps[3];
} findings[] = {
    {"a page in use is handed out",
     {{PAGE_FIXED, MAP, MAPPED(buddy), EDIT_ADD, -(1 << CATALOG_PAGE), {ACTION_TYPE, 60, 7}, 0}}},
    {"an extent in use is added again", {{PAGE_FIXED, HEADER, 0, EDIT_4, 1, {ACTION_NEW, 0, 1}, 0}}},
    {"a list leads to an index page",
     {{PAGE_SLOTTED, HALF_FULL, SLOTTED(chain), PAGE(PAGE_INDEX, ROOT), {ACTION_NEW, 2, 0}, 0}}},
    {"an arena is an index page",
     {{PAGE_SLOTTED, 2, SLOTTED(arena), PAGE(PAGE_INDEX, ROOT), {ACTION_DELETE, 2, 0}, 0}}},
    {"cells lie on an index page",
     {{PAGE_SLOTTED, ITEMS, SLOTTED(data_page), PAGE(PAGE_INDEX, BRANCH), {ACTION_NEW, 9, 0}, 0}}},
    {"an object is larger than its cell",
     {{PAGE_SLOTTED, 0, SLOTTED(slots) + 8, EDIT_ADD | EDIT_4, 600000, {ACTION_READ, 0, 0}, 0}}},
    {"a page is its own neighbour",
     {{PAGE_INDEX, BRANCH, CHILD_1, PAGE(PAGE_INDEX, FIRST_LEAF), {ACTION_REMOVE, 0, 4}, 0}}},
    {"a leaf is the catalog", {{PAGE_INDEX, BRANCH, CHILD_0, EDIT_4, CATALOG_PAGE, {ACTION_PUT, 200, 0}, 0}}},
    {"the catalog is data whose type is in the catalog",
     {{PAGE_FIXED, MAP, MAPPED(kinds) + CATALOG_PAGE, EDIT_1, PAGE_DATA, {ACTION_ROOT, 7, 0}, RELOCATED},
      {PAGE_FIXED, MAP, MAPPED(owners[CATALOG_PAGE]), PAGE(PAGE_SLOTTED, ITEMS), {0}, 0},
      {PAGE_SLOTTED, ITEMS, SLOTTED(data_page), EDIT_4, CATALOG_PAGE, {0}, 0}}},
    {"an entry leads far outside the database",
     {{PAGE_INDEX, FIRST_LEAF, CHILD_0 + 7, EDIT_1, 0xff, {ACTION_SCAN, 0, 0}, 0}}},
    {"two cells overlap",
     {{PAGE_INDEX,
       FIRST_LEAF,
       offsetof(struct tree_page, offsets),
       EDIT_ADD | EDIT_2,
       -CELL_BYTES,
       {ACTION_PUT, 1, 0},
       0}}},
};

START_TEST(a_kept_finding_is_refused)
{
    int status = fuzz_run(INPUT_OF(findings[_i].steps));
    ck_assert_msg(status == BESS_CORRUPT, "%s: %d", findings[_i].name, status);
}
END_TEST

/* The leaves become branches, each with the next for all its children, over one empty leaf. */
START_TEST(a_cursor_gives_up_on_branches_that_share_children)
{
    enum { LEVELS = 3, CELLS = 5 };
    struct step steps[STEPS_MAX] =
        {
            {PAGE_INDEX, FIRST_LEAF + LEVELS, 0, EDIT_8, 0, {ACTION_SCAN, 0, 0}, 0},
            {PAGE_INDEX, ROOT, 0, EDIT_8, 1 | (LEVELS + 2) << 16 | UINT64_C(10) << 32, {0}, 0},
            {PAGE_INDEX, BRANCH, offsetof(struct tree_page, level), EDIT_2, LEVELS + 1, {0}, 0},
            {PAGE_INDEX, BRANCH, CHILD_0, PAGE(PAGE_INDEX, FIRST_LEAF), {0}, 0},
        },
                *next = steps + 4;
    for (uint32_t i = 0; i < CELLS; i++) {
        *next++ =
            (struct step){PAGE_INDEX, BRANCH, CHILD_1 - i * CELL_BYTES, PAGE(PAGE_INDEX, FIRST_LEAF), {0}, 0};
        for (uint32_t leaf = FIRST_LEAF; leaf < FIRST_LEAF + LEVELS; leaf++)
            *next++ =
                (struct step){PAGE_INDEX, leaf, CHILD_0 - i * CELL_BYTES, PAGE(PAGE_INDEX, leaf + 1), {0}, 0};
    }
    for (uint32_t i = 0; i < LEVELS; i++)
        *next++ = (struct step){
            PAGE_INDEX, FIRST_LEAF + i, offsetof(struct tree_page, level), EDIT_2, LEVELS - i, {0}, 0};
    expect_status(fuzz_run(INPUT_OF(steps)), BESS_CORRUPT);
}
END_TEST

void add_tests(TCase *tests)
{
    add_driver(tests, 300);
    tcase_add_loop_test(tests, a_kept_finding_is_refused, 0, COUNT_OF(findings));
    tcase_add_test(tests, a_cursor_gives_up_on_branches_that_share_children);
}
