#include "tests/process/throw.h"

namespace
{
struct thrown {
    int number;
};
} // namespace

void throw_number(int number)
{
    throw thrown{number};
}

int run_and_catch(bess_db *db, int (*body)(bess_db *db, void *arg), void *arg)
{
    try {
        return bess_run(db, 0, body, arg);
    } catch (const thrown &caught) {
        return caught.number;
    }
}
