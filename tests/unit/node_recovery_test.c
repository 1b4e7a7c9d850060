/* Histories of one node and its page server. The rules R1 to R9 are those of docs/recovery.md. */
#include "tests/unit/stage.h"

#include "log/record.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/sendfile.h>
#include <unistd.h>

enum { P = 10, Q = 11, R = 12 };

/* Most histories are run with each of these at their turning point. */
enum mishap { NODE_CRASHES, SERVER_CRASHES, BOTH_CRASH, MISHAP_COUNT };

static struct actor node = {.name = "node"};

static void begin(void)
{
    server_start();
    expect_ok(actor_start(&node));
}

static void end(void)
{
    actor_crash(&node);
    server_crash();
}

static void suffer(enum mishap mishap)
{
    if (mishap == SERVER_CRASHES)
        actor_cut_off(&node);
    else
        actor_crash(&node);
    if (mishap != NODE_CRASHES) {
        server_crash();
        server_start();
    }
}

static void recover_from(enum mishap mishap)
{
    suffer(mishap);
    expect_ok(actor_start(&node));
}

struct tally {
    uint32_t page;
    uint64_t compensations, next_psn;
};

static int tally_record(const struct log_record *raw, void *arg)
{
    struct record parsed, *record = &parsed;
    require(record_parse(raw, record));
    struct tally *tally = arg;
    if (record_is_change(record) && record->head.page == tally->page) {
        require(record->head.psn >= tally->next_psn);
        tally->next_psn = record->head.psn + 1;
        tally->compensations += record->kind == RECORD_COMPENSATION;
    }
    return BESS_OK;
}

/* Over the log's whole life, which in these histories is too short for a segment to be recycled. */
static struct tally tally_of(uint32_t page)
{
    struct tally tally = {.page = page};
    expect_ok(log_scan(node.log, lsn_at(0, sizeof(struct frame_head)), tally_record, &tally));
    return tally;
}

START_TEST(a_commit_that_was_never_shipped_is_replayed)
{
    set(&node, P, 0, 1);
    set(&node, Q, 0, 2);
    commit(&node);
    set(&node, P, 1, 3);
    require(word_on_disk(P, 0) == 0);

    recover_from(_i);
    require(get(&node, P, 0) == 1 && get(&node, Q, 0) == 2 && get(&node, P, 1) == 0);
}

START_TEST(a_page_that_was_shipped_and_never_written_is_replayed)
{
    set(&node, P, 0, 1);
    commit(&node);
    ship(&node, P);
    checkpoint(&node);
    set(&node, P, 1, 2);
    commit(&node);
    require(word_on_disk(P, 0) == 0);

    recover_from(_i);
    require(get(&node, P, 0) == 1 && get(&node, P, 1) == 2);
}

START_TEST(what_the_disk_has_is_not_replayed)
{
    set(&node, P, 0, 1);
    commit(&node);
    ship(&node, P);
    have_written(&node);
    uint64_t psn = psn_on_disk(P);

    recover_from(_i);
    require(get(&node, P, 0) == 1 && psn_on_disk(P) == psn && node_facts(node.node).dirty_pages == 0);
}

START_TEST(a_loser_that_was_stolen_to_disk_is_undone)
{
    set(&node, P, 0, 1);
    commit(&node);
    set(&node, P, 0, 2);
    set(&node, P, 1, 2);
    ship(&node, P); /* R1: this alone forces the loser's records */
    have_written(&node);
    require(word_on_disk(P, 0) == 2);

    recover_from(_i);
    require(get(&node, P, 0) == 1 && get(&node, P, 1) == 0);
    recover_from(BOTH_CRASH);
    require(get(&node, P, 0) == 1 && word_on_disk(P, 0) == 1);
}

START_TEST(a_loser_larger_than_the_cache_and_the_servers_buffer_is_undone)
{
    for (uint32_t page = 0; page < 300; page++)
        set(&node, page, 0, 1);
    require(word_on_disk(0, 0) == 1);

    recover_from(_i);
    for (uint32_t page = 0; page < 300; page++)
        require(get(&node, page, 0) == 0);
}

START_TEST(a_crash_in_the_middle_of_a_rollback_undoes_nothing_twice)
{
    set(&node, P, 0, 1);
    set(&node, Q, 0, 1);
    uint64_t halfway = node_savepoint(&node.user);
    set(&node, Q, 0, 2);
    set(&node, R, 0, 1);
    expect_ok(node_rollback(node.node, &node.user, halfway));
    force_log(&node);
    require(tally_of(P).compensations == 0 && tally_of(Q).compensations == 1);

    recover_from(_i);
    recover_from(_i);
    require(get(&node, P, 0) == 0 && get(&node, Q, 0) == 0 && get(&node, R, 0) == 0);
    require(tally_of(P).compensations == 1 && tally_of(Q).compensations == 2);
    require(tally_of(R).compensations == 1);
}

START_TEST(a_finished_rollback_does_not_undo_a_later_commit)
{
    set(&node, P, 0, 1);
    node_abort(node.node, &node.user);
    set(&node, P, 0, 2);
    commit(&node);

    recover_from(_i);
    require(get(&node, P, 0) == 2);
}

START_TEST(a_flush_notice_for_an_earlier_ship_does_not_drop_a_later_update) /* R6 */
{
    set(&node, P, 0, 1);
    commit(&node);
    ship(&node, P);
    set(&node, P, 1, 2);
    commit(&node);
    have_written(&node);
    require(word_on_disk(P, 0) == 1 && word_on_disk(P, 1) == 0 && node_facts(node.node).dirty_pages == 1);
    checkpoint(&node);

    recover_from(_i);
    require(get(&node, P, 0) == 1 && get(&node, P, 1) == 2);
}

