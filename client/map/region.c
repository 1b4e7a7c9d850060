#include "client/map/region.h"

#include "bess/base/bytes.h"
#include "bess/base/error.h"
#include "bess/os/mapping.h"

#include <stdatomic.h>
#include <sys/mman.h>

#define GIB (UINT64_C(1) << 30)
#define TIB (UINT64_C(1) << 40)

/* Homes lie from 17 TiB to 65 TiB, and other regions from 66 TiB to 82 TiB. */
#define HOMES_START (17 * TIB)
#define HOME_SPACING (TIB + GIB)
#define OTHERS_START (66 * TIB)
#define OTHERS_SPACING (16 * GIB)

enum { HOME_COUNT = 48, OTHERS_BITS = 10, STEP_BYTES = 16 << 20 };

/* The last region that could not grow. Opening the database again must not put it in the same place. */
static _Atomic uintptr_t hemmed_in;

static size_t with_slack(size_t size)
{
    return divide_up(size + size / 8 + 1, STEP_BYTES) * STEP_BYTES;
}

static void *reserve(uint64_t hint, size_t size)
{
    return mapping_make((void *)hint, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

/* The address is only a hint to the kernel. Sanitizers and valgrind mishandle MAP_FIXED_NOREPLACE. */
static bool reserve_exactly(uint64_t address, size_t size)
{
    void *got = reserve(address, size);
    if (got && (uintptr_t)got != address)
        mapping_remove(got, size);
    return (uintptr_t)got == address;
}

uint64_t region_choose_home(uint64_t random)
{
    uint64_t home = 0;
    for (uint64_t i = 0; i <= HOME_COUNT; i++) {
        home = HOMES_START + (random % HOME_COUNT + i) % HOME_COUNT * HOME_SPACING;
        if (reserve_exactly(home, STEP_BYTES)) {
            mapping_remove((void *)home, STEP_BYTES);
            break;
        }
    }
    return home;
}

bool region_place_at(struct region *region, uint64_t address, size_t lead, size_t size)
{
    size = with_slack(size);
    if (!reserve_exactly(address - lead, lead + size))
        return false;
    *region = (struct region){(uint8_t *)address, lead, size, 0};
    return true;
}

int region_place(struct region *region, size_t lead, size_t size)
{
    /* Each place halves a gap that the earlier ones left, so the first sixteen are 1 TiB apart. If many are
     * refused that were never this library's, so will the rest be, and under the thread sanitizer each
     * refusal takes milliseconds. */
    enum { REFUSALS_MAX = 16 };
    static _Atomic uint64_t furthest;
    for (uint64_t i = 0; i < min64(1U << OTHERS_BITS, furthest + REFUSALS_MAX); i++) {
        uint64_t reversed = 0;
        for (unsigned bit = 0; bit < OTHERS_BITS; bit++)
            reversed |= (i >> bit & 1) << (OTHERS_BITS - 1 - bit);
        uint64_t address = OTHERS_START + reversed * OTHERS_SPACING;
        if (address != atomic_load(&hemmed_in) && region_place_at(region, address, lead, size)) {
            for (uint64_t seen = furthest; seen < i && !atomic_compare_exchange_weak(&furthest, &seen, i);)
                continue;
            return BESS_OK;
        }
    }
    /* A small address space, or the thread sanitizer's. Where the kernel chooses, the neighbours are close,
     * so the room to grow has to be reserved now. */
    size = with_slack(size);
    for (size_t room = 16 * GIB + 2 * size; room >= size; room = room / 2 / STEP_BYTES * STEP_BYTES) {
        uint8_t *start = reserve(0, lead + room);
        if (start) {
            *region = (struct region){start + lead, lead, room, 0};
            return BESS_OK;
        }
    }
    return fail(BESS_LIMIT, "could not reserve %zu MiB of address space; see ulimit -v", (lead + size) >> 20);
}

static bool map_file(uint8_t *start, size_t length, int file, size_t offset, int protection)
{
    /* Readable for a moment: valgrind reports each fault in memory that never was. */
    if (!mapping_make(start, length, PROT_READ, MAP_SHARED | MAP_FIXED, file, offset) ||
        mprotect(start, length, protection) || madvise(start, length, MADV_DONTFORK))
        return false;
    (void)madvise(start, length, MADV_DONTDUMP); /* a core dump would fill in every hole */
    return true;
}

int region_extend(struct region *region, int file, size_t size, int protection)
{
    if (size <= region->mapped)
        return BESS_OK;
    if (size > region->reserved) {
        size_t more = with_slack(size) - region->reserved;
        if (!reserve_exactly((uintptr_t)region->base + region->reserved, more)) {
            atomic_store(&hemmed_in, (uintptr_t)region->base);
            return fail(BESS_LIMIT,
                        "could not grow the database's mapping past %zu MiB: the address space "
                        "after it is taken or limited; see ulimit -v, or open the database again",
                        region->reserved >> 20);
        }
        region->reserved += more;
    }
    uint8_t *start = region->base + region->mapped;
    size_t length = min64(with_slack(size), region->reserved) - region->mapped;
    if (!map_file(start, length, file, region->mapped, protection))
        return fail_errno(ENOMEM, "could not map the cache");
    region->mapped += length;
    return BESS_OK;
}

void region_restore(const struct region *region, int file, size_t offset, size_t size)
{
    uint8_t *start = region->base + offset;
    if (map_file(start, size, file, offset, PROT_NONE))
        return;
    mapping_remove(start, size); /* a process at its limit may not even replace a mapping */
    bool restored = map_file(start, size, file, offset, PROT_NONE);
    invariant(restored);
}

void region_free(struct region *region)
{
    if (region->base)
        mapping_remove(region->base - region->lead, region->lead + region->reserved);
    *region = (struct region){0};
}
