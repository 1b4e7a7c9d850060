/* The order of a dump's records, and those that only name things. */
#include "client/dump/load.h"

#include "bess/base/memory.h"
#include "client/dump/format.h"
#include "client/dump/planner.h"
#include "client/dump/reader.h"
#include "client/dump/values.h"

#include <inttypes.h>

#define FIRST_LINE "{\"is\":\"bess-dump\",\"version\":1}"

static bool is_among(const char *key, size_t size, const char *keys)
{
    for (size_t length; *keys; keys += length + strspn(keys + length, ", ")) {
        length = strcspn(keys, ",");
        if (length == size && !memcmp(key, keys, size))
            return true;
    }
    return false;
}

int expect_members(const json_t *object, const char *keys)
{
    json_t *members = (json_t *)(uintptr_t)object;
    for (void *at = json_object_iter(members); at; at = json_object_iter_next(members, at)) {
        const char *key = json_object_iter_key(at);
        if (!is_among(key, strlen(key), keys))
            return fail(BESS_INVALID, "unknown member \"%.100s\"; the members here are %s", key, keys);
    }
    return BESS_OK;
}

int blame_member(int status, const char *key)
{
    return status ? fail_while(status, "\"%.300s\"", key) : BESS_OK;
}

int member_count(const json_t *object, const char *key, uint64_t least, uint64_t most, uint64_t *count)
{
    return blame_member(read_count(json_object_get(object, key), least, most, count), key);
}

int member_name(const json_t *object, const char *key, char name[BESS_NAME_MAX + 1])
{
    return blame_member(read_name(json_object_get(object, key), name), key);
}

int plan_step(struct planner *planner, struct step step, const void *bytes)
{
    step.line = planner->line;
    int rc = spill_append(&planner->plan->steps, &step, sizeof step);
    return rc ? rc : spill_append(&planner->plan->steps, bytes, step.size);
}

static int add_file(struct plan *plan, const char *name)
{
    if (json_object_get(plan->file_numbers, name))
        return fail(BESS_INVALID, "there is a file \"%s\" already; remove this record", name);
    json_t *number = json_integer((json_int_t)json_array_size(plan->files));
    bool failed = json_object_set_new_nocheck(plan->file_numbers, name, number) ||
                  json_array_append_new(plan->files, json_string_nocheck(name));
    return failed ? fail_memory() : BESS_OK;
}

static int plan_file(struct planner *planner, const json_t *record)
{
    char name[BESS_NAME_MAX + 1];
    int rc = member_name(record, "name", name);
    return rc ? rc : add_file(planner->plan, name);
}

/* Starts the step's bytes with the name. */
static int begin_named(struct planner *planner, const json_t *record, const char *key, struct step *step)
{
    int rc = member_name(record, key, (char *)planner->data);
    step->size = rc ? 0 : (uint32_t)strlen((char *)planner->data) + 1;
    return rc;
}

static int plan_root(struct planner *planner, const json_t *record)
{
    struct step step = {.kind = STEP_ROOT};
    int rc = begin_named(planner, record, "name", &step);
    if (!rc)
        rc = member_count(record, "to", 1, EXACT_MAX, &step.id);
    return rc ? rc : plan_step(planner, step, planner->data);
}

static int plan_index(struct planner *planner, const json_t *record)
{
    struct step step = {.kind = STEP_INDEX};
    int rc = begin_named(planner, record, "name", &step);
    return rc ? rc : plan_step(planner, step, planner->data);
}

static int plan_entry(struct planner *planner, const json_t *record)
{
    struct step step = {.kind = STEP_ENTRY};
    size_t size = 0;
    int rc = begin_named(planner, record, "index", &step);
    if (!rc)
        rc = blame_member(
            read_bytes(json_object_get(record, "key"), planner->data + step.size, BESS_KEY_MAX, &size),
            "key");
    if (!rc)
        rc = blame_member(read_link(json_object_get(record, "to"), &step.id), "to");
    if (!rc && !step.id)
        rc = fail(BESS_INVALID, "an entry cannot lead to null; give an id, or remove the record");
    step.size += (uint32_t)size;
    return rc ? rc : plan_step(planner, step, planner->data);
}

