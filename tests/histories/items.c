#include "tests/histories/items.h"

enum { ELEMENT_WORDS = 3, ELEMENT_BYTES = ELEMENT_WORDS * sizeof(uint64_t) };

static const bess_field links[SHAPES - 1] = {
    {"first", 0, 8, BESS_KIND_LINK}, {"second", 8, 8, BESS_KIND_LINK}, {"third", 16, 8, BESS_KIND_LINK}};
static const bess_type types[SHAPES] = {{"first", ELEMENT_BYTES, &links[0], 1},
                                        {"second", ELEMENT_BYTES, &links[1], 1},
                                        {"third", ELEMENT_BYTES, &links[2], 1},
                                        {"plain", ELEMENT_BYTES, NULL, 0}};

struct key {
    size_t size;
    uint8_t bytes[BESS_KEY_MAX];
};

/* Keys differ only in their last byte and their length, so separators are as long as keys. */
static struct key key_of(int id)
{
    struct key key = {id % 4 ? BESS_KEY_MAX : 1 + (size_t)id * 8, {0}};
    key.bytes[key.size - 1] = (uint8_t)(id + 1);
    return key;
}

BESS_REF(uint64_t) item_find(bess_db *db, int id)
{
    bess_index *index = id == NO_ITEM ? NULL : bess_index_open(db, "items", 0);
    if (!index)
        return NULL;
    struct key key = key_of(id);
    return bess_index_get(index, key.bytes, key.size);
}

void item_create(bess_db *db, struct model *model, int id, uint64_t *random)
{
    static const uint64_t limits[] = {1, 4, 170, 400, 3000, 6000, BESS_OBJECT_MAX / ELEMENT_BYTES};
    struct item item = {.birth = random_next(random) | 1, .target = NO_ITEM};
    item.count = 1 + (uint32_t)random_below(random, limits[random_below(random, 7)]);
    item.shape = (uint32_t)random_below(random, SHAPES);
    struct key key = key_of(id);
    bess_index_put(bess_index_open(db, "items", BESS_CREATE), key.bytes, key.size,
                   bess_new_array(db, &types[item.shape], item.count));
    model->items[id] = item;
}

/* Large items are written only here and there, which leaves some of their pages unchanged. */
static size_t stride_of(const struct item *item)
{
    return item->count < 500 ? 1 : 7 + item->birth % 400;
}

static uint64_t word_of(const struct item *item, size_t index, const void *target)
{
    if (index / ELEMENT_WORDS % stride_of(item))
        return 0;
    return index % ELEMENT_WORDS == item->shape ? (uintptr_t)target : item->value * (index + 1);
}

static void fill(bess_db *db, const struct item *item, uint64_t *words)
{
    const void *target = item_find(db, item->target);
    for (size_t element = 0; element < item->count; element += stride_of(item))
        for (size_t i = element * ELEMENT_WORDS; i < (element + 1) * ELEMENT_WORDS; i++)
            words[i] = word_of(item, i, target);
}

void item_delete(bess_db *db, struct model *model, int id)
{
    for (int other = 0; other < ITEMS; other++) {
        struct item *item = &model->items[other];
        if (item->birth && item->target == id) {
            item->target = NO_ITEM;
            fill(db, item, *item_find(db, other));
        }
    }
    bess_delete(db, item_find(db, id));
    struct key key = key_of(id);
    require(bess_index_delete(bess_index_open(db, "items", 0), key.bytes, key.size) == 1);
    model->items[id].birth = 0;
}

void item_change(bess_db *db, struct model *model, int id, uint64_t *words, uint64_t *random)
{
    struct item *item = &model->items[id];
    int target = (int)random_below(random, ITEMS);
    item->value = random_next(random);
    item->target = model->items[target].birth ? target : NO_ITEM;
    fill(db, item, words);
}

void item_check(bess_db *db, const struct model *model, int id, const uint64_t *words)
{
    const struct item *item = &model->items[id];
    const void *target = item_find(db, item->target);
    size_t step = stride_of(item) == 1 ? 1 : 101;
    for (size_t i = 0; i < (size_t)item->count * ELEMENT_WORDS; i += step)
        require(words[i] == word_of(item, i, target));
    for (size_t i = 0; i < (size_t)item->count * ELEMENT_WORDS; i += stride_of(item) * ELEMENT_WORDS)
        for (size_t at = i; at < i + ELEMENT_WORDS; at++)
            require(words[at] == word_of(item, at, target));
}

int items_check(bess_db *db, void *model)
{
    const struct item *items = ((const struct model *)model)->items;
    int count = 0;
    for (int id = 0; id < ITEMS; id++) {
        BESS_REF(uint64_t) ref = item_find(db, id);
        require(!ref == !items[id].birth);
        if (!ref)
            continue;
        require(bess_count(db, ref) == items[id].count);
        item_check(db, model, id, *ref);
        count++;
    }
    bess_index *index = bess_index_open(db, "items", 0);
    bess_cursor *cursor =
        index ? bess_index_range(index, NULL, 0, NULL, 0, count % 2 ? BESS_REVERSE : 0) : NULL;
    while (cursor && bess_cursor_next(cursor, NULL, NULL))
        count--;
    return count != 0;
}
