#include "tests/crash/model.h"

#include <inttypes.h>

enum { TAG_BYTES = 400, ROOT_NAME_BYTES = 16 };

typedef struct cell cell;
struct cell {
    uint64_t value;
    BESS_REF(cell) link;
};
static const bess_field cell_fields[] = {BESS_FIELD(cell, value), BESS_LINK(cell, link)};
static const bess_type cell_type = BESS_TYPE(cell, cell_fields);

void promise_init(struct promise *promise)
{
    memset(promise, 0, sizeof *promise);
    for (int tag = 0; tag < TAGS; tag++)
        promised(promise, 0)->tags[tag] = NOTHING;
}

static bess_index *index_of(bess_db *db, const char *name)
{
    bess_index *index = bess_index_open(db, name, 0);
    require(index);
    return index;
}

static BESS_REF(cell) find(bess_db *db, int id)
{
    return id == NOTHING ? NULL : bess_index_get(index_of(db, "items"), &id, sizeof id);
}

static const char *root_name(int id, char name[ROOT_NAME_BYTES])
{
    snprintf(name, ROOT_NAME_BYTES, "item %d", id);
    return name;
}

static uint64_t value_of(const struct item *item, size_t index)
{
    return item->stamps[index / item->stride % LANES] * (UINT64_C(0x9e3779b97f4a7c15) + 2 * index);
}

void model_begin(bess_db *db, struct model *model)
{
    require(stored_serial(db) == model->serial);
    if (!model->serial) {
        bess_index_open(db, "items", BESS_CREATE);
        bess_index_open(db, "tags", BESS_CREATE);
        bess_set_root(db, "serial", bess_new(db, &cell_type));
    }
    BESS_REF(cell) serial = bess_root(db, "serial", &cell_type);
    (*serial)->value = ++model->serial;
}

void model_create(bess_db *db, struct model *model, int id, size_t bytes, uint32_t stride)
{
    uint32_t count = 1 + (bytes - 1) / sizeof(cell);
    bess_index_put(index_of(db, "items"), &id, sizeof id, bess_new_array(db, &cell_type, count));
    model->items[id] = (struct item){.count = count, .stride = stride, .target = NOTHING};
}

void model_delete(bess_db *db, struct model *model, int id)
{
    for (int other = 0; other < ITEMS; other++)
        if (model->items[other].count && model->items[other].target == id)
            model_link(db, model, other, NOTHING);
    for (int tag = 0; tag < TAGS; tag++)
        if (model->tags[tag] == id)
            model_tag(db, model, tag, NOTHING);
    bess_delete(db, find(db, id));
    require(bess_index_delete(index_of(db, "items"), &id, sizeof id) == 1);
    model->items[id] = (struct item){0};
}

void model_stamp(bess_db *db, struct model *model, int id, unsigned lanes, uint32_t stamp, bool declared)
{
    struct item *item = &model->items[id];
    cell *cells = *find(db, id);
    for (int lane = 0; lane < LANES; lane++)
        if (lanes >> lane & 1)
            item->stamps[lane] = stamp;
    for (size_t i = 0; i < item->count; i += item->stride) {
        if (!(lanes >> (i / item->stride % LANES) & 1))
            continue;
        uint64_t *value = declared ? bess_write(db, &cells[i].value, sizeof *value) : &cells[i].value;
        *value = value_of(item, i);
    }
}

void model_link(bess_db *db, struct model *model, int id, int target)
{
    BESS_REF(cell) to = find(db, target);
    (*find(db, id))[model->items[id].count - 1].link = to;
    model->items[id].target = to ? target : NOTHING;
}

void model_name(bess_db *db, struct model *model, int id, bool named)
{
    char name[ROOT_NAME_BYTES];
    bess_set_root(db, root_name(id, name), named ? find(db, id) : NULL);
    model->items[id].named = named;
}

void model_tag(bess_db *db, struct model *model, int tag, int id)
{
    uint8_t key[TAG_BYTES];
    memset(key, tag, sizeof key);
    if (id == NOTHING)
        require(bess_index_delete(index_of(db, "tags"), key, sizeof key) == (model->tags[tag] != NOTHING));
    else
        bess_index_put(index_of(db, "tags"), key, sizeof key, find(db, id));
    model->tags[tag] = id;
}

uint64_t stored_serial(bess_db *db)
{
    BESS_REF(cell) serial = bess_root(db, "serial", &cell_type);
    return serial ? (*serial)->value : 0;
}

void model_compare_item(bess_db *db, const struct model *model, int id)
{
    const struct item *item = &model->items[id];
    BESS_REF(cell) ref = find(db, id);
    char name[ROOT_NAME_BYTES];
    require(bess_root(db, root_name(id, name), &cell_type) == (item->named ? ref : NULL));
    require((ref ? bess_count(db, ref) : 0) == item->count);
    if (!ref)
        return;
    BESS_REF(cell) target = find(db, item->target);
    const cell *cells = id % 4 || item->stride > 1 ? *ref : bess_read(db, *ref, item->count * sizeof(cell));
    for (size_t i = 0; i < item->count; i += item->stride)
        if (cells[i].value != value_of(item, i) || (cells[i].link && i != item->count - 1))
            ck_abort_msg("cell %zu of item %d is not as commit %" PRIu64 " left it", i, id, model->serial);
    require(cells[item->count - 1].link == target);
}

static void compare_tags(bess_db *db, const struct model *model)
{
    bess_cursor *cursor = bess_index_range(index_of(db, "tags"), NULL, 0, NULL, 0, 0);
    for (int tag = 0; tag < TAGS; tag++) {
        if (model->tags[tag] == NOTHING)
            continue;
        uint8_t wanted[TAG_BYTES];
        memset(wanted, tag, sizeof wanted);
        const void *key;
        size_t size;
        const void *ref = bess_cursor_next(cursor, &key, &size);
        require(ref && size == sizeof wanted && !memcmp(key, wanted, size));
        require(ref == find(db, model->tags[tag]));
    }
    require(!bess_cursor_next(cursor, NULL, NULL));
}

void model_compare(bess_db *db, const struct model *model)
{
    require(stored_serial(db) == model->serial);
    if (!model->serial) {
        require(!bess_index_open(db, "items", 0) && !bess_index_open(db, "tags", 0));
        return;
    }
    for (int id = 0; id < ITEMS; id++)
        model_compare_item(db, model, id);
    compare_tags(db, model);
}
