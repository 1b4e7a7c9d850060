/* Preloaded into a server: while the file "hold" exists, whatever syncs makes the file "held" and waits. */
#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

static void wait_for_release(void)
{
    if (access("hold", F_OK) == 0)
        close(open("held", O_WRONLY | O_CREAT, 0644));
    while (access("hold", F_OK) == 0)
        usleep(2000);
}

int fsync(int fd)
{
    wait_for_release();
    return (int)syscall(SYS_fsync, fd);
}

int fdatasync(int fildes)
{
    wait_for_release();
    return (int)syscall(SYS_fdatasync, fildes);
}

ssize_t pwritev2(int fd, const struct iovec *iodev, int count, off_t offset, int flags)
{
    if (flags & RWF_DSYNC)
        wait_for_release();
    return syscall(SYS_pwritev2, fd, iodev, count, offset, 0L, flags);
}
