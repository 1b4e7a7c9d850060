/* A cluster in one thread: the real nodes, links, sessions and page server, on simulated disks, with a
 * simulated network and clock. A seed decides everything that happens.
 *
 * Each thread of a simulated process is a fiber, which gives way whenever it waits, sends or writes. The test
 * itself runs between fibers: it starts, pauses and crashes processes, and lets time pass. */
#pragma once

#include "tests/crash/disk/simulated_disk.h"
#include "tests/support/support.h"

#include "client/node/state.h"
#include "client/remote/remote_link.h"
#include "server/daemon/session.h"

#include <inttypes.h>
#include <ucontext.h>

#define NEVER UINT64_MAX

/* The pages in use are named by the letters from A, four in each of three extents. Their objects are A0 to
 * A3, and so on. */
enum {
    NODES_MAX = 5,
    PAGES = 12,
    PAGES_PER_EXTENT = 4,
    PAGE_OBJECTS = 4,
    OBJECTS = PAGES * PAGE_OBJECTS,
    SCRIPT_BYTES = 96
};

static inline uint32_t page_number(int index)
{
    return (uint32_t)(index / PAGES_PER_EXTENT * EXTENT_PAGES + index % PAGES_PER_EXTENT);
}

/* A run as a set of the pages in use, a bit each. */
static inline uint32_t page_set(uint32_t first, uint32_t count)
{
    uint32_t in_extent = ((1U << count) - 1) << first % EXTENT_PAGES & ((1U << PAGES_PER_EXTENT) - 1);
    return in_extent << extent_of(first) * PAGES_PER_EXTENT;
}

struct fiber {
    struct process *process; /* NULL unless it is live */
    void (*main)(struct process *process);
    uint64_t wake_ms;
    bool listening; /* news ends its wait */
    ucontext_t context;
};

struct process {
    char name[8];
    struct simulated_disk *disk;
    bool up, recovering, in_io;
    uint64_t life; /* differs at each start; the server has the first */
    uint64_t paused_to_ms;
    uint32_t fuse; /* it crashes at this many more writes, syncs and sends */
    bool fuse_cuts_power;
    uint32_t memory_odds; /* one allocation in this many is refused; 0 for none */
    struct fiber threads[2];
    struct map memory; /* sizes, by address */
};

/* What a transaction has seen and done. Contents are known by their checksums. */
struct view {
    uint64_t read, written;                    /* sets of objects */
    uint32_t sources[OBJECTS];                 /* the commits that it read from */
    uint64_t found[OBJECTS], present[OBJECTS]; /* at its first read, and now */
};

/* Changes to a page that are not yet logged. */
struct draft {
    struct words changed;
    uint8_t other[PAGE_BYTES]; /* those words as the frame does not have them: old if in place, or else new */
};

/* A node, with its one user. */
struct client {
    struct process process;
    struct channel channel;
    struct connection *connection;
    struct message *received;
    struct frame_store store;
    struct log *log;
    struct remote_link *remote;
    struct node *node;
    struct node_user user;
    struct view view;
    uint32_t drafted, used_whole; /* sets of pages */
    uint32_t copied, asking; /* those that it has had since their last recall, and that it is asking for */
    struct draft *drafts;

    /* For the test to set. */
    bool reader;   /* has no log */
    bool stand_in; /* recovers from a copy of the log on another machine, and closes */
    bool closing;
    bool in_place; /* rather than by chance; and it keeps no page that it has no use for */
    uint32_t cache_pages;
    bool scans;            /* it takes any two pages in a row for a scan */
    uint32_t late_join_ms; /* its next join comes this late, on a connection that it has given up */
    uint64_t wait_ms, log_bytes;
    char script[SCRIPT_BYTES];             /* empty once it has been run */
    void (*invent)(struct client *client); /* is called when there is no script */

    int status;                      /* of the last script, open or close */
    bool left;                       /* it closed cleanly */
    uint32_t asked;                  /* the pages that it has asked to write since it last did */
    uint32_t fetched, cached_in_use; /* in this transaction: pages asked for, and others that it kept */
    uint32_t successes;
    uint64_t next_ms;
};

