/* The order of a dump, and the records that come from the catalog. */
#include "client/dump/dump.h"

#include "bess/base/memory.h"
#include "client/api/attempt.h"
#include "client/api/bulk.h"
#include "client/dump/dumper.h"
#include "client/dump/format.h"
#include "client/map/pages.h"
#include "client/object/catalog.h"
#include "client/object/files.h"
#include "client/object/layout.h"
#include "client/object/objects.h"

#include <stdlib.h>

void dump_begin(struct dumper *dumper, const char *kind)
{
    write_text(&dumper->writer, "{\"is\":\"");
    write_text(&dumper->writer, kind);
    write_text(&dumper->writer, "\"");
}

int dump_end(struct dumper *dumper)
{
    struct writer *writer = &dumper->writer;
    write_text(writer, "}\n");
    dumper->records++;
    return writer->status ? writer->status : writer->progress(NULL, writer->done, writer->total);
}

int dump_reference(struct dumper *dumper, uint64_t object)
{
    bess_db *db = dumper->db;
    uint64_t id = 0;
    int rc = in_database(db, object) && is_slot_offset(object) ? numbering_id(&dumper->numbering, object, &id)
                                                               : BESS_OK;
    if (rc || id) {
        write_count(&dumper->writer, id);
        return rc;
    }
    struct referent found;
    pages_unpin(db);
    rc = object_find(db, object, &found);
    if (rc == BESS_INVALID || (!rc && (found.slot || found.forward)))
        return fail(BESS_CORRUPT,
                    "a link, root or index of \"%s\" leads to no object of a file; run \"bess check\"",
                    db->port->name);
    write_text(&dumper->writer, "\"" DELETED_WORD "\"");
    return rc;
}

static void begin_named(struct dumper *dumper, const char *kind, const char *name)
{
    dump_begin(dumper, kind);
    write_text(&dumper->writer, ",\"name\":");
    write_name(&dumper->writer, name);
}

static int dump_type(struct dumper *dumper, const char *name, uint64_t number)
{
    const struct stored_type *type;
    int rc = type_by_id(dumper->db, (uint32_t)number, &type);
    if (rc || strcmp(type->name, name) != 0)
        return rc ? rc : fail_page(dumper->db, CATALOG_PAGE);
    struct writer *writer = &dumper->writer;
    begin_named(dumper, "type", name);
    write_member(writer, "size", type->size);
    write_text(writer, ",\"fields\":[");
    for (uint32_t i = 0; i < type->field_count; i++) {
        const struct stored_field *field = &type->fields[i];
        write_text(writer, i ? ",{\"name\":" : "{\"name\":");
        write_name(writer, field->name);
        write_text(writer, ",\"kind\":");
        write_name(writer, kind_words[field->kind]);
        write_member(writer, "offset", field->offset);
        write_member(writer, "size", field->size);
        write_text(writer, "}");
    }
    write_text(writer, "]");
    return dump_end(dumper);
}

static int dump_file(struct dumper *dumper, const char *name, uint64_t unused)
{
    (void)unused;
    uint32_t arena;
    int rc = file_find(dumper->db, name, false, &arena);
    if (!rc)
        rc = numbering_add_file(&dumper->numbering, dumper->db, arena);
    begin_named(dumper, "file", name);
    return rc ? rc : dump_end(dumper);
}

static int end_with_reference(struct dumper *dumper, uint64_t object)
{
    write_text(&dumper->writer, ",\"to\":");
    int rc = dump_reference(dumper, object);
    return rc ? rc : dump_end(dumper);
}

static int dump_root(struct dumper *dumper, const char *name, uint64_t object)
{
    begin_named(dumper, "root", name);
    return end_with_reference(dumper, object);
}

/* False at the end, or with a failure. */
static bool step(bess_db *db, struct tree_cursor *cursor, int *status)
{
    pages_unpin(db);
    if (!*status)
        *status = tree_cursor_next(db, cursor);
    return !*status && !cursor->ended;
}

