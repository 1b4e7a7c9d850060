#include "tests/network/raw.h"

#include <arpa/inet.h>

uint8_t raw_record[RECORD_BUFFER_BYTES] __attribute__((aligned(8)));

static int make_socket(struct sockaddr_in *address, int port)
{
    *address = (struct sockaddr_in){AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    int made = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct timeval limit = {.tv_sec = 60};
    require(made >= 0 && setsockopt(made, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0 &&
            setsockopt(made, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0);
    return made;
}

int raw_connect(void)
{
    struct sockaddr_in address;
    int made = make_socket(&address, served.port);
    require(connect(made, (struct sockaddr *)&address, sizeof address) == 0);
    return made;
}

int raw_listen(void)
{
    struct sockaddr_in address;
    int made = make_socket(&address, 0);
    require(bind(made, (struct sockaddr *)&address, sizeof address) == 0 && listen(made, 8) == 0);
    require(getsockname(made, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0);
    served.port = ntohs(address.sin_port);
    return made;
}

void raw_send(int socket, const void *bytes, size_t size)
{
    require(send(socket, bytes, size, MSG_NOSIGNAL) == (ssize_t)size);
}

size_t raw_encode(uint32_t procedure, struct rpc_body arguments)
{
    static uint32_t xid;
    return rpc_encode_call(raw_record, ++xid, BESS_SERVER_PROGRAM, procedure, arguments);
}

bool raw_receive(int socket, struct rpc_message *message)
{
    uint32_t mark;
    ssize_t got = recv(socket, &mark, sizeof mark, MSG_WAITALL);
    if (got == 0 || (got < 0 && errno == ECONNRESET))
        return false;
    require(got == sizeof mark);
    size_t size = ntohl(mark) & INT32_MAX;
    require(size <= RECORD_BYTES_MAX && recv(socket, raw_record, size, MSG_WAITALL) == (ssize_t)size);
    require(rpc_decode_head(raw_record, size, message));
    return true;
}

int raw_call(int socket, uint32_t procedure, struct rpc_body arguments, struct rpc_body results)
{
    static char text[WIRE_MESSAGE_MAX + 1];
    wire_status *status = results.value;
    if (status)
        status->message = text;
    raw_send(socket, raw_record, raw_encode(procedure, arguments));
    struct rpc_message reply = {0};
    require(raw_receive(socket, &reply) && !reply.is_call && !reply.denied && reply.status == SUCCESS);
    require(rpc_decode_body(&reply, results));
    return status ? status->code : BESS_OK;
}

void raw_expect_end(int socket)
{
    for (struct rpc_message message; raw_receive(socket, &message);)
        continue;
    close(socket);
}
