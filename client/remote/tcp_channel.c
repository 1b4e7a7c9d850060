#include "client/remote/tcp_channel.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"
#include "bess/os/cancel.h"
#include "bess/os/disk.h"
#include "bess/os/threads.h"
#include "client/remote/dial.h"
#include "client/remote/direct_reader.h"

#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum { REDIAL_MIN_MS = 10, REDIAL_MAX_MS = 250, INBOX_PAUSE_BYTES = 16 << 20 };

struct outgoing {
    struct list link;
    size_t size, sent;
    uint8_t bytes[];
};

/* The user moves the state from IDLE to DIALLING, and from UP or BROKEN to HANGING_UP. The thread does the
 * rest. */
enum state { IDLE, DIALLING, UP, BROKEN, HANGING_UP };

struct tcp_channel {
    struct channel channel;
    struct address address;
    const char *noun;
    struct tls *tls;
    struct direct_reader *direct; /* the user's; if there is one, the thread does not read */
    pthread_t thread;
    int wake, stop; /* eventfds, for the thread */
    atomic_bool
        quiet; /* the last receive found nothing, and nothing has happened since; set under the mutex */

    pthread_mutex_t mutex; /* for all that follows */
    pthread_cond_t changed, news;
    enum state state;
    struct failure failure; /* of the last dial, or what broke the connection */
    struct stream stream;   /* the thread's; but the user may write to a clear one that is UP */
    struct list inbox, spent, outbox;
    struct record_buffer *lent; /* to the user, who may not free it */
    size_t inbox_bytes;
    bool user_waits, has_news, dismissed, stopping;
};

static struct tcp_channel *tcp_of(struct channel *channel)
{
    return CONTAINER_OF(channel, struct tcp_channel, channel);
}

static void free_records(struct list *records)
{
    list_each_safe (at, records)
        free(CONTAINER_OF(at, struct record_buffer, link));
    list_init(records);
}

static void free_outgoing(struct outgoing *outgoing)
{
    list_remove(&outgoing->link);
    memory_free(outgoing, sizeof *outgoing + outgoing->size);
}

/* The thread's side. It holds the mutex except while it waits or reads. */

static void tell(struct tcp_channel *tcp)
{
    tcp->quiet = false;
    tcp->has_news |= !tcp->user_waits;
    pthread_cond_signal(tcp->user_waits ? &tcp->changed : &tcp->news);
}

static void set_broken(struct tcp_channel *tcp)
{
    if (tcp->state != UP)
        return;
    failure_keep(&tcp->failure, BESS_CONFLICT);
    tcp->state = BROKEN;
    tell(tcp);
}

static void write_outbox(struct tcp_channel *tcp)
{
    while (tcp->state == UP && !list_empty(&tcp->outbox)) {
        struct outgoing *first = CONTAINER_OF(tcp->outbox.next, struct outgoing, link);
        ssize_t step = stream_write(&tcp->stream, first->bytes + first->sent, first->size - first->sent);
        if (step < 0)
            set_broken(tcp);
        if (step <= 0)
            return;
        first->sent += (size_t)step;
        if (first->sent == first->size)
            free_outgoing(first);
    }
}

/* Returns the socket's events. */
static short wait_for(struct tcp_channel *tcp, short events, int wait_ms)
{
    struct pollfd waits[] = {
        {events ? tcp->stream.socket : -1, events, 0}, {tcp->wake, POLLIN, 0}, {tcp->stop, POLLIN, 0}};
    pthread_mutex_unlock(&tcp->mutex);
    eventfd_t count;
    if (poll(waits, COUNT_OF(waits), wait_ms) > 0 && waits[1].revents)
        (void)eventfd_read(tcp->wake, &count);
    pthread_mutex_lock(&tcp->mutex);
    return waits[0].revents;
}