struct message {
    struct list link;
    uint64_t arrival_ms;
    size_t size; /* 0 for the end of the stream */
    uint8_t bytes[];
};

struct pipe {
    struct list messages;
    uint64_t stalled_to_ms;
    bool ended;
};

struct connection {
    struct list link;
    struct client *client; /* NULL once the node has closed its end */
    const char *name;
    bool served; /* false once the server has */
    struct session session;
    struct pipe up, down;

    /* What races.c has seen. */
    struct watched_fetch {
        uint32_t xid, pages;
        bool open, guess, upgrade, crossed, for_object;
    } fetch, fetch_before;
    uint32_t covered_xid, shipped, ship_calls, ship_xids[WIRE_SHIP_WINDOW];
    uint32_t held_whole, held_in_part, called_back; /* sets of pages; the last two only grow */
    uint32_t ship_replies;                          /* sent and not received */
};

/* clang-format off */
#define MARKS(X) \
    X(CALLBACK_OVERTAKES_GRANT) X(REPLY_CROSSES_CALLBACK) X(TWO_UPGRADES) X(GRANT_AFTER_GIVING_UP) \
    X(SHIP_REPLY_LOST) X(NOTICE_FROM_BEFORE_RECONNECT) X(PAUSED_PAST_LEASE) \
    X(DEADLOCK_THROUGH_CACHED_LOCK) X(DEADLOCK_VICTIM) X(REPLAY_HELD_BACK) X(FENCE) X(CRASH_IN_IO) \
    X(CRASH_IN_RECOVERY) X(RECOVERY_ELSEWHERE) X(DEESCALATION) X(ESCALATION) X(IDLE_OBJECT_RELEASED) \
    X(MERGE) X(MERGE_BESIDE_UNLOGGED) X(SHIP_BESIDE_UNLOGGED) X(TWO_WRITERS_ON_A_PAGE) \
    X(SAME_PSN_IN_TWO_LOGS) X(SEVERAL_PREDECESSORS) X(SERVER_STOP) \
    X(READ_AHEAD_USED) X(READ_AHEAD_DROPPED) X(COMMIT) X(COMMIT_IN_DOUBT_KEPT) X(COMMIT_IN_DOUBT_LOST) \
    X(AVAILABLE_DESPITE_ABSENCE) X(LOG_SPACE_FREED) X(MEMORY_REFUSED) X(DISK_FULL)
/* clang-format on */
#define MARK_NAME(name) MARK_##name,
enum mark { MARKS(MARK_NAME) MARK_COUNT };

/* How often each has been reached, in all the worlds so far. */
extern uint64_t marks[MARK_COUNT];

extern struct world {
    uint64_t seed, random, now_ms, steps, lives;
    uint64_t hash; /* of the trace */
    bool tracing;

    /* For the test to set. With delays of 0, time passes only while everyone waits. */
    uint32_t lease_ms, buffer_pages, network_ms, disk_ms;
    uint32_t large_odds;    /* one change in this many is a large one */
    bool flush_held;        /* a flush that has begun does not run */
    bool stopping;          /* the server is to close cleanly */
    bool shortages;         /* memory or a disk may fail, so calls may too */
    uint32_t rollback_odds; /* memory_odds during a rollback, which asks for too little to be refused often */
    uint64_t abandoning;    /* a node that the server is to give up for lost */

    struct process server;
    bool listening;
    struct client clients[NODES_MAX];
    struct list connections;
} world;

#define each_client(name)                                                                                    \
    for (struct client * (name) = world.clients; (name) < world.clients + NODES_MAX; (name)++)

static inline uint32_t below(uint64_t bound)
{
    return (uint32_t)random_below(&world.random, bound);
}

static inline bool one_in(uint32_t odds)
{
    return below(odds) == 0;
}

/* Mostly short, and now and then up to `most`. */
static inline uint32_t delay_ms(uint32_t most)
{
    return below(1 + (one_in(8) ? most : most / 8));
}

/* world.c. BESS_TRACE=1 prints the trace. */
void world_begin(uint64_t seed);

