/* The options that both daemons have for the programs that attach to them. */
#pragma once

#include "client/node_server/node_server.h"

#define CACHE_OPTION                                                                                         \
    {                                                                                                        \
        "--cache", "SIZE", "memory for the pages of attached programs; 256M by default"                      \
    }
#define GROUP_OPTION                                                                                         \
    {                                                                                                        \
        "--group", "GROUP", "let its members attach; otherwise only this user and root may"                  \
    }

/* Either may be NULL. */
int node_options_parse(const char *cache, const char *group, struct node_server_options *options);
