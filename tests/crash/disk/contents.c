/* A simulated file's bytes: in the cache, on the medium, and on their way from one to the other. */
#include "tests/crash/disk/state.h"

enum { BLOCK_SECTORS = BLOCK_BYTES / SECTOR_BYTES };
enum fate { LANDS, VANISHES, TEARS, FATES };

static struct block *share(struct block *block)
{
    if (block)
        block->references++;
    return block;
}

static void put(struct block **place, struct block *block)
{
    struct block *old = *place;
    *place = share(block);
    if (old && --old->references == 0)
        free(old);
}

static uint8_t *own(struct block **place)
{
    static const struct block zeros;
    if (!*place || (*place)->references > 1) {
        struct block *copy = duplicate(*place ? *place : &zeros, sizeof *copy);
        copy->references = 0;
        put(place, copy);
    }
    return (*place)->bytes;
}

static size_t block_count(const struct image *image)
{
    return divide_up(image->size, BLOCK_BYTES);
}

static void resize(struct image *image, uint64_t size)
{
    size_t had = block_count(image), count = divide_up(size, BLOCK_BYTES);
    for (size_t i = count; i < had; i++)
        put(&image->blocks[i], NULL);
    if (count != had)
        image->blocks = resized(image->blocks, count * sizeof(struct block *));
    for (size_t i = had; i < count; i++)
        image->blocks[i] = NULL;
    if (size < image->size && size % BLOCK_BYTES)
        memset(own(&image->blocks[count - 1]) + size % BLOCK_BYTES, 0, BLOCK_BYTES - size % BLOCK_BYTES);
    image->size = size;
}

static struct image copy_image(const struct image *image)
{
    struct image copy = {duplicate(image->blocks, block_count(image) * sizeof(struct block *)), image->size};
    for (size_t i = 0; i < block_count(image); i++)
        share(image->blocks[i]);
    return copy;
}

static void drop_pieces(struct contents *contents, size_t first)
{
    while (contents->piece_count > first)
        put(&contents->pieces[--contents->piece_count].block, NULL);
}

void contents_copy(struct contents *to, const struct contents *from)
{
    *to = *from;
    to->cached = copy_image(&from->cached);
    to->stored = copy_image(&from->stored);
    to->pieces = duplicate(from->pieces, from->piece_count * sizeof *from->pieces);
    for (size_t i = 0; i < from->piece_count; i++)
        share(from->pieces[i].block);
}

void contents_free(struct contents *contents)
{
    resize(&contents->cached, 0);
    resize(&contents->stored, 0);
    drop_pieces(contents, 0);
    free(contents->pieces);
}

void contents_extend(struct contents *contents, uint64_t size)
{
    resize(&contents->cached, max64(contents->cached.size, size));
}

size_t contents_read(const struct contents *contents, uint8_t *bytes, size_t size, uint64_t offset)
{
    uint64_t end = min64(offset + size, contents->cached.size), at = offset;
    for (size_t step; at < end; at += step) {
        const struct block *block = contents->cached.blocks[at / BLOCK_BYTES];
        step = min64(end - at, BLOCK_BYTES - at % BLOCK_BYTES);
        if (block)
            memcpy(bytes + (at - offset), block->bytes + at % BLOCK_BYTES, step);
        else
            memset(bytes + (at - offset), 0, step);
    }
    return at - offset;
}

void contents_write(struct contents *contents, const uint8_t *bytes, size_t size, uint64_t offset)
{
    contents->writes++;
    if (!size)
        return;
    contents_extend(contents, offset + size);
    size_t most = contents->piece_count + size / BLOCK_BYTES + 2;
    contents->pieces = resized(contents->pieces, most * sizeof *contents->pieces);
    for (size_t done = 0, step; done < size; done += step) {
        uint64_t index = (offset + done) / BLOCK_BYTES, within = (offset + done) % BLOCK_BYTES;
        step = min64(size - done, BLOCK_BYTES - within);
        struct block **place = &contents->cached.blocks[index];
        memcpy(own(place) + within, bytes + done, step);
        uint32_t first = within / SECTOR_BYTES, end = divide_up(within + step, SECTOR_BYTES);
        contents->pieces[contents->piece_count++] =
            (struct piece){contents->writes, index, bit_span(first, end - first), share(*place)};
    }
}

