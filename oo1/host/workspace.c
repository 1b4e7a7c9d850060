#include "oo1/host/workspace.h"

#include "oo1/host/host.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

typedef int file_action(const char *path, const struct stat *status, int kind, struct FTW *walk);

static uint64_t measured_bytes; /* nftw passes no argument */

static bool for_each_file(const char *path, file_action *action, const char *verb)
{
    if (nftw(path, action, 16, FTW_DEPTH | FTW_PHYS) != 0)
        return complain("could not %s \"%s\": %s", verb, path, strerror(errno));
    return true;
}

static int remove_file(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static int evict_file(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)walk;
    if (kind != FTW_F)
        return 0;
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return -1;
    int error = fdatasync(file) ? errno : posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
    close(file);
    errno = error;
    return error;
}

static int measure_file(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)path, (void)walk;
    if (kind == FTW_F)
        measured_bytes += (uint64_t)status->st_blocks * 512;
    return 0;
}

bool workspace_enter(struct workspace *workspace, const char *parent)
{
    *workspace = (struct workspace){"bess-oo1.XXXXXX"};
    if (chdir(parent) != 0 || !mkdtemp(workspace->name))
        return complain("could not make a scratch folder in \"%s\": %s; name another with --dir", parent,
                        strerror(errno));
    if (chdir(workspace->name) != 0) {
        print_message("could not enter \"%s/%s\": %s", parent, workspace->name, strerror(errno));
        rmdir(workspace->name);
        return false;
    }
    struct statfs system;
    if (statfs(".", &system) == 0 && system.f_type == TMPFS_MAGIC)
        print_message("\"%s\" is in memory, so nothing will be cold or durable; name a disk with --dir",
                      parent);
    return true;
}

bool workspace_remove(const struct workspace *workspace)
{
    if (chdir("..") != 0)
        return complain("could not leave \"%s\": %s; remove it by hand", workspace->name, strerror(errno));
    return for_each_file(workspace->name, remove_file, "remove");
}

bool files_remove(const char *path)
{
    if (!for_each_file(path, remove_file, "remove"))
        return false;
    int folder = open(".", O_RDONLY | O_CLOEXEC), error = folder < 0 || fsync(folder) ? errno : 0;
    if (folder >= 0)
        close(folder);
    return !error || complain("could not sync the removal of \"%s\": %s", path, strerror(error));
}

bool files_evict(const char *path)
{
    return for_each_file(path, evict_file, "drop the cached pages of");
}

bool files_measure(const char *path, uint64_t *bytes)
{
    measured_bytes = 0;
    bool ok = for_each_file(path, measure_file, "measure");
    *bytes = measured_bytes;
    return ok;
}
