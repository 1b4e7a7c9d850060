/* The disk seam on Linux. */
#include "bess/os/disk.h"

#include "bess/os/cancel.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

static int result_of(int result)
{
    return result < 0 ? -errno : result;
}

static int folder_of(int at)
{
    return at == DISK_CURRENT_FOLDER ? AT_FDCWD : at;
}

int descriptor_above_standard(int descriptor)
{
    if (descriptor < 0 || descriptor > STDERR_FILENO)
        return descriptor;
    put_off_cancellation();
    int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    int error = errno;
    close(descriptor);
    errno = error;
    return moved;
}

static int system_open(struct disk *disk, int at, const char *name, unsigned flags)
{
    (void)disk;
    put_off_cancellation();
    /* O_NONBLOCK means nothing to a file, and keeps a FIFO in its place from hanging the open. */
    int how = O_CLOEXEC | O_NONBLOCK | (flags & DISK_WRITE ? O_RDWR : O_RDONLY) |
              (flags & DISK_CREATE ? O_CREAT : 0) | (flags & DISK_FOLDER ? O_DIRECTORY : 0);
    int file = openat(folder_of(at), name, how | (flags & DISK_DIRECT ? O_DIRECT : 0), 0666);
    if (file < 0 && errno == EINVAL && flags & DISK_DIRECT)
        file = openat(folder_of(at), name, how, 0666);
    return result_of(descriptor_above_standard(file));
}

static void system_close(struct disk *disk, int file)
{
    (void)disk;
    put_off_cancellation();
    close(file);
}

/* Some file systems accept O_DIRECT at open and refuse it later, or want a larger alignment. */
static bool worth_retrying(int file)
{
    if (errno != EINVAL)
        return errno == EINTR;
    int flags = fcntl(file, F_GETFL);
    bool changed = flags >= 0 && flags & O_DIRECT && fcntl(file, F_SETFL, flags & ~O_DIRECT) == 0;
    errno = EINVAL;
    return changed;
}

static int64_t system_read(struct disk *disk, int file, void *bytes, size_t size, uint64_t offset)
{
    (void)disk;
    put_off_cancellation();
    size_t done = 0;
    while (done < size) {
        ssize_t step = pread(file, (char *)bytes + done, size - done, (off_t)(offset + done));
        if (step == 0)
            break;
        if (step > 0)
            done += (size_t)step;
        else if (!worth_retrying(file))
            return -errno;
    }
    return (int64_t)done;
}

static int system_sync(struct disk *disk, int file)
{
    (void)disk;
    put_off_cancellation();
    return result_of(fdatasync(file));
}

static int system_write(struct disk *disk, int file, const void *bytes, size_t size, uint64_t offset,
                        bool durable)
{
    put_off_cancellation();
    bool in_one_call = durable;
    for (size_t done = 0; done < size;) {
        struct iovec rest = {(char *)(uintptr_t)bytes + done, size - done};
        off_t at = (off_t)(offset + done);
        ssize_t step = in_one_call ? pwritev2(file, &rest, 1, at, RWF_DSYNC)
                                   : pwrite(file, rest.iov_base, rest.iov_len, at);
        if (step > 0)
            done += (size_t)step;
        else if (step == 0)
            return -EIO;
        else if (in_one_call && (errno == EOPNOTSUPP || errno == ENOSYS))
            in_one_call = false;
        else if (!worth_retrying(file))
            return -errno;
    }
    return durable && !in_one_call ? system_sync(disk, file) : 0;
}

static int system_sync_folder(struct disk *disk, int folder)
{
    (void)disk;
    put_off_cancellation();
    return result_of(fsync(folder));
}

static int system_allocate(struct disk *disk, int file, uint64_t offset, uint64_t size)
{
    (void)disk;
    put_off_cancellation();
    do {
        errno = posix_fallocate(file, (off_t)offset, (off_t)size);
    } while (errno && worth_retrying(file));
    return -errno;
}

static int system_punch(struct disk *disk, int file, uint64_t offset, uint64_t size)
{
    (void)disk;
    put_off_cancellation();
    while (fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset, (off_t)size))
        if (errno != EINTR)
            return -errno;
    return 0;
}

static void system_forget(struct disk *disk, int file)
{
    (void)disk;
    (void)posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
}

