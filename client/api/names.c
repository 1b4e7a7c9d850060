/* What a handle remembers of the indexes and files that it has opened. */
#include "client/api/attempt.h"

#include "bess/base/checksum.h"

bool named_begin_open(bess_db *db, const char *function, const char *name, unsigned flags,
                      char copy[BESS_NAME_MAX + 1])
{
    if (!call_begin(db, function))
        return false;
    call_copy_name(db, name, copy);
    if (flags & ~(unsigned)BESS_CREATE)
        attempt_unwind(db, fail(BESS_INVALID, "%s takes no flag but BESS_CREATE", function));
    return true;
}

struct named *named_remember(bess_db *db, struct map *names, const char *name, uint32_t page)
{
    uint64_t hash = checksum(name, strlen(name), 0);
    struct named *named;
    while ((named = map_get(names, hash)) && strcmp(named->name, name) != 0)
        hash++;
    if (!named)
        named = map_add_new(names, hash, sizeof *named);
    if (!named)
        attempt_unwind(db, fail_memory());
    named->db = db;
    named->page = page;
    named->rollbacks = db->rollbacks;
    memcpy(named->name, name, strlen(name) + 1);
    return named;
}

void named_free_all(bess_db *db)
{
    map_free(&db->indexes, sizeof(struct named));
    map_free(&db->files, sizeof(struct named));
}