static void move_bytes(struct tcp_channel *tcp)
{
    enum { FULL_INBOX_WAIT_MS = 10 };
    write_outbox(tcp);
    bool reading = !tcp->direct && tcp->inbox_bytes < INBOX_PAUSE_BYTES;
    bool writing = !list_empty(&tcp->outbox) || tcp->stream.wants_write;
    bool ready = reading && stream_has_more(&tcp->stream);
    if (tcp->state == UP && !ready)
        ready = wait_for(tcp, (short)((reading ? POLLIN : 0) | (writing ? POLLOUT : 0)),
                         reading || tcp->direct ? -1 : FULL_INBOX_WAIT_MS) &&
                reading;
    if (tcp->state != UP || !ready)
        return;
    free_records(&tcp->spent);
    struct record_buffer *record;
    pthread_mutex_unlock(&tcp->mutex);
    int rc = stream_read(&tcp->stream, &record);
    pthread_mutex_lock(&tcp->mutex);
    if (rc)
        set_broken(tcp);
    if (record) {
        list_append(&tcp->inbox, &record->link);
        tcp->inbox_bytes += sizeof *record + record->size;
        tell(tcp);
    }
}

static void hang_up(struct tcp_channel *tcp)
{
    stream_close(&tcp->stream);
    free_records(&tcp->inbox);
    free_records(&tcp->spent);
    free(tcp->lent);
    tcp->lent = NULL;
    list_each_safe (at, &tcp->outbox)
        free_outgoing(CONTAINER_OF(at, struct outgoing, link));
    tcp->inbox_bytes = 0;
}

static void dial_once(struct tcp_channel *tcp)
{
    struct stream stream;
    pthread_mutex_unlock(&tcp->mutex);
    int rc = dial(&tcp->address, tcp->tls, tcp->stop, &stream);
    pthread_mutex_lock(&tcp->mutex);
    failure_keep(&tcp->failure, rc);
    tcp->stream = stream;
    tcp->state = !rc ? UP : rc == BESS_DENIED ? IDLE : DIALLING;
    if (!rc || tcp->user_waits)
        tell(tcp);
}

static void *run(void *arg)
{
    struct tcp_channel *tcp = arg;
    struct clock *clock = system_clock();
    uint64_t dial_at_ms = 0, gap_ms = REDIAL_MIN_MS;
    pthread_mutex_lock(&tcp->mutex);
    while (!tcp->stopping) {
        uint64_t now_ms = tcp->state == DIALLING ? clock->now_ms(clock) : 0;
        if (tcp->state == UP) {
            move_bytes(tcp);
        } else if (tcp->state == HANGING_UP) {
            hang_up(tcp);
            tcp->state = IDLE;
            tell(tcp);
        } else if (tcp->state != DIALLING || now_ms < dial_at_ms) {
            wait_for(tcp, 0, tcp->state == DIALLING ? (int)(dial_at_ms - now_ms) : -1);
        } else {
            gap_ms = now_ms > dial_at_ms + REDIAL_MAX_MS ? REDIAL_MIN_MS : min64(2 * gap_ms, REDIAL_MAX_MS);
            dial_at_ms = now_ms + gap_ms;
            dial_once(tcp);
        }
    }
    hang_up(tcp);
    pthread_mutex_unlock(&tcp->mutex);
    return NULL;
}

/* The user's side */

static void wake_thread(const struct tcp_channel *tcp)
{
    put_off_cancellation();
    (void)eventfd_write(tcp->wake, 1);
}

static bool await_change(struct tcp_channel *tcp, const struct timespec *deadline)
{
    tcp->user_waits = true;
    bool in_time = thread_wait_until(&tcp->changed, &tcp->mutex, deadline);
    tcp->user_waits = false;
    return in_time;
}

