#include "log/segments.h"

#include "bess/base/bytes.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum { DIGITS = 12, NAME_BYTES = 40 };

static const char unfinished_name[] = "segment.new";

static struct segment segment_at(const struct segments *segments, size_t index)
{
    return (struct segment){segments->bounds.items[2 * index], segments->bounds.items[2 * index + 1]};
}

static const char *name_of(struct segment segment, char name[NAME_BYTES])
{
    (void)snprintf(name, NAME_BYTES, "%0*" PRIx64 "-%0*" PRIx64, DIGITS, segment.first, DIGITS, segment.end);
    return name;
}

/* The caller has reserved room in `bounds`. */
static void remember(struct segments *segments, struct segment segment)
{
    uint64_t *items = segments->bounds.items;
    size_t at = segments->bounds.count;
    for (; at > 0 && items[at - 2] > segment.first; at -= 2)
        memcpy(&items[at], &items[at - 2], 2 * sizeof *items);
    items[at] = segment.first;
    items[at + 1] = segment.end;
    segments->bounds.count += 2;
    segments->total_blocks += segment.end - segment.first + 1;
}

static void forget(struct segments *segments, size_t index)
{
    uint64_t *at = &segments->bounds.items[2 * index];
    segments->total_blocks -= at[1] - at[0] + 1;
    segments->bounds.count -= 2;
    memmove(at, at + 2, (segments->bounds.count - 2 * index) * sizeof *at);
}

static int note_name(const char *name, void *arg)
{
    struct segments *segments = arg;
    if (strlen(name) != 2 * DIGITS + 1)
        return BESS_OK;
    struct segment segment = {strtoull(name, NULL, 16), strtoull(name + DIGITS + 1, NULL, 16)};
    char expected[NAME_BYTES];
    if (strcmp(name, name_of(segment, expected)) != 0 || segment.first >= segment.end)
        return BESS_OK;
    int rc = numbers_reserve(&segments->bounds, 2);
    if (!rc)
        remember(segments, segment);
    return rc;
}

static int fail_missing(const struct segments *segments, uint64_t block)
{
    return fail(BESS_CORRUPT, "the log segment with block %" PRIu64 " (%0*" PRIx64 ") is missing from \"%s\"",
                block, DIGITS, block, segments->folder->path);
}

int segments_load(struct segments *segments, uint64_t start)
{
    int rc = folder_list(segments->folder, note_name, segments);
    if (rc)
        return rc;
    uint64_t reached = start;
    for (size_t i = 0; i < segments_count(segments); i++) {
        struct segment segment = segment_at(segments, i);
        if (segment.end <= start)
            continue;
        if (segment.first > reached)
            return fail_missing(segments, reached);
        char name[NAME_BYTES];
        if (reached > start && segment.first < reached)
            return fail(BESS_CORRUPT, "\"%s/%s\" overlaps the log segment before it", segments->folder->path,
                        name_of(segment, name));
        reached = segment.end;
    }
    segments->fresh_end = reached;
    return reached > start ? BESS_OK : fail_missing(segments, start);
}

void segments_free(struct segments *segments)
{
    numbers_free(&segments->bounds);
}

static int check_seal(const struct segments *segments, const struct segment_file *file)
{
    uint64_t offset = (file->segment.end - file->segment.first) * BLOCK_BYTES;
    struct disk_facts facts = {0};
    int rc = file_describe(&file->file, &facts);
    if (!rc && facts.size < offset + BLOCK_BYTES)
        return fail(BESS_CORRUPT, "\"%s\" is cut short at block %" PRIu64, file->file.path,
                    file->segment.first + facts.size / BLOCK_BYTES);
    _Alignas(BLOCK_BYTES) uint8_t seal[BLOCK_BYTES];
    if (!rc)
        rc = file_read(&file->file, seal, sizeof seal, offset);
    if (!rc && load64(seal) != segments->log_id)
        return fail(BESS_CORRUPT, "\"%s\" is not a segment of this log, or is damaged at byte %" PRIu64,
                    file->file.path, offset);
    return rc;
}

