#include "bess/net/key.h"

#include "bess/base/error.h"
#include "bess/os/cancel.h"

#include <fcntl.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { KEY_FILE_MAX = 1024 };

static size_t mark_size(const uint8_t *text, size_t size)
{
    if (size >= 3 && !memcmp(text, "\xef\xbb\xbf", 3))
        return 3;
    return size >= 2 && (!memcmp(text, "\xff\xfe", 2) || !memcmp(text, "\xfe\xff", 2)) ? 2 : 0;
}

/* Zero bytes are skipped like blanks, which is all that UTF-16 takes. */
static int parse(const char *path, const uint8_t *text, size_t size, struct shared_key *key)
{
    size_t digits = 0;
    *key = (struct shared_key){0};
    for (size_t at = mark_size(text, size); at < size; at++) {
        if (strchr(" \t\r\n", text[at]))
            continue;
        int digit = OPENSSL_hexchar2int(text[at]);
        if (digit < 0)
            return fail(
                BESS_INVALID,
                "\"%s\" is not a key: byte %zu is no hexadecimal digit; make one with \"bess keygen\"", path,
                at + 1);
        if (digits / 2 < KEY_BYTES)
            key->bytes[digits / 2] = (uint8_t)(key->bytes[digits / 2] << 4 | digit);
        digits++;
    }
    if (digits != 2 * (size_t)KEY_BYTES || size == KEY_FILE_MAX)
        return fail(
            BESS_INVALID,
            "\"%s\" is not a key: it has %zu hexadecimal digits, not %d; make one with \"bess keygen\"", path,
            digits, 2 * KEY_BYTES);
    return BESS_OK;
}

int key_read(const char *path, struct shared_key *key)
{
    put_off_cancellation();
    uint8_t text[KEY_FILE_MAX];
    int file = open(path, O_RDONLY | O_CLOEXEC);
    size_t size = 0;
    ssize_t step = -1;
    while (file >= 0 && size < sizeof text && (step = read(file, text + size, sizeof text - size)) > 0)
        size += (size_t)step;
    int error = errno;
    int rc =
        step < 0 ? fail_errno(error, "could not read the key \"%s\"", path) : parse(path, text, size, key);
    if (file >= 0)
        close(file);
    OPENSSL_cleanse(text, sizeof text);
    return rc;
}

int key_checksum(const char *path, uint64_t *checksum)
{
    struct shared_key key;
    uint8_t digest[SHA256_DIGEST_LENGTH];
    int rc = key_read(path, &key);
    if (!rc && !SHA256(key.bytes, sizeof key.bytes, digest))
        rc = fail_memory();
    if (!rc)
        memcpy(checksum, digest, sizeof *checksum);
    explicit_bzero(&key, sizeof key);
    return rc;
}

int key_generate(char text[KEY_TEXT_BYTES])
{
    struct shared_key key;
    if (RAND_priv_bytes(key.bytes, KEY_BYTES) != 1)
        return fail(BESS_IO, "could not get random bytes for a key");
    for (size_t i = 0; i < KEY_BYTES; i++)
        (void)snprintf(text + 2 * i, 4, "%02x\n", key.bytes[i]);
    OPENSSL_cleanse(&key, sizeof key);
    return BESS_OK;
}
