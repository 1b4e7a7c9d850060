/* The operations on a large object's bytes. The caller has checked their ranges against its size.
 *
 * Each begins calls of its own, so no page pointer lasts across one. Bytes come and go through the handle's
 * buffer, a step at a time: the program's may lie in a database, where touching them is a call too. */
#pragma once

#include "client/object/large_tree.h"

/* For a live object of TYPE_LARGE. */
int large_open(bess_db *db, uint64_t object, struct large *large);

/* The buffer, and how many bytes a step may have. It lasts as long as the handle. */
int large_buffer(bess_db *db, uint8_t **bytes, size_t *size);
void large_buffer_free(bess_db *db);

/* Shortens a range to what lies in one segment, unless it starts at the object's end. */
int large_fit_write(struct large *large, struct range *range);

/* One step each, to and from the start of the buffer. A write's range has been fitted. */
int large_read(struct large *large, struct range range);
int large_write(struct large *large, struct range range);
int large_insert(struct large *large, struct range range);

int large_delete(struct large *large, struct range range);
int large_append_zeros(struct large *large, uint64_t size);
int large_hint(struct large *large, uint64_t size);

/* Frees all the pages of an object that is about to be deleted. */
int large_free(bess_db *db, uint64_t object);
