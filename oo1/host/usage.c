#include "oo1/host/usage.h"

#include "oo1/host/host.h"

#include <errno.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <time.h>
#include <unistd.h>

enum { LINE_BYTES = 256 };

bool processor_us(pid_t pid, double *us)
{
    clockid_t clock;
    struct timespec used = {0};
    int error = clock_getcpuclockid(pid, &clock);
    if (!error && clock_gettime(clock, &used) != 0)
        error = errno;
    *us = (double)used.tv_sec * 1e6 + (double)used.tv_nsec / 1e3;
    return !error || complain("could not read the processor time of process %d: %s", pid, strerror(error));
}

unsigned processor_count(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (unsigned)CPU_COUNT(&allowed) : 1;
}

/* What follows `start` in the first line that has it; empty if none does. */
static char *find_line(const char *path, const char *start, char line[LINE_BYTES])
{
    FILE *file = fopen(path, "re");
    bool found = false;
    while (file && !found && fgets(line, LINE_BYTES, file))
        found = !strncmp(line, start, strlen(start));
    if (file)
        fclose(file);
    if (!found)
        *line = '\0';
    return found ? line + strlen(start) : line;
}

double machine_busy_us(void)
{
    enum { IDLE = 3, IO_WAIT = 4, STOLEN = 7 }; /* columns, as in proc(5) */
    char line[LINE_BYTES], *at = find_line("/proc/stat", "cpu ", line);
    double busy = 0;
    for (int column = 0; column <= STOLEN; column++) {
        double ticks = strtod(at, &at);
        busy += column == IDLE || column == IO_WAIT ? 0 : ticks;
    }
    return busy * 1e6 / (double)sysconf(_SC_CLK_TCK);
}

double disk_written_bytes(pid_t pid)
{
    char path[64], line[LINE_BYTES];
    snprintf(path, sizeof path, "/proc/%d/io", pid);
    return strtod(find_line(path, "write_bytes:", line), NULL);
}

double device_written_bytes(void)
{
    enum { SECTORS_WRITTEN = 6, SECTOR_BYTES = 512 }; /* a column, as in the kernel's block/stat.rst */
    struct stat status;
    if (stat(".", &status) != 0)
        return -1;
    char path[64], line[LINE_BYTES];
    snprintf(path, sizeof path, "/sys/dev/block/%u:%u/stat", major(status.st_dev), minor(status.st_dev));
    char *at = find_line(path, "", line);
    double sectors = 0;
    for (int column = 0; column <= SECTORS_WRITTEN; column++)
        sectors = strtod(at, &at);
    return *line ? sectors * SECTOR_BYTES : -1;
}
