#include "tests/homes/puppet.h"

struct serving mirror = {.memory = "64M"};

const char *mirrored(const char *more)
{
    static char text[200];
    snprintf(text, sizeof text, "%smirror=127.0.0.1:%d%s", strstr(more, "wait=") ? "" : "wait=60s&",
             mirror.port, more);
    return text;
}

struct puppet *puppet_start(const char *options)
{
    enum { POLLS_MAX = 200000 };
    struct puppet *puppet = shared_memory(sizeof *puppet);
    pid_t process = child_fork();
    if (process) {
        puppet->process = process;
        return puppet;
    }
    bess_db *db = open_or_create(uri("db?%s", options));
    for (int polls = 0; polls < POLLS_MAX; polls++) {
        if (puppet->done == puppet->orders) {
            usleep(2000);
            puppet->is_at_server = counter(db, "log_at_server");
            continue;
        }
        puppet->status = bess_run(db, puppet->flags, add_one_to_cell, &(int){0});
        snprintf(puppet->message, sizeof puppet->message, "%s", bess_errmsg());
        puppet->is_at_server = counter(db, "log_at_server");
        puppet->done++;
    }
    _exit(1);
}

void puppet_order(struct puppet *puppet, unsigned flags)
{
    puppet->flags = flags;
    puppet->orders++;
}

int puppet_finish(struct puppet *puppet)
{
    await(puppet->done == puppet->orders);
    return puppet->status;
}

int puppet_add(struct puppet *puppet, unsigned flags)
{
    puppet_order(puppet, flags);
    return puppet_finish(puppet);
}

int64_t cell_0(void)
{
    bess_db *db = join(NULL);
    int64_t value = cell_value(db, 0);
    expect_ok(bess_close(db));
    return value;
}
