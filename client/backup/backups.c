/* Reading a folder of backups. */
#include "client/backup/backups.h"

#include "bess/base/checksum.h"
#include "bess/base/error.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

const struct label_kind backup_label_kind = {
    {'B', 'e', 'S', 'S', 'b', 'a', 'c', 'k'}, BACKUP_FORMAT_VERSION, "backup"};

const char *backup_name(uint32_t number, char name[BACKUP_NAME_BYTES])
{
    (void)snprintf(name, BACKUP_NAME_BYTES, "%06u.backup", number);
    return name;
}

static int note_name(const char *name, void *arg)
{
    struct backup_names *names = arg;
    char expected[BACKUP_NAME_BYTES];
    unsigned long number = strtoul(name, NULL, 10);
    if (number && number <= BACKUPS_MAX && !strcmp(name, backup_name((uint32_t)number, expected)))
        names->last = max32(names->last, (uint32_t)number);
    else
        names->has_others |= strcmp(name, UNFINISHED_BACKUP_NAME) != 0 &&
                             strcmp(name, BACKUP_LOCK_NAME) != 0 && strcmp(name, "lost+found") != 0;
    return BESS_OK;
}

int backups_list(const struct file *folder, struct backup_names *names)
{
    *names = (struct backup_names){0};
    return folder_list(folder, note_name, names);
}

static int open_file(struct backups *backups, uint32_t number, const struct file **file)
{
    if (backups->unfinished.path && number == backups->label.number) {
        *file = &backups->unfinished;
        return BESS_OK;
    }
    uint32_t slot = number % OPEN_BACKUPS;
    *file = &backups->files[slot];
    if (backups->files[slot].path && backups->numbers[slot] == number)
        return BESS_OK;
    char name[BACKUP_NAME_BYTES];
    file_close(&backups->files[slot]);
    backups->numbers[slot] = number;
    int rc = file_open(&backups->files[slot], &backups->folder, backup_name(number, name), 0);
    return rc == BESS_NOT_FOUND
               ? fail(BESS_CORRUPT, "\"%s/%s\" is missing, and the later backups build on it",
                      backups->folder.path, name)
               : rc;
}

static size_t index_bytes(const struct backup_label *label)
{
    return label->extent_count * sizeof(struct spot);
}

/* Reads the label that follows the present one. */
static int read_next_label(struct backups *backups, const struct file **file)
{
    struct backup_label before = backups->label, *label = &backups->label;
    struct disk_facts facts;
    int rc = open_file(backups, before.number + 1, file);
    if (!rc)
        rc = label_read(*file, 0, &backup_label_kind, label, sizeof *label);
    if (!rc)
        rc = file_describe(*file, &facts);
    if (rc)
        return rc;
    if (label->number != before.number + 1 || label->previous != before.id)
        return fail(BESS_CORRUPT,
                    "\"%s\" does not follow the backup before it; one of them is from another folder",
                    (*file)->path);
    if (!label->extent_count || label->extent_count > EXTENT_MAX || !home_is_sound(label->home))
        return fail(BESS_CORRUPT, "the header of \"%s\" makes no sense", (*file)->path);
    if (label->index_offset > facts.size || facts.size - label->index_offset < index_bytes(label))
        return fail(BESS_CORRUPT, "\"%s\" is cut short", (*file)->path);
    return BESS_OK;
}

static int fail_damaged(const struct file *file, uint64_t offset)
{
    return fail(BESS_CORRUPT, "\"%s\" is damaged at byte %" PRIu64 ": its checksum does not match",
                file->path, offset);
}

int backups_load(struct backups *backups, uint32_t number)
{
    const struct backup_label *label = &backups->label;
    const struct file *file;
    int rc;
    do
        rc = read_next_label(backups, &file);
    while (!rc && label->number < number);
    if (!rc)
        rc = numbers_reserve(&backups->index, 2 * (size_t)label->extent_count);
    if (!rc)
        rc = file_read(file, backups->index.items, index_bytes(label), label->index_offset);
    if (rc)
        return rc;
    backups->index.count = 2 * (size_t)label->extent_count;
    return checksum(backups->index.items, index_bytes(label), 0) == label->index_checksum
               ? BESS_OK
               : fail_damaged(file, label->index_offset);
}

int backups_open(struct backups *backups, struct disk *disk, const char *path, uint32_t number)
{
    *backups = (struct backups){0};
    struct file here = current_folder(disk);
    struct backup_names names;
    int rc = file_open(&backups->folder, &here, path, DISK_FOLDER);
    if (!rc)
        rc = backups_list(&backups->folder, &names);
    if (rc)
        return rc;
    if (!names.last)
        return fail(BESS_NOT_FOUND, "there is no backup in \"%s\"", path);
    if (number > names.last)
        return fail(BESS_NOT_FOUND, "\"%s\" has no backup %u; its last is %u", path, number, names.last);
    return backups_load(backups, number ? number : names.last);
}

void backups_close(struct backups *backups)
{
    struct disk *disk = backups->folder.disk;
    if (backups->unfinished.path) /* if this fails, the next backup removes it */
        (void)disk->remove(disk, backups->folder.descriptor, UNFINISHED_BACKUP_NAME);
    file_close(&backups->unfinished);
    if (backups->lock)
        disk->unlock(disk, backups->lock);
    for (size_t i = 0; i < OPEN_BACKUPS; i++)
        file_close(&backups->files[i]);
    numbers_free(&backups->index);
    file_close(&backups->folder);
    backups->lock = NULL;
}

/* Reads `count` things of one size that lie in a row. */
static int read_spots(struct backups *backups, const struct spot *spots, uint32_t count, uint8_t *bytes,
                      size_t size)
{
    uint32_t number = place_number(spots->place);
    uint64_t offset = place_offset(spots->place);
    if (!number || number > backups->label.number)
        return fail(BESS_CORRUPT, "backup %u in \"%s\" makes no sense", backups->label.number,
                    backups->folder.path);
    const struct file *file;
    int rc = open_file(backups, number, &file);
    if (!rc)
        rc = file_read(file, bytes, count * size, offset);
    for (uint32_t i = 0; !rc && i < count; i++)
        if (checksum(bytes + i * size, size, 0) != spots[i].checksum)
            rc = fail_damaged(file, offset + i * size);
    return rc;
}

int backups_read_directory(struct backups *backups, uint32_t extent, struct directory *directory)
{
    size_t at = 2 * (size_t)extent;
    if (at >= backups->index.count || !backups->index.items[at]) {
        memset(directory, 0, sizeof *directory);
        return BESS_OK;
    }
    struct spot spot = {backups->index.items[at], backups->index.items[at + 1]};
    return read_spots(backups, &spot, 1, (uint8_t *)directory, sizeof *directory);
}

uint32_t spots_in_a_row(const struct spot *spots, uint32_t first, uint32_t end)
{
    uint32_t count = 0;
    while (spots[first].place && first + count < end &&
           spots[first + count].place == spots[first].place + (uint64_t)count * (PAGE_BYTES / PLACE_UNIT))
        count++;
    return count;
}

int backups_read_pages(struct backups *backups, const struct directory *directory, uint8_t *bytes)
{
    int rc = BESS_OK;
    for (uint32_t i = 0, count; !rc && i < EXTENT_PAGES; i += max32(count, 1)) {
        count = spots_in_a_row(directory->pages, i, EXTENT_PAGES);
        if (count)
            rc = read_spots(backups, directory->pages + i, count, bytes + page_offset(i), PAGE_BYTES);
        else
            memset(bytes + page_offset(i), 0, PAGE_BYTES);
    }
    return rc;
}
