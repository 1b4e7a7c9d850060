/* Rebuilding the server's state from its log, and reinstalling the images in it. Every step can be repeated.
 */
#include "server/storage/storage.h"

/* Returned for a record that makes no sense, to be put into words in one place. */
enum { NONSENSE = 1 };

struct restart {
    struct storage *storage;
    struct numbers writing; /* the entries just before this record: node, stable and page in turn */
};

static int restore_extents(struct storage *storage, const struct log_record *record)
{
    uint32_t count;
    if (record->size != sizeof count)
        return NONSENSE;
    memcpy(&count, record->body, sizeof count);
    if (count < storage->area.extent_count || count > EXTENT_MAX)
        return NONSENSE;
    storage->area.extent_count = count;
    return BESS_OK;
}

static int restore_table(struct storage *storage, const struct log_record *record)
{
    uint32_t extent;
    if (record->size != sizeof extent + sizeof(struct table))
        return NONSENSE;
    memcpy(&extent, record->body, sizeof extent);
    if (extent > storage->area.extent_count || extent >= EXTENT_MAX)
        return NONSENSE;
    storage->area.extent_count += extent == storage->area.extent_count;
    storage->has_images = true;
    return BESS_OK;
}

static int restore_page(struct storage *storage, const struct log_record *record,
                        const struct numbers *writing)
{
    struct replacement_head head;
    if (record->size != sizeof head + PAGE_BYTES)
        return NONSENSE;
    memcpy(&head, record->body, sizeof head);
    if (extent_of(head.page) >= storage->area.extent_count)
        return NONSENSE;
    storage->has_images = true;
    storage_forget_stable(storage, head.page);
    int rc = BESS_OK;
    for (size_t i = 0; !rc && i < writing->count; i += 3) {
        const uint64_t *entry = &writing->items[i];
        rc = entry[2] == head.page
                 ? storage_note_stable(storage, (struct stable_entry){entry[0], entry[1], head.page})
                 : NONSENSE;
    }
    return rc;
}

static int restore_stable(struct restart *restart, const struct log_record *record)
{
    struct stable_entry entry;
    if (record->size != sizeof entry)
        return NONSENSE;
    memcpy(&entry, record->body, sizeof entry);
    if (record->kind == SERVER_STABLE)
        return storage_note_stable(restart->storage, entry);
    struct numbers *writing = &restart->writing;
    int rc = numbers_reserve(writing, 3);
    if (!rc) {
        writing->items[writing->count++] = entry.node;
        writing->items[writing->count++] = entry.stable;
        writing->items[writing->count++] = entry.page;
    }
    return rc;
}

static int restore_node(struct storage *storage, const struct log_record *record)
{
    struct node_entry entry;
    if (record->size != sizeof entry)
        return NONSENSE;
    memcpy(&entry, record->body, sizeof entry);
    struct recorded_node *node = storage_enter_node(storage, entry.node);
    if (!node)
        return fail_memory();
    node->seen = (struct log_mark){.epoch = entry.epoch, .lsn = entry.lsn};
    return BESS_OK;
}

static int restore_intent(struct storage *storage, const struct log_record *record)
{
    struct intent_entry entry;
    if (record->size != sizeof entry)
        return NONSENSE;
    memcpy(&entry, record->body, sizeof entry);
    if (entry.extent >= storage->area.extent_count)
        return NONSENSE;
    struct recorded_node *node = storage_enter_node(storage, entry.node);
    if (!node)
        return fail_memory();
    node->place.wrote = true;
    if (record->kind == SERVER_INTENT)
        return map_put(&node->intents, entry.extent, node);
    storage_end_intent(node, entry.extent);
    return BESS_OK;
}

static int restore_place(struct storage *storage, const struct log_record *record)
{
    struct place_head head;
    if (record->size < sizeof head + 2 || record->body[record->size - 1] != 0)
        return NONSENSE;
    memcpy(&head, record->body, sizeof head);
    const char *host = (const char *)record->body + sizeof head;
    size_t host_size = strlen(host) + 1, log_size = record->size - sizeof head - host_size;
    if (host_size > HOST_MAX + 1 || !log_size || log_size > LOG_PATH_MAX + 1)
        return NONSENSE;
    struct recorded_node *node = storage_enter_node(storage, head.node);
    if (!node)
        return fail_memory();
    memcpy(node->place.host, host, host_size);
    memcpy(node->place.log, host + host_size, log_size);
    node->place.lease_ms = head.lease_ms;
    node->place.wrote = head.wrote;
    return BESS_OK;
}

