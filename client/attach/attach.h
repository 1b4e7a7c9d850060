/* Opening a database through a node server. */
#pragma once

#include "client/engine/options.h"
#include "client/port.h"

/* The ports of the handles that a new one is to have its transactions with. */
struct neighbours {
    struct port *ports[COMMIT_USERS_MAX];
    size_t count;
};

/* Through the one that the options name. */
int attach_to_node(const struct options *options, unsigned flags, const struct neighbours *neighbours,
                   struct node_user *user, struct port **port);

/* Through the daemon that owns the folder. ATTACH_NO_OWNER if there is no sign of one. */
enum { ATTACH_NO_OWNER = 1 };
int attach_to_owner(const struct options *options, unsigned flags, const struct neighbours *neighbours,
                    struct node_user *user, struct port **port);
