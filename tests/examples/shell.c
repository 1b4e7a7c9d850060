#include "tests/examples/shell.h"

#include <stdarg.h>
#include <sys/wait.h>

enum { OUTPUT_MAX = 1 << 20 };

static void take_file(const char *name, char *text)
{
    FILE *file = fopen(name, "r");
    require(file);
    text[fread(text, 1, OUTPUT_MAX - 1, file)] = '\0';
    require(feof(file) && fclose(file) == 0 && remove(name) == 0);
}

struct outcome shell(const char *format, ...)
{
    static char out[OUTPUT_MAX], err[OUTPUT_MAX];
    char *command, *script;
    va_list arguments;
    va_start(arguments, format);
    require(vasprintf(&command, format, arguments) >= 0);
    va_end(arguments);
    require(setenv("BIN_DIR", BIN_DIR, 1) == 0 && setenv("SOURCE_DIR", SOURCE_DIR, 1) == 0);
    require(asprintf(&script, "PATH=\"$BIN_DIR:$PATH\"; (%s) </dev/null >.out 2>.err", command) >= 0);
    int status = system(script);
    take_file(".out", out);
    take_file(".err", err);
    ck_assert_msg(WIFEXITED(status) && !strstr(err, "Sanitizer") && !strstr(err, "runtime error"),
                  "%s: %.1500s", command, err);
    free(command);
    free(script);
    return (struct outcome){WEXITSTATUS(status), out, err};
}

const char *output_of(const char *command)
{
    struct outcome outcome = shell("%s", command);
    ck_assert_msg(outcome.status == 0, "%s: status %d: %.1500s", command, outcome.status, outcome.err);
    return outcome.out;
}

void expect_refusal(const char *command, int status, const char *part)
{
    struct outcome outcome = shell("%s", command);
    ck_assert_msg(outcome.status == status && !*outcome.out && strstr(outcome.err, part),
                  "%s: wanted status %d and \"%s\", got %d: %.500s%.500s", command, status, part,
                  outcome.status, outcome.out, outcome.err);
}
