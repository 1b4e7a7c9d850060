/* Listening, the event loop, and a clean stop. */
#include "server/daemon/state.h"

#include "bess/base/text.h"
#include "bess/os/threads.h"

#include <arpa/inet.h>
#include <event2/listener.h>
#include <netdb.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

enum { TICK_MS = 25, EVENT_COUNT = 3, ADDRESS_TEXT_BYTES = 64, OWN_DESCRIPTORS = 16 };

struct loop {
    struct daemon daemon;
    struct evconnlistener *listener;
    struct event *events[EVENT_COUNT];
    bool accepts_failing;
    pthread_t stopper;
    bool stopping;
    atomic_bool may_stop;
};

void daemon_say(const char *format, ...)
{
    char line[2 * MESSAGE_MAX];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    char spelt[4 * sizeof line] = "", *end = spelt;
    for (const char *at = line; *at; end += strlen(end))
        at += text_spell_next(at, end);
    (void)fprintf(stderr, "bess: %s\n", spelt);
}

static const char *describe(const struct sockaddr *address, socklen_t size, char text[ADDRESS_TEXT_BYTES])
{
    char host[48] = "?", port[8] = "?";
    (void)getnameinfo(address, size, host, sizeof host, port, sizeof port, NI_NUMERICHOST | NI_NUMERICSERV);
    (void)snprintf(text, ADDRESS_TEXT_BYTES, address->sa_family == AF_INET6 ? "[%s]:%s" : "%s:%s", host,
                   port);
    return text;
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t socket, struct sockaddr *address,
                      int size, void *arg)
{
    (void)listener;
    struct loop *loop = arg;
    char text[ADDRESS_TEXT_BYTES];
    loop->accepts_failing = false;
    connection_accept(&loop->daemon, socket, describe(address, (socklen_t)size, text));
}

/* Out of descriptors, the listener would be ready again at once, for ever. The next tick turns it back on. */
static void on_accept_failure(struct evconnlistener *listener, void *arg)
{
    struct loop *loop = arg;
    if (!loop->accepts_failing)
        daemon_say("could not accept a connection: %s", strerror(errno));
    loop->accepts_failing = true;
    evconnlistener_disable(listener);
}

static void on_tick(evutil_socket_t unused, short what, void *arg)
{
    (void)unused;
    (void)what;
    struct loop *loop = arg;
    uint64_t now_ms = daemon_now_ms();
    if (loop->accepts_failing)
        evconnlistener_enable(loop->listener);
    connections_tick(&loop->daemon, now_ms);
    databases_tick(&loop->daemon, now_ms);
    if (loop->may_stop)
        event_base_loopbreak(loop->daemon.base);
}

static void *prepare_to_stop(void *arg)
{
    struct loop *loop = arg;
    if (loop->daemon.options->stop)
        loop->daemon.options->stop(loop->daemon.options);
    loop->may_stop = true;
    return NULL;
}

static void on_signal(evutil_socket_t number, short what, void *arg)
{
    (void)number;
    (void)what;
    struct loop *loop = arg;
    if (!loop->stopping)
        loop->stopping = thread_start(&loop->stopper, prepare_to_stop, loop);
    if (!loop->stopping) /* as good as a crash, for those who are attached */
        event_base_loopbreak(loop->daemon.base);
}

static bool is_loopback(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET)
        return ntohl(((const struct sockaddr_in *)(const void *)address)->sin_addr.s_addr) >> 24 ==
               IN_LOOPBACKNET;
    return address->sa_family == AF_INET6 &&
           IN6_IS_ADDR_LOOPBACK(&((const struct sockaddr_in6 *)(const void *)address)->sin6_addr);
}

static int listen_on(struct loop *loop, const struct addrinfo *address)
{
    const struct daemon_options *options = loop->daemon.options;
    if (!options->key && !is_loopback(address->ai_addr))
        return fail(
            BESS_INVALID,
            "will not listen on %s, which is not loopback, without a key; make one with \"bess keygen\", "
            "and give it with --key",
            options->listen.text);
    loop->listener = evconnlistener_new_bind(
        loop->daemon.base, on_accept, loop, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE,
        SOMAXCONN, address->ai_addr, (int)address->ai_addrlen);
    int error = errno;
    if (!loop->listener)
        return fail_errno(error, "could not listen on %s", options->listen.text);
    evconnlistener_set_error_cb(loop->listener, on_accept_failure);
    return BESS_OK;
}

