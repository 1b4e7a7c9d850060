#include "tests/homes/puppet.h"

static int add_one(bess_db *db, void *unused)
{
    (void)unused;
    ++*cell(db, 0);
    return 0;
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
        puppet->status = bess_run(db, puppet->flags, add_one, NULL);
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
