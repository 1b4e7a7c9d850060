#include "tests/dump/menagerie.h"

#include "bess/base/bytes.h"
#include "bess/base/checksum.h"
#include "bess/base/map.h"

enum { RANDOM_TYPES = 8, TYPES = RANDOM_TYPES + 3, FIELDS_MAX = 8, LINK_BYTES_MAX = 24, PIECE = 50000 };

static const char *const names[RANDOM_TYPES] = {
    "plain",   "\\rest", "\x1b[2J\n",   "x\xff\xc0\xaf", "caf\xc3\xa9\xf0\x9f\x90\x98",
    "\"\\x41", "hex",    "\xe2\x80\x8f"};
static const char *const files[] = {BESS_MAIN, "odd \xfe", "a"};

/* Links come first in an element. */
static struct {
    bess_type types[TYPES];
    size_t link_bytes[TYPES];
    bess_field fields[RANDOM_TYPES][FIELDS_MAX];
    uint64_t seed, state;
    size_t count;
} zoo;

static size_t below(size_t bound)
{
    return random_below(&zoo.state, bound);
}

/* Fields overlap, leave gaps, and have sizes that no number has. */
static void invent_type(size_t number)
{
    static const size_t sizes[] = {0, 1, 2, 3, 4, 4, 8, 8, 8, 16, 29};
    size_t links = zoo.link_bytes[number] = 8 * below(LINK_BYTES_MAX / 8 + 1),
           size = links + 32 + 8 * below(30);
    size_t count = links ? 2 + below(FIELDS_MAX - 1) : below(FIELDS_MAX + 1);
    for (size_t i = 0; i < count; i++) {
        static const int kinds[] = {BESS_KIND_BYTES, BESS_KIND_SIGNED, BESS_KIND_UNSIGNED, BESS_KIND_FLOAT};
        size_t bytes = sizes[below(COUNT_OF(sizes))], offset = links + below(size - links - bytes + 1);
        zoo.fields[number][i] = (bess_field){names[i], offset, bytes, kinds[below(4)]};
        if (links && i < 2)
            zoo.fields[number][i] =
                (bess_field){names[i], 8 * i, i ? links - 8 : min64(links, 16), BESS_KIND_LINK};
    }
    zoo.types[number] = (bess_type){names[number], size, zoo.fields[number], count};
}

static void scribble(uint8_t *bytes, size_t size)
{
    static const char *const letters[] = {"abc \"\\\n\t", "\xff\x7f\x80\xf0\xf8\x01", NULL};
    const char *from = letters[below(COUNT_OF(letters))];
    size_t sparseness = below(4);
    for (size_t i = 0; i < size; i++)
        bytes[i] = sparseness > 1 && below(sparseness) ? 0
                   : from                              ? (uint8_t)from[below(strlen(from))]
                                                       : below(256);
}

static void *make_object(bess_db *db, size_t type)
{
    size_t most = below(100) ? below(3) * 4 : 100000 / zoo.types[type].size;
    bool large = type == TYPES - 1;
    void *ref = bess_new_in(bess_file_open(db, files[below(COUNT_OF(files))], BESS_CREATE), &zoo.types[type],
                            most && !large ? below(most) : 1);
    for (size_t i = large && !below(8) ? below(4) : 0; i; i--) {
        static uint8_t bytes[PIECE];
        size_t size = below(PIECE);
        scribble(bytes, size);
        bess_large_write(db, ref, below(4 * (size_t)PIECE), bytes, size);
        bess_large_truncate(db, ref, bess_large_size(db, ref) + below(2) * PIECE);
    }
    return ref;
}

static void fill_object(bess_db *db, void **refs, void *ref, size_t type)
{
    uint8_t *element = *(uint8_t **)ref;
    for (size_t i = bess_count(db, ref); i; i--, element += zoo.types[type].size) {
        scribble(element, zoo.types[type].size);
        for (size_t at = 0; at < zoo.link_bytes[type]; at += 8)
            store64(element + at, below(4) ? (uintptr_t)refs[below(zoo.count)] : 0);
    }
}

