#include "client/command/records.h"

#include "server/storage/area.h"
#include "server/storage/records.h"

static json_t *begin_record(uint64_t lsn, const char *kind)
{
    json_t *object = json_object();
    put(object, "lsn", id_value(lsn));
    put(object, "kind", text_value(kind));
    return object;
}

/* Either may be NULL, for a record or entry that has none. */
static bool passes(const struct record_filter *filter, const uint64_t *page, const uint64_t *transaction)
{
    return (!filter->by_page || (page && *page == filter->page)) &&
           (!filter->by_transaction || (transaction && *transaction == filter->transaction));
}

static void put_patch(json_t *object, const struct record *record, bool with_bytes)
{
    json_t *ranges = with_bytes ? json_array() : NULL;
    uint64_t count = 0, bytes = 0;
    struct patch_range range;
    for (struct patch rest = record->patch; patch_take(&rest, &range); count++) {
        bytes += range.size;
        if (!ranges)
            continue;
        json_t *row = add_row(ranges);
        put(row, "offset", count_value(range.offset));
        put(row, "size", count_value(range.size));
        if (record->kind == RECORD_UPDATE)
            put(row, "before", bytes_value(range.before, range.size));
        put(row, "after", bytes_value(range.after, range.size));
    }
    put(object, "ranges", count_value(count));
    put(object, "bytes", count_value(bytes));
    if (ranges)
        put(object, "images", ranges);
}

static json_t *change_value(const struct record *record, bool with_bytes)
{
    json_t *object = begin_record(record->lsn, record->kind == RECORD_UPDATE ? "update"
                                               : record->kind == RECORD_REDO ? "redo"
                                                                             : "compensation");
    put(object, "transaction", id_value(record->head.transaction));
    put(object, "page", count_value(record->head.page));
    put(object, "psn", count_value(record->head.psn));
    put(object, "undo_next", id_value(record->head.undo_next));
    put_patch(object, record, with_bytes);
    return object;
}

static json_t *callback_value(const struct record *record)
{
    json_t *object = begin_record(record->lsn, "callback");
    put(object, "page", count_value(record->head.page));
    put(object, "psn", count_value(record->head.psn));
    put(object, "after_node", id_value(record->after.node));
    put(object, "after_psn", count_value(record->after.psn));
    return object;
}

static json_t *page_value(const struct record *record, bool with_bytes)
{
    json_t *object = begin_record(record->lsn, "page");
    put(object, "page", count_value(record->head.page));
    put(object, "psn", count_value(record->head.psn));
    if (with_bytes)
        put(object, "image", bytes_value(record->body + sizeof(struct page_head), PAGE_BYTES));
    return object;
}

static json_t *checkpoint_value(const struct record *record, const struct record_filter *filter)
{
    json_t *entries = json_array();
    for (size_t i = 0; i < record->entry_count; i++) {
        if (record->dirty_pages && passes(filter, &(uint64_t){record->dirty_pages[i].page}, NULL)) {
            json_t *row = add_row(entries);
            put(row, "page", count_value(record->dirty_pages[i].page));
            put(row, "redo_lsn", id_value(record->dirty_pages[i].redo_lsn));
        } else if (record->active && passes(filter, NULL, &(uint64_t){record->active[i].id})) {
            json_t *row = add_row(entries);
            put(row, "transaction", id_value(record->active[i].id));
            put(row, "undo_next", id_value(record->active[i].undo_next));
        }
    }
    if (!json_array_size(entries) && !passes(filter, NULL, NULL)) {
        json_decref(entries);
        return NULL;
    }
    json_t *object = begin_record(record->lsn, record->dirty_pages ? "dirty_pages" : "active");
    put(object, "entries", entries);
    return object;
}

/* A transaction has an id in each database that it changed, and its commit names them all. */
static json_t *ending_value(const struct record *record, const struct record_filter *filter)
{
    uint64_t transaction = record->head.transaction;
    bool wanted = passes(filter, NULL, &transaction);
    json_t *object = begin_record(record->lsn, record->kind == RECORD_COMMIT ? "commit" : "end");
    put(object, "transaction", id_value(transaction));
    if (record->entry_count > 1)
        put(object, "with", json_array());
    for (size_t i = 1; i < record->entry_count; i++) {
        transaction = load64(record->ids + i * sizeof transaction);
        wanted |= passes(filter, NULL, &transaction);
        put(add_row(json_object_get(object, "with")), "transaction", id_value(transaction));
    }
    if (wanted)
        return object;
    json_decref(object);
    return NULL;
}

json_t *node_record_value(const struct record *record, const struct record_filter *filter)
{
    uint64_t page = record->head.page, transaction = record->head.transaction;
    if (record_is_change(record))
        return passes(filter, &page, &transaction) ? change_value(record, filter->with_bytes) : NULL;
    if (record->kind == RECORD_CALLBACK)
        return passes(filter, &page, NULL) ? callback_value(record) : NULL;
    if (record->kind == RECORD_PAGE)
        return passes(filter, &page, NULL) ? page_value(record, filter->with_bytes) : NULL;
    if (record->kind == RECORD_AWAY || record->kind == RECORD_PREPARE)
        return passes(filter, NULL, NULL)
                   ? begin_record(record->lsn, record->kind == RECORD_AWAY ? "away" : "prepare")
                   : NULL;
    if (record->kind != RECORD_COMMIT && record->kind != RECORD_END)
        return checkpoint_value(record, filter);
    return ending_value(record, filter);
}

