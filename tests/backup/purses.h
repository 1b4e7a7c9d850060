/* Purses a page apart over several extents. Each commit moves money between two, and counts itself in both,
 * so a copy that is not of one moment shows. */
#pragma once

#include "tests/node_server/machine.h"

enum { PURSE_ARRAYS = 16, PURSES_EACH = 64, PURSES = PURSE_ARRAYS * PURSES_EACH };

/* At a URI or a path, which it closes. */
void purses_create(const char *where);
void purses_move(bess_db *db, unsigned flags, int from, int to);
void purses_move_some(bess_db *db, unsigned flags, int count, uint64_t *random);

/* The database must be sound, and its money add up. Returns its count of moves. */
int64_t purses_audit(const char *where);

/* Restores the last backup in "backups" as "copy", in place of any earlier one, and audits that. */
int64_t audit_last_backup(void);

/* The page that a purse is on. */
uint32_t purse_page(bess_db *db, int index);
uint64_t file_bytes(const char *path);
void flip_bit(const char *path, uint64_t offset);
