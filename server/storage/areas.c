#include "server/storage/areas.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"
#include "bess/format/label.h"

#include <stdio.h>

#define NEW_ANNEX_NAME ANNEX_FILE_NAME ".new"

static const struct label_kind annex_kind = {
    {'B', 'e', 'S', 'S', 'a', 'r', 'e', 'a'}, DATA_FORMAT_VERSION, "storage area"};

/* With its name in it, one folder cannot pass for two areas. */
struct annex_label {
    uint64_t database;
    char name[AREA_NAME_MAX + 1];
};

int areas_check_name(const char *name)
{
    size_t length = strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-");
    if (length && length <= AREA_NAME_MAX && !name[length] && *name != '.')
        return BESS_OK;
    return fail(
        BESS_INVALID,
        "an area's name has 1 to %d letters, digits, dots, dashes and underscores, and starts with no dot",
        AREA_NAME_MAX);
}

const char *areas_name(const struct area *area, uint32_t number)
{
    return number == MAIN_AREA ? BESS_MAIN : area->annexes[number].name;
}

static void close_annex(struct annex *annex)
{
    if (annex->lock)
        annex->folder.disk->unlock(annex->folder.disk, annex->lock);
    annex->lock = NULL;
    file_close(&annex->file);
    file_close(&annex->folder);
}

int areas_number(struct area *area, const char *name, uint32_t *number)
{
    int rc = areas_check_name(name);
    for (*number = 0; !rc && *number < AREAS_MAX; ++*number)
        if (!strcmp(areas_name(area, *number), name))
            return BESS_OK;
    for (*number = 0; !rc && *number < AREAS_MAX; ++*number) {
        if (areas_in_use(area, *number))
            continue;
        close_annex(&area->annexes[*number]);
        area->annexes[*number] = (struct annex){0};
        memcpy(area->annexes[*number].name, name, strlen(name));
        return BESS_OK;
    }
    return rc ? rc : fail(BESS_LIMIT, "a database can use no more than %d storage areas", AREAS_MAX);
}

int annex_open_folder(const struct area *area, const struct annex *annex, struct file *folder)
{
    char path[sizeof AREAS_NAME + sizeof annex->name];
    (void)snprintf(path, sizeof path, AREAS_NAME "/%s", annex->name);
    return file_open(folder, &area->folder, path, DISK_FOLDER);
}

static struct annex_label label_of(const struct area *area, const struct annex *annex)
{
    struct annex_label label = {.database = area->label.database};
    memcpy(label.name, annex->name, sizeof label.name);
    return label;
}

static int open_file(const struct area *area, struct annex *annex)
{
    struct annex_label found, proper = label_of(area, annex);
    int rc = file_open(&annex->file, &annex->folder, ANNEX_FILE_NAME, area->open_flags);
    if (!rc)
        rc = label_read(&annex->file, 0, &annex_kind, &found, sizeof found);
    if (rc)
        return rc;
    if (memcmp(&found, &proper, sizeof found) != 0)
        return fail(BESS_CORRUPT, "\"%s\" belongs to another %s", annex->file.path,
                    found.database == proper.database ? "area" : "database");
    struct disk *disk = annex->folder.disk;
    int result = disk->lock(disk, annex->folder.descriptor, ANNEX_FILE_NAME, &annex->lock);
    if (!result)
        return BESS_OK;
    annex->lock = NULL;
    return result == -EWOULDBLOCK
               ? fail(BESS_BUSY, "\"%s\" is in use by a copy of this database", annex->file.path)
               : fail_errno(-result, "could not lock \"%s\"", annex->file.path);
}

int areas_open(struct area *area, uint32_t number)
{
    struct annex *annex = &area->annexes[number];
    int rc = annex_open_folder(area, annex, &annex->folder);
    if (!rc)
        rc = open_file(area, annex);
    return rc == BESS_NOT_FOUND
               ? fail_while(BESS_CORRUPT,
                            "storage area \"%s\" is missing; mount it, or repair the database from a backup",
                            annex->name)
               : rc;
}

void annex_encode_label(const struct area *area, const struct annex *annex, uint8_t block[BLOCK_BYTES])
{
    struct annex_label fields = label_of(area, annex);
    label_encode(block, &annex_kind, &fields, sizeof fields);
}

