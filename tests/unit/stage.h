/* A page server and its nodes, joined by function calls, each of which can crash alone. A page here is a row
 * of words. Nodes and the server write real files in the test's folder. */
#pragma once

#include "tests/unit/unit.h"

#include "client/node/node.h"
#include "server/server.h"

enum { STAGE_PAGES = 3 * EXTENT_PAGES };

struct actor {
    const char *name; /* of its log's folder; the rest is zero before its first start */
    struct log *log;
    struct link *link;
    struct node *node;
    struct node_user user;
    struct frame_store store;
};

/* Both make their files the first time. The server writes a page only when asked, or when it has 64. */
void server_start(void);
int actor_start(struct actor *actor);

/* The server's nodes cannot go on without it: each must crash or be cut off first. */
void server_crash(void);
void server_close(void);
struct server *the_server(void);

void actor_crash(struct actor *actor);
void actor_close(struct actor *actor);

/* The node loses its link and its cache, but keeps its log, with what it has yet to force. */
void actor_cut_off(struct actor *actor);

/* These are parts of the actor's transaction, and the first begins it. */
int try_lock(struct actor *actor, uint32_t page, enum lock_mode mode);
uint64_t get(struct actor *actor, uint32_t page, uint32_t word);
void set(struct actor *actor, uint32_t page, uint32_t word, uint64_t value);
void commit(struct actor *actor);

void force_log(struct actor *actor);
void ship(struct actor *actor, uint32_t page);
void have_written(struct actor *actor);
void checkpoint(struct actor *actor);

/* What the data file holds. */
uint64_t word_on_disk(uint32_t page, uint32_t word);
uint64_t psn_on_disk(uint32_t page);
