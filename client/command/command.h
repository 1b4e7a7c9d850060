/* The `bess` command. Each of its commands is one file that defines a struct command, and a row in main.c. */
#pragma once

#include "bess/base/error.h"
#include "log/anchor.h"

#include <stdbool.h>

enum { EXIT_OK, EXIT_FAILED, EXIT_USAGE };
enum { OPTIONS_MAX = 8 };

struct command_option {
    const char *name;
    const char *value; /* what the help calls its value; NULL if it takes none */
    const char *help;
};

struct arguments {
    const struct command *command;
    const char *operand, *second;
    const char *options[OPTIONS_MAX]; /* in the command's order: NULL if absent, "" if it takes no value */
};

struct command {
    const char *name, *operand, *summary, *description;
    const char *second; /* what the help calls a second operand; NULL if it takes none */
    struct command_option options[OPTIONS_MAX];
    bool operand_optional;
    int (*run)(const struct arguments *arguments); /* returns the exit status */
};

extern const struct command check_command, stat_command, log_command, serve_command, node_command,
    mirror_command, keygen_command, recover_command, dump_command, load_command, abandon_command,
    compact_command, move_command, backup_command, restore_command, archive_command, repair_command;

/* Prints bess_errmsg on standard error, and returns EXIT_FAILED. */
int command_failed(void);

/* The same for wrong usage, with EXIT_USAGE. `command` is NULL if none was named. */
int command_misused(const struct command *command);

/* For a command that works on a database's files, and so takes no URI. */
int command_check_path(const struct command *command, const char *path);

/* Opens the first operand. Returns an exit status, and has said why if it is not EXIT_OK. */
int command_open(const struct arguments *arguments, unsigned flags, bess_db **db);

/* Closes, and returns the exit status for that and for `status`, the outcome of the work. */
int command_close(bess_db *db, int status);
