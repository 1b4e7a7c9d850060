#include "bess/format/label.h"

#include "bess/base/checksum.h"
#include "bess/base/error.h"

#include <string.h>

static uint64_t label_checksum(const uint8_t *block, uint32_t version)
{
    return checksum(block + sizeof(struct label_head), BLOCK_BYTES - sizeof(struct label_head), version);
}

void label_encode(uint8_t block[BLOCK_BYTES], const struct label_kind *kind, const void *fields, size_t size)
{
    struct label_head head = {.version = kind->version};
    memset(block, 0, BLOCK_BYTES);
    memcpy(block + sizeof head, fields, size);
    memcpy(head.magic, kind->magic, sizeof head.magic);
    head.checksum = label_checksum(block, head.version);
    memcpy(block, &head, sizeof head);
}

int label_read(const struct file *file, uint32_t block, const struct label_kind *kind, void *fields,
               size_t size)
{
    uint8_t bytes[BLOCK_BYTES];
    int rc = file_read(file, bytes, sizeof bytes, (uint64_t)block * BLOCK_BYTES);
    if (rc)
        return fail_while(rc, "could not read the header of a BeSS %s", kind->what);
    struct label_head head;
    memcpy(&head, bytes, sizeof head);
    if (memcmp(head.magic, kind->magic, sizeof head.magic) != 0)
        return fail(BESS_CORRUPT, "\"%s\" is not a BeSS %s, or its header is damaged", file->path,
                    kind->what);
    bool sound = head.checksum == label_checksum(bytes, head.version) && !head.zero;
    if (head.version > kind->version)
        return fail(sound ? BESS_INVALID : BESS_CORRUPT,
                    "\"%s\" %s %s format version %u, and this library reads up to version %u%s", file->path,
                    sound ? "has" : "has a damaged header that claims", kind->what, head.version,
                    kind->version, sound ? "; use a newer BeSS" : "");
    if (!sound || head.version == 0)
        return fail(BESS_CORRUPT, "the header of \"%s\" is damaged", file->path);
    memcpy(fields, bytes + sizeof head, size);
    return BESS_OK;
}
