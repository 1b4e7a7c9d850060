#include <bess/bess.h>
#include <stdio.h>

typedef struct person person;
struct person {
    char name[32];
    int visits;
    BESS_REF(person) spouse;
};

static const bess_field person_fields[] = {BESS_FIELD(person, name), BESS_FIELD(person, visits),
                                           BESS_LINK(person, spouse)};
static const bess_type person_type = BESS_TYPE(person, person_fields);

static int visit(bess_db *db, void *visits)
{
    BESS_REF(person) p = bess_root(db, "owner", &person_type);
    if (!p) {
        p = bess_new(db, &person_type);
        bess_set_root(db, "owner", p);
    }
    (*p)->visits++; /* a plain store: locked, logged and durable */
    if ((*p)->spouse)
        (*(*p)->spouse)->visits++;
    *(int *)visits = (*p)->visits;
    return 0;
}

int main(void)
{
    bess_db *db;
    int visits;
    if (bess_open("people.bess", BESS_CREATE, &db) || bess_run(db, 0, visit, &visits) || bess_close(db)) {
        fprintf(stderr, "%s\n", bess_errmsg());
        return 1;
    }
    printf("visit %d\n", visits);
    return 0;
}
