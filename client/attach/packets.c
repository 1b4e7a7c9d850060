#include "client/attach/packets.h"

#include "bess/os/cancel.h"
#include "bess/os/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

union control {
    struct cmsghdr head;
    char bytes[CMSG_SPACE(PACKET_DESCRIPTORS_MAX * sizeof(int))];
};

int packet_socket(void)
{
    return descriptor_above_standard(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0));
}

static int use_address(int socket, const char *path, bool binds)
{
    put_off_cancellation();
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *slash = strrchr(path, '/');
    int folder = -1, length = snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    if (length >= (int)sizeof address.sun_path && slash) {
        char parent[PATH_MAX];
        (void)snprintf(parent, sizeof parent, "%.*s", (int)(slash - path + 1), path);
        folder = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (folder < 0)
            return -1;
        length = snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d%s", folder, slash);
    }
    int result = -1;
    errno = ENAMETOOLONG;
    if (length < (int)sizeof address.sun_path)
        do
            result = binds ? bind(socket, (struct sockaddr *)&address, sizeof address)
                           : connect(socket, (struct sockaddr *)&address, sizeof address);
        while (result && errno == EINTR);
    int error = errno;
    if (folder >= 0)
        close(folder);
    errno = error;
    return result;
}

int packet_connect(int socket, const char *path)
{
    return use_address(socket, path, false);
}

int packet_bind(int socket, const char *path)
{
    return use_address(socket, path, true);
}

ssize_t packet_send(int socket, struct iovec *parts, size_t part_count, const int *descriptors, size_t count)
{
    put_off_cancellation();
    union control control = {0};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = part_count};
    if (count) {
        message.msg_control = &control;
        message.msg_controllen = CMSG_SPACE(count * sizeof(int));
        control.head = (struct cmsghdr){CMSG_LEN(count * sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
        memcpy(control.bytes + CMSG_LEN(0), descriptors, count * sizeof(int));
    }
    ssize_t sent;
    do
        sent = sendmsg(socket, &message, MSG_NOSIGNAL);
    while (sent < 0 && errno == EINTR);
    return sent;
}

ssize_t packet_receive(int socket, void *bytes, size_t room, int descriptors[PACKET_DESCRIPTORS_MAX])
{
    put_off_cancellation();
    if (!descriptors)
        return recv(socket, bytes, room, 0);
    union control control = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){bytes, room},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    descriptors[0] = descriptors[1] = -1;
    ssize_t size = recvmsg(socket, &message, MSG_CMSG_CLOEXEC);
    if (size < 0 || message.msg_controllen < CMSG_LEN(0) || control.head.cmsg_type != SCM_RIGHTS)
        return size;
    for (size_t i = 0; i < PACKET_DESCRIPTORS_MAX && CMSG_LEN((i + 1) * sizeof(int)) <= control.head.cmsg_len;
         i++) {
        memcpy(&descriptors[i], control.bytes + CMSG_LEN(i * sizeof(int)), sizeof(int));
        descriptors[i] = descriptor_above_standard(descriptors[i]);
    }
    return size;
}
