/* The pages that have lately been called back.
 *
 * A page that a user keeps between transactions counts as used by each. For one that other nodes want, that
 * makes needless waits and deadlocks, so for a while it is taken from the user after every transaction. */
#include "client/node/state.h"

enum { CONTENDED_TRANSACTIONS = 32, CONTENDED_PAGES_MAX = 4096 };

struct contention *contention_of(const struct node *node, uint32_t page)
{
    struct contention *contention = map_get(&node->contended, page);
    return contention && contention->until > node->begun ? contention : NULL;
}

struct contention *contention_note(struct node *node, uint32_t page)
{
    if (node->contended.count >= CONTENDED_PAGES_MAX)
        map_free(&node->contended, sizeof(struct contention));
    struct contention *contention = map_enter(&node->contended, page, sizeof *contention);
    if (contention)
        contention->until = node->begun + CONTENDED_TRANSACTIONS;
    return contention;
}