static int dump_index(struct dumper *dumper, const char *name, uint64_t root)
{
    struct tree_cursor cursor;
    tree_cursor_start(&cursor, (uint32_t)root, (struct key){NULL, 0}, (struct key){NULL, 0}, false);
    begin_named(dumper, "index", name);
    int rc = dump_end(dumper);
    while (step(dumper->db, &cursor, &rc)) {
        struct key key = tree_cursor_key(&cursor);
        dump_begin(dumper, "entry");
        write_text(&dumper->writer, ",\"index\":");
        write_name(&dumper->writer, name);
        write_text(&dumper->writer, ",\"key\":");
        write_bytes(&dumper->writer, key.bytes, key.size);
        rc = end_with_reference(dumper, tree_cursor_value(&cursor));
    }
    return rc;
}

static int dump_section(struct dumper *dumper, enum catalog_section section,
                        int (*dump)(struct dumper *dumper, const char *name, uint64_t value))
{
    struct catalog_key low, high;
    struct tree_cursor cursor;
    tree_cursor_start(&cursor, CATALOG_PAGE, catalog_key(&low, section, 0, 0, ""),
                      catalog_key(&high, section + 1, 0, 0, ""), false);
    int rc = BESS_OK;
    while (step(dumper->db, &cursor, &rc)) {
        char name[BESS_NAME_MAX + 1];
        rc = catalog_name(tree_cursor_key(&cursor), 1, name) ? dump(dumper, name, tree_cursor_value(&cursor))
                                                             : fail_page(dumper->db, CATALOG_PAGE);
    }
    return rc;
}

static int dump_objects(struct dumper *dumper)
{
    struct writer *writer = &dumper->writer;
    int rc = numbering_finish(&dumper->numbering, dumper->db);
    writer->total = dumper->numbering.count + 1; /* the last is for roots and indexes */
    for (; !rc && writer->done < dumper->numbering.count; writer->done++)
        rc = dump_object(dumper, writer->done + 1);
    return rc;
}

static void forget_attempt(struct dumper *dumper)
{
    numbering_free(&dumper->numbering);
    map_each (entry, &dumper->covers)
        free(entry->value);
    map_free(&dumper->covers, 0);
    writer_start_again(&dumper->writer);
    dumper->records = 0;
}

static int dump_all(bess_db *db, void *arg)
{
    struct dumper *dumper = arg;
    forget_attempt(dumper);
    bulk_take_precedence(db);
    dump_begin(dumper, "bess-dump");
    write_member(&dumper->writer, "version", DUMP_VERSION);
    or_unwind(db, dump_end(dumper));
    or_unwind(db, dump_section(dumper, CATALOG_TYPE_NAME, dump_type));
    or_unwind(db, numbering_add_file(&dumper->numbering, db, FIRST_ARENA_PAGE));
    or_unwind(db, dump_section(dumper, CATALOG_FILE, dump_file));
    or_unwind(db, dump_objects(dumper));
    or_unwind(db, dump_section(dumper, CATALOG_ROOT, dump_root));
    or_unwind(db, dump_section(dumper, CATALOG_INDEX, dump_index));
    return BESS_OK;
}

int dump_database(bess_db *db, int descriptor, bess_progress *progress)
{
    struct dumper *dumper = memory_new(struct dumper);
    if (!dumper)
        return fail_memory();
    dumper->db = db;
    dumper->writer.descriptor = descriptor;
    dumper->writer.progress = dumper->numbering.progress = progress;
    int rc = bess_run(db, BESS_READ_ONLY, dump_all, dumper);

    /* Only the commit shows that the locks were held throughout. */
    if (!rc) {
        dump_begin(dumper, "end");
        write_member(&dumper->writer, "records", dumper->records - 1);
        rc = dump_end(dumper);
    }
    if (!rc)
        rc = writer_finish(&dumper->writer);
    forget_attempt(dumper);
    memory_delete(dumper);
    return rc;
}
