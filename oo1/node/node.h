/* Programs that go through a node server to a page server on loopback, in the working directory. */
#pragma once

#include "oo1/network/server.h"

enum { TRAVERSALS_PER_RUN = 100, PROGRAMS = 8, COMMITS_PER_TURN = 200 };

enum way { WAY_EMBEDDED, WAY_SHARED, WAY_COPY, WAY_COUNT };

struct traversal_result {
    double fresh_us, repeated_us;
};

/* A program's first traversal after it has opened the database. */
struct first_result {
    double us;
    uint64_t messages; /* from the node server to the page server */
};

struct group_result {
    double commits_per_s, commits_per_force;
};

struct node_results {
    struct traversal_result traversal[WAY_COUNT];
    struct first_result first[2]; /* of the first program, and of the second */
    struct group_result group[2]; /* of one program, and of PROGRAMS */
};

/* A page server, and a node server in front of it. */
struct machine {
    struct server server;
    struct child node;
};

bool machine_start(struct machine *machine, const char *folder);
bool machine_stop(struct machine *machine);
const char *machine_uri(const struct machine *machine, const char *access, char uri[URI_BYTES]);

bool traversal_measure(const struct settings *settings, struct node_results *results);
bool group_measure(const struct settings *settings, struct group_result results[2]);

bool node_measure(const struct settings *settings, struct node_results *results);
bool node_report(const struct settings *settings, const struct node_results *results);
