/* Choosing an archive, reading it, and pruning it. */
#include "server/storage/archive.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const struct label_kind setting_kind = {
    {'B', 'e', 'S', 'S', 'a', 'r', 'c', 's'}, ARCHIVE_FORMAT_VERSION, "archive setting"};
static const struct label_kind owner_kind = {
    {'B', 'e', 'S', 'S', 'a', 'r', 'c', 'l'}, ARCHIVE_FORMAT_VERSION, "archive"};
const struct label_kind stretch_label_kind = {
    {'B', 'e', 'S', 'S', 'a', 'r', 'c', 'h'}, ARCHIVE_FORMAT_VERSION, "archive file"};

struct owner {
    uint64_t database, log;
};

static int load_label(const struct file *folder, const char *name, const struct label_kind *kind,
                      void *fields, size_t size)
{
    struct file file;
    int rc = file_open(&file, folder, name, 0);
    if (!rc)
        rc = label_read(&file, 0, kind, fields, size);
    file_close(&file);
    return rc;
}

static int store_label(const struct file *folder, const char *name, const struct label_kind *kind,
                       const void *fields, size_t size)
{
    char unfinished[STRETCH_NAME_BYTES];
    (void)snprintf(unfinished, sizeof unfinished, "%s.new", name);
    uint8_t block[BLOCK_BYTES];
    label_encode(block, kind, fields, size);
    struct file file;
    int rc = file_open(&file, folder, unfinished, DISK_WRITE | DISK_CREATE);
    if (!rc)
        rc = file_write(&file, block, sizeof block, 0);
    if (!rc)
        rc = file_sync(&file);
    file_close(&file);
    return rc ? rc : folder_rename(folder, unfinished, name);
}

static int check_owner(const struct file *archive, const struct anchor *anchor)
{
    struct owner owner;
    int rc = load_label(archive, ARCHIVE_LABEL_NAME, &owner_kind, &owner, sizeof owner);
    if (rc || (owner.database == anchor->database && owner.log == anchor->id))
        return rc;
    return fail(BESS_INVALID, "\"%s\" is the archive of %s; name a new folder", archive->path,
                owner.database == anchor->database ? "the database as it was before a restore"
                                                   : "another database");
}

static int refuse_name(const char *name, void *archive)
{
    if (!strcmp(name, "lost+found") || !strcmp(name, ARCHIVE_LABEL_NAME ".new"))
        return BESS_OK;
    return fail(BESS_INVALID,
                "will not archive to \"%s\", which holds other files; name a new or empty folder",
                ((const struct file *)archive)->path);
}

static int make_archive(const struct file *folder, const struct anchor *anchor, const char *path)
{
    struct file archive;
    int rc = folder_make(&archive, folder, path);
    if (rc)
        return rc;
    rc = check_owner(&archive, anchor);
    if (rc == BESS_NOT_FOUND) {
        struct owner owner = {anchor->database, anchor->id};
        rc = folder_list(&archive, refuse_name, &archive);
        if (!rc)
            rc = store_label(&archive, ARCHIVE_LABEL_NAME, &owner_kind, &owner, sizeof owner);
    }
    if (!rc)
        rc = folder_sync(&archive);
    if (!rc)
        rc = folder_sync_parent(&archive);
    file_close(&archive);
    return rc;
}

int archive_choose(const struct file *folder, const struct anchor *anchor, const char *path)
{
    if (!path)
        return folder_remove(folder, ARCHIVE_SETTING_NAME);
    if (strlen(path) >= ARCHIVE_PATH_BYTES)
        return fail(BESS_LIMIT, "the path of an archive may have up to %d bytes", ARCHIVE_PATH_BYTES - 1);
    int rc = make_archive(folder, anchor, path);
    return rc ? rc : store_label(folder, ARCHIVE_SETTING_NAME, &setting_kind, path, strlen(path));
}

int archive_open(struct archive *archive, const struct file *folder, const struct anchor *anchor)
{
    *archive = (struct archive){
        .database = anchor->database, .log = anchor->id, .log_start = lsn_block(anchor->start_lsn)};
    char path[ARCHIVE_PATH_BYTES];
    int rc = load_label(folder, ARCHIVE_SETTING_NAME, &setting_kind, path, sizeof path);
    if (rc)
        return rc == BESS_NOT_FOUND ? fail(rc, "\"%s\" has no archive", folder->path) : rc;
    path[sizeof path - 1] = '\0';
    struct file here = current_folder(folder->disk);
    rc = file_open(&archive->folder, *path == '/' ? &here : folder, path, DISK_FOLDER);
    if (!rc)
        rc = check_owner(&archive->folder, anchor);
    return rc == BESS_NOT_FOUND ? fail_while(BESS_UNAVAILABLE, "the archive is missing") : rc;
}

const char *stretch_name(uint64_t first, char name[STRETCH_NAME_BYTES])
{
    (void)snprintf(name, STRETCH_NAME_BYTES, "%012" PRIx64 ".archive", first);
    return name;
}

