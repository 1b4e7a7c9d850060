/* A database's types: stored in its catalog, and cached by each handle. A committed type never changes. A
 * migration stores a new one, which takes over the name. */
#pragma once

#include "client/handle.h"
#include "client/object/type.h"

/* NULL unless the number is that of a type which every database has. */
const bess_type *type_builtin(uint32_t id);

/* The catalog has an entry for a type and one for each field, whose names follow this much of the key. These
 * read their values. The first is false if no type can have that. */
enum { PART_KEY_BYTES = 5 };
bool type_decode(uint64_t value, uint32_t *size, uint32_t *field_count);
void field_decode(uint64_t value, struct stored_field *field);

/* Types stay valid until the next rollback. */
int type_by_id(bess_db *db, uint32_t id, const struct stored_type **type);

/* *type is NULL if none has that name. */
int type_by_name(bess_db *db, const char *name, const struct stored_type **type);

/* Stores a type in place of the one that has its name, and tells every extent. The objects are the caller's
 * to convert. It may unpin and spill. */
int type_replace(bess_db *db, const struct stored_type *type, uint32_t *id);

/* The stored type that the program describes. If there is none it is stored, or else *type is NULL. The
 * second is for use on objects in the extent of `page`, and knows of every migration that they have been
 * through. */
int type_resolve(bess_db *db, const bess_type *described, bool store, const struct stored_type **type);
int type_resolve_at(bess_db *db, uint32_t page, const bess_type *described, bool store,
                    const struct stored_type **type);

/* Comes before the program may reach objects in the extent of `page`. BESS_TYPE_MISMATCH if a type that it
 * has described has been migrated since. */
int types_vet(bess_db *db, uint32_t page);

void types_forget(bess_db *db);

/* The types that were stored since `type_changes` are being rolled back. */
void types_roll_back(bess_db *db, uint64_t type_changes);
