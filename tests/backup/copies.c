#include "tests/backup/copies.h"

#include "client/api/open.h"
#include "client/backup/restore.h"

static int commit_meanwhile(void *busy, uint64_t done, uint64_t total)
{
    require(done <= total);
    workload_run(busy, "dlrwl");
    return 0;
}

int scene_backup(struct scene *scene, struct workload *busy)
{
    bess_db *db;
    int rc = handle_open(&scene->disk->disk, scene->uri, 0, &db);
    if (rc)
        return rc;
    rc = handle_backup(db, &scene->disk->disk, "backups",
                       (struct progress_hook){busy ? commit_meanwhile : NULL, busy},
                       &(struct backup_outcome){0});
    int closed = bess_close(db);
    return rc ? rc : closed;
}

int scene_restore(struct scene *scene, uint32_t *number)
{
    struct backups backups;
    int rc = backups_open(&backups, &scene->disk->disk, "backups", 0);
    if (!rc && number)
        *number = backups.label.number;
    if (!rc)
        rc = restore(&backups, "copy", (struct progress_hook){0});
    backups_close(&backups);
    return rc;
}

void expect_copy(struct scene *scene, const struct promise *promise, uint64_t *random)
{
    struct scene copy = {scene->disk, *promise, "file:copy?cache=1M"};
    copy.promise.floor = copy.promise.ceiling;
    scene_run(&copy, "(?!", random);
}

bool scene_has(struct scene *scene, const char *path)
{
    struct disk *disk = &scene->disk->disk;
    int file = disk->open(disk, DISK_CURRENT_FOLDER, path, 0);
    if (file >= 0)
        disk->close(disk, file);
    return file >= 0;
}
