/* Two actors, on a new server with a shelf of objects that are all of one length. */
#pragma once

#include "tests/network/actor.h"

/* A variant is a set of these. */
enum { RELOCATED = 1, VERIFIED = 2, VARIANTS = 4 };

enum { PAGE = 4096, PAGE_BEADS = PAGE / sizeof(bead), SMALL_OBJECTS = 200 };

extern struct actor *left, *right;

/* Starts only `left`, as the node that makes the objects. */
void pair_found(int variant, int count, int length);

/* Starts both, after another node has made the objects and closed. */
void pair_start_with(int variant, int count, int length, const char *options);

/* The same with SMALL_OBJECTS of one bead, all on one page. */
void pair_start(int variant);

/* Another actor of the same variant. */
struct actor *pair_enter(const char *log);

/* Each begins, and writes its own of the first two objects. */
void hold_neighbours(int64_t left_value, int64_t right_value);

/* Both, and then a new node at home, must find these values in the first objects. Ends them and the server.
 */
#define finish(...) pair_finish((int64_t[]){__VA_ARGS__, -1})
void pair_finish(const int64_t *values);
