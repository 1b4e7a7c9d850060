/* Plain sockets on loopback, for peers that do not behave as the library does. */
#pragma once

#include "bess/net/rpc.h"
#include "tests/network/served.h"

/* Room for one message, mark first. */
extern uint8_t raw_record[RECORD_BUFFER_BYTES];

/* To the server. Reads and writes give up after a minute. */
int raw_connect(void);

/* Listens on a free port, and makes `uri` lead there. */
int raw_listen(void);

void raw_send(int socket, const void *bytes, size_t size);

/* Puts a call in raw_record, and returns its size. */
size_t raw_encode(uint32_t procedure, struct rpc_body arguments);

/* Reads a message into raw_record. False if the connection has ended instead. */
bool raw_receive(int socket, struct rpc_message *message);

/* Returns the status with which `results` begins, if it is not void. */
int raw_call(int socket, uint32_t procedure, struct rpc_body arguments, struct rpc_body results);

/* Reads until the other side closes, and closes this one. */
void raw_expect_end(int socket);