int stretch_open(const struct archive *archive, uint64_t first, struct file *file,
                 struct stretch_label *label)
{
    char name[STRETCH_NAME_BYTES];
    struct disk_facts facts;
    int rc = file_open(file, &archive->folder, stretch_name(first, name), 0);
    if (!rc)
        rc = label_read(file, 0, &stretch_label_kind, label, sizeof *label);
    if (!rc)
        rc = file_describe(file, &facts);
    if (rc)
        return rc;
    if (label->database != archive->database || label->log != archive->log || label->first != first ||
        label->end <= first)
        return fail(BESS_CORRUPT, "\"%s\" is from another archive, or has been renamed", file->path);
    if ((facts.size - BLOCK_BYTES) / sizeof(struct page_image) < label->count)
        return fail(BESS_CORRUPT, "\"%s\" is cut short", file->path);
    return BESS_OK;
}

static int note_stretch(const char *name, void *firsts)
{
    char expected[STRETCH_NAME_BYTES];
    uint64_t first = strtoull(name, NULL, 16);
    return strcmp(name, stretch_name(first, expected)) == 0 ? numbers_add(firsts, first) : BESS_OK;
}

int stretches_list(const struct archive *archive, struct numbers *firsts)
{
    int rc = folder_list(&archive->folder, note_stretch, firsts);
    numbers_sort(firsts);
    return rc;
}

/* Moves a block back to the start of the file that should have it. */
static int find_first(const struct archive *archive, uint64_t *block, uint64_t end)
{
    struct numbers firsts = {0};
    int rc = stretches_list(archive, &firsts);
    size_t before = firsts.count;
    while (before > 0 && firsts.items[before - 1] > *block)
        before--;
    if (*block == ARCHIVE_START)
        *block = firsts.count ? min64(firsts.items[0], end) : end;
    else if (before)
        *block = firsts.items[before - 1];
    else if (!rc)
        rc = fail(BESS_CORRUPT,
                  "the archive \"%s\" lacks the log from block %012" PRIx64 " to %012" PRIx64
                  "; it was begun after the backup, or has been pruned since",
                  archive->folder.path, *block, firsts.count ? min64(firsts.items[0], end) : end);
    numbers_free(&firsts);
    return rc;
}

static int visit_stretch(const struct file *file, const struct stretch_label *label, image_visitor *visit,
                         void *arg)
{
    struct page_image image;
    uint64_t sum = 0;
    for (uint64_t i = 0; i < label->count; i++) {
        int rc = file_read(file, &image, sizeof image, BLOCK_BYTES + i * sizeof image);
        if (!rc)
            rc = visit(&image, arg);
        if (rc)
            return rc;
        sum = checksum(&image, sizeof image, sum);
    }
    return sum == label->checksum
               ? BESS_OK
               : fail(BESS_CORRUPT, "\"%s\" is damaged: its checksum does not match", file->path);
}

int archive_scan(const struct archive *archive, uint64_t *block, uint64_t end, image_visitor *visit,
                 void *arg)
{
    int rc = find_first(archive, block, end);
    struct stretch_label label = {.end = *block};
    while (!rc && label.end < end) {
        struct file file;
        char name[STRETCH_NAME_BYTES];
        uint64_t first = label.end;
        rc = stretch_open(archive, first, &file, &label);
        if (rc == BESS_NOT_FOUND)
            rc = fail(BESS_CORRUPT, "the archive has a gap: \"%s/%s\" is missing", archive->folder.path,
                      stretch_name(first, name));
        if (!rc && label.end > end)
            rc = fail(BESS_CORRUPT, "\"%s\" was written by another copy of the database", file.path);
        if (!rc && visit)
            rc = visit_stretch(&file, &label, visit, arg);
        file_close(&file);
    }
    return rc;
}

/* The oldest first, so that what is left never has a gap. The last stays, to turn away a copy of the
 * database's folder. So do those that the log has yet to free: after a crash the server goes through them. */
int archive_prune(const struct archive *archive, uint64_t block, uint64_t *count)
{
    struct numbers firsts = {0};
    char name[STRETCH_NAME_BYTES];
    uint64_t end = min64(block, archive->log_start);
    int rc = stretches_list(archive, &firsts);
    for (*count = 0; !rc && *count + 1 < firsts.count && firsts.items[*count + 1] <= end; ++*count)
        rc = folder_remove(&archive->folder, stretch_name(firsts.items[*count], name));
    numbers_free(&firsts);
    return rc;
}

int images_scan(struct log *log, uint64_t lsn, uint64_t end, image_visitor *visit, void *arg)
{
    for (;;) {
        struct log_record record;
        int rc = log_next(log, &lsn, &record);
        if (rc == BESS_NOT_FOUND)
            return BESS_OK;
        if (rc || lsn_block(record.lsn) >= end)
            return rc;
        if (record.kind == SERVER_REPLACEMENT)
            rc = record.size == sizeof(struct page_image) ? visit((const void *)record.body, arg)
                                                          : log_fail_record(log, record.lsn);
        if (rc)
            return rc;
    }
}
