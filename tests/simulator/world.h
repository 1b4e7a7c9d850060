/* A cluster in one thread: the real nodes, links, sessions and page servers, on simulated disks, with a
 * simulated network and clock. A seed decides everything that happens.
 *
 * Each thread of a simulated process is a fiber, which gives way whenever it waits, sends, writes or takes a
 * latch. The test itself runs between fibers: it starts, pauses and crashes processes, and lets time pass. */
#pragma once

#include "tests/crash/disk/simulated_disk.h"
#include "tests/support/support.h"

#include "client/node/state.h"
#include "client/remote/remote_keeper.h"
#include "client/remote/remote_link.h"
#include "log/home/home.h"
#include "server/daemon/session.h"

#include <inttypes.h>
#include <setjmp.h>
#include <ucontext.h>

#define NEVER UINT64_MAX

/* The pages in use are named by letters. A to L are in the first database, four in each of three extents, and
 * M to P in the second. Their objects are A0 to A3, and so on. */
enum {
    NODES_MAX = 5,
    USERS_MAX = 3,
    DATABASES = 2,
    MIRRORS = 2,
    STAND_INS = 3,
    THREADS_MAX = 1 + DATABASES + USERS_MAX,
    PAGES = 16,
    FIRST_PAGES = 12,
    PAGES_PER_EXTENT = 4,
    PAGE_OBJECTS = 4,
    OBJECTS = PAGES * PAGE_OBJECTS,
    SCRIPT_BYTES = 96
};

static inline int database_of(int index)
{
    return index / FIRST_PAGES;
}

static inline uint32_t page_number(int index)
{
    return (uint32_t)(index % FIRST_PAGES / PAGES_PER_EXTENT * EXTENT_PAGES + index % PAGES_PER_EXTENT);
}

/* Sets of the pages in use have a bit for each. */
static inline uint32_t all_pages(int database)
{
    return (database ? 1U << PAGES : 1U << FIRST_PAGES) - (1U << database * FIRST_PAGES);
}

static inline uint32_t page_set(int database, uint32_t first, uint32_t count)
{
    uint32_t in_extent = ((1U << count) - 1) << first % EXTENT_PAGES & ((1U << PAGES_PER_EXTENT) - 1);
    return in_extent << (database * FIRST_PAGES + extent_of(first) * PAGES_PER_EXTENT);
}

struct fiber {
    struct process *process; /* NULL unless it is live */
    void (*main)(void *arg);
    void *arg;
    uint64_t wake_ms;
    const void *topic; /* news of this ends its wait */
    bool rolling_back;
    uint32_t disk_calls;
    bool was_at_disk; /* since it last took a latch */
    struct context {
        ucontext_t whole;
        jmp_buf jump;
        bool has_jump;
    } context;
};

struct fiber_latch {
    struct latch latch;
    struct fiber *owner;
};

struct process {
    char name[8];
    int index;
    struct simulated_disk *disk;
    bool up, recovering, in_io;
    uint64_t life; /* differs at each start */
    uint64_t paused_to_ms;
    bool disk_held; /* its writes and syncs wait */
    uint32_t fuse;  /* it crashes at this many more writes, syncs and sends */
    bool fuse_cuts_power;
    uint32_t memory_odds;              /* one allocation in this many is refused; 0 for none */
    struct fiber threads[THREADS_MAX]; /* it exits when the first returns */
    struct map memory;                 /* sizes, by address */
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

/* A user in one database. */
struct handle {
    struct node_user in_node;
    struct user *user;
    int database;
    bool begun, calling;

    /* What a remote user shares with the node: it has begun untold, and the node has asked whether it has. */
    bool untold, asked;
};

/* A thread of the node's process, or a program that is attached to it. */
struct user {
    struct client *client;
    struct fiber *fiber;
    struct handle handles[DATABASES];
    struct view view;
    struct draft *drafts;
    bool in_place;
    struct terms {
        bool read_only, no_restore;
        uint32_t retries;
        uint64_t wait_ms, patience_ms;
    } terms; /* of its present attempt */

    /* Sets of pages. */
    uint32_t readable, writable; /* as far as it knows */
    uint32_t recalled;           /* it has yet to hear of these */
    uint32_t copied, asking; /* those that it has had since their last recall, and that it is asking for */
    uint32_t drafted, used, used_whole;

