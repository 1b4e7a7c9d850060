/* Rebuilding the server's state from its log, and reinstalling the images in it. Every step can be repeated.
 */
#include "server/state.h"

/* Returned for a record that makes no sense, to be put into words in one place. */
enum { NONSENSE = 1 };

static int restore_extents(struct server *server, const struct log_record *record)
{
    uint32_t count;
    if (record->size != sizeof count)
        return NONSENSE;
    memcpy(&count, record->body, sizeof count);
    if (count < server->area.extent_count || count > EXTENT_MAX)
        return NONSENSE;
    server->area.extent_count = count;
    return area_check_size(&server->area);
}

static int restore_table(struct server *server, const struct log_record *record)
{
    uint32_t extent;
    if (record->size != sizeof extent + sizeof(struct table))
        return NONSENSE;
    memcpy(&extent, record->body, sizeof extent);
    if (extent > server->area.extent_count || extent >= EXTENT_MAX)
        return NONSENSE;
    if (extent == server->area.extent_count) {
        server->area.extent_count++;
        int rc = area_check_size(&server->area);
        if (rc)
            return rc;
    }
    server->has_images = true;
    return BESS_OK;
}

static int restore_stable(struct server *server, const uint8_t *bytes)
{
    struct stable_entry stable;
    memcpy(&stable, bytes, sizeof stable);
    if (!member_find(server, stable.node))
        return NONSENSE;
    struct dct_entry *entry = dct_enter(&server->dct, stable.page, stable.node, stable.stable);
    if (!entry)
        return fail_memory();
    entry->covered = entry->stable = stable.stable;
    return BESS_OK;
}

static int restore_page(struct server *server, const struct log_record *record)
{
    struct replacement_head head;
    size_t fixed = sizeof head + PAGE_BYTES;
    if (record->size < fixed || (record->size - fixed) % sizeof(struct stable_entry))
        return NONSENSE;
    memcpy(&head, record->body, sizeof head);
    if (extent_of(head.page) >= server->area.extent_count)
        return NONSENSE;

    server->has_images = true;
    int rc = BESS_OK;
    dct_remove_page(&server->dct, head.page);
    for (size_t at = fixed; !rc && at < record->size; at += sizeof(struct stable_entry))
        if (load64(record->body + at + offsetof(struct stable_entry, stable)) != head.psn)
            rc = restore_stable(server, record->body + at);
    return rc;
}

static int restore_node(struct server *server, const struct log_record *record)
{
    struct node_entry entry;
    if (record->size != sizeof entry)
        return NONSENSE;
    memcpy(&entry, record->body, sizeof entry);
    struct member *member = member_enter(server, entry.node);
    if (!member)
        return fail_memory();
    member->seen = (struct log_mark){.epoch = entry.epoch, .lsn = entry.lsn};
    return BESS_OK;
}

static int restore_intent(struct server *server, const struct log_record *record)
{
    struct intent_entry entry;
    if (record->size != sizeof entry)
        return NONSENSE;
    memcpy(&entry, record->body, sizeof entry);
    if (entry.extent >= server->area.extent_count)
        return NONSENSE;
    struct member *member = member_enter(server, entry.node);
    return member ? map_put(&member->intents, entry.extent, member) : fail_memory();
}

static int restore_leave(struct server *server, const struct log_record *record)
{
    struct member *member =
        record->size == sizeof member->id ? member_find(server, load64(record->body)) : NULL;
    if (!member)
        return NONSENSE;
    member_remove(member);
    return BESS_OK;
}

static int restore(struct server *server, const struct log_record *record)
{
    switch (record->kind) {
    case SERVER_EXTENTS:
        return restore_extents(server, record);
    case SERVER_TABLE:
        return restore_table(server, record);
    case SERVER_REPLACEMENT:
        return restore_page(server, record);
    case SERVER_NODE:
        return restore_node(server, record);
    case SERVER_INTENT:
        return restore_intent(server, record);
    case SERVER_STABLE:
        return record->size == sizeof(struct stable_entry) ? restore_stable(server, record->body) : NONSENSE;
    case SERVER_LEAVE:
        return restore_leave(server, record);
    default:
        return NONSENSE;
    }
}

static int visit(const struct log_record *record, void *arg)
{
    struct server *server = arg;
    int rc = restore(server, record);
    return rc == NONSENSE ? log_fail_record(server->log, record->lsn) : rc;
}

static int check_stamp(const struct server *server)
{
    const struct log *log = server->log;
    uint64_t stamp;
    int rc = area_read_stamp(&server->area, &stamp);
    if (rc == BESS_CORRUPT && !log_anchor(log)->closed) /* a power cut may have torn it */
        return BESS_OK;
    if (rc || (stamp >= lsn_block(log_anchor(log)->checkpoint_lsn) && stamp <= log->block))
        return rc;
    return fail(BESS_CORRUPT,
                "\"%s\" is %s than \"%s\"; one is damaged, or they are copies from different times",
                server->area.file.path, stamp > log->block ? "newer" : "older", log->folder.path);
}

int restart(struct server *server)
{
    server->area.extent_count = 1;
    int rc = area_check_size(&server->area);
    if (!rc)
        rc = check_stamp(server);
    if (!rc)
        rc = log_scan(server->log, log_anchor(server->log)->checkpoint_lsn, visit, server);
    server->area.old_extent_count = server->area.extent_count;
    return rc;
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

int reinstall(struct server *server)
{
    if (!server->has_images)
        return BESS_OK;
    int rc = log_scan(server->log, log_anchor(server->log)->checkpoint_lsn, reinstall_image, &server->area);
    server->has_images = rc != BESS_OK;
    return rc;
}