static int make_file(const struct area *area, const struct annex *annex)
{
    uint8_t label[BLOCK_BYTES];
    annex_encode_label(area, annex, label);
    struct file file;
    int rc = file_open(&file, &annex->folder, NEW_ANNEX_NAME, DISK_WRITE | DISK_CREATE);
    if (!rc)
        rc = file_write(&file, label, sizeof label, 0);
    if (!rc)
        rc = stamp_write(&file, STAMP_UNUSED);
    if (!rc)
        rc = file_sync(&file);
    file_close(&file);
    return rc ? rc : folder_rename(&annex->folder, NEW_ANNEX_NAME, ANNEX_FILE_NAME);
}

/* The operator who made these folders will not have synced them. */
static int sync_way_there(const struct area *area, const struct annex *annex)
{
    struct file areas;
    int rc = file_open(&areas, &area->folder, AREAS_NAME, DISK_FOLDER);
    if (!rc)
        rc = folder_sync(&areas);
    file_close(&areas);
    if (!rc)
        rc = folder_sync(&area->folder);
    if (!rc)
        rc = folder_sync(&annex->folder);
    return rc ? rc : folder_sync_parent(&annex->folder);
}

static int take_file(const struct area *area, struct annex *annex)
{
    int rc = open_file(area, annex);
    if (rc == BESS_NOT_FOUND) {
        rc = make_file(area, annex);
        return rc ? rc : open_file(area, annex);
    }
    uint64_t stamp;
    if (rc || stamp_read(&annex->file, &stamp) || stamp == STAMP_UNUSED) /* a power cut may have torn it */
        return rc;
    return fail(BESS_INVALID, "\"%s\" has pages of a copy of this database; remove it, or use another folder",
                annex->file.path);
}

int areas_adopt(struct area *area, uint32_t number)
{
    struct annex *annex = &area->annexes[number];
    close_annex(annex); /* the folder may have been replaced since */
    int rc = annex_open_folder(area, annex, &annex->folder);
    if (rc == BESS_NOT_FOUND)
        return fail(
            rc, "there is no storage area \"%s\"; make \"%s/" AREAS_NAME "/%s\" a folder, or a link to one",
            annex->name, area->folder.path, annex->name);
    if (!rc)
        rc = take_file(area, annex);
    if (!rc)
        rc = sync_way_there(area, annex);
    if (rc)
        close_annex(annex);
    return rc;
}

void areas_release_unused(struct area *area)
{
    for (uint32_t number = 0; number < AREAS_MAX; number++) {
        struct annex *annex = &area->annexes[number];
        if (areas_in_use(area, number) || !annex->lock)
            continue;
        (void)folder_remove(&annex->folder, ANNEX_FILE_NAME); /* one that stays does no harm */
        close_annex(annex);
    }
}

int areas_make_room(struct area *area, uint32_t extent_count)
{
    if (extent_count <= area->placed_count)
        return BESS_OK;
    uint32_t count = 2 * extent_count;
    uint8_t *places = memory_alloc(count);
    if (!places)
        return fail_memory();
    if (area->places)
        memcpy(places, area->places, area->placed_count);
    memory_free(area->places, area->placed_count);
    area->places = places;
    area->placed_count = count;
    return BESS_OK;
}

static uint32_t starts_run(const struct area *area, uint32_t extent)
{
    return area_of(area, extent) != MAIN_AREA &&
           (!extent || area_of(area, extent - 1) != area_of(area, extent));
}

void areas_assign(struct area *area, uint32_t extent, uint32_t number)
{
    invariant(extent < area->placed_count);
    area->run_count -= starts_run(area, extent) + starts_run(area, extent + 1);
    area->annexes[area->places[extent]].extent_count -= area->places[extent] != MAIN_AREA;
    area->places[extent] = (uint8_t)number;
    area->annexes[number].extent_count += number != MAIN_AREA;
    area->run_count += starts_run(area, extent) + starts_run(area, extent + 1);
}

int areas_sync(const struct area *area, uint64_t log_block)
{
    int rc = BESS_OK;
    for (uint32_t number = 0; !rc && number < AREAS_MAX; number++) {
        if (!areas_in_use(area, number))
            continue;
        rc = stamp_write(area_file(area, number), log_block);
        if (!rc)
            rc = file_sync(area_file(area, number));
    }
    return rc;
}

void areas_free(struct area *area)
{
    for (uint32_t number = 0; number < AREAS_MAX; number++)
        close_annex(&area->annexes[number]);
    memory_free(area->places, area->placed_count);
}