static int plan_end(struct planner *planner, const json_t *record)
{
    uint64_t count = planner->records;
    planner->ended = true;
    int rc =
        json_object_get(record, "records") ? member_count(record, "records", 0, EXACT_MAX, &count) : BESS_OK;
    if (rc || count == planner->records)
        return rc;
    return fail(BESS_INVALID,
                "the dump had %" PRIu64 " records between its first and last, and now has %" PRIu64
                "; if that is meant, end it with {\"is\":\"end\"}",
                count, planner->records);
}

static const struct record_kind {
    const char *name, *members;
    int (*plan)(struct planner *planner, const json_t *record);
} record_kinds[] = {
    {"object", "is, id, type, file, count, value, values, bytes", plan_object},
    {"entry", "is, index, key, to", plan_entry},
    {"part", "is, id, at, values, bytes", plan_part},
    {"forward", "is, id, database, page, slot, reuse", plan_forward},
    {"type", "is, name, size, fields", plan_type},
    {"file", "is, name", plan_file},
    {"root", "is, name, to", plan_root},
    {"index", "is, name", plan_index},
    {"end", "is, records", plan_end},
};

static int plan_record(struct planner *planner, const json_t *record)
{
    if (planner->ended)
        return fail(BESS_INVALID,
                    "a record follows the end; move {\"is\":\"end\"} last, and load one dump at a time");
    const json_t *is = json_object_get(record, "is");
    for (const struct record_kind *kind = record_kinds; kind < record_kinds + COUNT_OF(record_kinds);
         kind++) {
        if (strcmp(word_of(is), kind->name) != 0)
            continue;
        int rc = expect_members(record, kind->members);
        if (!rc && kind->plan != plan_part)
            rc = plan_end_object(planner);
        rc = rc ? rc : kind->plan(planner, record);
        planner->records++;
        return rc;
    }
    return fail(BESS_INVALID,
                "\"is\" must be type, file, object, part, forward, root, index, entry or end, not \"%.40s\"",
                word_of(is));
}

static int check_first(const json_t *record)
{
    if (!record)
        return fail(BESS_INVALID, "the input is empty; give a dump on standard input");
    if (strcmp(word_of(json_object_get(record, "is")), "bess-dump") != 0)
        return fail(BESS_INVALID, "this is not the start of a dump, which is " FIRST_LINE);
    uint64_t version = 0;
    int rc = member_count(record, "version", 1, EXACT_MAX, &version);
    if (!rc && version > DUMP_VERSION)
        return fail(BESS_INVALID,
                    "the dump is of version %" PRIu64 ", and this reads version %d; use a newer bess",
                    version, DUMP_VERSION);
    return rc ? rc : expect_members(record, "is, version");
}

static int plan_records(struct planner *planner, struct reader *reader)
{
    json_t *record;
    int rc = reader_next(reader, &record, &planner->line);
    if (!rc)
        rc = check_first(record);
    while (!rc && record) {
        json_decref(record);
        rc = reader_next(reader, &record, &planner->line);
        if (record)
            rc = plan_record(planner, record);
    }
    json_decref(record);
    if (!rc && !planner->ended)
        rc =
            fail(BESS_INVALID, "the input stops after this record, so it may be cut short; a whole dump ends "
                               "with {\"is\":\"end\"}");
    return rc == BESS_INVALID || rc == BESS_LIMIT ? fail_on_line(rc, planner->line) : rc;
}

static int start_plan(struct plan *plan)
{
    plan->files = json_array();
    plan->type_numbers = json_object();
    plan->file_numbers = json_object();
    int rc = add_file(plan, BESS_MAIN);
    return rc ? rc : plan_own_types(plan);
}

int plan_read(int descriptor, bess_progress *progress, struct plan **plan)
{
    struct planner *planner = memory_new(struct planner);
    struct reader *reader = reader_open(descriptor, progress);
    *plan = memory_new(struct plan);
    int rc = planner && reader && *plan ? start_plan(*plan) : fail_memory();
    if (!rc) {
        planner->plan = *plan;
        rc = plan_records(planner, reader);
    }
    reader_close(reader);
    memory_delete(planner);
    if (rc) {
        plan_free(*plan);
        *plan = NULL;
    }
    return rc;
}

void plan_free(struct plan *plan)
{
    if (!plan)
        return;
    plan_free_types(plan);
    json_decref(plan->files);
    json_decref(plan->type_numbers);
    json_decref(plan->file_numbers);
    spill_free(&plan->shapes);
    spill_free(&plan->steps);
    memory_delete(plan);
}
