/* A failure is a BESS_ status that functions return, and one line of text that the thread keeps. */
#pragma once

#include "bess/bess.h"

#include <errno.h>

enum { MESSAGE_MAX = 1536 };

#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))

PRINTF_LIKE(1) void error_set(const char *format, ...);
PRINTF_LIKE(2) void error_set_errno(int error, const char *format, ...);

/* Puts words and a colon in front of the present message. */
PRINTF_LIKE(1) void error_prefix(const char *format, ...);

static inline int status_of_errno(int error)
{
    switch (error) {
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return BESS_NO_SPACE;
    case EACCES:
    case EPERM:
    case EROFS:
        return BESS_DENIED;
    case ENOENT:
        return BESS_NOT_FOUND;
    case ENOMEM:
    case EMFILE:
    case ENFILE:
    case ENAMETOOLONG:
        return BESS_LIMIT;
    default:
        return BESS_IO;
    }
}

/* Each sets the message and has the status as its value. As macros they show the analyzer that value. */
#define fail(status, ...) (error_set(__VA_ARGS__), (status))
#define fail_errno(error, ...) (error_set_errno((error), __VA_ARGS__), status_of_errno(error))
#define fail_while(status, ...) (error_prefix(__VA_ARGS__), (status))
#define fail_memory() fail(BESS_LIMIT, "out of memory")

/* For work that may fail, between a failure and its report. */
void error_save(char saved[MESSAGE_MAX]);
#define error_restore(saved) error_set("%s", (saved))

/* A failure put aside, to be reported later or for good. */
struct failure {
    int status;
    char message[MESSAGE_MAX];
};

/* Keeps `status` with the present message, and returns it. */
int failure_keep(struct failure *failure, int status);

/* Makes the kept message the present one again, and returns its status: BESS_OK if nothing was kept. */
static inline int failure_report(const struct failure *failure)
{
    return failure->status ? fail(failure->status, "%s", failure->message) : BESS_OK;
}

/* Keeps a failure after which nothing more may be written. It is BESS_IO whatever its cause, because
 * nothing short of recovery helps. */
int failure_stick(struct failure *failure);

_Noreturn void invariant_broken(const char *condition, const char *file, int line);

/* Stays on in every build. */
#define invariant(condition) ((condition) ? (void)0 : invariant_broken(#condition, __FILE__, __LINE__))
