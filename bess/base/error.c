#include "bess/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static _Thread_local char message[MESSAGE_MAX];

/* Arguments may point into the present message, so the new one is built aside. Names come from users and
 * from files; masking control characters keeps the message to one harmless line. */
__attribute__((format(printf, 1, 0))) static void compose(const char *format, va_list arguments,
                                                          const char *cause)
{
    char text[MESSAGE_MAX];
    (void)vsnprintf(text, cause ? sizeof text - 256 : sizeof text, format, arguments);
    size_t length = strlen(text);
    if (cause) {
        (void)snprintf(text + length, sizeof text - length, ": %s", cause);
        char *first = &text[length + 2];
        if (*first >= 'A' && *first <= 'Z')
            *first = (char)(*first - 'A' + 'a');
        length = strlen(text);
    }
    for (size_t i = 0; i < length; i++)
        if ((unsigned char)text[i] < ' ' || text[i] == '\x7f')
            text[i] = '?';
    memcpy(message, text, length + 1);
}

void error_set(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    compose(format, arguments, NULL);
    va_end(arguments);
}

void error_set_errno(int error, const char *format, ...)
{
    const char *cause = strerrordesc_np(error);
    va_list arguments;
    va_start(arguments, format);
    compose(format, arguments, cause ? cause : "unknown error");
    va_end(arguments);
}

void error_prefix(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    compose(format, arguments, message);
    va_end(arguments);
}

const char *bess_errmsg(void)
{
    return message;
}

void error_save(char saved[MESSAGE_MAX])
{
    memcpy(saved, message, strlen(message) + 1);
}

int failure_keep(struct failure *failure, int status)
{
    failure->status = status;
    error_save(failure->message);
    return status;
}

int failure_stick(struct failure *failure)
{
    if (failure->status)
        return failure_report(failure);
    static const char advice[] = "; close the database and open it again";
    if (!strstr(message, advice)) /* it may have stuck to a part already */
        error_set("%s%s", message, advice);
    return failure_keep(failure, BESS_IO);
}

void invariant_broken(const char *condition, const char *file, int line)
{
    (void)fprintf(stderr, "bess: internal error at %s:%d: %s\n", file, line, condition);
    abort();
}
