#include "oo1/speed/force.h"

#include "oo1/host/host.h"
#include "oo1/host/usage.h"
#include "oo1/speed/median.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <string.h>
#include <unistd.h>

enum { BLOCK_BYTES = 4096, LONG_BYTES = 512 << 10, FORCES_MAX = 32, LONG_FORCES = 8 };

struct force_time {
    double us, idle_us; /* in all, and off the processor */
};

static bool write_piece(int file, size_t size, int number, int fill)
{
    static _Alignas(BLOCK_BYTES) char piece[LONG_BYTES];
    memset(piece, fill, size);
    errno = ENOSPC; /* for a short write */
    return pwrite(file, piece, size, (off_t)size * number) == (ssize_t)size;
}

static bool time_forces(int file, size_t size, struct force_time *time)
{
    int count = size > BLOCK_BYTES ? LONG_FORCES : FORCES_MAX;
    for (int i = 0; i < count; i++)
        if (!write_piece(file, size, i, 0))
            return false;
    double times[FORCES_MAX], busy_before, busy_after;
    if (fsync(file) != 0 || !processor_us(0, &busy_before))
        return false;
    for (int i = 0; i < count; i++) {
        double start = clock_us();
        if (!write_piece(file, size, i, 1 + i) || fdatasync(file) != 0)
            return false;
        times[i] = clock_us() - start;
    }
    if (!processor_us(0, &busy_after))
        return false;
    time->us = median(times, (size_t)count);
    time->idle_us = fmax(time->us - (busy_after - busy_before) / count, 0);
    return true;
}

/* Returns 0 or an errno. */
static int time_file(const char *name, int flags, size_t size, struct force_time *time)
{
    int file = open(name, O_WRONLY | O_CREAT | O_CLOEXEC | flags, 0666);
    if (file < 0)
        return errno;
    int error = time_forces(file, size, time) ? 0 : errno;
    close(file);
    return error;
}

static bool time_best(size_t size, struct force_time *time)
{
    *time = (struct force_time){0};
    int error = time_file("buffered.log", 0, size, time);
    if (error)
        return complain("could not time a log force: %s", strerror(error));

    /* Some file systems have no direct writes. */
    struct force_time direct = *time;
    if (time_file("direct.log", O_DIRECT, size, &direct) == 0 && direct.us < time->us)
        *time = direct;
    return true;
}

bool force_measure(double *us)
{
    struct force_time time;
    bool ok = time_best(BLOCK_BYTES, &time);
    *us = time.us;
    return ok;
}

bool force_measure_costs(struct disk_costs *costs)
{
    struct force_time block, many;
    if (!time_best(BLOCK_BYTES, &block) || !time_best(LONG_BYTES, &many))
        return false;
    costs->force_us = block.idle_us;
    costs->us_per_mib = fmax(many.idle_us - block.idle_us, 0) * (1 << 20) / (LONG_BYTES - BLOCK_BYTES);
    return true;
}
