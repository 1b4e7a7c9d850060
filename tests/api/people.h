/* The schema and the few bodies that the interface's tests share. */
#pragma once

#include "tests/support/support.h"

typedef struct person person;
struct person {
    char name[32];
    int visits;
    BESS_REF(person) spouse;
};
extern const bess_type person_type;

typedef int body_function(bess_db *db, void *arg);

/* Loop tests run once at home and once relocated. The handle that takes the home stays open till close_all.
 */
enum { PLACES = 2 };
bess_db *open_at_place(const char *uri, int place);
void close_all(bess_db *db);

/* The root "owner", made if need be. */
BESS_REF(person) owner(bess_db *db);

/* Bodies that set and read the owner's visits, through an int. */
body_function set_visits, get_visits;
int visits(bess_db *db);
