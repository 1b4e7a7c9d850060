#include "tests/large/text.h"

enum { NOISE_BYTES = 4 * MIB };

void text_splice(struct text *text, size_t at, size_t cut, const uint8_t *bytes, size_t size)
{
    size_t total = text->size - cut + size;
    text->bytes = realloc(text->bytes, max64(total, text->size) + 1);
    if (!text->bytes)
        abort();
    memmove(text->bytes + at + size, text->bytes + at + cut, text->size - at - cut);
    if (bytes)
        memcpy(text->bytes + at, bytes, size);
    else
        memset(text->bytes + at, 0, size);
    text->size = total;
}

void text_copy(struct text *to, const struct text *from)
{
    text_splice(to, 0, to->size, from->bytes, from->size);
}

void text_free(struct text *text)
{
    free(text->bytes);
    *text = (struct text){0};
}

const uint8_t *noise(uint64_t *random, size_t size)
{
    static uint64_t words[NOISE_BYTES / 8];
    require(size <= NOISE_BYTES);
    for (size_t i = 0; i * 8 < size; i++)
        words[i] = random_next(random);
    return (const uint8_t *)words;
}

void *large_named(bess_db *db, const char *name)
{
    void *ref = bess_root(db, name, &bess_large_type);
    if (!ref) {
        ref = bess_new(db, &bess_large_type);
        bess_set_root(db, name, ref);
    }
    return ref;
}

static bool part_matches(bess_db *db, const void *ref, const struct text *text, size_t at, size_t size)
{
    uint8_t *bytes = bess_scratch(db, size);
    memset(bytes, 0xee, size);
    size_t wanted = min64(size, text->size - min64(at, text->size));
    return bess_large_read(db, ref, at, bytes, size) == wanted &&
           (!wanted || !memcmp(bytes, text->bytes + at, wanted)) && (wanted == size || bytes[wanted] == 0xee);
}

bool text_matches(bess_db *db, const void *ref, const struct text *text)
{
    return bess_large_size(db, ref) == text->size && part_matches(db, ref, text, 0, text->size + 1);
}

/* Small numbers as often as large ones, and often at or beside a page's bound. */
static size_t draw_size(uint64_t *random, size_t most)
{
    size_t size = random_below(random, (most >> random_below(random, 12)) + 1);
    if (random_below(random, 4) == 0)
        size = max64(size / PAGE_BYTES * PAGE_BYTES + random_below(random, 3), 1) - 1;
    return min64(size, most);
}

static size_t draw_place(uint64_t *random, size_t size)
{
    size_t at = random_below(random, size + 1);
    const size_t places[] = {at, at, at / PAGE_BYTES * PAGE_BYTES, draw_size(random, size),
                             size - draw_size(random, size)};
    return places[random_below(random, COUNT_OF(places))];
}

static void extend(struct text *text, size_t size)
{
    text_splice(text, text->size, 0, NULL, size - min64(size, text->size));
}

void edit_randomly(bess_db *db, const void *ref, struct text *text, uint64_t *random, size_t scale)
{
    enum { INSERT, APPEND, WRITE, WRITE_BEYOND, EXTEND, HINT, READ, DELETE, SHORTEN };
    static const uint8_t mix[] = {INSERT, INSERT, INSERT,       INSERT, APPEND, APPEND,
                                  WRITE,  WRITE,  WRITE_BEYOND, EXTEND, HINT,   READ,
                                  READ,   DELETE, DELETE,       DELETE, DELETE, SHORTEN};
    int kind = mix[random_below(random, sizeof mix)];
    size_t at = draw_place(random, text->size), size = draw_size(random, scale);
    if (text->size > 4 * scale) {
        kind = random_below(random, 2) ? DELETE : SHORTEN;
        size = random_below(random, 2 * text->size);
    }
    const uint8_t *bytes = noise(random, kind < EXTEND ? size : 0);
    switch (kind) {
    case INSERT:
        bess_large_insert(db, ref, at, bytes, size);
        text_splice(text, at, 0, bytes, size);
        break;
    case APPEND:
        bess_large_append(db, ref, bytes, size);
        text_splice(text, text->size, 0, bytes, size);
        break;
    case WRITE:
    case WRITE_BEYOND:
        at = kind == WRITE ? at : text->size + draw_size(random, scale);
        bess_large_write(db, ref, at, bytes, size);
        extend(text, size ? at + size : 0);
        if (size)
            text_splice(text, at, size, bytes, size);
        break;
    case EXTEND:
        bess_large_truncate(db, ref, text->size + size);
        extend(text, text->size + size);
        break;
    case HINT:
        bess_large_hint(db, ref, random_below(random, 2) * (text->size + size));
        break;
    case READ:
        require(part_matches(db, ref, text, at + random_below(random, 3), size));
        break;
    case DELETE:
        size = min64(size, text->size - at);
        bess_large_delete(db, ref, at, size);
        text_splice(text, at, size, NULL, 0);
        break;
    default:
        text->size -= min64(size, text->size);
        bess_large_truncate(db, ref, text->size);
    }
    require(bess_large_size(db, ref) == text->size);
}

const struct check_totals *expect_sound(bess_db *db)
{
    const struct findings *findings = findings_of(db);
    if (findings->status)
        ck_abort_msg("%s\n%.1500s", bess_errmsg(), findings->text);
    return &findings->totals;
}