static int fill(bess_db *db, void *unused)
{
    (void)unused;
    zoo.state = zoo.seed;
    for (size_t i = 0; i < RANDOM_TYPES; i++)
        invent_type(i);
    zoo.types[TYPES - 3] = bess_byte_type;
    zoo.types[TYPES - 2] = bess_ref_type;
    zoo.types[TYPES - 1] = bess_large_type;
    zoo.link_bytes[TYPES - 2] = 8;
    void **refs = bess_scratch(db, zoo.count * sizeof *refs);
    uint8_t *types = bess_scratch(db, zoo.count);
    for (size_t i = 0; i < zoo.count; i++)
        refs[i] = make_object(db, types[i] = below(TYPES));
    for (size_t i = 0; i < zoo.count; i++)
        if (types[i] != TYPES - 1 && !below(10))
            bess_resize(db, refs[i], below(20));
    for (size_t i = 0; i < zoo.count; i++) {
        uint8_t key[BESS_KEY_MAX];
        size_t size = below(50) ? below(12) : sizeof key;
        scribble(key, size);
        bess_index_put(bess_index_open(db, names[below(3)], BESS_CREATE), key, size, refs[i]);
        bess_set_root(db, names[below(RANDOM_TYPES)], refs[i]);
        if (types[i] != TYPES - 1)
            fill_object(db, refs, refs[i], types[i]);
    }

    /* This index says what each object is, to the digest. */
    bess_index *all = bess_index_open(db, "all", BESS_CREATE);
    for (size_t i = 0; i < zoo.count; i++) {
        if (below(4))
            bess_index_put(all, &(uint64_t[]){i, types[i]}, 16, refs[i]);
        else
            bess_delete(db, refs[i]);
    }
    return 0;
}

void menagerie_fill(bess_db *db, uint64_t seed, size_t count)
{
    zoo.seed = seed;
    zoo.count = count;
    expect_ok(bess_run(db, 0, fill, NULL));
}

static struct map serials; /* from each reference to its place in "all", from 2 */
static uint64_t digest;

static void add(const void *bytes, size_t size)
{
    digest = checksum(size ? bytes : "", size, digest);
}

static void add_reference(bess_db *db, const void *ref)
{
    uintptr_t serial = !ref                         ? 0
                       : bess_target(db, ref, NULL) ? (uintptr_t)map_at(&serials, (uintptr_t)ref)
                                                    : 1;
    add(&serial, sizeof serial);
}

static void add_object(bess_db *db, const void *ref, size_t type)
{
    require(bess_oid_ref(db, bess_oid_of(db, ref), &zoo.types[type]) == ref);
    const char *file = bess_file_name(bess_file_of(db, ref));
    add(file, strlen(file));
    static uint8_t bytes[PIECE];
    for (size_t at = 0; type == TYPES - 1 && at < bess_large_size(db, ref); at += PIECE)
        add(bytes, bess_large_read(db, ref, at, bytes, PIECE));
    const uint8_t *element = *(uint8_t *const *)ref;
    size_t links = zoo.link_bytes[type], size = zoo.types[type].size;
    for (size_t i = type == TYPES - 1 ? 0 : bess_count(db, ref); i; i--, element += size) {
        for (size_t at = 0; at < links; at += 8)
            add_reference(db, (const void *)load64(element + at));
        add(element + links, size - links);
    }
}

static int take_digest(bess_db *db, void *unused)
{
    (void)unused;
    digest = 0;
    const void *ref, *key;
    size_t size;
    bess_index *all = bess_index_open(db, "all", 0);
    for (bess_cursor *at = bess_index_range(all, NULL, 0, NULL, 0, 0);
         (ref = bess_cursor_next(at, NULL, NULL));)
        expect_ok(map_put(&serials, (uintptr_t)ref, (void *)(serials.count + 2)));
    for (bess_cursor *at = bess_index_range(all, NULL, 0, NULL, 0, 0);
         (ref = bess_cursor_next(at, &key, NULL));)
        add_object(db, ref, load64((const uint8_t *)key + 8));
    for (size_t i = 0; i < RANDOM_TYPES; i++) {
        add_reference(db, bess_root(db, names[i], NULL));
        bess_index *index = bess_index_open(db, names[i], 0);
        bess_cursor *at = index ? bess_index_range(index, NULL, 0, NULL, 0, 0) : NULL;
        while (at && (ref = bess_cursor_next(at, &key, &size))) {
            add(key, size);
            add_reference(db, ref);
        }
    }
    return 0;
}

uint64_t menagerie_digest(bess_db *db)
{
    expect_ok(bess_run(db, BESS_READ_ONLY, take_digest, NULL));
    map_free(&serials, 0);
    return digest;
}