static int system_describe(struct disk *disk, int file, struct disk_facts *facts)
{
    (void)disk;
    struct stat status;
    if (fstat(file, &status))
        return -errno;
    uint64_t size = (uint64_t)status.st_size, taken = (uint64_t)status.st_blocks * S_BLKSIZE;
    *facts = (struct disk_facts){size, status.st_dev, status.st_ino, size > taken ? size - taken : 0};
    return 0;
}

static int system_make_folder(struct disk *disk, int at, const char *name)
{
    (void)disk;
    return result_of(mkdirat(folder_of(at), name, 0777));
}

static int system_rename(struct disk *disk, int folder, const char *from, const char *to)
{
    (void)disk;
    return result_of(renameat(folder, from, folder, to));
}

static int system_remove(struct disk *disk, int folder, const char *name)
{
    (void)disk;
    int result = result_of(unlinkat(folder_of(folder), name, 0));
    return result == -EISDIR ? result_of(unlinkat(folder_of(folder), name, AT_REMOVEDIR)) : result;
}

static int system_list(struct disk *disk, int folder, disk_visitor *visit, void *arg)
{
    int own = system_open(disk, folder, ".", DISK_FOLDER);
    if (own < 0)
        return own;
    DIR *listing = fdopendir(own);
    if (!listing) {
        system_close(disk, own);
        return -ENOMEM;
    }
    const struct dirent *entry;
    do {
        errno = 0;
        entry = readdir(listing);
    } while (entry &&
             (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, "..") || visit(entry->d_name, arg) == 0));
    int result = entry ? 0 : -errno;
    closedir(listing);
    return result;
}

static pthread_mutex_t locking = PTHREAD_MUTEX_INITIALIZER;

static void begin_locking(void)
{
    pthread_mutex_lock(&locking);
}

static void end_locking(void)
{
    pthread_mutex_unlock(&locking);
}

__attribute__((constructor)) static void keep_locks_from_forks(void)
{
    pthread_atfork(begin_locking, end_locking, end_locking);
}

/* A flock lasts as long as anything refers to the open file. A descriptor would pass to forked children, so
 * the one reference that is kept is a mapping that forks leave out. */
static int try_lock(struct disk *disk, int folder, const char *name, void **token)
{
    int file = system_open(disk, folder, name, DISK_WRITE);
    if (file < 0)
        file = system_open(disk, folder, name, 0);
    if (file < 0)
        return file;
    int result = result_of(flock(file, LOCK_EX | LOCK_NB));
    if (result == 0) {
        *token = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE, file, 0);
        result = *token == MAP_FAILED ? -errno : result_of(madvise(*token, 1, MADV_DONTFORK));
        if (result && *token != MAP_FAILED)
            munmap(*token, 1);
    }
    close(file);
    return result;
}

static int system_lock(struct disk *disk, int folder, const char *name, void **token)
{
    put_off_cancellation();
    for (int tries = 0;; tries++) {
        begin_locking(); /* no fork may come while the descriptor is open */
        int result = try_lock(disk, folder, name, token);
        end_locking();
        if (result != -EWOULDBLOCK || tries == 20)
            return result;
        /* The kernel may still be taking a killed owner apart. */
        nanosleep(&(struct timespec){.tv_nsec = 5000000}, NULL);
    }
}

static void system_unlock(struct disk *disk, void *token)
{
    (void)disk;
    munmap(token, 1);
}

static uint64_t system_random(struct disk *disk)
{
    (void)disk;
    put_off_cancellation();
    uint64_t value = 0;
    if (getrandom(&value, sizeof value, 0) == sizeof value)
        return value;
    /* A sandbox may refuse the call. The kernel gave the process some random bytes when it started. */
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    memcpy(&value, (const void *)getauxval(AT_RANDOM), sizeof value);
    return value * ((uint64_t)now.tv_sec * 2000000000 + (uint64_t)now.tv_nsec * 2 + 1);
}

struct disk *system_disk(void)
{
    static struct disk disk = {
        .open = system_open,
        .close = system_close,
        .read = system_read,
        .write = system_write,
        .sync = system_sync,
        .sync_folder = system_sync_folder,
        .allocate = system_allocate,
        .punch = system_punch,
        .forget = system_forget,
        .describe = system_describe,
        .make_folder = system_make_folder,
        .rename = system_rename,
        .remove = system_remove,
        .list = system_list,
        .lock = system_lock,
        .unlock = system_unlock,
        .random = system_random,
    };
    return &disk;
}
