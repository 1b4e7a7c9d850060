/* Running the bess command, and reading what it printed. */
#pragma once

#include "tests/command/sample.h"

#include <jansson.h>

/* These last until the next run. */
extern char *printed, *complained;

/* Runs bess with standard output in that file, and fails the test unless it ends with `status`. Only a run
 * that fails may write to standard error, and it must. */
void invoke(int status, const char *output, const char *const *words);
#define expect_exit(status, ...) invoke((status), "stdout", (const char *[]){__VA_ARGS__, NULL})

#define expect_in(text, part) ck_assert_msg(strstr((text), (part)), "no \"%s\" in:\n%.1500s", (part), (text))

/* What was printed, as an array with a value for each line. It lasts until the next call. */
json_t *printed_json(void);

/* These fail the test if the member is missing or of another type. */
int64_t number_in(const json_t *object, const char *key);
const char *text_in(const json_t *object, const char *key);

/* Runs `work` in a process that has the database open, and is then killed. */
void crash_after(const char *uri, void (*work)(bess_db *db));

/* A hash of the names, times of change and bytes of all files under a folder. */
uint64_t fingerprint(const char *folder);
