#include "tests/upkeep/garden.h"

#include <sys/stat.h>

const char *const garden_files[GARDEN_FILES] = {BESS_MAIN, "beds", "borders"};

enum { UNDONE = 1, LAYOUTS = 3 };

/* The second widens and moves the first. The third has the same size, with its link where a number was. */
static const struct layout {
    size_t size;
    bess_field fields[2];
} layouts[LAYOUTS] = {
    {16, {{"value", 0, 4, BESS_KIND_SIGNED}, {"link", 8, 8, BESS_KIND_LINK}}},
    {24, {{"value", 16, 8, BESS_KIND_SIGNED}, {"link", 0, 8, BESS_KIND_LINK}}},
    {24, {{"value", 0, 8, BESS_KIND_SIGNED}, {"link", 16, 8, BESS_KIND_LINK}}},
};

struct work {
    bess_db *db;
    struct garden *garden;
    BESS_REF(void *) table; /* a link for each plant, and then one to the day */
    int depth;
};

struct garden garden_new(const char *name, uint64_t seed)
{
    struct garden garden = {.random = seed};
    snprintf(garden.name, sizeof garden.name, "%s", name);
    return garden;
}

static bess_type type_of(const struct garden *garden)
{
    return (bess_type){garden->name, layouts[garden->layout].size, layouts[garden->layout].fields, 2};
}

static uint32_t draw(const struct work *work, uint32_t bound)
{
    return (uint32_t)random_below(&work->garden->random, bound);
}

static uint32_t draw_count(const struct work *work)
{
    return draw(work, 4) ? 1 + 2 * draw(work, 2) : draw(work, 16) ? draw(work, 20) : draw(work, 1500);
}

/* Element `k` of a plant, as it should be. */
static void element_of(const struct work *work, uint32_t number, uint32_t k, uint8_t *bytes)
{
    const struct plant *plant = &work->garden->plants[number];
    const struct layout *layout = &layouts[work->garden->layout];
    memset(bytes, 0, layout->size);
    if (k >= plant->filled)
        return;
    int64_t value = (int32_t)(plant->stamp * 2654435761U + k);
    const void *link = k % 3 == 0 ? (*work->table)[number] : k % 3 == 1 ? (const void *)work->table : NULL;
    memcpy(bytes + layout->fields[0].offset, &value, layout->fields[0].size);
    memcpy(bytes + layout->fields[1].offset, &link, sizeof link);
}

static void fill(const struct work *work, uint32_t number)
{
    struct plant *plant = &work->garden->plants[number];
    size_t size = layouts[work->garden->layout].size;
    plant->filled = plant->count;
    plant->stamp = draw(work, UINT32_MAX);
    uint8_t *data = *(BESS_REF(uint8_t))(*work->table)[number];
    if (draw(work, 2))
        data = bess_write(work->db, data, size * plant->count);
    for (uint32_t k = 0; k < plant->count; k++)
        element_of(work, number, k, data + k * size);
}

static void sow(const struct work *work, uint32_t number)
{
    struct garden *garden = work->garden;
    const bess_type type = type_of(garden);
    uint32_t count = draw_count(work), other = draw(work, GARDEN_PLANTS);
    bool near = garden->plants[other].live && draw(work, 2);
    int file = near ? garden->plants[other].file : (int)draw(work, GARDEN_FILES);
    void *ref = near ? bess_new_near(work->db, (*work->table)[other], &type, count)
                     : bess_new_in(bess_file_open(work->db, garden_files[file], BESS_CREATE), &type, count);
    (*work->table)[number] = ref;
    garden->plants[number] = (struct plant){true, false, file, count, 0, 0, bess_oid_of(work->db, ref)};
    fill(work, number);
}

static void set_indexed(const struct work *work, uint32_t number, bool indexed)
{
    bess_index *index = bess_index_open(work->db, work->garden->name, BESS_CREATE);
    struct plant *plant = &work->garden->plants[number];
    if (indexed)
        bess_index_put(index, &number, sizeof number, (*work->table)[number]);
    else
        require(bess_index_delete(index, &number, sizeof number) == plant->indexed);
    plant->indexed = indexed;
}

