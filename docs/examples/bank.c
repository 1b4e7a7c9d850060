/* Tellers in several processes move money between shared accounts. crash.sh kills some of them meanwhile. */
#include <bess/bess.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

enum { ACCOUNTS = 4000, TELLERS = 2, OPENING_BALANCE = 1000 };
enum { NO_BOOKS = 1, BOOKS_EXIST, BOOKS_WRONG }; /* a body's own failures are positive */

typedef struct {
    long balances[ACCOUNTS];
    long transfers[TELLERS]; /* how many each teller has made */
} books;

static const bess_field books_fields[] = {BESS_FIELD(books, balances), BESS_FIELD(books, transfers)};
static const bess_type books_type = BESS_TYPE(books, books_fields);

struct receipt {
    int teller;
    long number;
};

static volatile sig_atomic_t closing_time;

static void open_accounts(books *bank)
{
    for (int i = 0; i < ACCOUNTS; i++)
        bank->balances[i] = OPENING_BALANCE;
}

/* Plain stores. The teller and its count decide the transfer, so that an audit can work it out again. */
static long move_money(books *bank, int teller)
{
    long number = ++bank->transfers[teller], amount = 1 + number % 50;
    bank->balances[(number * 7919 + teller) % ACCOUNTS] -= amount;
    bank->balances[(number * 1543 + teller) % ACCOUNTS] += amount;
    return number;
}

static int set_up(bess_db *db, void *unused)
{
    (void)unused;
    if (bess_root(db, "books", &books_type))
        return BOOKS_EXIST;
    BESS_REF(books) bank = bess_new(db, &books_type);
    open_accounts(*bank);
    bess_set_root(db, "books", bank);
    return 0;
}

/* A body is run again after a deadlock, so it prints nothing. */
static int transfer(bess_db *db, void *arg)
{
    struct receipt *receipt = arg;
    BESS_REF(books) bank = bess_root(db, "books", &books_type);
    if (!bank)
        return NO_BOOKS;
    receipt->number = move_money(*bank, receipt->teller);
    return 0;
}

static int copy_books(bess_db *db, void *copy)
{
    BESS_REF(books) bank = bess_root(db, "books", &books_type);
    if (!bank)
        return NO_BOOKS;
    *(books *)copy = **bank;
    return 0;
}

static void note_closing_time(int number)
{
    closing_time = number;
}

static int work(bess_db *db, int teller)
{
    signal(SIGINT, note_closing_time);
    signal(SIGTERM, note_closing_time);
    struct receipt receipt = {.teller = teller};
    int rc = 0;
    while (!closing_time && !(rc = bess_run(db, 0, transfer, &receipt))) {
        printf("%ld\n", receipt.number); /* it is durable by now */
        fflush(stdout);
    }
    return rc;
}

static int audit(bess_db *db)
{
    static books found, wanted;
    int rc = bess_run(db, BESS_READ_ONLY, copy_books, &found);
    if (rc)
        return rc;
    open_accounts(&wanted);
    for (int teller = 0; teller < TELLERS; teller++) {
        printf("teller %d made %ld transfers\n", teller + 1, found.transfers[teller]);
        while (wanted.transfers[teller] < found.transfers[teller])
            move_money(&wanted, teller);
    }
    long total = 0;
    for (int i = 0; i < ACCOUNTS; i++)
        total += found.balances[i];
    printf("%d accounts hold %ld, and opened with %d\n", ACCOUNTS, total, ACCOUNTS * OPENING_BALANCE);
    return total == (long)ACCOUNTS * OPENING_BALANCE && !memcmp(&found, &wanted, sizeof found) ? 0
                                                                                               : BOOKS_WRONG;
}

int main(int count, char **arguments)
{
    static const char *const failures[] = {[NO_BOOKS] = "there are no accounts; run \"bank setup\" first",
                                           [BOOKS_EXIST] = "the accounts are already set up",
                                           [BOOKS_WRONG] = "the balances do not follow from the transfers"};
    const char *job = count == 3 ? arguments[1] : "";
    int setting_up = !strcmp(job, "setup"), auditing = !strcmp(job, "audit");
    if (!setting_up && !auditing && strcmp(job, "teller1") != 0 && strcmp(job, "teller2") != 0) {
        fputs("usage: bank setup|teller1|teller2|audit URI\n", stderr);
        return 2;
    }
    bess_db *db;
    int rc = bess_open(arguments[2], setting_up ? BESS_CREATE : auditing ? BESS_READ_ONLY : 0, &db);
    if (!rc)
        rc = setting_up ? bess_run(db, 0, set_up, NULL)
             : auditing ? audit(db)
                        : work(db, !strcmp(job, "teller2"));
    if (rc)
        fprintf(stderr, "bank: %s\n", rc > 0 ? failures[rc] : bess_errmsg());
    if (bess_close(db)) {
        fprintf(stderr, "bank: %s\n", bess_errmsg());
        return 1;
    }
    return rc != 0;
}
