/* Logs in other machines' memory. */
#include "tests/homes/puppet.h"

static void begin(void)
{
    served.lease = served.lease ? served.lease : "500ms";
    serve_start();
    server_process_start(&mirror);
    cells_create(uri("db?%s", mirrored("")));
}

static void recover(const char *more)
{
    expect_exit(0, "recover", uri("db?%s", mirrored(more)));
}

static void check_and_end(int64_t value)
{
    ck_assert_int_eq(cell_0(), value);
    expect_exit(0, "check", "--strict", uri("db?wait=60s"));
    serve_end(SIGTERM);
}

static void restart_mirror(void)
{
    server_process_end(&mirror, SIGKILL);
    server_process_start(&mirror);
}

/* On a busy machine the mirror may seem lost for a moment. */
static struct puppet *start_and_add(const char *more, int count)
{
    struct puppet *puppet = puppet_start(mirrored(more));
    for (int i = 0; i < count; i++)
        expect_ok(puppet_add(puppet, 0));
    await(!puppet->is_at_server);
    return puppet;
}

/* Syncs are held in this process, and so in the puppet, as well as in the server. */
START_TEST(no_disk_is_on_the_path_of_a_commit)
{
    served.holds_syncs = true;
    served.lease = "20s";
    begin();
    struct puppet *puppet = start_and_add(_i ? "&log=disk&flush=1ms" : "", 1);
    make_file("hold", "", 0);
    for (int i = 0; i < 20; i++)
        expect_ok(puppet_add(puppet, 0));
    if (_i)
        await(access("held", F_OK) == 0);
    require(unlink("hold") == 0);
    check_and_end(21);
    kill_child(puppet->process);
}
END_TEST

static bool someone_is_absent(void)
{
    json_t *nodes = stat_rows("nodes");
    for (size_t i = 0; i < json_array_size(nodes); i++)
        if (!strcmp(text_in(json_array_get(nodes, i), "state"), "absent") &&
            strstr(text_in(json_array_get(nodes, i), "log"), "mirror="))
            return true;
    return false;
}

START_TEST(recover_fences_a_node_that_was_only_paused)
{
    mirror.key = served.key = _i ? "key" : NULL;
    expect_exit(0, "keygen", "key");
    begin();
    struct puppet *puppet = start_and_add("", 3);
    require(kill(puppet->process, SIGSTOP) == 0);
    await(someone_is_absent());
    recover("");
    expect_in(printed, "recovered node");
    recover("");
    expect_in(printed, "nothing to recover");
    if (_i)
        restart_mirror(); /* which forgets the tombstone */
    require(kill(puppet->process, SIGCONT) == 0);
    expect_status(puppet_add(puppet, 0), BESS_DENIED);
    expect_in(puppet->message, "taken for dead");
    check_and_end(3);
    kill_child(puppet->process);
}
END_TEST

START_TEST(recover_spares_the_living_and_opening_recovers_the_dead)
{
    served.lease = "2s";
    begin();
    struct puppet *puppet = start_and_add("&log=disk", 2);
    recover("");
    expect_in(printed, "alone");
    expect_ok(puppet_add(puppet, 0));
    kill_child(puppet->process);
    shell("rm -r disk");
    puppet = start_and_add("&log=disk", 1);
    check_and_end(4);
    kill_child(puppet->process);
}
END_TEST

START_TEST(a_mirror_that_was_lost_is_not_believed)
{
    served.lease = "2s";
    begin();
    struct puppet *puppet = start_and_add("", 2);
    require(kill(mirror.process, SIGSTOP) == 0);
    for (int i = 0; i < 3; i++)
        expect_ok(puppet_add(puppet, 0));
    require(puppet->is_at_server);
    kill_child(puppet->process);
    require(kill(mirror.process, SIGCONT) == 0);
    recover("");
    check_and_end(5);
}
END_TEST

START_TEST(a_mirror_that_comes_back_is_filled_and_used_again)
{
    served.lease = "2s";
    begin();
    struct puppet *puppet = start_and_add("", 2);
    server_process_end(&mirror, SIGKILL);
    await(puppet->is_at_server); /* with no commit to show it */
    expect_ok(puppet_add(puppet, 0));
    server_process_start(&mirror);
    await(!puppet->is_at_server);
    expect_ok(puppet_add(puppet, 0));
    kill_child(puppet->process);
    recover("");
    check_and_end(4);
}
END_TEST

