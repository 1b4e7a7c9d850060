#include "client/object/conversion.h"

#include "bess/base/error.h"

static bool is_integer(int kind, uint32_t size)
{
    return (kind == BESS_KIND_SIGNED || kind == BESS_KIND_UNSIGNED) && size && size <= sizeof(uint64_t);
}

static bool is_exact(const struct stored_field *from, const struct stored_field *to)
{
    if (from->size >= to->size)
        return from->size == to->size && kinds_match(from->kind, to->kind);
    if (is_integer(from->kind, from->size) && to->kind == BESS_KIND_FLOAT)
        return (to->size == sizeof(float) || to->size == sizeof(double)) && 2 * from->size <= to->size;
    if (is_integer(from->kind, from->size))
        return is_integer(to->kind, to->size) &&
               (to->kind == BESS_KIND_SIGNED || from->kind == BESS_KIND_UNSIGNED);
    if (from->kind == BESS_KIND_FLOAT)
        return to->kind == BESS_KIND_FLOAT && from->size == sizeof(float) && to->size == sizeof(double);
    return from->kind == to->kind && (from->kind == BESS_KIND_BYTES || from->kind == BESS_KIND_LINK);
}

static bool is_copied(int kind, uint32_t from_size, uint32_t to_size)
{
    return from_size == to_size || kind == BESS_KIND_BYTES || kind == BESS_KIND_LINK;
}

/* Nothing says which member of a union is in use, so carrying one must not spoil another. Two that overlap
 * are safe only if their bytes stay as they are, and move together. */
static const char *find_rival(const struct stored_type *from, const struct stored_type *to,
                              const struct stored_field *old, const struct stored_field *now)
{
    for (const struct stored_field *other = to->fields; other < to->fields + to->field_count; other++) {
        bool overlaps = other != now && other->offset + other->size > now->offset &&
                        other->offset < now->offset + now->size;
        const struct stored_field *was = overlaps ? type_find_field(from, other->name) : NULL;
        if (was &&
            (now->offset - old->offset != other->offset - was->offset ||
             !is_copied(old->kind, old->size, now->size) || !is_copied(was->kind, was->size, other->size)))
            return other->name;
    }
    return NULL;
}

int conversion_plan(struct conversion *conversion, const struct stored_type *from,
                    const struct stored_type *to, bool complete)
{
    conversion->count = 0;
    for (uint32_t i = 0; i < from->field_count; i++) {
        const struct stored_field *old = &from->fields[i], *now = type_find_field(to, old->name);
        const char *rival = now ? find_rival(from, to, old, now) : NULL;
        if (rival && complete)
            return fail(BESS_TYPE_MISMATCH,
                        "fields \"%s\" and \"%s\" of %s would overwrite each other; give bess_migrate a "
                        "function that converts them",
                        old->name, rival, from->name);
        if (now && !rival && is_exact(old, now))
            conversion->carries[conversion->count++] =
                (struct carry){old->offset, old->size, now->offset, now->size, old->kind, now->kind};
        else if (now && complete)
            return fail(
                BESS_TYPE_MISMATCH,
                "field \"%s\" of %s would change from %s of %u bytes to %s of %u, which could lose values; "
                "give bess_migrate a function that converts it",
                old->name, from->name, kind_name(old->kind), old->size, kind_name(now->kind), now->size);
    }
    return BESS_OK;
}

static void put_float(double value, uint8_t *to, uint32_t size)
{
    float narrow = (float)value;
    memcpy(to, size == sizeof narrow ? (const void *)&narrow : &value, size);
}

static void widen_number(const struct carry *carry, const uint8_t *from, uint8_t *to)
{
    if (carry->from_kind == BESS_KIND_FLOAT) {
        float value;
        memcpy(&value, from, sizeof value);
        put_float(value, to, carry->to_size);
        return;
    }
    int64_t value = carry->from_kind == BESS_KIND_SIGNED && from[carry->from_size - 1] & 0x80 ? -1 : 0;
    memcpy(&value, from, carry->from_size);
    if (carry->to_kind == BESS_KIND_FLOAT)
        put_float((double)value, to, carry->to_size);
    else
        memcpy(to, &value, carry->to_size);
}

void conversion_apply(const struct conversion *conversion, const uint8_t *before, uint8_t *after)
{
    for (size_t i = 0; i < conversion->count; i++) {
        const struct carry *carry = &conversion->carries[i];
        if (is_copied(carry->from_kind, carry->from_size, carry->to_size))
            memcpy(after + carry->to_offset, before + carry->from_offset, carry->from_size);
        else
            widen_number(carry, before + carry->from_offset, after + carry->to_offset);
    }
}

/* Padding may hold anything, so only a gap that is too long for the alignment of what follows it counts. */
bool conversion_find_unlisted(const struct stored_type *type, uint8_t *mask)
{
    enum { ALIGNMENT_MAX = 16 };
    memset(mask, 1, type->size);
    for (uint32_t i = 0; i < type->field_count; i++)
        memset(mask + type->fields[i].offset, 0, type->fields[i].size);
    bool any = false;
    for (uint32_t start = 0, end = 0; start < type->size; start = ++end) {
        while (end < type->size && mask[end])
            end++;
        uint32_t sizes = end | type->size | ALIGNMENT_MAX,
                 widest = 1; /* a size is a multiple of an alignment */
        for (uint32_t i = 0; end > start && i < type->field_count; i++)
            if (end == type->size || type->fields[i].offset == end)
                widest = max32(widest, type->fields[i].size & -type->fields[i].size);
        if (start && end - start < min32(sizes & -sizes, widest))
            memset(mask + start, 0, end - start);
        else
            any |= end > start;
    }
    return any;
}
