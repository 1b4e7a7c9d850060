/* Loads dpkg's list of installed packages into BeSS once, and answers "what depends on this?" from it in any
 * later process. graph.c has the part to learn from. */
#include "graph.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static const char usage[] = "usage: packages load DB [STATUS-FILE]\n"
                            "       packages depends-on [--transitive] DB NAME\n";

/* Opens the database for one transaction. */
static int run(const char *path, unsigned flags, int (*body)(bess_db *db, void *argument), void *argument)
{
    bess_db *db;
    int result = bess_open(path, flags, &db);
    if (result == BESS_OK)
        result = bess_run(db, 0, body, argument);
    if (result < 0)
        fprintf(stderr, "packages: %s\n", bess_errmsg());
    int closed = bess_close(db);
    if (closed < 0)
        fprintf(stderr, "packages: %s\n", bess_errmsg());
    return result ? result : closed;
}

/* The file is read first, so that a bad one does not even make a database. */
static bool load_file(const char *path, const char *file)
{
    struct status status;
    struct load load = {.status = &status};
    bool ok = status_read(&status, file) && run(path, BESS_CREATE, graph_load, &load) == BESS_OK;
    if (ok)
        printf("loaded %zu installed package%s\n", load.installed_count,
               load.installed_count == 1 ? "" : "s");
    status_free(&status);
    return ok;
}

/* A body can fail at any point, so its answer is gathered in memory and printed once it has succeeded. */
static bool depends_on(const char *path, const char *name, bool transitive)
{
    char *text = NULL;
    size_t size = 0;
    struct query query = {name, transitive, open_memstream(&text, &size)};
    if (!query.answer) {
        perror("packages");
        return false;
    }
    int result = run(path, BESS_READ_ONLY, graph_query, &query);
    bool complete = !ferror(query.answer);
    if (fclose(query.answer) != 0 || !complete) {
        fputs("packages: there is no memory for the answer\n", stderr);
        result = BESS_LIMIT;
    }
    if (result == BESS_OK)
        fputs(text, stdout);
    else if (result == NOTHING_LOADED)
        fprintf(stderr, "packages: nothing is loaded in \"%s\"; run \"packages load\" first\n", path);
    else if (result == UNKNOWN_PACKAGE)
        fprintf(stderr, "packages: no installed package is, provides or depends on \"%s\"\n", name);
    free(text);
    return result == BESS_OK;
}

int main(int count, char **arguments)
{
    const char *words[3] = {""};
    int word_count = 0;
    bool transitive = false, understood = true, ok = true;
    for (int i = 1; i < count; i++) {
        if (!strcmp(arguments[i], "--transitive"))
            transitive = true;
        else if (arguments[i][0] != '-' && word_count < 3)
            words[word_count++] = arguments[i];
        else
            understood = false;
    }

    if (understood && !strcmp(words[0], "load") && word_count >= 2 && !transitive) {
        ok = load_file(words[1], word_count == 3 ? words[2] : "/var/lib/dpkg/status");
    } else if (understood && !strcmp(words[0], "depends-on") && word_count == 3) {
        ok = depends_on(words[1], words[2], transitive);
    } else if (count == 2 && !strcmp(arguments[1], "--help")) {
        fputs(usage, stdout);
    } else {
        fputs(usage, stderr);
        return 2;
    }
    if (fflush(stdout) != 0 || ferror(stdout)) {
        fprintf(stderr, "packages: could not write to standard output: %s\n", strerror(errno));
        return 1;
    }
    return !ok;
}