static int start_listening(struct loop *loop)
{
    const struct address *wanted = &loop->daemon.options->listen;
    struct addrinfo *found;
    int error =
        getaddrinfo(wanted->host, wanted->port,
                    &(struct addrinfo){.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, &found);
    if (error)
        return fail(BESS_NOT_FOUND, "could not find the address of \"%s\": %s", wanted->host,
                    gai_strerror(error));
    int rc = BESS_NOT_FOUND;
    for (const struct addrinfo *at = found; rc && rc != BESS_INVALID && at; at = at->ai_next)
        rc = listen_on(loop, at);
    freeaddrinfo(found);
    return rc;
}

static int add_events(struct loop *loop)
{
    struct event_base *base = loop->daemon.base;
    loop->events[0] = event_new(base, -1, EV_PERSIST, on_tick, loop);
    loop->events[1] = evsignal_new(base, SIGTERM, on_signal, loop);
    loop->events[2] = evsignal_new(base, SIGINT, on_signal, loop);
    for (size_t i = 0; i < EVENT_COUNT; i++)
        if (!loop->events[i] || event_add(loop->events[i], i ? NULL : &(struct timeval){0, TICK_MS * 1000L}))
            return fail_memory();
    return BESS_OK;
}

static void announce(const struct daemon_options *options, struct sockaddr_storage *bound, socklen_t size)
{
    char text[ADDRESS_TEXT_BYTES], reachable[ADDRESS_TEXT_BYTES];
    describe((struct sockaddr *)bound, size, text);
    struct sockaddr_in *four = (void *)bound;
    struct sockaddr_in6 *six = (void *)bound;
    if (bound->ss_family == AF_INET && four->sin_addr.s_addr == htonl(INADDR_ANY))
        four->sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    if (bound->ss_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&six->sin6_addr))
        six->sin6_addr = in6addr_loopback;
    describe((struct sockaddr *)bound, size, reachable);
    struct address address;
    if (options->start && address_parse(reachable, strlen(reachable), &address) == BESS_OK)
        options->start(options, &address);
    printf("listening on %s\n", text);
    (void)fflush(stdout);
}

static int serve(struct loop *loop)
{
    struct daemon *daemon = &loop->daemon;
    int rc = daemon->options->key ? tls_new(daemon->options->key, true, &daemon->tls) : BESS_OK;
    if (!rc)
        rc = add_events(loop);
    if (!rc)
        rc = start_listening(loop);
    if (rc)
        return rc;
    struct sockaddr_storage bound = {0};
    socklen_t size = sizeof bound;
    (void)getsockname(evconnlistener_get_fd(loop->listener), (struct sockaddr *)&bound, &size);
    announce(daemon->options, &bound, size);

    rc = event_base_dispatch(daemon->base) < 0 ? fail(BESS_IO, "the event loop failed") : BESS_OK;
    evconnlistener_free(loop->listener);
    list_each_safe (at, &daemon->connections)
        connection_free(connection_at(at));
    if (loop->stopping)
        pthread_join(loop->stopper, NULL);
    databases_close(daemon);
    return rc || !daemon->status
               ? rc
               : fail(daemon->status,
                      "a database could not be closed; it will be recovered when it is next opened");
}

int64_t daemon_spare_descriptors(const struct daemon *daemon)
{
    struct rlimit limit = {INT32_MAX, INT32_MAX};
    (void)getrlimit(RLIMIT_NOFILE, &limit);
    return (int64_t)min64(limit.rlim_cur, INT32_MAX) - OWN_DESCRIPTORS - daemon->connection_count -
           (int64_t)daemon->database_count * DATABASE_DESCRIPTORS;
}

static void allow_many_descriptors(void)
{
    enum { WANTED = OWN_DESCRIPTORS + CONNECTIONS_MAX + (DATABASES_MAX + 1) * DATABASE_DESCRIPTORS };
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = max64(limit.rlim_cur, min64(limit.rlim_max, WANTED));
        (void)setrlimit(RLIMIT_NOFILE, &limit);
    }
}

int daemon_run(const struct daemon_options *options)
{
    (void)signal(SIGPIPE, SIG_IGN);
    allow_many_descriptors();
    struct loop *loop = calloc(1, sizeof *loop);
    if (!loop)
        return fail_memory();
    struct daemon *daemon = &loop->daemon;
    daemon->options = options;
    daemon->host.send = connection_send;
    daemon->host.hang_up = connection_hang_up;
    daemon->host.open = database_open;
    daemon->host.mirror = options->mirror;
    daemon->host.lease_ms = options->lease_ms;
    list_init(&daemon->connections);
    list_init(&daemon->databases);
    daemon->base = event_base_new();

    int rc = daemon->base ? serve(loop) : fail_memory();
    for (size_t i = 0; i < EVENT_COUNT; i++)
        if (loop->events[i])
            event_free(loop->events[i]);
    if (daemon->base)
        event_base_free(daemon->base);
    tls_free(daemon->tls);
    free(loop);
    return rc;
}
