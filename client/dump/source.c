#include "client/dump/source.h"

#include "bess/base/bytes.h"
#include "bess/base/error.h"

#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SIGN_BYTES = 4, LOOK_UP_MS = 200 };

/* Waits in poll, so that a request to stop is seen even if it came just before. */
static int read_more(struct source *source)
{
    for (;;) {
        int rc = source->progress(NULL, source->done, source->total);
        if (rc)
            return rc;
        if (poll(&(struct pollfd){source->descriptor, POLLIN, 0}, 1, LOOK_UP_MS) <= 0)
            continue;
        ssize_t size =
            read(source->descriptor, source->raw + source->raw_size, SOURCE_BYTES - source->raw_size);
        if (size < 0 && errno != EINTR && errno != EAGAIN)
            return fail_errno(errno, "could not read the input");
        if (size < 0)
            continue;
        source->raw_size += (size_t)size;
        source->done += (size_t)size;
        source->ended = !size;
        return size ? BESS_OK : source->progress(NULL, source->done, source->total);
    }
}

static int refuse_archives(const char *start)
{
    static const struct {
        const char *sign, *format, *command;
    } archives[] = {{"\x1f\x8b", "gzip", "gzip -dc"},
                    {"\x28\xb5\x2f\xfd", "zstd", "zstd -dc"},
                    {"\xfd"
                     "7zX",
                     "xz", "xz -dc"},
                    {"BZh", "bzip2", "bzip2 -dc"},
                    {"\x04\x22\x4d\x18", "lz4", "lz4 -dc"},
                    {"PK\x03\x04", "zip", "unzip -p"}};
    for (size_t i = 0; i < COUNT_OF(archives); i++)
        if (!memcmp(start, archives[i].sign, strlen(archives[i].sign)))
            return fail(BESS_INVALID, "the input is compressed with %s; use: %s FILE | bess load URI",
                        archives[i].format, archives[i].command);
    return BESS_OK;
}

/* JSON starts in ASCII, so its zeros tell as much as a byte-order mark does. */
static const char *encoding_of(const char *start)
{
    if (!start[0] && !start[1])
        return start[3] ? "UTF-32BE" : NULL;
    if (!start[1] || !memcmp(start, "\xff\xfe", 2))
        return start[2] || start[3] ? "UTF-16LE" : "UTF-32LE";
    return !start[0] || !memcmp(start, "\xfe\xff", 2) ? "UTF-16BE" : NULL;
}

static int begin(struct source *source)
{
    struct stat status;
    if (!fstat(source->descriptor, &status) && S_ISREG(status.st_mode))
        source->total = (uint64_t)status.st_size;
    source->begun = true;
    int rc = BESS_OK;
    while (!rc && !source->ended && source->raw_size < SIGN_BYTES)
        rc = read_more(source);
    if (rc || source->raw_size < SIGN_BYTES)
        return rc;
    const char *encoding = encoding_of(source->raw);
    if (!encoding)
        return refuse_archives(source->raw);
    source->converter = iconv_open("UTF-8", encoding);
    if (source->converter == (iconv_t)-1)
        return fail(BESS_INVALID, "the input is in %s, which this system cannot convert; save it as UTF-8",
                    encoding);
    source->encoding = encoding;
    return BESS_OK;
}

/* What comes before a bad character is handed over first, so that the failure is on the right line. */
static int convert(struct source *source, char *text, size_t *size)
{
    char *from = source->raw, *to = text;
    size_t room = SOURCE_BYTES;
    bool stuck = iconv(source->converter, &from, &source->raw_size, &to, &room) == (size_t)-1 &&
                 (errno == EILSEQ || source->ended);
    memmove(source->raw, from, source->raw_size);
    *size = SOURCE_BYTES - room;
    if (stuck && !*size)
        return fail(BESS_INVALID, "the input starts as %s, but here it is cut short or is something else",
                    source->encoding);
    return BESS_OK;
}

int source_read(struct source *source, char *text, size_t *size)
{
    *size = 0;
    int rc = source->begun ? BESS_OK : begin(source);
    while (!rc) {
        if (source->encoding) {
            rc = convert(source, text, size);
        } else {
            memcpy(text, source->raw, source->raw_size);
            *size = source->raw_size;
            source->raw_size = 0;
        }
        if (rc || *size || source->ended)
            break;
        rc = read_more(source);
    }
    return rc;
}

void source_close(struct source *source)
{
    if (source->encoding)
        (void)iconv_close(source->converter);
}