static void uproot(const struct work *work, uint32_t number)
{
    set_indexed(work, number, false);
    bess_delete(work->db, (*work->table)[number]);
    (*work->table)[number] = NULL;
    work->garden->plants[number].live = false;
}

static void resize(const struct work *work, uint32_t number)
{
    struct plant *plant = &work->garden->plants[number];
    plant->count = draw(work, 2) ? draw_count(work) : plant->count + 1;
    plant->filled = plant->filled < plant->count ? plant->filled : plant->count;
    bess_resize(work->db, (*work->table)[number], plant->count);
}

static int narrow(bess_db *db, const bess_type *from, const void *before, void *after, void *arg)
{
    (void)db, (void)arg;
    memcpy(after, (const uint8_t *)before + from->fields[0].offset, sizeof(int32_t));
    return 0;
}

static int add_nothing(bess_db *db, const bess_type *from, const void *before, void *after, void *arg)
{
    (void)db, (void)from, (void)before, (void)after, (void)arg;
    return 0;
}

static void migrate(const struct work *work)
{
    struct garden *garden = work->garden;
    uint64_t live = 0;
    for (uint32_t i = 0; i < GARDEN_PLANTS; i++)
        live += garden->plants[i].live;
    garden->layout = (garden->layout + 1) % LAYOUTS;
    const bess_type type = type_of(garden);
    garden->has_gone_back |= !garden->layout;
    bess_converter *convert = !garden->layout ? narrow : garden->has_gone_back ? add_nothing : NULL;
    require(bess_migrate(work->db, &type, convert, NULL) == live);
}

static void verify_plant(const struct work *work, uint32_t number)
{
    const struct plant *plant = &work->garden->plants[number];
    const bess_type type = type_of(work->garden);
    BESS_REF(uint8_t) ref = (*work->table)[number];
    bess_index *index = bess_index_open(work->db, work->garden->name, 0);
    require((index ? bess_index_get(index, &number, sizeof number) : NULL) == (plant->indexed ? ref : NULL));
    require(plant->live == (ref != NULL));
    require(bess_oid_ref(work->db, plant->oid, &type) == ref);
    if (!ref)
        return;
    require(bess_count(work->db, ref) == plant->count);
    require(!strcmp(bess_file_name(bess_file_of(work->db, ref)), garden_files[plant->file]));
    for (uint32_t k = 0; k < plant->count; k++) {
        uint8_t wanted[32];
        element_of(work, number, k, wanted);
        require(!memcmp(*ref + k * type.size, wanted, type.size));
    }
}

static int act(bess_db *db, void *arg);

static void try_in_savepoint(const struct work *work)
{
    struct garden *before = memcpy(bess_scratch(work->db, sizeof *before), work->garden, sizeof *before);
    struct work inner = {work->db, work->garden, work->table, work->depth + 1};
    int rc = bess_run(work->db, 0, act, &inner);
    require(rc == BESS_OK || rc == UNDONE);
    before->random = work->garden->random;
    if (rc)
        *work->garden = *before;
}

static int act(bess_db *db, void *arg)
{
    (void)db;
    const struct work *work = arg;
    bool weeding = draw(work, 12) == 0;
    for (uint32_t left = weeding ? 300 : 1 + draw(work, 80); left > 0; left--) {
        uint32_t number = draw(work, GARDEN_PLANTS), choice = weeding ? 0 : draw(work, 400);
        if (!work->garden->plants[number].live) {
            if (!weeding)
                sow(work, number);
        } else if (choice < 40) {
            uproot(work, number);
        } else if (choice < 160) {
            resize(work, number);
        } else if (choice < 240) {
            fill(work, number);
        } else if (choice < 300) {
            set_indexed(work, number, draw(work, 3));
        } else if (choice < 302) {
            migrate(work);
        } else if (choice < 308 && work->depth < 2) {
            try_in_savepoint(work);
        } else {
            verify_plant(work, number);
        }
    }
    return draw(work, work->depth ? 2 : 5) ? BESS_OK : UNDONE;
}

