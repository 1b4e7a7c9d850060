/* The frames of a log that has no files. They are numbered as if each filled whole blocks, so that the node
 * frees this log at the same pace as one on a disk. */
#include "log/home/state.h"

#include "bess/base/memory.h"

enum { HOME_FRAME_BYTES_MAX = KEPT_BYTES_MAX / 2 };

int frames_add(struct home *home, const void *frame, uint32_t size)
{
    struct frame_head *kept = memory_alloc(size);
    if (!kept)
        return fail_memory();
    memcpy(kept, frame, size);
    int rc = map_put(&home->frames, kept->block, kept);
    if (rc)
        memory_free(kept, size);
    home->frame_bytes += rc ? 0 : size;
    return rc;
}

int frames_seal(struct log *log)
{
    if (log->frame_size == sizeof(struct frame_head))
        return BESS_OK;
    *log->frame = (struct frame_head){.block = log->block,
                                      .epoch = log_anchor(log)->epoch,
                                      .size = log->frame_size,
                                      .span = (uint32_t)divide_up(log->frame_size, BLOCK_BYTES)};
    log->frame->checksum = frame_checksum(log->frame, log_anchor(log)->id);
    int rc = frames_add(log->home, log->frame, log->frame_size);
    if (rc)
        return rc;
    log->written_bytes += log->frame_size;
    log->block += log->frame->span;
    log->frame_size = sizeof(struct frame_head);
    return BESS_OK;
}

void frames_trim(struct home *home, uint64_t start_block)
{
    for (struct frame_head *frame;
         home->start_block < start_block && (frame = map_get(&home->frames, home->start_block));) {
        map_remove(&home->frames, home->start_block);
        home->start_block += frame->span;
        home->frame_bytes -= frame->size;
        memory_free(frame, frame->size);
    }
}

const struct frame_head *home_frame(const struct log *log, uint64_t block)
{
    return map_get(&log->home->frames, block);
}

int home_make_room(struct log *log, uint64_t bytes)
{
    /* Recovery must not be refused what the node had kept for it. */
    if (log->home->frame_bytes + bytes <= HOME_BYTES_MAX ||
        bytes <= LOG_BODY_MAX + sizeof(struct record_head))
        return BESS_OK;
    return fail(BESS_NO_SPACE,
                "%s would outgrow %d MiB; a larger transaction needs a log on disk, with log=DIR "
                "and no mirror",
                log->name, HOME_BYTES_MAX >> 20);
}

int home_fit_record(struct log *log, size_t size)
{
    return log->frame_size + size <= HOME_FRAME_BYTES_MAX ? BESS_OK : frames_seal(log);
}
