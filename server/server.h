/* The page server. It knows pages, locks and PSNs, and nothing of objects. It makes no system call but
 * through the disk seam, and has no thread or lock of its own: its owner lets one call in at a time. */
#pragma once

#include "bess/os/file.h"
#include "bess/protocol/link.h"

struct server;

struct server_options {
    bool writable;
    uint32_t buffer_pages; /* shipped pages that may wait to be written */
    uint64_t log_bytes;
};

struct server_facts {
    uint64_t database, home;
    uint64_t pages_read, pages_written, log_written_bytes, log_file_bytes;
    uint32_t absent_nodes;
};

/* Makes an empty database: an area in the folder's file `data_name`, and a log. */
int server_create(const struct file *folder, const char *data_name, uint64_t home, uint64_t *database);

/* Opens a database, and changes no file. After a crash the first join reinstalls the pages in the
 * replacement records. */
int server_open(const struct file *folder, const char *data_name, struct server_options options,
                struct server **server);

/* Makes all that was shipped stable and closes the log. Every link must be closed first. */
int server_stop(struct server *server);

/* Without server_stop before it, this is a crash. */
void server_free(struct server *server);

/* A link for the node with this id. A node has one at a time. */
int server_connect(struct server *server, uint64_t node, struct link **link);

/* BESS_OK, or the failure after which the server has stopped writing. */
int server_health(const struct server *server);
struct server_facts server_facts(const struct server *server);
