/* bess keygen */
#include "client/command/command.h"

#include "bess/net/key.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static int save(const char *path, const char *text)
{
    int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0) {
        int error = errno;
        return fail_errno(error, "could not create \"%s\"", path);
    }
    errno = ENOSPC; /* for a short write */
    int error = write(file, text, strlen(text)) == (ssize_t)strlen(text) && fsync(file) == 0 ? 0 : errno;
    close(file);
    if (!error)
        return BESS_OK;
    unlink(path);
    return fail_errno(error, "could not write \"%s\"", path);
}

static int run(const struct arguments *arguments)
{
    char text[KEY_TEXT_BYTES];
    int rc = key_generate(text);
    if (!rc && arguments->operand && strcmp(arguments->operand, "-") != 0)
        rc = save(arguments->operand, text);
    else if (!rc)
        printf("%s", text);
    explicit_bzero(text, sizeof text);
    return rc ? command_failed() : EXIT_OK;
}

const struct command keygen_command = {
    .name = "keygen",
    .operand = "FILE",
    .operand_optional = true,
    .summary = "make a key for a server and its nodes",
    .description =
        "Writes a random key to a new FILE that only you can read, or without one to standard output.\n"
        "Give it to \"bess serve --key FILE\", and to each node as key=FILE in its URI.",
    .run = run,
};
