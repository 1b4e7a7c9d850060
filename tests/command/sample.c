#include "tests/command/sample.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

static const bess_field item_fields[] = {BESS_FIELD(item, number), BESS_LINK(item, next),
                                         BESS_LINK(item, others)};
const bess_type item_type = BESS_TYPE(item, item_fields);

int sample_fill(bess_db *db, void *unused)
{
    (void)unused;
    bess_index *index = bess_index_open(db, "items", BESS_CREATE);
    BESS_REF(item) last = NULL;
    for (int i = 0; i < SAMPLE_ITEMS; i++) {
        BESS_REF(item) added = bess_new(db, &item_type);
        (*added)->number = i;
        if (last)
            (*last)->next = added;
        else
            bess_set_root(db, "first", added);
        last = added;
        char key[SAMPLE_KEY_BYTES + 1];
        snprintf(key, sizeof key, "%0*d", SAMPLE_KEY_BYTES, i);
        bess_index_put(index, key, SAMPLE_KEY_BYTES, added);
    }
    BESS_REF(void *) blobs = bess_new_array(db, &bess_ref_type, SAMPLE_BLOBS);
    bess_set_root(db, "blobs", blobs);
    for (int i = 0; i < SAMPLE_BLOBS; i++) {
        void *blob = bess_new_array(db, &bess_byte_type, SAMPLE_BLOB_BYTES);
        (*blobs)[i] = blob;
    }
    bess_delete(db, bess_new_array(db, &bess_byte_type, 100));
    return 0;
}

void sample_create(const char *uri)
{
    bess_db *db = open_or_create(uri);
    expect_ok(bess_run(db, 0, sample_fill, NULL));
    expect_ok(bess_close(db));
}

static void keep_finding(const struct check_finding *finding, void *arg)
{
    struct findings *findings = arg;
    size_t length = strlen(findings->text);
    snprintf(findings->text + length, sizeof findings->text - length, "%s %u: %s\n",
             finding->damage ? "damage" : "note", finding->page, finding->text);
}

const struct findings *findings_of(bess_db *db)
{
    static struct findings findings;
    findings.text[0] = '\0';
    findings.status = check_database(db, keep_finding, &findings, &findings.totals);
    return &findings;
}

void expect_finding(const struct findings *findings, const char *severity, uint32_t page, const char *words)
{
    char start[32];
    snprintf(start, sizeof start, "%s %u: ", severity, page);
    for (const char *line = findings->text; (line = strstr(line, start)); line++)
        if (memmem(line, strcspn(line, "\n"), words, strlen(words)))
            return;
    ck_abort_msg("no \"%s...%s\" in:\n%.1500s", start, words, findings->text);
}

void flip_byte(const char *folder, uint32_t page, uint32_t offset)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/data", folder);
    int file = open(path, O_RDWR);
    /* The file is a few blocks of its own, then whole extents, each led by its table. */
    off_t extents_start = lseek(file, 0, SEEK_END) % (EXTENT_BYTES + PAGE_BYTES);
    off_t position = extents_start + (off_t)page_offset(1 + extent_of(page) + page) + offset;
    uint8_t byte = 0;
    require(file >= 0 && pread(file, &byte, 1, position) == 1);
    byte ^= 0xff;
    require(pwrite(file, &byte, 1, position) == 1 && close(file) == 0);
}