static int tcp_connect(struct channel *channel, uint64_t wait_ms)
{
    struct tcp_channel *tcp = tcp_of(channel);
    struct timespec deadline = thread_time_after(wait_ms);
    pthread_mutex_lock(&tcp->mutex);
    bool refused = false;
    do {
        refused = tcp->state == IDLE && tcp->failure.status == BESS_DENIED;
        if (tcp->state == IDLE && !refused) {
            tcp->state = DIALLING;
            wake_thread(tcp);
        }
    } while (!refused && tcp->state != UP && tcp->state != BROKEN && wait_ms && await_change(tcp, &deadline));

    int rc = BESS_OK;
    if (tcp->state != UP && tcp->state != BROKEN) {
        error_set("could not reach the %s at %s: %s", tcp->noun, tcp->address.text,
                  tcp->failure.status ? tcp->failure.message : "it does not answer");
        rc = refused ? BESS_DENIED : BESS_UNAVAILABLE;
    }
    if (refused)
        tcp->failure.status = BESS_UNAVAILABLE; /* the next call tries afresh */
    pthread_mutex_unlock(&tcp->mutex);
    return rc;
}

static void queue(struct tcp_channel *tcp, const uint8_t *bytes, size_t size)
{
    struct outgoing *outgoing = memory_alloc(sizeof *outgoing + size);
    if (outgoing) {
        outgoing->size = size;
        memcpy(outgoing->bytes, bytes, size);
        list_append(&tcp->outbox, &outgoing->link);
    } else {
        error_set("out of memory");
        set_broken(tcp);
    }
    wake_thread(tcp);
}

static void tcp_send(struct channel *channel, const uint8_t *record, size_t size)
{
    put_off_cancellation();
    struct tcp_channel *tcp = tcp_of(channel);
    pthread_mutex_lock(&tcp->mutex);
    /* In the clear, most messages need not wake the thread. If this fails, so will the thread's attempt. */
    ssize_t sent = tcp->state == UP && !tcp->tls && list_empty(&tcp->outbox)
                       ? stream_write(&tcp->stream, record, size)
                       : 0;
    size_t done = sent > 0 ? (size_t)sent : 0;
    if (tcp->state == UP && done < size)
        queue(tcp, record + done, size - done);
    pthread_mutex_unlock(&tcp->mutex);
}

static int tcp_receive(struct channel *channel, uint64_t wait_ms, const uint8_t **record, size_t *size)
{
    struct tcp_channel *tcp = tcp_of(channel);
    if (!wait_ms && tcp->quiet)
        return BESS_NOT_FOUND;
    pthread_mutex_lock(&tcp->mutex);
    if (tcp->lent)
        list_append(&tcp->spent, &tcp->lent->link);
    tcp->lent = NULL;
    if (wait_ms) {
        struct timespec deadline = thread_time_after(wait_ms);
        while (tcp->state == UP && list_empty(&tcp->inbox) && await_change(tcp, &deadline))
            continue;
    }
    int rc = tcp->state == UP ? BESS_NOT_FOUND : BESS_CONFLICT;
    if (tcp->state != HANGING_UP && !list_empty(&tcp->inbox)) {
        tcp->lent = CONTAINER_OF(tcp->inbox.next, struct record_buffer, link);
        list_remove(&tcp->lent->link);
        tcp->inbox_bytes -= sizeof *tcp->lent + tcp->lent->size;
        *record = tcp->lent->bytes;
        *size = tcp->lent->size;
        rc = BESS_OK;
    } else if (rc == BESS_CONFLICT) {
        error_set("%s", tcp->failure.message);
    }
    tcp->quiet = rc == BESS_NOT_FOUND;
    /* What came behind the awaited reply is news, in case the user now goes off to compute. */
    if (wait_ms && (!list_empty(&tcp->inbox) || tcp->state == BROKEN))
        tell(tcp);
    pthread_mutex_unlock(&tcp->mutex);
    return rc;
}

/* The socket stays until the user disconnects, and a failure of the thread's shows on it too. */
static int tcp_receive_directly(struct channel *channel, uint64_t wait_ms, const uint8_t **record,
                                size_t *size)
{
    struct tcp_channel *tcp = tcp_of(channel);
    return direct_reader_next(tcp->direct, tcp->stream.socket, wait_ms, record, size);
}

static void tcp_disconnect(struct channel *channel)
{
    struct tcp_channel *tcp = tcp_of(channel);
    if (tcp->direct)
        tcp->direct->used = tcp->direct->filled = 0;
    pthread_mutex_lock(&tcp->mutex);
    if (tcp->state == UP || tcp->state == BROKEN) {
        tcp->state = HANGING_UP;
        tcp->quiet = false;
        wake_thread(tcp);
    }
    pthread_mutex_unlock(&tcp->mutex);
}

