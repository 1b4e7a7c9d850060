/* The channel over TCP. Its thread connects, reads and runs TLS, so that the fault handler, which uses the
 * channel, calls neither malloc nor OpenSSL. */
#pragma once

#include "bess/net/address.h"
#include "bess/net/key.h"
#include "client/remote/channel.h"

#include <stdbool.h>

/* `key` may be NULL. */
int tcp_channel_new(const struct address *address, const struct shared_key *key, struct channel **channel);

/* For a peer that speaks only when it is spoken to, so there is never news. `noun` is for messages. */
int tcp_channel_for_calls(const struct address *address, const struct shared_key *key, const char *noun,
                          struct channel **channel);
void tcp_channel_free(struct channel *channel);

/* For one other thread: waits until something has happened that nobody was waiting for, or `wait_ms`. Returns
 * false once tcp_channel_dismiss has been called. */
bool tcp_channel_await_news(struct channel *channel, uint64_t wait_ms);
void tcp_channel_dismiss(struct channel *channel);

/* In a forked child: lets go of the socket, so that the connection ends with the parent. */
void tcp_channel_disown(struct channel *channel);
