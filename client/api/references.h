/* What the public calls share about references that may be any member's, or forwards. These unwind. */
#pragma once

#include "client/api/attempt.h"
#include "client/object/forwards.h"

/* Within a call of `db`, begins one of the member that an address belongs to; `db` itself if it is none's. */
bess_db *call_member(bess_db *db, const void *address);

/* The object that a reference leads to, through a forward if it is one. The reference itself must be live. */
struct destination call_follow(bess_db *db, const void *ref);

/* The same for a reference of any member, whose target must be live too. */
struct destination call_object(bess_db *db, const void *ref);

/* objects.c */
void *call_create(bess_db *db, struct wish wish, const bess_type *type, size_t count);

/* BESS_TYPE_MISMATCH unless a live object is of `type`. The message starts with `what` and a quoted `name`,
 * if there is one. */
void call_check_type(struct destination object, const bess_type *type, const char *what, const char *name);
