#include "oo1/network/server.h"

#include "oo1/host/host.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define KEY_FILE "key"
#define ERRORS_FILE "bess.errors"

/* The words after "bess"; those not needed are NULL. */
struct command_line {
    const char *words[6];
};

static const char *find_program(char path[PATH_MAX])
{
    ssize_t size = readlink("/proc/self/exe", path, PATH_MAX - sizeof "bess");
    char *slash = size > 0 ? memrchr(path, '/', (size_t)size) : NULL;
    if (!slash)
        return "bess";
    memcpy(slash + 1, "bess", sizeof "bess");
    return access(path, X_OK) == 0 ? path : "bess";
}

/* A server logs every node that comes and goes, so what it says is shown only if it fails. */
static bool run_bess(int socket, const void *command_line)
{
    const char *const *words = ((const struct command_line *)command_line)->words;
    char path[PATH_MAX];
    if (freopen(ERRORS_FILE, "a", stderr) && dup2(socket, STDOUT_FILENO) == STDOUT_FILENO)
        execlp(find_program(path), "bess", words[0], words[1], words[2], words[3], words[4], words[5], NULL);
    return complain("could not run bess: %s; put it beside bess-oo1 or on the PATH", strerror(errno));
}

static bool finish_bess(struct child *child)
{
    if (child_finish(child))
        return true;
    FILE *errors = fopen(ERRORS_FILE, "re");
    if (!errors)
        return false;
    for (char line[1024]; fgets(line, sizeof line, errors);)
        fputs(line, stderr);
    fclose(errors);
    return false;
}

bool server_make_key(void)
{
    struct child child;
    struct command_line line = {{"keygen", KEY_FILE}};
    return child_start(&child, "bess keygen", run_bess, &line) && finish_bess(&child);
}

static bool read_address(const struct child *daemon, char address[ADDRESS_BYTES])
{
    char line[128] = "";
    for (size_t i = 0; i < sizeof line - 1 && receive_whole(daemon->socket, &line[i], 1); i++)
        if (line[i] == '\n')
            return sscanf(line, "listening on %63s", address) == 1;
    return false;
}

bool server_start(struct server *server, const char *folder, enum transport transport)
{
    *server = (struct server){.folder = folder, .transport = transport};
    struct command_line line = {
        {"serve", folder, "--listen", "127.0.0.1:0", transport == TLS ? "--key" : NULL, KEY_FILE}};
    return !stop_signal() && child_start(&server->child, "bess serve", run_bess, &line) &&
           (read_address(&server->child, server->address) ||
            complain("bess serve did not say where it listens"));
}

bool node_server_start(struct child *node, const char *log, const char *socket)
{
    struct command_line line = {{"node", "--log", log, "--socket", socket}};
    return !stop_signal() && child_start(node, "bess node", run_bess, &line) &&
           (read_address(node, (char[ADDRESS_BYTES]){0}) ||
            complain("bess node did not say that it listens"));
}

bool mirror_start(struct child *mirror, char address[ADDRESS_BYTES])
{
    struct command_line line = {{"mirror", "--listen", "127.0.0.1:0"}};
    return !stop_signal() && child_start(mirror, "bess mirror", run_bess, &line) &&
           (read_address(mirror, address) || complain("bess mirror did not say where it listens"));
}

bool daemon_stop(struct child *daemon)
{
    if (daemon->pid)
        kill(daemon->pid, SIGTERM);
    return finish_bess(daemon);
}

bool server_stop(struct server *server)
{
    return daemon_stop(&server->child);
}

const char *server_uri(const struct server *server, uint32_t node, char uri[URI_BYTES])
{
    snprintf(uri, URI_BYTES, "bess://%s/" SERVED_NAME "?log=%s.log%u&wait=30s%s", server->address,
             server->folder, node, server->transport == TLS ? "&key=" KEY_FILE : "");
    return uri;
}

bool server_resident_kib(const struct server *server, double *kib)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/smaps_rollup", server->child.pid);
    FILE *file = fopen(path, "re");
    if (!file)
        return complain("could not read %s: %s", path, strerror(errno));
    *kib = 0;
    for (char line[256]; fgets(line, sizeof line, file);)
        if (!strncmp(line, "Rss:", strlen("Rss:")))
            *kib = strtod(line + strlen("Rss:"), NULL);
    fclose(file);
    return *kib > 0 || complain("%s gives no resident size", path);
}

bool messages_sent(bess_db *db, uint64_t *messages)
{
    return succeeded(bess_counter(db, "messages", messages));
}
