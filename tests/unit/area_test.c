/* The storage area, in a sparse file that is far larger than the disk need be. */
#include "tests/unit/unit.h"

#include "server/storage/area.h"

#include <sys/stat.h>

/* Past 2 GiB, 4 GiB and 1 TiB, where narrower arithmetic would wrap round to the first extents. */
static const uint32_t extents[] = {0, 1, 1 << 11, 1 << 12, 1 << 20, (1 << 20) + 1};

static struct run tail_of(uint32_t extent)
{
    return (struct run){(extent + 1) * EXTENT_PAGES - 2, 2};
}

static void write_last_page(struct area *area, uint32_t extent, uint8_t filling)
{
    uint32_t page = tail_of(extent).first + 1;
    uint8_t bytes[PAGE_BYTES];
    memset(bytes, filling, sizeof bytes);
    struct table table;
    area_blank_table(area, extent, &table);
    table.entries[EXTENT_PAGES - 1] = area_entry(area, page, UINT64_MAX - extent, bytes);
    expect_ok(area_write(area, (struct run){page, 1}, bytes));
    expect_ok(area_write_table(area, extent, &table));
}

static void expect_tail(struct area *area, uint32_t extent, uint8_t filling)
{
    uint8_t bytes[2 * PAGE_BYTES], wanted[2 * PAGE_BYTES] = {0};
    memset(bytes, 0xff, sizeof bytes);
    memset(wanted + PAGE_BYTES, filling, PAGE_BYTES);
    uint64_t psns[2];
    expect_ok(area_read(area, tail_of(extent), psns, bytes));
    require(psns[0] == 0 && psns[1] == UINT64_MAX - extent && memcmp(bytes, wanted, sizeof bytes) == 0);
}

START_TEST(pages_beyond_a_tebibyte_have_places_of_their_own)
{
    struct file here = current_folder(system_disk());
    struct area area = {0};
    expect_ok(file_open(&area.file, &here, "data", DISK_WRITE | DISK_CREATE));
    expect_ok(area_format(&area, UINT64_C(1) << 44));
    for (size_t i = 0; i < COUNT_OF(extents); i++)
        write_last_page(&area, extents[i], i + 1);
    for (size_t i = 0; i < COUNT_OF(extents); i++)
        expect_tail(&area, extents[i], i + 1);
    expect_ok(area_read_label(&area));

    struct stat status;
    require(stat("data", &status) == 0 && status.st_size > INT64_C(1) << 40);
    area.extent_count = extents[COUNT_OF(extents) - 1] + 1;
    expect_ok(area_check_size(&area));
    area.extent_count = EXTENT_MAX;
    expect_status(area_check_size(&area), BESS_CORRUPT);
    expect_message("at page 268435968 of 4294967040");

    /* A hole is not a table of blank pages. */
    uint8_t bytes[PAGE_BYTES];
    uint64_t psn;
    expect_status(area_read(&area, (struct run){268435000, 1}, &psn, bytes), BESS_CORRUPT);
    expect_message("page 268435000 of \"data\"");
    file_close(&area.file);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, pages_beyond_a_tebibyte_have_places_of_their_own);
}