    /* For the test to set. */
    bool remote;               /* it is in a process of its own */
    bool killed;               /* that process is; another takes its place */
    char script[SCRIPT_BYTES]; /* empty once it has been run */

    int status; /* of the last script */
    uint32_t successes;
    uint64_t next_ms;
};

/* The end that dials. */
struct line {
    struct channel channel;
    struct site *site;
    struct database *database; /* NULL unless it is a node's own way to its page server */
    struct connection *connection;
    struct message *received;
};

/* Ways to the keepers of one database's logs. The server's comes first. */
struct keeper_lines {
    struct home_parts parts;
    struct line lines[1 + MIRRORS];
    struct remote_keeper *remotes[1 + MIRRORS];
    struct file folder;
    struct local_keeper *disk;
};

enum home_kind { HOME_DISK, HOME_SERVER, HOME_MIRRORS, HOME_MIRRORS_AND_DISK, HOME_KINDS };

/* A database, as one node's process has it. */
struct database {
    struct client *client;
    int index;
    struct line line;
    struct frame_store store;
    struct fiber_latch latch, log_latch;
    struct remote_link *remote;
    struct log *log; /* the client's, or its own if that has a home elsewhere */
    struct keeper_lines keepers;
    struct node *node;
    uint64_t opens_ms; /* for the test to set, with threads */
    uint64_t home_tend_ms;
    bool open, needs_log;
};

/* A node's process. */
struct client {
    struct process process;
    struct log *log;
    struct fiber_latch log_latch, write_latch;
    struct database databases[DATABASES];
    struct user users[USERS_MAX];
    uint32_t working; /* users that have not ended */

    /* For the test to set. */
    uint32_t threads; /* of users. With 0 there is no latch, and one thread is the user of one database */
    bool reader;      /* has no log */
    bool stand_in;    /* recovers from a copy of the log on another machine, and closes */
    bool closing;
    bool demotes;
    enum home_kind home;
    bool in_place; /* rather than by chance; and it keeps no page that it has no use for */
    uint32_t cache_pages;
    bool scans;            /* it takes any two pages in a row for a scan */
    uint32_t late_join_ms; /* its next join comes this late, on a connection that it has given up */
    uint64_t wait_ms, log_bytes;
    void (*invent)(struct user *user); /* is called when there is no script */

    bool has_lost_log;
    bool left;                       /* it closed cleanly */
    uint32_t asked;                  /* the pages that it has asked to write since it last did */
    uint32_t fetched, cached_in_use; /* in this transaction: pages asked for, and others that it kept */
};

enum flush_stage { FLUSH_NONE, FLUSH_BEGUN, FLUSH_RUN };

/* A page server's process, with one database; or a mirror's, which has only a keeper. */
struct site {
    struct process process;
    struct server *server;
    struct keeper *keeper;
    enum flush_stage flush, journal_flush;
    struct stand_in {
        struct site *site;
        uint64_t node; /* 0 if there is none */
        struct line line, coordinator;
        struct keeper_lines keepers;
    } stand_ins[STAND_INS];
    uint64_t database;
    uint32_t starts;
    bool listening;

    /* For the test to set. */
    bool stopping;       /* it is to close cleanly */
    uint64_t abandoning; /* a node that it is to give up for lost */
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
    struct line *line;         /* NULL once that has closed its end */
    struct database *database; /* the line's, until then */
    struct process *process;
    struct site *site;
    const char *name;
    bool served; /* false once the server has */
    struct session session;
    struct pipe up, down;

