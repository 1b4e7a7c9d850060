#include "tests/api/people.h"

static const bess_field person_fields[] = {BESS_FIELD(person, name), BESS_FIELD(person, visits),
                                           BESS_LINK(person, spouse)};
const bess_type person_type = BESS_TYPE(person, person_fields);

static bess_db *at_home;

bess_db *open_at_place(const char *uri, int place)
{
    at_home = place ? open_or_create(uri) : NULL;
    bess_db *db = open_or_create(uri);
    require(counter(db, "relocated") == (uint64_t)place);
    return db;
}

void close_all(bess_db *db)
{
    expect_ok(bess_close(db));
    expect_ok(bess_close(at_home));
    at_home = NULL;
}

BESS_REF(person) owner(bess_db *db)
{
    BESS_REF(person) ref = bess_root(db, "owner", &person_type);
    if (!ref) {
        ref = bess_new(db, &person_type);
        bess_set_root(db, "owner", ref);
    }
    return ref;
}

int set_visits(bess_db *db, void *arg)
{
    (*owner(db))->visits = *(int *)arg;
    return 0;
}

int get_visits(bess_db *db, void *arg)
{
    *(int *)arg = (*owner(db))->visits;
    return 0;
}

int visits(bess_db *db)
{
    int count = -1;
    expect_ok(bess_run(db, BESS_READ_ONLY, get_visits, &count));
    return count;
}
