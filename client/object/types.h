/* A database's types: stored in its catalog, and cached by each handle. A committed type never changes. */
#pragma once

#include "client/handle.h"
#include "client/object/type.h"

/* Types stay valid until the next rollback. */
int type_by_id(bess_db *db, uint32_t id, const struct stored_type **type);

/* The stored type that the program describes. If there is none it is stored, or else *type is NULL. */
int type_resolve(bess_db *db, const bess_type *described, bool store, const struct stored_type **type);
void types_forget(bess_db *db);