    /* What races.c has seen. */
    struct watched_fetch {
        uint32_t xid, pages;
        uint64_t users;
        bool open, guess, upgrade, crossed, for_object;
    } fetches[2 * USERS_MAX]; /* the latest first */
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
    X(AVAILABLE_DESPITE_ABSENCE) X(LOG_SPACE_FREED) X(MEMORY_REFUSED) X(DISK_FULL) \
    X(LOCAL_DEADLOCK) X(ASKED_AGAIN) X(DEADLOCK_THROUGH_LOCAL_WAIT) X(TWO_FETCHES_WAITING) \
    X(REJOIN_WAITS_FOR_USER) X(SHARED_FORCE) X(FORCE_FAILS_AMONG_USERS) X(APPEND_DURING_FORCE) X(READ_BEFORE_COMMIT_RETURNS) \
    X(ENDED_UNTOLD) X(FOUND_RUNNING) X(WIDENED) X(RELEASED) X(ORPHAN) X(ORPHAN_WITH_UNSHIPPED) \
    X(GONE_WHILE_WAITING) X(DEADLOCK_ACROSS_SERVERS) X(COMMIT_OVER_TWO) X(COMMIT_OVER_TWO_KEPT) \
    X(COMMIT_OVER_TWO_LOST) X(CHECKPOINT_BESIDE_UNOPENED) X(CHECKPOINT_BESIDE_AWAY) X(CHECKPOINT_BY_TENDER) \
    X(PLACED) \
    X(STAND_IN) X(STAND_IN_GIVES_UP) X(RENEWAL) X(FENCED_FOR_GOOD) X(OUTCOME_UNKNOWN) X(FALL_BACK) X(RETURN) \
    X(HANDED_OVER) X(DOUBT_COMMITTED) X(DOUBT_ABORTED) X(TWO_PHASES) X(CHECKED_OUT) X(OPENED_AWAY) X(FOLDED)
/* clang-format on */
#define MARK_NAME(name) MARK_##name,
enum mark { MARKS(MARK_NAME) MARK_COUNT, MARK_FIRST_OF_HOMES = MARK_STAND_IN };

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
    uint32_t doubt_odds;    /* of a crash in a commit over both databases, or of a failed force; 0 for none */
    bool shortages;         /* memory or a disk may fail, so calls may too */
    uint32_t rollback_odds; /* memory_odds during a rollback, which asks for too little to be refused often */

