#include "server/storage/area.h"

#include "bess/base/checksum.h"
#include "bess/base/error.h"
#include "bess/format/label.h"

#include <inttypes.h>

static const struct label_kind data_label = {
    {'B', 'e', 'S', 'S', 'd', 'a', 't', 'a'}, DATA_FORMAT_VERSION, "database"};

static const uint8_t zeros[PAGE_BYTES];

enum { STAMP_BLOCK = 1, HEADER_BLOCKS };

uint64_t table_position(uint32_t extent)
{
    return (uint64_t)HEADER_BLOCKS * BLOCK_BYTES + (uint64_t)extent * EXTENT_FILE_BYTES;
}

static uint64_t page_position(uint32_t page)
{
    return table_position(extent_of(page)) + page_offset(1 + page % EXTENT_PAGES);
}

static const struct file *file_of(const struct area *area, uint32_t extent)
{
    return area_file(area, area_of(area, extent));
}

struct table_entry area_entry(const struct area *area, uint32_t page, uint64_t psn, const uint8_t *bytes)
{
    uint64_t place[2] = {page, psn};
    uint64_t seed = checksum(place, sizeof place, area->label.database);
    return (struct table_entry){psn, psn ? checksum(bytes, PAGE_BYTES, seed) : seed};
}

void area_blank_table(const struct area *area, uint32_t extent, struct table *table)
{
    for (uint32_t i = 0; i < EXTENT_PAGES; i++)
        table->entries[i] = area_entry(area, extent * EXTENT_PAGES + i, 0, NULL);
}

/* Of `candidates`, the pages that the table says are zero. One that cannot be read says that of none. */
static void find_zero_pages(const struct area *area, uint32_t extent, const uint64_t *candidates,
                            bool only_emptied, uint64_t *found)
{
    struct table table;
    memset(found, 0, EXTENT_PAGES / 8);
    if (extent >= area->extent_count || area_read_table(area, extent, &table))
        return;
    for (uint32_t i = 0; i < EXTENT_PAGES; i++) {
        struct table_entry entry = table.entries[i];
        if (bit_test(candidates, i) && (entry.psn || !only_emptied) &&
            area_entry(area, extent * EXTENT_PAGES + i, entry.psn, zeros).checksum == entry.checksum)
            bit_set(found, i);
    }
}

static int allocate_around(const struct area *area, uint32_t extent, const uint64_t *spared)
{
    int rc = BESS_OK;
    uint64_t start = table_position(extent);
    for (uint32_t next = 0; !rc && start < table_position(extent + 1);) {
        uint32_t gap = bits_find(spared, next, EXTENT_PAGES, true);
        rc = file_allocate(file_of(area, extent), start,
                           table_position(extent) + page_offset(1 + gap) - start);
        next = bits_find(spared, gap, EXTENT_PAGES, false);
        start = table_position(extent) + page_offset(1 + next);
    }
    return rc;
}

int area_reserve_for_writing(const struct area *area, uint32_t extent)
{
    uint64_t pages[EXTENT_PAGES / 64], emptied[EXTENT_PAGES / 64];
    memset(pages, 0xff, sizeof pages);
    find_zero_pages(area, extent, pages, true, emptied);
    return allocate_around(area, extent, emptied);
}

int area_reserve(const struct area *area, uint32_t extent, const uint64_t *unused, uint64_t *spared)
{
    find_zero_pages(area, extent, unused, false, spared);
    return allocate_around(area, extent, spared);
}

int area_punch(const struct area *area, uint32_t extent, const uint64_t *pages)
{
    int rc = BESS_OK;
    for (uint32_t first, end = 0;
         !rc && (first = bits_find(pages, end, EXTENT_PAGES, true)) < EXTENT_PAGES;) {
        end = bits_find(pages, first, EXTENT_PAGES, false);
        rc = file_punch(file_of(area, extent), page_position(extent * EXTENT_PAGES + first),
                        page_offset(end - first));
    }
    return rc;
}

/* Syncing the file would wait for every page that has been written since the last checkpoint. */
int area_secure_size(const struct area *area, uint32_t extent)
{
    return file_write_durably(file_of(area, extent), zeros, sizeof zeros,
                              table_position(extent + 1) - PAGE_BYTES);
}

int area_read_table(const struct area *area, uint32_t extent, struct table *table)
{
    return file_read(file_of(area, extent), table, sizeof *table, table_position(extent));
}

int area_write_table(const struct area *area, uint32_t extent, const struct table *table)
{
    return file_write(file_of(area, extent), table, sizeof *table, table_position(extent));
}

int stamp_write(const struct file *file, uint64_t log_block)
{
    uint8_t stamp[BLOCK_BYTES];
    label_encode(stamp, &data_label, &log_block, sizeof log_block);
    return file_write(file, stamp, sizeof stamp, (uint64_t)STAMP_BLOCK * BLOCK_BYTES);
}

int stamp_read(const struct file *file, uint64_t *log_block)
{
    return label_read(file, STAMP_BLOCK, &data_label, log_block, sizeof *log_block);
}

void area_encode_label(const struct area *area, uint8_t block[BLOCK_BYTES])
{
    label_encode(block, &data_label, &area->label, sizeof area->label);
}

int area_write_header(const struct area *area)
{
    uint8_t label[BLOCK_BYTES];
    area_encode_label(area, label);
    int rc = file_write(&area->file, label, sizeof label, 0);
    return rc ? rc : stamp_write(&area->file, 0);
}

