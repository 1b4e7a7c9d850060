/* Preloaded into a daemon. While the file "full" exists, no file can be given more blocks. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

int posix_fallocate(int fd, off_t offset, off_t len)
{
    if (access("full", F_OK) == 0)
        return ENOSPC;
    return fallocate(fd, 0, offset, len) ? errno : 0;
}
