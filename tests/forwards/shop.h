/* Two joined databases: "orders" has forwards to the parts in "stock". */
#pragma once

#include "tests/network/served.h"

typedef struct part part;
struct part {
    int64_t number;
    BESS_REF(part) next;
};
extern const bess_type part_type;

/* A manner is one of the first three, with or without SERVED. */
enum { AT_HOME, RELOCATED, COPIES, PLACES, SERVED = PLACES, MANNERS = 2 * PLACES };

enum { UNDO = 1 };

struct shop {
    bess_db *orders, *stock;
    bess_db *squatters[2]; /* they have the home addresses */
};

/* The pair that the bodies below use. */
extern _Thread_local struct shop shop;

/* The options start with "&". Served, it starts the server if there is none, and `log` names the node. */
const char *shop_uri(int manner, const char *name, const char *log, const char *options);
void shop_open_as(int manner, const char *log, const char *options);
void shop_open(int manner);

/* The second checks both databases first. */
void shop_close(void);
void shop_check_and_close(void);

/* Runs a body on "orders". */
int shop_run(int (*body)(bess_db *db, void *arg), void *arg);

/* Gives "stock" a root "part" with the number 7, and "orders" a root "part" that is a forward to it. */
void shop_fill(void);

/* Inside a body: those two. */
BESS_REF(part) the_part(void);
BESS_REF(part) the_forward(void);

/* Bodies. The first two take an int64_t and go through the forward; the third makes "part" anew, with 7. */
int get_number(bess_db *db, void *number);
int set_number(bess_db *db, void *number);
int make_part(bess_db *db, void *unused);
int delete_part(bess_db *db, void *unused);

/* A transaction each, through the forward. */
int64_t part_number(void);
void expect_stale(void);
