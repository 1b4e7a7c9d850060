/* The records of objects, large objects and forwards. */
#include "client/dump/dumper.h"

#include "client/dump/cover.h"
#include "client/dump/format.h"
#include "client/map/pages.h"
#include "client/object/large.h"
#include "client/object/layout.h"
#include "client/object/objects.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* An array goes on in another record once its text is this long, and a large object after so many bytes. */
enum { PART_BYTES = 32 << 10 };

static void begin_part(struct dumper *dumper, uint64_t id, uint64_t at)
{
    dump_begin(dumper, "part");
    write_member(&dumper->writer, "id", id);
    write_member(&dumper->writer, "at", at);
}

static int end_with_bytes(struct dumper *dumper, const uint8_t *bytes, size_t size)
{
    write_text(&dumper->writer, ",\"bytes\":");
    write_bytes(&dumper->writer, bytes, without_last_zeros(bytes, size));
    return dump_end(dumper);
}

static int dump_links(struct dumper *dumper, const uint8_t *bytes, size_t size)
{
    struct writer *writer = &dumper->writer;
    int rc = BESS_OK;
    write_text(writer, size > WORD_BYTES ? "[" : "");
    for (size_t at = 0; !rc && at < size; at += WORD_BYTES) {
        const void *link = (const void *)load64(bytes + at);
        write_text(writer, at ? "," : "");
        if (link)
            rc = dump_reference(dumper, guarded_offset(dumper->db, link));
        else
            write_text(writer, "null");
    }
    write_text(writer, size > WORD_BYTES ? "]" : "");
    return rc;
}

static int dump_field(struct dumper *dumper, const struct stored_field *field, const uint8_t *bytes)
{
    struct writer *writer = &dumper->writer;
    write_name(writer, field->name);
    write_text(writer, ":");
    int kind = kind_shown(field);
    if (kind == BESS_KIND_LINK)
        return dump_links(dumper, bytes, field->size);
    if (kind == BESS_KIND_BYTES)
        write_bytes(writer, bytes, without_last_zeros(bytes, field->size));
    else
        write_number(writer, kind, bytes, field->size);
    return BESS_OK;
}

static int dump_element(struct dumper *dumper, const struct cover *cover, const uint8_t *bytes)
{
    struct writer *writer = &dumper->writer;
    const char *comma = "";
    int rc = BESS_OK;
    write_text(writer, "{");
    for (uint32_t i = 0; !rc && i < cover->count; i++) {
        const struct stored_field *field = cover->stretches[i].field;
        if (!field)
            continue;
        write_text(writer, comma);
        comma = ",";
        rc = dump_field(dumper, field, bytes + field->offset);
    }
    cover_gather(cover, bytes, dumper->row);
    size_t size = without_last_zeros(dumper->row, cover->gap_bytes);
    if (size) {
        write_text(writer, comma);
        write_string(writer, REST_KEY, strlen(REST_KEY));
        write_text(writer, ":");
        write_bytes(writer, dumper->row, size);
    }
    write_text(writer, "}");
    return rc;
}

static int dump_array(struct dumper *dumper, uint64_t id, const struct stored_type *type,
                      const struct cover *cover, size_t count)
{
    struct writer *writer = &dumper->writer;
    for (size_t at = 0;;) {
        int rc = BESS_OK;
        write_text(writer, ",\"values\":[");
        for (uint64_t start = writer->size; !rc && at < count && writer->size - start < PART_BYTES; at++) {
            const uint8_t *bytes = dumper->data + at * type->size;
            write_text(writer, writer->size > start ? "," : "");
            rc = type->id == TYPE_REF ? dump_links(dumper, bytes, WORD_BYTES)
                                      : dump_element(dumper, cover, bytes);
        }
        write_text(writer, "]");
        rc = rc ? rc : dump_end(dumper);
        if (rc || at == count)
            return rc;
        begin_part(dumper, id, at);
    }
}

/* NULL for lack of memory. */
static const struct cover *find_cover(struct dumper *dumper, const struct stored_type *type)
{
    struct cover *cover = map_get(&dumper->covers, type->id);
    if (cover)
        return cover;
    cover = cover_of(type);
    if (cover && !map_put(&dumper->covers, type->id, cover))
        return cover;
    free(cover);
    return NULL;
}

