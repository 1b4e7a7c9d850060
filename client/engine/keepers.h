/* The connections and the folder through which a node reaches the keepers of its log. */
#pragma once

#include "client/engine/options.h"
#include "client/remote/remote_keeper.h"
#include "log/home/home.h"
#include "log/keeper/keeper.h"

struct keepers {
    struct home_parts parts;
    struct options options;
    char name[PATH_MAX];
    char place[LOG_PATH_MAX + 1]; /* for the server to tell operators */

    /* The server's comes first. */
    struct channel *channels[1 + MIRRORS_MAX];
    struct remote_keeper *remotes[1 + MIRRORS_MAX];

    struct file folder;
    void *lock;
    struct local_keeper *disk;
};

/* Connects to nothing yet. With mirrors and a log option, it locks that folder. */
int keepers_open(const struct options *given, uint64_t database, struct keepers **keepers);
void keepers_close(struct keepers *keepers);

/* In a forked child. */
void keepers_disown(struct keepers *keepers);

/* Takes a dead node's log from the server, and settles what it left in doubt. *log is NULL if there is
 * nothing to do.
 */
int keepers_take_over(struct keepers *keepers, uint64_t database, uint64_t node, struct log **log);