/* Closes every node, cuts the server's power, reads every page, and checks that nothing is left over. */
void world_end(void);
PRINTF_LIKE(2) void trace(const struct process *process, const char *format, ...);
PRINTF_LIKE(1) _Noreturn void violation(const char *format, ...);
void process_start(struct process *process, void (*main)(struct process *process));
void process_exit(struct process *process);
void process_crash(struct process *process, bool cut_power);

/* Whether a shortage that the test has caused explains a failure. */
bool is_shortage(int status);

/* Ends the running process, which can do no more. */
void process_give_up(void);

/* fibers.c */
void fiber_start(struct fiber *fiber, struct process *process, void (*main)(struct process *process));
void fiber_sleep(uint64_t ms);
void fiber_await_news(uint64_t deadline_ms);
void fiber_tell(struct fiber *fiber, uint64_t at_ms);
struct process *running_process(void);

/* A place for a delay or a crash. */
void fiber_hesitate(uint32_t most_ms);

/* Runs the next fiber that is due by then. If there is none, it is then. */
bool step_until(uint64_t deadline_ms);
void run_for(uint64_t ms);

enum { PATIENCE_MS = 60000 };
#define run_until(condition)                                                                                 \
    for (uint64_t limit_ms = world.now_ms + PATIENCE_MS; !(condition);)                                      \
        if (!step_until(limit_ms))                                                                           \
    violation("no progress towards %s", #condition)

/* memory.c: frees what a process has allocated, and returns how many blocks that was. */
size_t memory_reclaim(struct process *process);

/* network.c */
extern const struct channel simulated_channel;
uint64_t pipe_next_ms(const struct pipe *pipe);
struct message *pipe_take(struct pipe *pipe); /* NULL unless one has arrived; free it */
void connection_send(struct connection *connection, struct pipe *pipe, const uint8_t *record, size_t size);

/* Some of what is on its way is lost, and each end learns of that within `notice_ms`. */
void connection_break(struct connection *connection, uint32_t notice_ms);
void connection_close_served(struct connection *connection);
void network_lose(struct process *process, uint32_t notice_ms);

static inline struct connection *connection_at(struct list *link)
{
    return CONTAINER_OF(link, struct connection, link);
}

/* races.c. The first returns the call's procedure. */
uint32_t watch_node_send(struct connection *connection, const uint8_t *record, size_t size);
void watch_node_receive(struct connection *connection, const uint8_t *record, size_t size);
void watch_server_send(struct connection *connection, const uint8_t *record, size_t size);

/* server.c */
void server_start(void);
bool server_knows(uint64_t node);
void server_accept(struct connection *connection);

/* client.c */
void client_start(struct client *client);
void client_linger(struct client *client, uint64_t ms);

/* Has a script run, and returns its status. */
int client_run(struct client *client, const char *script);

/* Any failure but those that come of waiting for others is a violation. */
int client_check(struct client *client, int status, const char *what);

/* user.c. Pages go by their index. What is read is checked against the history. */
void user_attach(struct client *client);
int user_read_page(struct client *client, int index, enum lock_mode mode);
int user_read_object(struct client *client, int index, int object, enum lock_mode mode);
void user_change(struct client *client, int index, int object);
int user_log(struct client *client, uint32_t pages);
void user_discard(struct client *client);
uint64_t empty_contents(int object);
struct grains object_grains(int object);

/* script.c: runs the client's script. A transaction begins with the first step that needs one. One that the
 * script leaves open stays so; any other is run again after a conflict, as by bess_run.
 *
 *   rA RA    read page A; do so under an exclusive lock    c l x  commit, commit lazily, abort
 *   wA mA    change one of its objects; or its structure   ( )    set a savepoint, roll back to it
 *   rA1 wA1  declare object A1, and read or change it      p      have all that was shipped written
 *   gA GA    guess at the rest of A's four                 k      take a checkpoint
 *   sA       ship page A                                   .      compute for a while */
int script_run(struct client *client);

/* history.c: the serial history that every read is checked against. */
void history_begin(void);
void history_read(struct client *client, int object, uint64_t contents);

/* Call on either side of node_commit. */
uint32_t history_propose(const struct client *client);
void history_decide(uint32_t commit, int status, bool lazy);

/* The process has been told that all its commits are durable, or has crashed. */
void history_flushed(const struct process *process);
void history_crashed(const struct process *process);