static BESS_REF(uint32_t) day_in(BESS_REF(void *) table)
{
    return (*table)[GARDEN_PLANTS];
}

struct day {
    const struct garden *before;
    struct garden *next;
};

static int spend_day(bess_db *db, void *arg)
{
    const struct day *day = arg;
    *day->next = *day->before;
    struct work work = {db, day->next, bess_root(db, day->next->name, &bess_ref_type), 0};
    if (!work.table) {
        const bess_type type = type_of(day->next);
        bess_delete(db, bess_new(db, &type));
        work.table = bess_new_array(db, &bess_ref_type, GARDEN_PLANTS + 1);
        (*work.table)[GARDEN_PLANTS] = bess_new_array(db, &bess_byte_type, sizeof(uint32_t));
        bess_set_root(db, day->next->name, work.table);
    }
    **day_in(work.table) = ++day->next->day;
    return act(db, &work);
}

int garden_try_day(bess_db *db, struct garden *garden, struct garden *next)
{
    int rc = bess_run(db, 0, spend_day, &(struct day){garden, next});
    garden->random = next->random;
    if (!rc)
        *garden = *next;
    return rc == UNDONE ? BESS_OK : rc;
}

void garden_day(bess_db *db, struct garden *garden)
{
    struct garden next = *garden;
    expect_ok(garden_try_day(db, garden, &next));
}

int garden_upkeep(bess_db *db, uint64_t *random)
{
    static const char *const areas[] = {BESS_MAIN, "a", "b"};
    if (random_below(random, 2))
        return bess_compact(db, NULL, NULL);
    const char *file = garden_files[random_below(random, GARDEN_FILES)];
    int rc = bess_file_move(db, file, areas[random_below(random, 3)], NULL, NULL);
    return rc == BESS_NOT_FOUND && strstr(bess_errmsg(), "has no file") ? BESS_OK : rc;
}

static int read_day(bess_db *db, void *arg)
{
    struct garden *garden = arg;
    BESS_REF(void *) table = bess_root(db, garden->name, &bess_ref_type);
    garden->day = table ? **day_in(table) : 0;
    return 0;
}

uint32_t garden_stored_day(bess_db *db, const struct garden *garden)
{
    struct garden copy = *garden;
    expect_ok(bess_run(db, BESS_READ_ONLY, read_day, &copy));
    return copy.day;
}

static void verify_file(const struct work *work, int file)
{
    const bess_type type = type_of(work->garden);
    bess_file *opened = bess_file_open(work->db, garden_files[file], 0);
    bess_cursor *cursor = opened ? bess_file_scan(opened, &type) : NULL;
    int count = 0;
    for (void *last = NULL, *ref; cursor && (ref = bess_cursor_next(cursor, NULL, NULL)); last = ref, count++)
        require(ref > last && bess_file_of(work->db, ref) == opened);
    for (uint32_t i = 0; i < GARDEN_PLANTS; i++)
        count -= work->garden->plants[i].live && work->garden->plants[i].file == file;
    require(count == 0);
}

static int verify(bess_db *db, void *garden)
{
    const struct work work = {db, garden, bess_root(db, ((struct garden *)garden)->name, &bess_ref_type), 0};
    require(work.garden->day == (work.table ? **day_in(work.table) : 0));
    for (uint32_t number = 0; work.table && number < GARDEN_PLANTS; number++)
        verify_plant(&work, number);
    for (int file = 0; file < GARDEN_FILES; file++)
        verify_file(&work, file);
    return 0;
}

void garden_verify(bess_db *db, const struct garden *garden)
{
    expect_ok(bess_run(db, BESS_READ_ONLY, verify, (void *)garden));
}

void expect_sound(bess_db *db)
{
    expect_ok(check_database(db, NULL, NULL, NULL));
}

void make_areas(const char *folder)
{
    static const char *const names[] = {"areas", "areas/a", "areas/b"};
    for (size_t i = 0; i < 3; i++) {
        char path[100];
        snprintf(path, sizeof path, "%s/%s", folder, names[i]);
        require(mkdir(path, 0777) == 0);
    }
}
