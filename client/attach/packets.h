/* Unix sockets that carry packets and descriptors. These return -1 with errno set on failure. */
#pragma once

#include <stddef.h>
#include <sys/types.h>
#include <sys/uio.h>

enum { PACKET_DESCRIPTORS_MAX = 2 };

int packet_socket(void);

/* The path may be longer than a socket's address can be. */
int packet_connect(int socket, const char *path);
int packet_bind(int socket, const char *path);

ssize_t packet_send(int socket, struct iovec *parts, size_t part_count, const int *descriptors, size_t count);

/* Returns 0 once the peer has gone. Descriptors that did not come are -1. `descriptors` may be NULL. */
ssize_t packet_receive(int socket, void *bytes, size_t room, int descriptors[PACKET_DESCRIPTORS_MAX]);