START_TEST(a_fuzzy_checkpoint_writes_no_page_and_remembers_the_active_transaction)
{
    set(&node, P, 0, 1);
    ship(&node, P);
    have_written(&node); /* so the DPT does not hold the log back for this update */
    set(&node, Q, 0, 1);
    uint64_t written = server_facts(the_server()).pages_written;
    checkpoint(&node);
    require(server_facts(the_server()).pages_written == written);
    require(log_anchor(node.log)->checkpoint_lsn > node_savepoint(&node.user));

    recover_from(_i);
    require(get(&node, P, 0) == 0 && get(&node, Q, 0) == 0);
}

START_TEST(a_transaction_that_commits_after_a_checkpoint_is_kept_whole)
{
    set(&node, P, 0, 1);
    checkpoint(&node);
    set(&node, Q, 0, 2);
    commit(&node);

    recover_from(_i);
    require(get(&node, P, 0) == 1 && get(&node, Q, 0) == 2);
}

START_TEST(a_node_that_outlives_the_server_keeps_its_lazy_commits) /* R7 */
{
    set(&node, P, 0, 1);
    expect_ok(node_commit(&(struct node_user *){&node.user}, 1, true));
    require(node.log->commit_lsn > log_durable_end(node.log));

    recover_from(SERVER_CRASHES);
    require(get(&node, P, 0) == 1);
}

START_TEST(psns_never_fall_whatever_happens)
{
    uint64_t random = test_seed(), committed = 0, psn = 0;
    for (uint64_t value = 1; value <= 40; value++) {
        set(&node, P, 0, value);
        uint64_t choice = random_next(&random);
        if (choice & 1)
            ship(&node, P);
        if (choice & 2)
            have_written(&node);
        if (choice & 4) {
            commit(&node);
            committed = value;
        }
        if (choice & 8)
            node_abort(node.node, &node.user);
        if (choice & 16 || !(choice & 12))
            recover_from(random_below(&random, MISHAP_COUNT));
        require(get(&node, P, 0) == committed && psn_on_disk(P) >= psn);
        psn = psn_on_disk(P);

        struct tally tally = {.page = P};
        expect_ok(log_scan(node.log, log_anchor(node.log)->start_lsn, tally_record, &tally));
        require(!tally.next_psn || tally.next_psn >= psn);
    }
}

START_TEST(an_exclusive_grant_raises_the_psn_above_the_servers) /* R3 */
{
    set(&node, P, 0, 1);
    commit(&node);
    actor_close(&node);
    uint64_t psn = psn_on_disk(P);
    expect_ok(actor_start(&node));
    require(get(&node, P, 0) == 1);
    set(&node, P, 0, 2);
    require(tally_of(P).next_psn - 1 > psn);
}

static void copy_log(const char *from, const char *to)
{
    struct file here = current_folder(system_disk()), source, target;
    expect_ok(file_open(&source, &here, from, DISK_FOLDER));
    expect_ok(folder_make(&target, &here, to));
    DIR *names = opendir(from);
    require(names);
    for (const struct dirent *name; (name = readdir(names));) {
        if (name->d_name[0] == '.')
            continue;
        int in = openat(source.descriptor, name->d_name, O_RDONLY);
        int out = openat(target.descriptor, name->d_name, O_WRONLY | O_CREAT, 0644);
        require(sendfile(out, in, NULL, 1 << 30) > 0 && close(in) == 0 && close(out) == 0);
    }
    closedir(names);
    file_close(&source);
    file_close(&target);
}

/* The copy takes for a loser a transaction that went on to commit. */
START_TEST(an_old_copy_of_a_log_is_refused)
{
    struct actor copy = {.name = "copy"};
    set(&node, P, 0, 1);
    force_log(&node);
    copy_log(node.name, copy.name);
    commit(&node);
    ship(&node, P);
    have_written(&node);

    suffer(_i);
    expect_status(actor_start(&copy), BESS_CORRUPT);
    expect_message("old copy");
    expect_ok(actor_start(&node));
    require(get(&node, P, 0) == 1);

    actor_close(&node);
    expect_status(actor_start(&copy), BESS_CORRUPT);
    require(word_on_disk(P, 0) == 1);
}

static void add_for_each_mishap(TCase *tests, const TTest *history)
{
    tcase_add_loop_test(tests, history, 0, MISHAP_COUNT);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, begin, end);
    add_for_each_mishap(tests, a_commit_that_was_never_shipped_is_replayed);
    add_for_each_mishap(tests, a_page_that_was_shipped_and_never_written_is_replayed);
    add_for_each_mishap(tests, what_the_disk_has_is_not_replayed);
    add_for_each_mishap(tests, a_loser_that_was_stolen_to_disk_is_undone);
    add_for_each_mishap(tests, a_loser_larger_than_the_cache_and_the_servers_buffer_is_undone);
    add_for_each_mishap(tests, a_crash_in_the_middle_of_a_rollback_undoes_nothing_twice);
    add_for_each_mishap(tests, a_finished_rollback_does_not_undo_a_later_commit);
    add_for_each_mishap(tests, a_flush_notice_for_an_earlier_ship_does_not_drop_a_later_update);
    add_for_each_mishap(tests, a_fuzzy_checkpoint_writes_no_page_and_remembers_the_active_transaction);
    add_for_each_mishap(tests, a_transaction_that_commits_after_a_checkpoint_is_kept_whole);
    add_for_each_mishap(tests, an_old_copy_of_a_log_is_refused);
    tcase_add_test(tests, a_node_that_outlives_the_server_keeps_its_lazy_commits);
    tcase_add_test(tests, psns_never_fall_whatever_happens);
    tcase_add_test(tests, an_exclusive_grant_raises_the_psn_above_the_servers);
}