    struct site sites[DATABASES];
    int site_count;
    struct site mirrors[MIRRORS];
    uint32_t mirror_count;
    struct process operator; /* runs "bess recover" */
    bool operator_repeats;
    bool allows_absence; /* nodes that have checked data out may stay away */
    struct client clients[NODES_MAX];
    struct list connections;
} world;

#define each_client(name)                                                                                    \
    for (struct client * (name) = world.clients; (name) < world.clients + NODES_MAX; (name)++)

#define each_site(name)                                                                                      \
    for (struct site * (name) = world.sites; (name) < world.sites + world.site_count; (name)++)

#define each_database(name, client)                                                                          \
    for (struct database * (name) = (client)->databases;                                                     \
         (name) < (client)->databases + ((client)->threads ? world.site_count : 1); (name)++)

#define each_user(name, client)                                                                              \
    for (struct user * (name) = (client)->users; (name) < (client)->users + max32((client)->threads, 1);     \
         (name)++)

#define each_handle(name, user)                                                                              \
    for (struct handle * (name) = (user)->handles; (name) < (user)->handles + DATABASES; (name)++)

static inline bool has_several_logs(const struct client *client)
{
    return client->home && client->threads && world.site_count > 1;
}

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
void world_add_site(void);

/* Closes every node, cuts the servers' power, reads every page, and checks that nothing is left over. */
void world_end(void);
PRINTF_LIKE(2) void trace(const struct process *process, const char *format, ...);
PRINTF_LIKE(1) _Noreturn void violation(const char *format, ...);
void process_start(struct process *process, void (*main)(void *arg), void *arg);
void process_exit(struct process *process);
void process_crash(struct process *process, bool cut_power);

/* Whether a shortage that the test has caused explains a failure. */
bool is_shortage(int status);

/* Ends the running process, which can do no more. */
void process_give_up(void);

/* fibers.c */
struct fiber *fiber_start(struct process *process, void (*main)(void *arg), void *arg);
void fiber_sleep(uint64_t ms);
void fiber_await(const void *topic, uint64_t deadline_ms);
struct fiber *running_fiber(void);
struct process *running_process(void);

/* Ends the waits for a topic by then. NULL stands for all. */
void process_tell(struct process *process, const void *topic, uint64_t at_ms);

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

/* latch.c */
struct latch *fiber_latch_init(struct fiber_latch *latch);

/* memory.c: frees what a process has allocated, and returns how many blocks that was. */
size_t memory_reclaim(struct process *process);

/* network.c */
struct line line_to(struct site *site, struct database *database);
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
void server_start(struct site *site);
bool server_knows(const struct site *site, uint64_t node);
void server_accept(struct connection *connection);

/* Takes one message from each connection, and returns when there will be more to do. */
uint64_t serve_connections(const struct site *site);
void end_sessions(const struct site *site);

/* keepers.c */
void world_add_mirror(void);
void mirror_start(struct site *mirror);
int keeper_lines_open(struct keeper_lines *keepers, int database, enum home_kind home, uint64_t wait_ms);
void keeper_lines_close(struct keeper_lines *keepers);
int hand_over(struct keeper_lines *keepers, int database, bool gently);
void operator_start(void);
void stand_ins_start(struct site *site);
bool stand_ins_run(const struct site *site);

/* client.c */
void client_start(struct client *client);
void client_close(struct client *client);
bool client_is_open(const struct client *client); /* in every database */
void watch_checkpoint(const struct database *database);
void user_linger(struct user *user, uint64_t ms);

/* Gives a user a script; waits for its status; and does both with the node's first user. */
void user_start(struct user *user, const char *script);
int user_finish(const struct user *user);
int client_run(struct client *client, const char *script);

/* Any failure but those that come of waiting for others is a violation. */
int client_check(struct client *client, int status, const char *what);

/* handle.c: a user's dealings with one node. The first two need the node's latch. */
void handle_attach(struct handle *handle);
void handle_detach(struct handle *handle);
int handle_begin(struct handle *handle);

/* Call on either side of each call to the node. The second returns `status`. */
void handle_call(struct handle *handle);
int handle_return(struct handle *handle, int status);

/* Whether a remote user's transaction could end without a call, and has. */
bool handle_ends_untold(struct handle *handle);

/* Follows a commit or abort that the node has made. */
void handle_ended(struct handle *handle);

/* A remote user gives up some of the pages that the clock has reached. */
void handle_answer_clock(struct handle *handle);

/* The node learns that a user has been killed, and another attaches in its place. */
void handle_replace(struct handle *handle);

static inline struct handle *handle_for(struct user *user, int index)
{
    return &user->handles[database_of(index)];
}

/* user.c. Pages go by their index. What is read is checked against the history. */
int user_grow(struct user *user, int index);
void user_guess(struct user *user, int index, enum lock_mode mode);
int user_read_page(struct user *user, int index, enum lock_mode mode);
int user_read_object(struct user *user, int index, int object, enum lock_mode mode);
void user_change(struct user *user, int index, int object);
int user_log(struct user *user, uint32_t pages);
void user_discard(struct user *user);
void user_scribble(struct user *user);
uint64_t empty_contents(int object);
struct grains object_grains(int object);

/* script.c: runs the user's script. A transaction begins with the first step that needs one. One that the
 * script leaves open stays so; any other is run again after a conflict, as by bess_run.
 *
 *   rA RA    read page A; do so under an exclusive lock    c l x  commit, commit lazily, abort
 *   wA mA    change one of its objects; or its structure   ( )    set a savepoint, roll back to it
 *   rA1 wA1  declare object A1, and read or change it      p      have all that was shipped written
 *   gA GA    guess at the rest of A's four                 k      take a checkpoint
 *   sA       ship page A                                   .      compute for a while
 *   v        confirm what was read, and abort              o      roll back, and check out what is cached
 *   aA       move A's extent to any area, or punch holes in it */
int script_run(struct user *user);

/* history.c: the serial history that every read is checked against. */
void history_begin(void);
void history_read(struct user *user, int object, uint64_t contents);

/* What the success of a commit says is durable. */
enum promise {
    PROMISE_NOTHING,
    PROMISE_SEEN /* the commits that it read from, but for lazy ones */,
    PROMISE_ALL
};

/* Call on either side of node_commit. */
uint32_t history_propose(const struct user *user, enum promise promise);
void history_decide(uint32_t commit, int status);

/* The process has been told that all its commits are durable, or has crashed. */
void history_flushed(const struct process *process);
void history_crashed(const struct process *process);