bool tcp_channel_await_news(struct channel *channel, uint64_t wait_ms)
{
    struct tcp_channel *tcp = tcp_of(channel);
    struct timespec deadline = thread_time_after(wait_ms);
    pthread_mutex_lock(&tcp->mutex);
    while (!tcp->has_news && !tcp->dismissed && thread_wait_until(&tcp->news, &tcp->mutex, &deadline))
        continue;
    tcp->has_news = false;
    bool dismissed = tcp->dismissed;
    pthread_mutex_unlock(&tcp->mutex);
    return !dismissed;
}

void tcp_channel_dismiss(struct channel *channel)
{
    struct tcp_channel *tcp = tcp_of(channel);
    pthread_mutex_lock(&tcp->mutex);
    tcp->dismissed = true;
    pthread_cond_signal(&tcp->news);
    pthread_mutex_unlock(&tcp->mutex);
}

void tcp_channel_disown(struct channel *channel)
{
    struct tcp_channel *tcp = tcp_of(channel);
    if (tcp->stream.socket >= 0)
        close(tcp->stream.socket);
    tcp->stream.socket = -1;
}

static void free_channel(struct tcp_channel *tcp)
{
    if (tcp->wake >= 0)
        close(tcp->wake);
    if (tcp->stop >= 0)
        close(tcp->stop);
    tls_free(tcp->tls);
    memory_delete(tcp->direct);
    pthread_cond_destroy(&tcp->changed);
    pthread_cond_destroy(&tcp->news);
    pthread_mutex_destroy(&tcp->mutex);
    memory_delete(tcp);
}

static int make_channel(const struct address *address, const struct shared_key *key, const char *noun,
                        bool is_direct, struct channel **channel)
{
    put_off_cancellation();
    struct tcp_channel *tcp = memory_new(struct tcp_channel);
    if (!tcp)
        return fail_memory();
    tcp->channel = (struct channel){*system_clock(), tcp_connect, tcp_send, tcp_receive, tcp_disconnect};
    tcp->direct = is_direct ? memory_new(struct direct_reader) : NULL;
    if (tcp->direct)
        tcp->channel.receive = tcp_receive_directly;
    tcp->address = *address;
    tcp->noun = noun;
    tcp->stream.socket = -1;
    list_init(&tcp->inbox);
    list_init(&tcp->spent);
    list_init(&tcp->outbox);
    pthread_mutex_init(&tcp->mutex, NULL);
    pthread_cond_init(&tcp->changed, NULL);
    pthread_cond_init(&tcp->news, NULL);
    tcp->wake = descriptor_above_standard(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    tcp->stop = descriptor_above_standard(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    int rc = key ? tls_new(key, false, &tcp->tls) : BESS_OK;
    if (!rc && (tcp->wake < 0 || tcp->stop < 0 || !thread_start(&tcp->thread, run, tcp)))
        rc = fail(BESS_LIMIT,
                  "could not start a thread for the connection: out of memory, threads or descriptors");
    if (rc)
        free_channel(tcp);
    else
        *channel = &tcp->channel;
    return rc;
}

int tcp_channel_new(const struct address *address, const struct shared_key *key, struct channel **channel)
{
    return make_channel(address, key, "page server", false, channel);
}

int tcp_channel_for_calls(const struct address *address, const struct shared_key *key, const char *noun,
                          struct channel **channel)
{
    return make_channel(address, key, noun, !key, channel);
}

void tcp_channel_free(struct channel *channel)
{
    put_off_cancellation();
    struct tcp_channel *tcp = tcp_of(channel);
    pthread_mutex_lock(&tcp->mutex);
    tcp->stopping = true;
    pthread_mutex_unlock(&tcp->mutex);
    (void)eventfd_write(tcp->stop, 1);
    pthread_join(tcp->thread, NULL);
    free_channel(tcp);
}
