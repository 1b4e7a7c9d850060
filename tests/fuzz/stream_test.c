/* Record marking: bytes go through a socket pair in pieces, and must come out as the records that they are.
 */
#include "tests/fuzz/fuzz.h"

#include "bess/net/rpc.h"
#include "bess/net/stream.h"

#include <sys/socket.h>
#include <unistd.h>

/* What stream_read should say if it had all of `rest`: BESS_NOT_FOUND for a record that is not whole. */
static int next_record(struct input *rest, struct seed *record)
{
    for (record->size = 0; rest->size >= RECORD_MARK_BYTES;) {
        uint32_t mark = __builtin_bswap32((uint32_t)take(rest, RECORD_MARK_BYTES)), size = mark & INT32_MAX;
        if (!mark || record->size + size > RECORD_BYTES_MAX)
            return BESS_INVALID;
        if (size > rest->size)
            break;
        take_bytes(rest, record->bytes + record->size, size);
        record->size += size;
        if (mark != size)
            return BESS_OK;
    }
    return BESS_NOT_FOUND;
}

static int drain(struct stream *stream, struct input *unread)
{
    struct record_buffer *record;
    struct seed wanted;
    int rc;
    while ((rc = stream_read(stream, &record)) == BESS_OK && record) {
        expect_ok(next_record(unread, &wanted));
        require(record->size == wanted.size && memcmp(record->bytes, wanted.bytes, wanted.size) == 0);
        free(record);
    }
    require(rc || !stream_has_more(stream));
    return rc;
}

int fuzz_run(struct input input)
{
    int ends[2], rc = BESS_OK;
    struct stream stream;
    require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    stream_open(&stream, ends[0]);
    size_t piece = 1 + take(&input, 2) % INPUT_MAX;
    input.size = min64(input.size, INPUT_MAX);
    struct input unread = input;
    for (size_t at = 0; !rc && at < input.size; at += piece) {
        size_t size = min64(piece, input.size - at);
        require(write(ends[1], input.bytes + at, size) == (ssize_t)size);
        rc = drain(&stream, &unread);
    }
    expect_status(next_record(&unread, &(struct seed){0}), rc ? rc : BESS_NOT_FOUND);
    close(ends[1]);
    if (!rc)
        expect_status(drain(&stream, &unread), BESS_CONFLICT);
    stream_close(&stream);
    return rc;
}

bool fuzz_seed(uint32_t number, struct seed *seed)
{
    const uint32_t last = 1U << 31, marks[] = {last | 5, 3, 1, last, last, number ? 1100 : 2, last | 9};
    put(seed, number ? INPUT_MAX - 1 : 2, 2);
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        put(seed, __builtin_bswap32(marks[i]), RECORD_MARK_BYTES);
        for (uint32_t at = 0; at < (marks[i] & INT32_MAX); at++)
            put(seed, at + i, 1);
    }
    return number < 2;
}

void add_tests(TCase *tests)
{
    add_driver(tests, 500);
}