/* The server's records begin with plain numbers, so a table describes them. */
struct part {
    const char *name;
    size_t offset, size;
    bool is_id;
};

/* clang-format off */
#define PART(T, member, is_id) {#member, offsetof(struct T, member), sizeof(((struct T *)0)->member), is_id}

static const struct shape {
    uint8_t kind;
    const char *name;
    size_t head_size, image_size;
    struct part parts[3];
} shapes[] = {
    {SERVER_EXTENTS, "extents", sizeof(uint32_t), 0, {{"count", 0, sizeof(uint32_t), false}}},
    {SERVER_TABLE, "table", sizeof(uint32_t), sizeof(struct table), {{"extent", 0, sizeof(uint32_t), false}}},
    {SERVER_REPLACEMENT, "replacement", sizeof(struct replacement_head), PAGE_BYTES,
     {PART(replacement_head, page, false), PART(replacement_head, psn, false)}},
    {SERVER_NODE, "node", sizeof(struct node_entry), 0,
     {PART(node_entry, node, true), PART(node_entry, epoch, false),
      {"reached", offsetof(struct node_entry, lsn), sizeof(uint64_t), true}}},
    {SERVER_INTENT, "intent", sizeof(struct intent_entry), 0,
     {PART(intent_entry, node, true), PART(intent_entry, extent, false)}},
    {SERVER_UNINTENT, "unintent", sizeof(struct intent_entry), 0,
     {PART(intent_entry, node, true), PART(intent_entry, extent, false)}},
    {SERVER_PLACE, "place", sizeof(struct place_head), 0,
     {PART(place_head, node, true), PART(place_head, lease_ms, false), PART(place_head, wrote, false)}},
    {SERVER_WRITING, "writing", sizeof(struct stable_entry), 0,
     {PART(stable_entry, node, true), PART(stable_entry, page, false), PART(stable_entry, stable, false)}},
    {SERVER_STABLE, "stable", sizeof(struct stable_entry), 0,
     {PART(stable_entry, node, true), PART(stable_entry, page, false), PART(stable_entry, stable, false)}},
    {SERVER_AREA, "area", sizeof(struct area_head), 0,
     {PART(area_head, first, false), PART(area_head, count, false)}},
    {SERVER_LEAVE, "leave", sizeof(uint64_t), 0, {{"node", 0, sizeof(uint64_t), true}}},
};
/* clang-format on */

static const struct shape *shape_of(uint8_t kind)
{
    for (size_t i = 0; i < COUNT_OF(shapes); i++)
        if (shapes[i].kind == kind)
            return &shapes[i];
    return NULL;
}

static void put_parts(json_t *object, const struct shape *shape, const uint8_t *body)
{
    for (size_t i = 0; shape && i < COUNT_OF(shape->parts) && shape->parts[i].name; i++) {
        const struct part *part = &shape->parts[i];
        uint64_t number = 0;
        memcpy(&number, body + part->offset, part->size);
        put(object, part->name, part->is_id ? id_value(number) : count_value(number));
    }
}

static bool tail_fits(const struct log_record *record, size_t size)
{
    if (record->kind == SERVER_AREA)
        return size && size <= AREA_NAME_MAX;
    return record->kind == SERVER_PLACE ? size && record->body[record->size - 1] == 0 : size == 0;
}

bool server_record_value(const struct log_record *record, const struct record_filter *filter, json_t **value)
{
    *value = NULL;
    const struct shape *shape = shape_of(record->kind);
    size_t fixed = shape ? shape->head_size + shape->image_size : 0;
    if (!shape || record->size < fixed || !tail_fits(record, record->size - fixed))
        return false;
    json_t *object = begin_record(record->lsn, shape->name);
    put_parts(object, shape, record->body);
    if (record->kind == SERVER_AREA) {
        char name[AREA_NAME_MAX + 1] = "";
        memcpy(name, record->body + fixed, record->size - fixed);
        put(object, "name", text_value(name));
    }
    if (record->kind == SERVER_PLACE) {
        const char *host = (const char *)record->body + fixed;
        put(object, "host", text_value(host));
        put(object, "log",
            text_value(fixed + strlen(host) + 1 < record->size ? host + strlen(host) + 1 : ""));
    }
    json_t *page = json_object_get(object, "page");
    if (!passes(filter, page ? &(uint64_t){(uint64_t)json_integer_value(page)} : NULL, NULL)) {
        json_decref(object);
        return true;
    }
    if (shape->image_size && filter->with_bytes)
        put(object, "image", bytes_value(record->body + shape->head_size, shape->image_size));
    *value = object;
    return true;
}
