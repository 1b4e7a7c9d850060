/* The catalog is one B+tree. A key's first byte says what the entry is; numbers in keys are big-endian.
 *
 *   'r' name                        a root                    -> the object
 *   'n' object(8) name              its reverse               -> 0
 *   'i' name                        an index                  -> its root page
 *   'w' name                        a file                    -> its arena
 *   'x' arena(4)                    one that has been deleted -> the same
 *   'f' database(8) page(4) own(4)  a forward page with room  -> its own number
 *   't' name                        a type                    -> its number
 *   'T' number(2) 0(2) name         the type itself           -> size | field count << 32
 *   'T' number(2) n(2) name         its nth field             -> offset | size << 24 | kind << 48
 *
 * Types are kept wholly in keys and values, so that reading one never needs the layout of a data page. */
#pragma once

#include "client/index/tree.h"

enum catalog_section {
    CATALOG_ROOT = 'r',
    CATALOG_ROOT_OF = 'n',
    CATALOG_INDEX = 'i',
    CATALOG_FILE = 'w',
    CATALOG_SPARE_FILE = 'x',
    CATALOG_FORWARDS = 'f',
    CATALOG_TYPE_NAME = 't',
    CATALOG_TYPE = 'T',
};

struct catalog_key {
    size_t size;
    uint8_t bytes[1 + 8 + BESS_NAME_MAX + KEY_SLACK];
};

/* `number` takes `number_bytes`, which may be 0. The name is at most BESS_NAME_MAX long. */
struct key catalog_key(struct catalog_key *buffer, enum catalog_section section, uint64_t number,
                       size_t number_bytes, const char *name);

/* For the forward page `page`, whose targets are on that slotted page of that database. */
struct key catalog_forward_key(struct catalog_key *buffer, uint64_t database, uint32_t segment,
                               uint32_t page);

/* Copies the name that follows `skip` bytes of a key. False if there is none that could be a name. */
bool catalog_name(struct key key, size_t skip, char name[BESS_NAME_MAX + 1]);

/* Objects are 0 for none. */
int root_get(bess_db *db, const char *name, uint64_t *object);
int root_set(bess_db *db, const char *name, uint64_t object);

/* Removes every name of an object. */
int root_forget(bess_db *db, uint64_t object);

/* *root is 0 if the index is absent and is not to be created. */
int catalog_find_index(bess_db *db, const char *name, bool create, uint32_t *root);
