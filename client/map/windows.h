/* Windows: how a forward is followed by a plain pointer. A forward page is never opened as it is stored. In
 * its place in the guarded view goes a page of the handle's own that looks like a slotted one, and has the
 * addresses of the targets' data in this process.
 *
 * Invariants:
 *
 * 1. While a window is open, its forward page and the targets' slotted page are both locked, and are as they
 *    were when it was made. Whatever changes either, or gives it up, calls windows_close first.
 * 2. The two pages belong to different handles, which two threads may be recalling from at once. So windows,
 *    and each page's list of them, are under the group's lock, and closing one touches nothing else of either
 *    handle's but a counter.
 * 3. A page's `windowed` is its own handle's. It is set if the page has a window, and stays set when the
 * other handle closes that.
 * 4. A handle that has not begun has no pages. So no other thread closes a window while a body runs. */
#pragma once

#include "client/map/pages.h"

/* Shows `image` in place of a forward page that has no window. Both pages are in use by this call. */
int window_open(bess_db *db, struct page *page, bess_db *owner, struct page *segment, const void *image);
bool window_is_open(const bess_db *db, const struct page *page);

void windows_close_listed(bess_db *db, struct page *page);

/* Closes the windows that rest on a page of either kind. It cannot fail. */
static inline void windows_close(bess_db *db, struct page *page)
{
    if (page->windowed)
        windows_close_listed(db, page);
}

/* Those in the handle's view, and those that lead into it. */
void windows_close_all(bess_db *db);