static int dump_data(struct dumper *dumper, uint64_t id, const struct stored_type *type, struct slot slot)
{
    if (slot.size)
        memcpy(dumper->data, bess_read(dumper->db, (const void *)slot.data, slot.size), slot.size);
    size_t count = slot.size / type->size;
    bool single = count == 1 && type->id != TYPE_BYTE && type->id != TYPE_REF;
    if (!single)
        write_member(&dumper->writer, "count", count);
    if (type->id == TYPE_BYTE)
        return end_with_bytes(dumper, dumper->data, count);
    const struct cover *cover = find_cover(dumper, type);
    if (!cover)
        return fail_memory();
    if (!single)
        return dump_array(dumper, id, type, cover, count);
    write_text(&dumper->writer, ",\"value\":");
    int rc = dump_element(dumper, cover, dumper->data);
    return rc ? rc : dump_end(dumper);
}

/* Zeros need no record. Parts do not depend on where the object's segments happen to end. */
static int dump_stretch(struct dumper *dumper, uint64_t id, uint64_t object, uint64_t at)
{
    size_t size = bess_large_read(dumper->db, guarded_at(dumper->db, object), at, dumper->data, PART_BYTES);
    if (all_zero(dumper->data, size))
        return dumper->writer.progress(NULL, dumper->writer.done, dumper->writer.total);
    size_t first = 0;
    while (!dumper->data[first])
        first++;
    begin_part(dumper, id, at + first);
    return end_with_bytes(dumper, dumper->data + first, size - first);
}

static int dump_large(struct dumper *dumper, uint64_t id, uint64_t object)
{
    struct large large;
    int rc = large_open(dumper->db, object, &large);
    if (rc)
        return rc;
    write_member(&dumper->writer, "count", large.size);
    rc = dump_end(dumper);
    for (uint64_t at = 0, step; !rc && at < large.size; at += max64(step, PART_BYTES)) {
        struct large_segment segment;
        pages_unpin(dumper->db);
        rc = large_tree_find(&large, at, &segment);
        step = rc || segment.entry.page ? 0 : (large_segment_end(&segment) - at) / PART_BYTES * PART_BYTES;
        if (!rc && !step)
            rc = dump_stretch(dumper, id, object, at);
    }
    return rc;
}

static int dump_forward(struct dumper *dumper, uint64_t id, uint64_t object)
{
    int rc;
    const struct forward_page *page = page_read(dumper->db, page_at(object), &rc);
    if (!page)
        return rc;
    struct writer *writer = &dumper->writer;
    char database[40];
    (void)snprintf(database, sizeof database, ",\"database\":\"0x%" PRIx64 "\"", page->database);
    dump_begin(dumper, "forward");
    write_member(writer, "id", id);
    write_text(writer, database);
    write_member(writer, "page", page->segment);
    write_member(writer, "slot", page->forwards[slot_index(object)].slot);
    write_member(writer, "reuse", page->forwards[slot_index(object)].reuse);
    return dump_end(dumper);
}

/* Finds its type, which must be one that has a record. */
static int check_slot(bess_db *db, uint64_t object, struct slot slot, const struct stored_type **type)
{
    const struct stored_type *named = NULL;
    struct cell cell = {0};
    int rc = slot.size <= BESS_OBJECT_MAX ? cell_find(db, object, &cell) : fail_page(db, page_at(object));
    if (!rc)
        rc = type_by_id(db, slot.type, type);
    if (!rc)
        rc = type_by_name(db, (*type)->name, &named);
    if (!rc &&
        (named != *type || slot.data != (uintptr_t)guarded_at(db, cell.data) || slot.size % (*type)->size))
        rc = fail_page(db, page_at(object));
    return rc;
}

int dump_object(struct dumper *dumper, uint64_t id)
{
    bess_db *db = dumper->db;
    uint64_t object = 0;
    struct referent found = {0};
    pages_unpin(db);
    int rc = numbering_object(&dumper->numbering, id, &object);
    if (!rc)
        rc = object_expect(db, object, &found);
    if (rc || !found.slot)
        return rc ? rc : dump_forward(dumper, id, object);
    struct slot slot = *found.slot;
    const struct stored_type *type;
    rc = check_slot(db, object, slot, &type);
    if (rc)
        return rc;

    const char *file = bess_file_name(bess_file_of(db, guarded_at(db, object)));
    dump_begin(dumper, "object");
    write_member(&dumper->writer, "id", id);
    write_text(&dumper->writer, ",\"type\":");
    write_name(&dumper->writer, type->name);
    if (strcmp(file, BESS_MAIN) != 0) {
        write_text(&dumper->writer, ",\"file\":");
        write_name(&dumper->writer, file);
    }
    return type_is_large(type) ? dump_large(dumper, id, object) : dump_data(dumper, id, type, slot);
}