int segments_open(const struct segments *segments, uint64_t block, struct segment_file *file)
{
    if (file->file.path && block >= file->segment.first && block < file->segment.end)
        return BESS_OK;
    file_close(&file->file);
    size_t index = segments_count(segments);
    while (index > 0 && segment_at(segments, index - 1).first > block)
        index--;
    if (index == 0 || segment_at(segments, index - 1).end <= block)
        return fail_missing(segments, block);
    file->segment = segment_at(segments, index - 1);

    char name[NAME_BYTES];
    int rc = file_open(&file->file, segments->folder, name_of(file->segment, name), segments->open_flags);
    if (!rc)
        rc = check_seal(segments, file);
    if (rc)
        file_close(&file->file);
    return rc;
}

/* This syncs the folder, and once that has failed no later sync of it can be trusted. */
static int remove_name(const struct segments *segments, const char *name)
{
    return folder_remove(segments->folder, name) ? failure_stick(segments->failure) : BESS_OK;
}

static int make_unfinished(const struct segments *segments, uint64_t size)
{
    _Alignas(BLOCK_BYTES) uint8_t seal[BLOCK_BYTES] = {0};
    store64(seal, segments->log_id);
    struct file file = {0};
    int rc = remove_name(segments, unfinished_name);
    if (!rc)
        rc = file_open(&file, segments->folder, unfinished_name, segments->open_flags | DISK_CREATE);
    if (!rc)
        rc = file_allocate(&file, 0, size + BLOCK_BYTES);
    if (!rc)
        rc = file_write(&file, seal, sizeof seal, size);
    if (!rc)
        rc = file_sync(&file);
    file_close(&file);
    if (rc) /* on a full disk, give back the part that was granted */
        (void)segments->folder->disk->remove(segments->folder->disk, segments->folder->descriptor,
                                             unfinished_name);
    return rc;
}

/* A rename that the disk refuses for lack of space has changed nothing. After any other failure the folder
 * may differ from what is remembered here. */
static int give_name(const struct segments *segments, const char *from, struct segment segment)
{
    const struct file *folder = segments->folder;
    char name[NAME_BYTES];
    int result = folder->disk->rename(folder->disk, folder->descriptor, from, name_of(segment, name));
    int rc = result < 0 ? fail_errno(-result, "could not rename \"%s/%s\"", folder->path, from) : BESS_OK;
    if (rc == BESS_NO_SPACE)
        return rc;
    return rc || folder_sync(folder) ? failure_stick(segments->failure) : BESS_OK;
}

int segments_grow(struct segments *segments, uint64_t start, uint64_t blocks)
{
    int rc = numbers_reserve(&segments->bounds, 2);
    if (rc)
        return rc;
    bool spare = segments_count(segments) > 0 && segment_at(segments, 0).end <= start;
    char name[NAME_BYTES];
    const char *from = unfinished_name;
    if (spare) {
        struct segment_file old = {0};
        rc = segments_open(segments, segment_at(segments, 0).first, &old); /* checks its seal */
        file_close(&old.file);
        from = name_of(segment_at(segments, 0), name);
        blocks = old.segment.end - old.segment.first;
    } else {
        rc = make_unfinished(segments, blocks * BLOCK_BYTES);
    }
    struct segment added = {segments_end(segments), segments_end(segments) + blocks};
    if (!rc)
        rc = give_name(segments, from, added);
    if (rc)
        return rc;
    if (spare)
        forget(segments, 0);
    else
        segments->fresh_end = added.end;
    remember(segments, added);
    return BESS_OK;
}

static int remove_segment(struct segments *segments, size_t index)
{
    char name[NAME_BYTES];
    int rc = remove_name(segments, name_of(segment_at(segments, index), name));
    if (!rc)
        forget(segments, index);
    return rc;
}

int segments_trim(struct segments *segments, struct segment needed, uint64_t limit)
{
    int rc = BESS_OK;
    while (!rc && segments->total_blocks > limit && (!limit || segments_count(segments) > segments->fewest)) {
        size_t last = segments_count(segments) - 1;
        if (segment_at(segments, 0).end <= needed.first)
            rc = remove_segment(segments, 0);
        else if (segment_at(segments, last).first >= needed.end)
            rc = remove_segment(segments, last);
        else
            break;
    }
    return rc;
}

int segments_wipe(struct segments *segments)
{
    int rc = folder_list(segments->folder, note_name, segments);
    return rc ? rc : segments_trim(segments, (struct segment){0, 0}, 0);
}
