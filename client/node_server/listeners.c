/* The sockets, and who may use them. Their permissions say the same as the check of credentials. */
#include "client/node_server/state.h"

#include "client/attach/packets.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

/* One that a killed daemon left. */
static int remove_if_stale(const char *path)
{
    struct stat status;
    if (lstat(path, &status))
        return BESS_OK;
    if (!S_ISSOCK(status.st_mode))
        return fail(BESS_INVALID, "will not replace \"%s\", which is not a socket", path);
    int probe = packet_socket();
    bool stale = probe >= 0 && fcntl(probe, F_SETFL, O_NONBLOCK) == 0 && packet_connect(probe, path) &&
                 errno == ECONNREFUSED;
    if (probe >= 0)
        close(probe);
    if (!stale)
        return fail(BESS_BUSY, "another daemon is listening on \"%s\"", path);
    (void)unlink(path);
    return BESS_OK;
}

int listener_open(struct node_server *server, const char *path)
{
    int rc = remove_if_stale(path);
    if (rc)
        return rc;
    gid_t group = server->options->group;
    int socket = packet_socket();
    bool bound = socket >= 0 && packet_bind(socket, path) == 0;
    if (!bound || (group != NO_GROUP && lchown(path, (uid_t)-1, group)) ||
        fchmodat(AT_FDCWD, path, group == NO_GROUP ? 0600 : 0660, 0) || fcntl(socket, F_SETFL, O_NONBLOCK) ||
        listen(socket, SOMAXCONN)) {
        int error = errno;
        if (bound)
            (void)unlink(path);
        if (socket >= 0)
            close(socket);
        return fail_errno(error, "could not listen on \"%s\"", path);
    }
    struct listener *listener = &server->listeners[server->listener_count++];
    listener->socket = socket;
    (void)snprintf(listener->path, sizeof listener->path, "%s", path);
    return BESS_OK;
}

void listeners_close(struct node_server *server)
{
    for (; server->listener_count; server->listener_count--) {
        const struct listener *listener = &server->listeners[server->listener_count - 1];
        (void)unlink(listener->path);
        close(listener->socket);
    }
}

static bool is_in_group(int socket, gid_t group)
{
    socklen_t size = 0;
    (void)getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size);
    gid_t *groups = size ? malloc(size) : NULL;
    bool found = false;
    if (groups && getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups, &size) == 0)
        for (size_t i = 0; i < size / sizeof *groups; i++)
            found |= groups[i] == group;
    free(groups);
    return found;
}

int check_peer(const struct node_server *server, int socket)
{
    struct ucred peer = {0, (uid_t)-1, NO_GROUP};
    (void)getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    gid_t group = server->options->group;
    if (peer.uid == geteuid() || peer.uid == 0 ||
        (group != NO_GROUP && (peer.gid == group || is_in_group(socket, group))))
        return BESS_OK;
    return fail(BESS_DENIED, "user %u is neither its own nor in a group that it was given with --group",
                (unsigned)peer.uid);
}
