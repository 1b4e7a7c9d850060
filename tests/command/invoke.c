#include "tests/command/invoke.h"

#include "bess/base/checksum.h"

#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

char *printed, *complained;

static char *read_whole(const char *path, size_t *size)
{
    struct stat status = {0};
    int file = open(path, O_RDONLY);
    require(file >= 0 && fstat(file, &status) == 0);
    *size = (size_t)status.st_size;
    char *bytes = calloc(1, *size + 1);
    require(bytes && read(file, bytes, *size) == status.st_size && close(file) == 0);
    return bytes;
}

void invoke(int status, const char *output, const char *const *words)
{
    const char *argv[16] = {BIN_DIR "/bess"};
    for (size_t i = 0; words[i]; i++)
        argv[i + 1] = words[i];
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, output, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "stderr", O_WRONLY | O_CREAT | O_TRUNC, 0644);
    pid_t child;
    int ending = 0;
    require(posix_spawn(&child, argv[0], &actions, NULL, (char *const *)argv, environ) == 0);
    require(waitpid(child, &ending, 0) == child);
    posix_spawn_file_actions_destroy(&actions);

    size_t size;
    free(printed);
    free(complained);
    printed = read_whole(output, &size);
    complained = read_whole("stderr", &size);
    ck_assert_msg(WIFEXITED(ending) && WEXITSTATUS(ending) == status,
                  "bess %s ended with %#x, not %d:\n%.1500s", words[0] ? words[0] : "", ending, status,
                  complained);
    /* A sanitizer's report has status 1 too, but is more than one line. */
    bool one_line = !strncmp(complained, "bess: ", 6) && strchr(complained, '\n') == complained + size - 1;
    ck_assert_msg(status ? one_line : size == 0, "on standard error:\n%.1500s", complained);
}

json_t *printed_json(void)
{
    static json_t *lines;
    json_decref(lines);
    lines = json_array();
    for (const char *line = printed; *line; line = strchr(line, '\n') + 1) {
        json_error_t error;
        json_t *value = json_loadb(line, strcspn(line, "\n"), JSON_REJECT_DUPLICATES, &error);
        ck_assert_msg(value && strchr(line, '\n'), "%s in:\n%.1500s", error.text, line);
        json_array_append_new(lines, value);
    }
    return lines;
}

int64_t number_in(const json_t *object, const char *key)
{
    ck_assert_msg(json_is_integer(json_object_get(object, key)), "no number \"%s\"", key);
    return json_integer_value(json_object_get(object, key));
}

const char *text_in(const json_t *object, const char *key)
{
    ck_assert_msg(json_is_string(json_object_get(object, key)), "no string \"%s\"", key);
    return json_string_value(json_object_get(object, key));
}

void crash_after(const char *uri, void (*work)(bess_db *db))
{
    pid_t child = fork();
    if (child == 0) {
        work(open_or_create(uri));
        raise(SIGKILL);
    }
    int ending = 0;
    require(child > 0 && waitpid(child, &ending, 0) == child);
    require(WIFSIGNALED(ending) && WTERMSIG(ending) == SIGKILL);
}

static uint64_t sum;

static int add_to_sum(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)walk;
    uint64_t seed = checksum(path, strlen(path), checksum(&status->st_mtim, sizeof status->st_mtim, 0));
    size_t size = 0;
    char *bytes = kind == FTW_F ? read_whole(path, &size) : NULL;
    sum += checksum(bytes ? bytes : "", size, seed);
    free(bytes);
    return 0;
}

uint64_t fingerprint(const char *folder)
{
    sum = 0;
    require(nftw(folder, add_to_sum, 16, FTW_PHYS) == 0);
    return sum;
}
