#include "client/command/progress.h"

#include "bess/base/bytes.h"
#include "bess/base/error.h"
#include "bess/os/clock.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

enum { REDRAW_MS = 100 };

static volatile sig_atomic_t asked_to_stop;
static const char *label; /* NULL if nothing is to be shown */
static bool shown;
static uint64_t redraw_at_ms;

static void ask_to_stop(int signal)
{
    (void)signal;
    asked_to_stop = 1;
}

void progress_begin(const char *doing)
{
    static const int signals[] = {SIGINT, SIGTERM};
    struct sigaction action = {.sa_handler = ask_to_stop, .sa_flags = (int)SA_RESETHAND};
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        (void)sigaction(signals[i], &action, NULL);
    label = isatty(STDERR_FILENO) ? doing : NULL;
}

static void draw(uint64_t done, uint64_t total)
{
    uint64_t now_ms = system_clock()->now_ms(system_clock());
    if (now_ms < redraw_at_ms)
        return;
    redraw_at_ms = now_ms + REDRAW_MS;
    shown = true;
    if (total)
        (void)fprintf(stderr, "\r%s: %" PRIu64 "%%\033[K", label, min64(done, total) * 100 / total);
    else
        (void)fprintf(stderr, "\r%s: %" PRIu64 " MiB\033[K", label, done >> 20);
}

int progress_report(void *unused, uint64_t done, uint64_t total)
{
    (void)unused;
    if (label)
        draw(done, total);
    return asked_to_stop ? fail(INTERRUPTED, "interrupted") : BESS_OK;
}

void progress_end(void)
{
    if (shown)
        (void)fputs("\r\033[K", stderr);
    shown = false;
}