int area_format(struct area *area, uint64_t home)
{
    struct disk *disk = area->file.disk;
    area->label = (struct area_label){disk->random(disk), home, PAGE_BYTES, EXTENT_PAGES};
    struct table table;
    area_blank_table(area, 0, &table);

    int rc = file_allocate(&area->file, 0, table_position(1));
    if (!rc)
        rc = area_write_header(area);
    if (!rc)
        rc = area_write_table(area, 0, &table);
    return rc ? rc : file_sync(&area->file);
}

int area_read_label(struct area *area)
{
    const struct area_label *label = &area->label;
    int rc = label_read(&area->file, 0, &data_label, &area->label, sizeof area->label);
    if (!rc && (label->page_bytes != PAGE_BYTES || label->extent_pages != EXTENT_PAGES ||
                !home_is_sound(label->home)))
        rc = fail(BESS_CORRUPT, "the header of \"%s\" makes no sense", area->file.path);
    return rc;
}

static int check_size(const struct area *area, const struct file *file, uint32_t extent_count)
{
    struct disk_facts facts;
    int rc = file_describe(file, &facts);
    if (rc || facts.size >= table_position(extent_count))
        return rc;
    uint64_t blocks = max64(facts.size / BLOCK_BYTES, HEADER_BLOCKS) - HEADER_BLOCKS;
    uint64_t page = blocks - divide_up(blocks, 1 + EXTENT_PAGES);
    return fail(BESS_CORRUPT, "\"%s\" is cut short at page %" PRIu64 " of %" PRIu64, file->path, page,
                (uint64_t)area->extent_count * EXTENT_PAGES);
}

int area_check_size(const struct area *area)
{
    uint32_t ends[AREAS_MAX] = {[MAIN_AREA] =
                                    area->extent_count > area->placed_count ? area->extent_count : 0};
    for (uint32_t extent = 0; extent < min32(area->extent_count, area->placed_count); extent++)
        ends[area->places[extent]] = max32(ends[area->places[extent]], extent + 1);
    int rc = BESS_OK;
    for (uint32_t number = 0; !rc && number < AREAS_MAX; number++)
        rc = ends[number] ? check_size(area, area_file(area, number), ends[number]) : BESS_OK;
    return rc;
}

static int read_pages(struct area *area, struct run run, const struct table_entry *entries, uint8_t *bytes)
{
    const struct file *file = file_of(area, extent_of(run.first));

    /* A page that is said to be blank is read too, in case it is the table that is out of date. */
    uint32_t written = run.count;
    while (extent_of(run.first) >= area->old_extent_count && written > 0 && entries[written - 1].psn == 0)
        written--;
    area->pages_read += written;
    int rc = written ? file_read(file, bytes, page_offset(written), page_position(run.first)) : BESS_OK;
    if (rc)
        return fail_while(rc, "could not read page %u", run.first);
    for (uint32_t i = 0; i < run.count; i++, bytes += PAGE_BYTES) {
        if (i >= written)
            memset(bytes, 0, PAGE_BYTES);
        if (area_entry(area, run.first + i, entries[i].psn, bytes).checksum != entries[i].checksum ||
            (entries[i].psn == 0 && !all_zero(bytes, PAGE_BYTES)))
            return fail(BESS_CORRUPT, "page %u of \"%s\" is damaged: its checksum does not match",
                        run.first + i, file->path);
    }
    return BESS_OK;
}

/* A node may count on from a PSN that is too high, unless it would wrap round to those that replay skips. */
static int check_vast_psns(struct area *area, struct run run, const struct table_entry *entries)
{
    uint8_t bytes[PAGE_BYTES];
    int rc = BESS_OK;
    for (uint32_t i = 0; !rc && i < run.count; i++)
        if (entries[i].psn > INT64_MAX)
            rc = read_pages(area, (struct run){run.first + i, 1}, entries + i, bytes);
    return rc;
}

int area_read(struct area *area, struct run run, uint64_t *psns, uint8_t *bytes)
{
    struct table_entry entries[FETCH_PAGES_MAX];
    invariant(run.count <= FETCH_PAGES_MAX);
    int rc = file_read(file_of(area, extent_of(run.first)), entries, run.count * sizeof *entries,
                       table_position(extent_of(run.first)) + run.first % EXTENT_PAGES * sizeof *entries);
    if (rc)
        return fail_while(rc, "could not read page %u", run.first);
    for (uint32_t i = 0; i < run.count; i++)
        psns[i] = entries[i].psn;
    return bytes ? read_pages(area, run, entries, bytes) : check_vast_psns(area, run, entries);
}

bool area_is_in(const struct area *area, const struct file *file, uint32_t extent)
{
    struct table_entry entry;
    uint8_t bytes[PAGE_BYTES];
    uint32_t page = extent * EXTENT_PAGES;
    return file_read(file, &entry, sizeof entry, table_position(extent)) == BESS_OK &&
           file_read(file, bytes, sizeof bytes, page_position(page)) == BESS_OK &&
           area_entry(area, page, entry.psn, bytes).checksum == entry.checksum;
}

bool area_has_zeros(const struct area *area, uint32_t page)
{
    uint8_t bytes[PAGE_BYTES];
    return file_read(file_of(area, extent_of(page)), bytes, sizeof bytes, page_position(page)) == BESS_OK &&
           all_zero(bytes, sizeof bytes);
}

int area_write(struct area *area, struct run run, const uint8_t *bytes)
{
    area->pages_written += run.count;
    return file_write(file_of(area, extent_of(run.first)), bytes, page_offset(run.count),
                      page_position(run.first));
}
