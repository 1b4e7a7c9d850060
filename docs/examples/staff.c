#include <bess/bess.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct employee employee;
struct employee {
    char name[32];
    long salary;
    BESS_REF(employee) boss;
};

static const bess_field employee_fields[] = {BESS_FIELD(employee, name), BESS_FIELD(employee, salary),
                                             BESS_LINK(employee, boss)};
static const bess_type employee_type = BESS_TYPE(employee, employee_fields);

enum { BAD_NAME = 1, NO_SUCH_BOSS, OVER_BUDGET, BUDGET = 1000 };
static const char *const refusals[] = {"", "that name is taken or too long", "no such boss", "over budget"};

static int hire(bess_db *db, void *arg)
{
    char **words = arg;
    const char *name = words[0], *salary = words[1], *boss = words[2];
    bess_index *by_name = bess_index_open(db, "by name", BESS_CREATE);
    BESS_REF(employee) e = bess_new(db, &employee_type);
    if (strlen(name) >= sizeof((*e)->name) || bess_index_get(by_name, name, strlen(name)))
        return BAD_NAME;
    memcpy((*e)->name, name, strlen(name));
    (*e)->salary = atoi(salary);
    (*e)->boss = boss ? bess_index_get(by_name, boss, strlen(boss)) : NULL;
    bess_index_put(by_name, name, strlen(name), e);
    return boss && !(*e)->boss ? NO_SUCH_BOSS : 0;
}

static bess_cursor *everyone(bess_db *db)
{
    return bess_index_range(bess_index_open(db, "by name", BESS_CREATE), NULL, 0, NULL, 0, 0);
}

static int list(bess_db *db, void *out)
{
    rewind(out); /* a body may be run again */
    bess_cursor *cursor = everyone(db);
    for (BESS_REF(employee) e; (e = bess_cursor_next(cursor, NULL, NULL));)
        fprintf(out, "%s earns %ld, and reports to %s\n", (*e)->name, (*e)->salary,
                (*e)->boss ? (*(*e)->boss)->name : "nobody");
    return 0;
}

static int give_raise(bess_db *db, void *amount)
{
    long total = 0;
    bess_cursor *cursor = everyone(db);
    for (BESS_REF(employee) e; (e = bess_cursor_next(cursor, NULL, NULL));)
        total += (*e)->salary += atoi(amount);
    return total > BUDGET ? OVER_BUDGET : 0;
}

static int give_raise_and_die(bess_db *db, void *amount)
{
    give_raise(db, amount);
    return raise(SIGKILL);
}

static int crash(bess_db *db, char *amount)
{
    int status = bess_run(db, 0, give_raise, amount);
    return status ? status : bess_run(db, 0, give_raise_and_die, amount);
}

int main(int argc, char **argv)
{
    const char *job = argc > 2 ? argv[2] : "";
    int hires = !strcmp(job, "hire") && (argc == 5 || argc == 6), lists = !strcmp(job, "list") && argc == 3;
    int raises = !strcmp(job, "raise") && argc == 4, crashes = !strcmp(job, "crash") && argc == 4;
    if (!hires && !lists && !raises && !crashes) {
        fputs("usage: staff URI hire NAME SALARY [BOSS] | list | raise AMOUNT | crash AMOUNT\n", stderr);
        return 2;
    }
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return 1;

    bess_db *db;
    int status = bess_open(argv[1], BESS_CREATE, &db);
    if (!status)
        status = hires    ? bess_run(db, 0, hire, argv + 3)
                 : lists  ? bess_run(db, 0, list, out)
                 : raises ? bess_run(db, 0, give_raise, argv[3])
                          : crash(db, argv[3]);
    if (status)
        fprintf(stderr, "%s\n", status > 0 ? refusals[status] : bess_errmsg());
    int closed = bess_close(db);
    if (closed)
        fprintf(stderr, "%s\n", bess_errmsg());

    fclose(out);
    if (!status)
        fwrite(text, 1, size, stdout);
    free(text);
    return status || closed;
}
