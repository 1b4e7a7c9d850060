/* The public calls on forwards and OIDs. */
#include "client/api/references.h"

#include "client/map/changes.h"
#include "client/map/twins.h"

#include <inttypes.h>

bess_db *call_member(bess_db *db, const void *address)
{
    bess_db *member = db->group->count > 1 ? pages_member_at(db, address) : db;
    if (!member || member == db)
        return db;
    or_unwind(member, changes_begin_call(member));
    return member;
}

static struct destination follow(bess_db *db, uint64_t object, struct referent found)
{
    struct destination target = {db, object, found.slot};
    if (found.forward)
        or_unwind(db, forward_follow(db, object, &target));
    return target;
}

struct destination call_follow(bess_db *db, const void *ref)
{
    struct referent found;
    or_unwind(db, object_expect(db, guarded_offset(db, ref), &found));
    return follow(db, guarded_offset(db, ref), found);
}

struct destination call_object(bess_db *db, const void *ref)
{
    struct destination found = call_follow(call_member(db, ref), ref);
    if (!found.slot)
        attempt_unwind(db, forward_fail_stale());
    return found;
}

void call_check_type(struct destination object, const bess_type *type, const char *what, const char *name)
{
    bess_db *db = object.db;
    uint32_t id = object.slot->type;
    const struct stored_type *wanted, *found;
    or_unwind(db, type_resolve_at(db, page_at(object.object), type, false, &wanted));
    if (wanted && wanted->id == id)
        return;
    or_unwind(db, type_by_id(db, id, &found));
    attempt_unwind(
        db, name ? fail(BESS_TYPE_MISMATCH, "%s \"%s\" is of type %s, not %s", what, name, found->name,
                        type->name)
                 : fail(BESS_TYPE_MISMATCH, "%s is of type %s, not %s", what, found->name, type->name));
}

void *bess_forward(bess_db *db, const void *ref)
{
    if (!call_begin(db, __func__) || !ref)
        return NULL;
    bess_db *member = call_member(db, ref);
    uint64_t object = guarded_offset(member, ref);
    struct referent found;
    or_unwind(db, object_expect(member, object, &found));
    if (member == db)
        return guarded_at(db, object);
    struct destination target = follow(member, object, found);
    if (!target.slot)
        attempt_unwind(db, forward_fail_stale());
    if (target.db == db)
        return guarded_at(db, target.object);
    or_unwind(db, check_writable(db));
    or_unwind(db, forward_new(db, target, &object));
    return guarded_at(db, object);
}

void *bess_target(bess_db *db, const void *ref, bess_db **owner)
{
    struct destination target = {0};
    if (call_begin(db, __func__) && ref) {
        db = call_member(db, ref);
        struct referent found;
        or_unwind(db, object_find(db, guarded_offset(db, ref), &found));
        target = follow(db, guarded_offset(db, ref), found);
    }
    if (owner)
        *owner = target.slot ? target.db : NULL;
    return target.slot ? guarded_at(target.db, target.object) : NULL;
}

/* An OID's last word is the slot, above the low bits of its reuse count. */
enum { OID_DATABASE, OID_PAGE, OID_SLOT, REUSE_BITS = 24 };

static bess_oid make_oid(uint64_t database, uint32_t page, uint32_t slot, uint32_t reuse)
{
    return (bess_oid){{(uint32_t)database, page, slot << REUSE_BITS | reuse % (1U << REUSE_BITS)}};
}

bess_oid bess_oid_of(bess_db *db, const void *ref)
{
    if (!call_begin(db, __func__) || !ref)
        return (bess_oid){{0}};
    db = call_member(db, ref);
    uint64_t object = guarded_offset(db, ref);
    struct referent found;
    or_unwind(db, object_expect(db, object, &found));
    if (found.slot)
        return make_oid(db->port->database, page_at(object), slot_index(object), found.slot->reuse);
    const struct forward_page *page = (const void *)open_at(db, page_offset(page_at(object)));
    const struct forward *forward = &page->forwards[slot_index(object)];
    return make_oid(page->database, page->segment, forward->slot, forward->reuse);
}

static bess_db *owner_of(bess_db *db, uint32_t id)
{
    bess_db *owner = NULL;
    each_member (member, db->group) {
        if ((uint32_t)member->port->database != id)
            continue;
        if (owner)
            attempt_unwind(db, fail(BESS_INVALID,
                                    "the OID may be of \"%s\" or of \"%s\", whose ids both end in %08" PRIx32
                                    "; close one of them",
                                    owner->port->name, member->port->name, id));
        owner = member;
    }
    if (!owner)
        attempt_unwind(db, fail(BESS_NOT_FOUND,
                                "the OID is of a database whose id ends in %08" PRIx32
                                ", which is not attached; open it with bess_attach",
                                id));
    or_unwind(owner, changes_begin_call(owner));
    return owner;
}

void *bess_oid_ref(bess_db *db, bess_oid oid, const bess_type *type)
{
    if (!call_begin(db, __func__) || !(oid.words[OID_DATABASE] | oid.words[OID_PAGE] | oid.words[OID_SLOT]))
        return NULL;
    db = owner_of(db, oid.words[OID_DATABASE]);
    uint32_t page = oid.words[OID_PAGE], index = oid.words[OID_SLOT] >> REUSE_BITS;
    int rc = BESS_OK;
    const struct slotted_page *segment = index < SEGMENT_SLOTS ? object_segment(db, page, &rc) : NULL;
    or_unwind(db, rc);
    if (!segment)
        return NULL;
    struct destination found = {db, slot_offset(page, index), &segment->slots[index]};
    if (!slot_has_object(found.slot) ||
        make_oid(0, page, index, found.slot->reuse).words[OID_SLOT] != oid.words[OID_SLOT])
        return NULL;
    if (type)
        call_check_type(found, type, "the OID's object", NULL);
    return guarded_at(db, found.object);
}
