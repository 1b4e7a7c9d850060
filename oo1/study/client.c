#include "oo1/study/client.h"

#include "oo1/host/status.h"
#include "oo1/host/usage.h"

static const char *const counter_names[FIGURE_COUNT] = {
    [FIGURE_MESSAGES] = "messages",   [FIGURE_SHIPPED_BYTES] = "sent_bytes",
    [FIGURE_LOG_BYTES] = "log_bytes", [FIGURE_LOG_SENT_BYTES] = "log_sent_bytes",
    [FIGURE_EVICTIONS] = "evictions", [FIGURE_CALLBACKS] = "callbacks",
};

struct assignment {
    const char *uri;
    struct module module;
};

struct order {
    uint64_t traversal;
    double end_us;
};

static bool read_meters(bess_db *db, double meters[FIGURE_COUNT])
{
    for (enum figure i = 0; i < FIGURE_COUNT; i++) {
        uint64_t value = 0;
        if (counter_names[i] && !succeeded(bess_counter(db, counter_names[i], &value)))
            return false;
        meters[i] = (double)value;
    }
    meters[FIGURE_RESPONSE_US] = clock_us();
    return processor_us(0, &meters[FIGURE_CLIENT_CPU_US]);
}

static bool obey(bess_db *db, struct module module, struct order order, double sums[FIGURE_COUNT])
{
    double before[FIGURE_COUNT], transactions = 0;
    if (!read_meters(db, before))
        return false;
    do {
        if (!module_traverse(db, module, (enum traversal)order.traversal))
            return false;
        transactions++;
    } while (clock_us() < order.end_us);
    if (!read_meters(db, sums))
        return false;
    for (enum figure i = 0; i < FIGURE_COUNT; i++)
        sums[i] -= before[i];
    sums[FIGURE_TRANSACTIONS] = transactions;
    return true;
}

static bool work(int socket, const void *argument)
{
    const struct assignment *assignment = argument;
    double sums[FIGURE_COUNT] = {0};
    bess_db *db;
    bool ok = succeeded(bess_open(assignment->uri, 0, &db));
    for (struct order order;
         ok && send_whole(socket, sums, sizeof sums) && receive_whole(socket, &order, sizeof order);)
        ok = obey(db, assignment->module, order, sums);
    return succeeded(bess_close(db)) && ok;
}

bool client_start(struct child *client, const char *uri, struct module module)
{
    return !stop_signal() && child_start(client, "a client", work, &(struct assignment){uri, module}) &&
           client_await(client, (double[FIGURE_COUNT]){0});
}

bool client_ask(const struct child *client, enum traversal traversal, double end_us)
{
    struct order order = {traversal, end_us};
    return !stop_signal() &&
           (send_whole(client->socket, &order, sizeof order) || complain("a client has gone"));
}

bool client_await(const struct child *client, double sums[FIGURE_COUNT])
{
    return receive_whole(client->socket, sums, FIGURE_COUNT * sizeof *sums) ||
           complain("a client did not answer");
}
