/* What a fault in the guarded view means, and serving it. Nothing here knows about signals. */
#pragma once

#include "client/map/pages.h"

/* Whether the address is in the handle's guarded view or its graveyard. */
bool fault_is_ours(const bess_db *db, const void *address);

/* Makes the access possible, or says why it is a mistake. If the machine does not tell a store from a load,
 * `is_store` is false: a second fault on the page shows that it was one. */
int fault_serve(bess_db *db, const void *address, bool is_store);

/* Locks, fetches and opens a run of pages, all of which allow that access. */
int fault_open(bess_db *db, struct run run, enum access access);
