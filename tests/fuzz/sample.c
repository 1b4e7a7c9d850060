#include "tests/fuzz/sample.h"

#include "client/check/check.h"

enum { SAMPLE_KEYS = 40, KEY_BYTES_LONG = 700, SCAN_MAX = 200 };

struct item {
    int64_t number;
    void *links[2];
};

static const bess_field item_fields[] = {BESS_FIELD(struct item, number), BESS_LINK(struct item, links)};
static const bess_type item_type = BESS_TYPE(struct item, item_fields);

/* The offsets of each object's slot and data. */
static struct {
    uint64_t slot, data;
} objects[SAMPLE_OBJECTS];

static void *new_object(bess_db *db, uint32_t number)
{
    static const size_t sizes[] = {400000, 400000, 60000, 60000, 60000, 100};
    if (number < COUNT_OF(sizes))
        return bess_new_array(db, &bess_byte_type, sizes[number]);
    return number % 16 ? bess_new(db, &item_type) : bess_new_array(db, &item_type, 8 * (size_t)number);
}

/* Long keys that differ late make a deep tree of few entries. */
static size_t make_key(uint32_t number, char key[BESS_KEY_MAX])
{
    size_t size = number < 200 ? KEY_BYTES_LONG : 1 + (number - 200) * 18;
    memset(key, 'k', size);
    key[size - 1] = (char)(number % SAMPLE_KEYS * 5 + number / SAMPLE_KEYS);
    return size;
}

static void scan(bess_index *index, const char *key, size_t size, uint32_t how)
{
    bess_cursor *cursor = bess_index_range(index, how & 2 ? key : NULL, size, how & 4 ? key : NULL, size,
                                           how & 1 ? BESS_REVERSE : 0);
    const void *found;
    for (int i = 0; i < SCAN_MAX && bess_cursor_next(cursor, &found, &size); i++) {
        require(size <= BESS_KEY_MAX);
        if (how & 8)
            bess_index_delete(index, found, size);
    }
}

static void act_on_index(bess_db *db, enum action_kind kind, uint32_t number)
{
    char key[BESS_KEY_MAX];
    size_t size = make_key(number, key);
    bess_index *index = bess_index_open(db, number == UINT8_MAX ? "other" : "items", BESS_CREATE);
    if (kind == ACTION_GET)
        bess_index_get(index, key, size);
    else if (kind == ACTION_PUT)
        bess_index_put(index, key, size, guarded_at(db, objects[SAMPLE_OBJECTS - 1].slot));
    else if (kind == ACTION_REMOVE)
        bess_index_delete(index, key, size);
    else
        scan(index, key, size, number);
}

static void act(bess_db *db, enum action_kind kind, uint32_t number)
{
    void *ref = guarded_at(db, objects[number % SAMPLE_OBJECTS].slot);
    volatile uint8_t *data = guarded_at(db, objects[number % SAMPLE_OBJECTS].data);
    bool declared = number < 128;
    char name[BESS_NAME_MAX];
    snprintf(name, sizeof name, "%0*u", number < SAMPLE_OBJECTS ? 1 : 250, number);
    switch (kind) {
    case ACTION_READ:
        (void)*(declared ? (const volatile uint8_t *)bess_read(db, (void *)data, bess_count(db, ref)) : data);
        break;
    case ACTION_WRITE:
        *(declared ? (uint8_t *)bess_write(db, (void *)data, 1) : data) = (uint8_t)number;
        break;
    case ACTION_NEW:
        new_object(db, number);
        break;
    case ACTION_DELETE:
        bess_delete(db, ref);
        break;
    case ACTION_ROOT:
        bess_root(db, name, number % 2 ? &item_type : NULL);
        break;
    case ACTION_NAME:
        bess_set_root(db, name, declared ? ref : NULL);
        break;
    case ACTION_TYPE:
        bess_new(db, &(bess_type){name, sizeof(struct item), item_fields, COUNT_OF(item_fields)});
        break;
    default:
        act_on_index(db, kind, number);
    }
}

int sample_act(bess_db *db, void *action)
{
    const struct action *what = action;
    for (uint32_t i = 0; i <= what->count % 32U; i++)
        act(db, what->kind % ACTION_KINDS, (uint8_t)(what->first + i));
    return BESS_OK;
}

static int fill(bess_db *db, void *unused)
{
    (void)unused;
    for (uint32_t i = 0; i < SAMPLE_OBJECTS; i++) {
        BESS_REF(struct item) ref = new_object(db, i);
        objects[i].slot = guarded_offset(db, ref);
        objects[i].data = guarded_offset(db, *ref);
        (*ref)->links[0] = guarded_at(db, objects[i / 2].slot);
        if (i % 8 == 7)
            act(db, ACTION_NAME, i);
    }
    for (uint32_t i = 0; i < SAMPLE_KEYS; i++)
        act(db, ACTION_PUT, i);
    bess_delete(db, bess_new_array(db, &bess_byte_type, 200)); /* leaves a spare */
    return BESS_OK;
}

int sample_open(struct simulated_disk *disk, bess_db **db)
{
    return handle_open(&disk->disk, "file:db?cache=1M&log_size=1M&wait=0ms&flush=1h", BESS_CREATE, db);
}

struct simulated_disk *sample_disk(void)
{
    static struct simulated_disk *disk;
    if (!disk) {
        bess_db *db;
        disk = simulated_new(1);
        expect_ok(sample_open(disk, &db));
        expect_ok(bess_run(db, 0, fill, NULL));
        expect_ok(bess_close(db));
    }
    struct simulated_disk *copy = simulated_copy(disk, 1);
    copy->capacity_bytes = 32 << 20;
    return copy;
}

static const struct port_calls *true_calls;

static int acquire_singly(struct port *port, struct run run, enum lock_mode mode, bool guess)
{
    return run.count > 1 ? BESS_OK : true_calls->acquire(port, run, mode, guess);
}

int sample_check(bess_db *db)
{
    struct port_calls calls = *(true_calls = db->port->calls);
    calls.acquire = acquire_singly;
    db->port->calls = &calls;
    int rc = check_database(db, NULL, NULL, NULL);
    db->port->calls = true_calls;
    return rc;
}

static size_t find_field(const uint8_t *bytes, size_t size, size_t width, size_t number)
{
    uint16_t fields[PAGE_BYTES];
    size_t count = 0;
    for (size_t at = 0; at + width <= size && count < COUNT_OF(fields); at += width)
        if (bytes[at] || bytes[at + width / 2])
            fields[count++] = (uint16_t)at;
    return count ? fields[number % count] : 0;
}

void edit_bytes(uint8_t *bytes, size_t size, size_t at, uint8_t how, uint64_t value)
{
    size_t width = 1U << how % EDIT_ADD;
    at = how & EDIT_NEAR ? find_field(bytes, size, width, at) : at % size;
    width = min64(width, size - at);
    value = how & EDIT_SMALL ? (uint64_t)(int8_t)value : value;
    uint64_t old = 0;
    memcpy(&old, bytes + at, width);
    value += how & EDIT_ADD ? old : 0;
    memcpy(bytes + at, &value, width);
}
