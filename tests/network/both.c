#include "tests/network/both.h"

static enum layout chosen;
struct serving second_server = {.folder = "served2"};

void both_start(enum layout layout)
{
    chosen = layout;
    second_server.lease = second_server.lease ? second_server.lease : served.lease;
    if (layout != FOLDERS)
        serve_start();
    if (layout == TWO_SERVERS)
        server_process_start(&second_server);
}

void both_end(void)
{
    if (chosen != FOLDERS)
        serve_end(SIGTERM);
    if (chosen == TWO_SERVERS)
        server_process_end(&second_server, SIGTERM);
}

const char *both_uri(int which, const char *options)
{
    static _Thread_local char texts[4][300];
    static _Thread_local unsigned turn;
    char place[40] = "file:", *text = texts[turn++ % 4];
    if (chosen != FOLDERS)
        snprintf(place, sizeof place, "bess://127.0.0.1:%d/",
                 which && chosen == TWO_SERVERS ? second_server.port : served.port);
    if (chosen == FOLDERS && !strncmp(options, "log=", 4))
        options += strcspn(options, "&") + (strchr(options, '&') != NULL);
    snprintf(text, sizeof *texts, "%s%s?%s%s%s", place, which ? "second" : "db", options,
             *options && !strstr(options, "wait=") ? "&" : "", strstr(options, "wait=") ? "" : "wait=60s");
    return text;
}

void both_start_with_cells(enum layout layout)
{
    served.lease = "1h";
    both_start(layout);
    for (int i = 0; i < 2; i++)
        cells_create(both_uri(i, "log=maker"));
}
