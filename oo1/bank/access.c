#include "oo1/bank/access.h"

#include "oo1/workload/draw.h"

static uint32_t accounts_on(const struct customers *customers, uint32_t percent_of_pages)
{
    return customers->accounts / ACCOUNTS_PER_PAGE * percent_of_pages / 100 * ACCOUNTS_PER_PAGE;
}

static uint32_t draw_localized(struct customers *customers)
{
    const uint32_t bounds[] = {0, accounts_on(customers, 5), accounts_on(customers, 5 + 15),
                               customers->accounts};
    uint32_t percent = draw_below(&customers->random, 100), set = percent < 70        ? 0
                                                                  : percent < 70 + 25 ? 1
                                                                                      : 2;
    return bounds[set] + draw_below(&customers->random, bounds[set + 1] - bounds[set]);
}

uint32_t customers_next(struct customers *customers, enum pattern pattern)
{
    if (pattern == PATTERN_RANDOM)
        return draw_below(&customers->random, customers->accounts);
    if (pattern == PATTERN_LOCALIZED)
        return draw_localized(customers);
    uint32_t account = customers->next;
    customers->next = (account + 1) % customers->accounts;
    return account;
}
