/* Backups of the crash workload's database, in the folder "backups" of its simulated disk. */
#pragma once

#include "client/api/backup.h"
#include "tests/crash/scenes.h"

/* With a handle of its own. Unless `busy` is NULL, that workload commits whenever progress is told. */
int scene_backup(struct scene *scene, struct workload *busy);

/* Makes "copy" of the last backup. Sets *number, which may be NULL, if there is one. */
int scene_restore(struct scene *scene, uint32_t *number);

/* The database "copy" must be sound, and in exactly the last state of that promise. */
void expect_copy(struct scene *scene, const struct promise *promise, uint64_t *random);

bool scene_has(struct scene *scene, const char *path);
