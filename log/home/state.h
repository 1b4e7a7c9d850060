/* What the files of a log's home share.
 *
 * Invariants:
 *
 * 1. A commit is durable once the server has it; or, unless `uses_server`, once every mirror has.
 * 2. While the server may have a copy, `uses_server` is set. So a complete copy there has every commit, and
 *    without one, a complete copy at any mirror has.
 * 3. The page server learns of nothing that the disk lacks, so that the disk's copy can be recovered alone.
 * 4. One thread at a time calls a group's keepers, without the log's latch. */
#pragma once

#include "bess/base/map.h"
#include "log/home/home.h"

enum { HOME_BYTES_MAX = 1 << 30 };

/* How far a copy has come. */
struct reach {
    uint64_t block, sequence, epoch;
};

struct follower {
    struct keeper_link *link;
    uint64_t end_block, sequence; /* as it last said */
    uint64_t serial;
    bool is_due, is_short;
    int status;
    struct keep_call call;
    struct keep_reply reply;
    uint8_t *bytes; /* room for a call's */
};

struct keeper_group {
    struct follower members[MIRRORS_MAX];
    size_t count;
    bool busy;
    struct failure failure; /* of its last round */
};

struct home {
    struct home_parts parts;
    struct map frames; /* sealed ones, by block */
    uint64_t start_block, frame_bytes;

    struct keeper_group server, mirrors, disk;
    bool uses_server;
    bool renews;
    bool is_fenced, is_handed_in; /* either ends the calls for a log that has failed */
    struct reach committed, on_disk;
    uint64_t messages, sent_bytes;
};

#define each_follower(name, group)                                                                           \
    for (struct follower * (name) = (group)->members; (name) < (group)->members + (group)->count; (name)++)

/* frames.c */
int frames_seal(struct log *log);
int frames_add(struct home *home, const void *frame, uint32_t size);
void frames_trim(struct home *home, uint64_t start_block);

/* rounds.c */
void group_acquire(struct log *log, struct keeper_group *group);
void group_release(struct log *log, struct keeper_group *group);

/* Brings a group that has been acquired up to the last sealed frame and the anchor, and sets *reach to those.
 * With `probes` it calls even the members that seem to be there. If the log has been fenced, it has failed.
 */
int group_catch_up(struct log *log, struct keeper_group *group, bool probes, uint64_t wait_ms,
                   struct reach *reach);

/* Any other call to a member of a group that has been acquired. */
int follower_call(struct log *log, struct follower *follower, struct keep_call call, uint64_t wait_ms);

/* forces.c */
void home_note_reach(struct log *log, struct reach *known, struct reach reach);

/* The log has been taken, with the frames before `kept_block`. */
int home_note_fenced(struct log *log, uint64_t kept_block);

/* Has a member of a group that has been acquired give up its copy. */
int follower_drop(struct log *log, struct follower *follower, uint64_t wait_ms);
