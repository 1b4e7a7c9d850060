/* A handle's way to its node: calls within the process, in engine/direct_port.c, or messages to a node
 * server, in attach/. The calls mean what those in node/node.h do. */
#pragma once

#include "client/map/page_file.h"

struct port {
    const struct port_calls *calls;
    struct node_user *user;
    const char *name; /* for messages */
    uint64_t database, home;
    uint32_t cache_pages;
    struct page_file *cache;
    const void *committer; /* ports that have the same can commit together */
    bool two_phase;        /* and so can those that have this */
    const bool *inherited; /* this is a forked child's copy, which must touch nothing */
    bool whole_pages;      /* no other node can want its pages, so it never locks less than one */

    bool is_full; /* it takes no more updates before a `send` */

    /* The node is in another process. By the time that the user hears of a recall the page may be another's,
     * so it must not write to it. If the node is lost, the user is told to drop every page in the same way.
     */
    bool apart;
    void (*lose_all)(struct node_user *user);
};

enum { PORT_COUNTERS = 24 };

struct port_calls {
    /* Once the user knows whether it is in place. */
    int (*attach)(struct port *port);

    /* `tidy` is called while no other user can have the pages, or not at all. */
    void (*detach)(struct port *port, void (*tidy)(struct node_user *user));
    int (*close)(struct port *port);

    int (*begin)(struct port *port);
    int (*acquire)(struct port *port, struct run run, enum lock_mode mode, bool guess);

    /* Sets *whole if the user may keep the whole page in that mode. */
    int (*declare)(struct port *port, const struct declaration *declaration, bool *whole);
    struct page_lock (*declared)(struct port *port, uint32_t page);

    /* Updates may be put off until `send`, `rollback`, `commit` or `abort`. If they fail then, they have been
     * undone and their pages recalled. */
    int (*update)(struct port *port, uint32_t page, const uint8_t *before, const uint8_t *after,
                  const struct words *changed);
    int (*send)(struct port *port);
    bool (*has_changes)(struct port *port);
    uint64_t (*savepoint)(struct port *port);
    int (*rollback)(struct port *port, uint64_t savepoint);

    int (*place)(struct port *port, const struct placement *placement);
    int (*confirm)(struct port *port);
    int (*commit)(struct port *const *ports, size_t count, bool lazy);
    void (*abort)(struct port *port);
    int (*flush)(struct port *port);
    int (*truncate)(struct port *port);

    int (*watch)(struct port *port, enum watch_step step, const struct coming *coming,
                 struct watched *watched);
    int (*survey)(struct port *port, const struct page_survey *survey, uint64_t *psns);

    /* The node's, in the order of port_counter_names. */
    int (*count)(struct port *port, uint64_t values[PORT_COUNTERS]);
};

extern const char *const port_counter_names[PORT_COUNTERS];
