#include "client/dump/spill.h"

#include "bess/base/bytes.h"
#include "bess/base/error.h"
#include "bess/base/memory.h"
#include "bess/os/file.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { CACHED_BLOCKS = 509 }; /* a prime, so that regular strides do not meet */

/* A block has one place, which its number gives. */
struct spill_cache {
    int descriptor; /* 0 until there is a file */
    struct place {
        uint64_t block;
        bool changed;
    } places[CACHED_BLOCKS];
    uint8_t bytes[CACHED_BLOCKS][BLOCK_BYTES];
};

/* Not /tmp, which is often memory. */
static const char *temporary_folder(void)
{
    const char *folder = getenv("TMPDIR");
    return folder && *folder ? folder : "/var/tmp";
}

static int fail_file(int error)
{
    return fail_errno(error, "could not use a temporary file in \"%s\" (TMPDIR names another folder)",
                      temporary_folder());
}

static int make_file(struct spill_cache *cache)
{
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s/bess-XXXXXX", temporary_folder());
    int descriptor = mkostemp(path, O_CLOEXEC);
    if (descriptor >= 0) {
        (void)unlink(path);
        descriptor = descriptor_above_standard(descriptor);
    }
    if (descriptor < 0)
        return fail_file(errno);
    cache->descriptor = descriptor;
    return BESS_OK;
}

static int replace(struct spill_cache *cache, size_t index, uint64_t block)
{
    struct disk *disk = system_disk();
    struct place *place = &cache->places[index];
    uint8_t *bytes = cache->bytes[index];
    int rc = place->changed && !cache->descriptor ? make_file(cache) : BESS_OK;
    if (rc)
        return rc;
    int64_t done = 0;
    if (place->changed)
        done = disk->write(disk, cache->descriptor, bytes, BLOCK_BYTES, place->block * BLOCK_BYTES, false);
    if (!done && cache->descriptor)
        done = disk->read(disk, cache->descriptor, bytes, BLOCK_BYTES, block * BLOCK_BYTES);
    if (done < 0)
        return fail_file((int)-done);
    memset(bytes + done, 0, (size_t)(BLOCK_BYTES - done));
    *place = (struct place){block, false};
    return BESS_OK;
}

/* One of `to` and `from` is NULL. */
static int transfer(struct spill *spill, uint64_t at, uint8_t *to, const uint8_t *from, size_t size)
{
    if (!spill->cache)
        spill->cache = memory_new(struct spill_cache);
    struct spill_cache *cache = spill->cache;
    if (!cache)
        return fail_memory();
    for (size_t done = 0, step; done < size; done += step) {
        uint64_t block = (at + done) / BLOCK_BYTES, offset = (at + done) % BLOCK_BYTES;
        size_t index = block % CACHED_BLOCKS;
        int rc = cache->places[index].block == block ? BESS_OK : replace(cache, index, block);
        if (rc)
            return rc;
        step = min64(size - done, BLOCK_BYTES - offset);
        if (to)
            memcpy(to + done, cache->bytes[index] + offset, step);
        if (from) {
            memcpy(cache->bytes[index] + offset, from + done, step);
            cache->places[index].changed = true;
        }
    }
    return BESS_OK;
}

int spill_read(struct spill *spill, uint64_t at, void *bytes, size_t size)
{
    return transfer(spill, at, bytes, NULL, size);
}

int spill_write(struct spill *spill, uint64_t at, const void *bytes, size_t size)
{
    spill->size = max64(spill->size, at + size);
    return transfer(spill, at, NULL, bytes, size);
}

void spill_free(struct spill *spill)
{
    if (spill->cache && spill->cache->descriptor)
        (void)close(spill->cache->descriptor);
    memory_delete(spill->cache);
    *spill = (struct spill){0};
}