static int restore_area(struct storage *storage, const struct log_record *record)
{
    struct area_head head;
    char name[AREA_NAME_MAX + 1] = "";
    if (record->size <= sizeof head || record->size - sizeof head > AREA_NAME_MAX)
        return NONSENSE;
    memcpy(&head, record->body, sizeof head);
    memcpy(name, record->body + sizeof head, record->size - sizeof head);
    uint32_t number;
    if ((uint64_t)head.first + head.count > storage->area.extent_count + 1 ||
        areas_number(&storage->area, name, &number))
        return NONSENSE;
    int rc = areas_make_room(&storage->area, head.first + head.count);
    for (uint32_t i = 0; !rc && i < head.count; i++)
        areas_assign(&storage->area, head.first + i, number);
    return rc;
}

static int restore(struct restart *restart, const struct log_record *record)
{
    struct storage *storage = restart->storage;
    switch (record->kind) {
    case SERVER_EXTENTS:
        return restore_extents(storage, record);
    case SERVER_TABLE:
        return restore_table(storage, record);
    case SERVER_REPLACEMENT:
        return restore_page(storage, record, &restart->writing);
    case SERVER_WRITING:
    case SERVER_STABLE:
        return restore_stable(restart, record);
    case SERVER_NODE:
        return restore_node(storage, record);
    case SERVER_INTENT:
    case SERVER_UNINTENT:
        return restore_intent(storage, record);
    case SERVER_PLACE:
        return restore_place(storage, record);
    case SERVER_AREA:
        return restore_area(storage, record);
    case SERVER_LEAVE:
        if (record->size != sizeof(uint64_t))
            return NONSENSE;
        storage_forget_node(storage, load64(record->body));
        return BESS_OK;
    default:
        return NONSENSE;
    }
}

static int visit(const struct log_record *record, void *arg)
{
    struct restart *restart = arg;
    int rc = restore(restart, record);
    /* Entries whose replacement a crash cut off are followed by something else, and never count. */
    if (record->kind != SERVER_WRITING)
        restart->writing.count = 0;
    return rc == NONSENSE ? log_fail_record(restart->storage->log, record->lsn) : rc;
}

static int check_stamp(const struct storage *storage, uint32_t area)
{
    const struct log *log = storage->log;
    const struct file *file = area_file(&storage->area, area);
    uint64_t stamp;
    int rc = stamp_read(file, &stamp);
    if (rc == BESS_CORRUPT && !log_anchor(log)->closed) /* a power cut may have torn it */
        return BESS_OK;
    if (rc || (area != MAIN_AREA && stamp == STAMP_UNUSED) ||
        (stamp >= lsn_block(log_anchor(log)->checkpoint_lsn) && stamp <= log->block))
        return rc;
    return fail(BESS_CORRUPT,
                "\"%s\" is %s than \"%s\"; one is damaged, or they are copies from different times",
                file->path, stamp > log->block ? "newer" : "older", log->folder.path);
}

static int open_annexes(struct storage *storage)
{
    int rc = BESS_OK;
    for (uint32_t area = MAIN_AREA + 1; !rc && area < AREAS_MAX; area++) {
        if (!areas_in_use(&storage->area, area))
            continue;
        rc = areas_open(&storage->area, area);
        if (!rc)
            rc = check_stamp(storage, area);
    }
    return rc;
}

int restart_read_log(struct storage *storage)
{
    storage->area.extent_count = 1;
    struct restart restart = {.storage = storage};
    int rc = log_scan(storage->log, log_anchor(storage->log)->checkpoint_lsn, visit, &restart);
    numbers_free(&restart.writing);
    storage->area.old_extent_count = storage->area.extent_count;
    return rc;
}

int restart_check_files(struct storage *storage)
{
    int rc = check_stamp(storage, MAIN_AREA);
    if (!rc)
        rc = open_annexes(storage);
    return rc ? rc : area_check_size(&storage->area);
}

static int reinstall_table(struct area *area, const uint8_t *body)
{
    uint32_t extent;
    struct table table;
    memcpy(&extent, body, sizeof extent);
    memcpy(&table, body + sizeof extent, sizeof table);
    return area_write_table(area, extent, &table);
}

static int reinstall_page(struct area *area, const uint8_t *body)
{
    struct replacement_head head;
    memcpy(&head, body, sizeof head);
    const uint8_t *image = body + sizeof head;
    struct table table;
    int rc = area_read_table(area, extent_of(head.page), &table);
    table.entries[head.page % EXTENT_PAGES] = area_entry(area, head.page, head.psn, image);
    if (!rc)
        rc = area_write(area, (struct run){head.page, 1}, image);
    return rc ? rc : area_write_table(area, extent_of(head.page), &table);
}

/* restart has checked these records. */
static int reinstall_image(const struct log_record *record, void *area)
{
    if (record->kind == SERVER_TABLE)
        return reinstall_table(area, record->body);
    return record->kind == SERVER_REPLACEMENT ? reinstall_page(area, record->body) : BESS_OK;
}

int reinstall(struct storage *storage)
{
    if (!storage->has_images)
        return BESS_OK;
    int rc =
        log_scan(storage->log, log_anchor(storage->log)->checkpoint_lsn, reinstall_image, &storage->area);
    storage->has_images = rc != BESS_OK;
    return rc;
}