static void store_sector(struct image *stored, const struct piece *piece, size_t sector, enum fate fate,
                         uint64_t *random)
{
    if (fate == VANISHES)
        return;
    uint8_t *to = own(&stored->blocks[piece->index]) + sector * SECTOR_BYTES;
    if (fate == LANDS) {
        memcpy(to, piece->block->bytes + sector * SECTOR_BYTES, SECTOR_BYTES);
        return;
    }
    for (size_t at = 0; at < SECTOR_BYTES; at += sizeof(uint64_t))
        memcpy(to + at, &(uint64_t){random_next(random)}, sizeof(uint64_t));
}

/* Even a torn write gets some of its blocks through whole. */
static void store(struct image *stored, const struct piece *piece, enum fate fate, uint64_t *random)
{
    if (piece->index >= block_count(stored))
        return;
    if (fate == TEARS && random_below(random, 2))
        fate = random_below(random, 2) ? LANDS : VANISHES;
    if (fate == LANDS && piece->sectors == bit_span(0, BLOCK_SECTORS)) {
        put(&stored->blocks[piece->index], piece->block);
        return;
    }
    for (size_t sector = 0; sector < BLOCK_SECTORS; sector++)
        if (piece->sectors >> sector & 1)
            store_sector(stored, piece, sector, fate == TEARS ? random_below(random, FATES) : fate, random);
}

static void store_from(struct contents *contents, size_t first, uint64_t size)
{
    resize(&contents->stored, max64(contents->stored.size, size));
    for (size_t i = first; i < contents->piece_count; i++)
        store(&contents->stored, &contents->pieces[i], LANDS, NULL);
    drop_pieces(contents, first);
}

void contents_sync(struct contents *contents)
{
    store_from(contents, 0, contents->cached.size);
}

void contents_sync_last_write(struct contents *contents, uint64_t end)
{
    struct piece *pieces = contents->pieces;
    size_t first = contents->piece_count;
    while (first > 0 && pieces[first - 1].write == contents->writes)
        first--;
    for (size_t last = first; last < contents->piece_count; last++)
        for (size_t earlier = 0; earlier < first; earlier++)
            if (pieces[earlier].index == pieces[last].index)
                pieces[earlier].sectors &= ~pieces[last].sectors;
    store_from(contents, first, end);
}

/* Takes the writes in a random order, and gives each its fate. */
static void scatter(struct contents *contents, uint64_t *random)
{
    struct piece *pieces = contents->pieces;
    while (contents->piece_count) {
        size_t first = random_below(random, contents->piece_count), end = first;
        uint64_t write = pieces[first].write;
        while (first > 0 && pieces[first - 1].write == write)
            first--;
        while (end < contents->piece_count && pieces[end].write == write)
            end++;
        enum fate fate = random_below(random, FATES);
        for (size_t i = first; i < end; i++) {
            store(&contents->stored, &pieces[i], fate, random);
            put(&pieces[i].block, NULL);
        }
        memmove(&pieces[first], &pieces[end], (contents->piece_count - end) * sizeof *pieces);
        contents->piece_count -= end - first;
    }
}

void contents_fail_sync(struct contents *contents, uint64_t *random)
{
    scatter(contents, random);
}

void contents_forget(struct contents *contents)
{
    for (size_t index = 0; index < block_count(&contents->cached); index++) {
        bool dirty = false;
        for (size_t i = 0; i < contents->piece_count; i++)
            dirty |= contents->pieces[i].index == index;
        if (!dirty)
            put(&contents->cached.blocks[index],
                index < block_count(&contents->stored) ? contents->stored.blocks[index] : NULL);
    }
}

void contents_cut_power(struct contents *contents, uint64_t *random)
{
    uint64_t least = contents->stored.size, most = contents->cached.size;
    uint64_t sizes[] = {least, most, least + random_below(random, most - least + 1)};
    resize(&contents->stored, most);
    scatter(contents, random);
    resize(&contents->stored, sizes[random_below(random, COUNT_OF(sizes))]);
    resize(&contents->cached, 0);
    contents->cached = copy_image(&contents->stored);
}
