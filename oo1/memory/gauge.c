#include "oo1/memory/gauge.h"

#include "oo1/host/host.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SAMPLE_PERIOD_US = 1000 };

static bool read_status(char *text, size_t room)
{
    int file = open("/proc/self/status", O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    ssize_t size = read(file, text, room - 1);
    close(file);
    text[size < 0 ? 0 : size] = '\0';
    return size > 0;
}

static bool status_bytes(const char *text, const char *label, uint64_t *bytes)
{
    const char *line = strstr(text, label);
    *bytes = line ? strtoull(line + strlen(label), NULL, 10) << 10 : 0;
    return line != NULL;
}

static uint64_t memfd_bytes(DIR *descriptors)
{
    static const char prefix[] = "/memfd:";
    uint64_t bytes = 0;
    rewinddir(descriptors);
    for (const struct dirent *entry; (entry = readdir(descriptors));) {
        char target[sizeof prefix] = "";
        struct stat status;
        if (readlinkat(dirfd(descriptors), entry->d_name, target, sizeof target - 1) > 0 &&
            !strcmp(target, prefix) && fstatat(dirfd(descriptors), entry->d_name, &status, 0) == 0)
            bytes += (uint64_t)status.st_blocks * 512;
    }
    return bytes;
}

static uint64_t larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* Needs the mutex. */
static void sample(struct gauge *gauge)
{
    char text[16384];
    struct footprint now, *peak = &gauge->peak;
    if (!read_status(text, sizeof text) || !status_bytes(text, "\nVmHWM:", &now.resident) ||
        !status_bytes(text, "\nRssAnon:", &now.used) || !status_bytes(text, "\nVmPTE:", &now.page_tables)) {
        gauge->failed = true;
        return;
    }
    peak->resident = larger(peak->resident, now.resident);
    peak->used = larger(peak->used, now.used + memfd_bytes(gauge->descriptors));
    peak->page_tables = larger(peak->page_tables, now.page_tables);
}

static void *keep_sampling(void *argument)
{
    struct gauge *gauge = argument;
    for (bool stopping = false; !stopping; usleep(SAMPLE_PERIOD_US)) {
        pthread_mutex_lock(&gauge->mutex);
        sample(gauge);
        stopping = gauge->stopping;
        pthread_mutex_unlock(&gauge->mutex);
    }
    return NULL;
}

bool gauge_start(struct gauge *gauge)
{
    *gauge = (struct gauge){.mutex = PTHREAD_MUTEX_INITIALIZER, .descriptors = opendir("/proc/self/fd")};
    if (!gauge->descriptors)
        return complain("could not read /proc/self/fd: %s; mount /proc", strerror(errno));
    sample(gauge);
    gauge->baseline = gauge->peak;
    int error = pthread_create(&gauge->thread, NULL, keep_sampling, gauge);
    if (error)
        closedir(gauge->descriptors);
    return !error || complain("could not start a thread: %s", strerror(error));
}

bool gauge_read(struct gauge *gauge, struct footprint *peak)
{
    pthread_mutex_lock(&gauge->mutex);
    sample(gauge);
    peak->resident = gauge->peak.resident - gauge->baseline.resident;
    peak->used = gauge->peak.used - gauge->baseline.used;
    peak->page_tables = gauge->peak.page_tables - gauge->baseline.page_tables;
    bool failed = gauge->failed;
    pthread_mutex_unlock(&gauge->mutex);
    return !failed || complain("could not read VmHWM, RssAnon and VmPTE in /proc/self/status");
}

void gauge_stop(struct gauge *gauge)
{
    pthread_mutex_lock(&gauge->mutex);
    gauge->stopping = true;
    pthread_mutex_unlock(&gauge->mutex);
    pthread_join(gauge->thread, NULL);
    closedir(gauge->descriptors);
}