static void flush_and_die(int unused)
{
    (void)unused;
    bess_db *db = open_or_create(uri("db?%s", mirrored("&log=disk&flush=1h")));
    expect_ok(cell_try_add(db, 0, 5));
    expect_ok(bess_flush(db));
    await(!counter(db, "log_at_server"));
    raise(SIGKILL);
}

START_TEST(the_disk_serves_only_when_the_mirrors_are_known_to_have_nothing)
{
    bess_db *db;
    struct serving other = {.memory = "1M"};
    begin();
    server_process_start(&other);
    expect_end(child_start(flush_and_die, 0), -SIGKILL);
    expect_status(bess_open(uri("db?log=disk"), 0, &db), BESS_INVALID);
    expect_message("followed mirrors");
    server_process_end(&mirror, SIGKILL);
    expect_exit(1, "recover",
                uri("db?wait=60s&log=disk&mirror=127.0.0.1:%d,127.0.0.1:%d", other.port, mirror.port));
    expect_in(complained, "could not get the last commits");
    server_process_start(&mirror);
    expect_exit(1, "recover", uri("db?%s", mirrored("")));
    expect_in(complained, "is absent");
    recover("&log=disk");
    db = join("disk");
    expect_ok(bess_close(db));
    check_and_end(5);
}
END_TEST

static int fill_cell(bess_db *db, void *value)
{
    memset(cell(db, 1) - 8192, *(int *)value, 65536);
    return 0;
}

START_TEST(a_full_mirror_pushes_back_and_loses_nothing)
{
    mirror.memory = "1M";
    served.lease = "20s";
    begin();
    bess_db *db = open_or_create(uri("db?%s", mirrored("")));
    for (int i = 1; i <= 40; i++) /* 5 MiB, which the log's own limit would allow */
        expect_ok(bess_run(db, 0, fill_cell, &i));
    require(counter(db, "checkpoints"));
    await(!counter(db, "log_at_server"));
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_close(db));
    check_and_end(1);
}
END_TEST

START_TEST(a_mirror_that_cannot_serve_is_named)
{
    bess_db *db;
    struct serving locked = {.memory = "1M", .key = "key"};
    char text[100];
    expect_exit(0, "keygen", "key");
    begin();
    server_process_start(&locked);
    expect_status(bess_open(uri("db?mirror=127.0.0.1:%d", locked.port), 0, &db), BESS_DENIED);
    expect_status(bess_open(uri("db?mirror=127.0.0.1:%d", served.port), 0, &db), BESS_INVALID);
    expect_message("not a mirror");
    snprintf(text, sizeof text, "bess://127.0.0.1:%d/db", mirror.port);
    expect_status(bess_open(text, 0, &db), BESS_INVALID);
    expect_message("not a page server");
    expect_status(bess_open(uri("db?mirror=127.0.0.1:%d,", mirror.port), 0, &db), BESS_INVALID);
    expect_status(bess_open("file:db?mirror=127.0.0.1:1", 0, &db), BESS_INVALID);
    expect_exit(2, "mirror", "--memory", "1K");
    die_after_adding("plain", 0, 1);
    expect_status(bess_open(uri("db?%s", mirrored("&log=plain")), 0, &db), BESS_INVALID);
    server_process_end(&mirror, SIGTERM);
    expect_status(bess_open(uri("db?%s", mirrored("")), 0, &db), BESS_UNAVAILABLE);
    expect_message("could not reach the mirror");
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, no_disk_is_on_the_path_of_a_commit, 0, 2);
    tcase_add_loop_test(tests, recover_fences_a_node_that_was_only_paused, 0, 2);
    tcase_add_test(tests, recover_spares_the_living_and_opening_recovers_the_dead);
    tcase_add_test(tests, a_mirror_that_was_lost_is_not_believed);
    tcase_add_test(tests, a_mirror_that_comes_back_is_filled_and_used_again);
    tcase_add_test(tests, the_disk_serves_only_when_the_mirrors_are_known_to_have_nothing);
    tcase_add_test(tests, a_full_mirror_pushes_back_and_loses_nothing);
    tcase_add_test(tests, a_mirror_that_cannot_serve_is_named);
}
