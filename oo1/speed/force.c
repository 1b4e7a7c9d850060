#include "oo1/speed/force.h"

#include "oo1/host/host.h"
#include "oo1/speed/median.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum { BLOCK_BYTES = 4096, FORCES = 32 };

static bool write_block(int file, int number, int fill)
{
    static _Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
    memset(block, fill, sizeof block);
    errno = ENOSPC; /* for a short write */
    return pwrite(file, block, sizeof block, (off_t)number * BLOCK_BYTES) == BLOCK_BYTES;
}

static bool time_forces(int file, double *us)
{
    for (int i = 0; i < FORCES; i++)
        if (!write_block(file, i, 0))
            return false;
    if (fsync(file) != 0)
        return false;
    double times[FORCES];
    for (int i = 0; i < FORCES; i++) {
        double start = clock_us();
        if (!write_block(file, i, 1 + i) || fdatasync(file) != 0)
            return false;
        times[i] = clock_us() - start;
    }
    *us = median(times, FORCES);
    return true;
}

/* Returns 0 or an errno. */
static int time_file(const char *name, int flags, double *us)
{
    int file = open(name, O_WRONLY | O_CREAT | O_CLOEXEC | flags, 0666);
    if (file < 0)
        return errno;
    int error = time_forces(file, us) ? 0 : errno;
    close(file);
    return error;
}

bool force_measure(double *us)
{
    int error = time_file("buffered.log", 0, us);
    if (error)
        return complain("could not time a log force: %s", strerror(error));

    /* Some file systems have no direct writes. */
    double direct_us = *us;
    if (time_file("direct.log", O_DIRECT, &direct_us) == 0 && direct_us < *us)
        *us = direct_us;
    return true;
}
