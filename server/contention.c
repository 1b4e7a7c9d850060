/* Counting callbacks by page, so that "bess stat" can say where nodes get in each other's way. */
#include "server/state.h"

#include "bess/base/memory.h"

enum { COUNTED_PAGES_MAX = 4096 };

static uint64_t total_of(const struct contended_page *counts)
{
    return counts->page_callbacks + counts->object_callbacks;
}

/* Forgets the pages that have been called back least, and at least half of them. */
static void make_room(struct map *pages)
{
    for (uint64_t few = 1; pages->count > COUNTED_PAGES_MAX / 2; few *= 2) {
        for (size_t i = 0; i < pages->capacity;) {
            struct contended_page *counts = pages->entries[i].value;
            if (!counts || total_of(counts) > few) {
                i++;
                continue;
            }
            map_remove(pages, counts->page); /* another page may move into this place */
            memory_delete(counts);
        }
    }
}

void contention_count(struct server *server, uint32_t page, bool for_whole_page)
{
    struct contended_page *counts = map_get(&server->contended, page);
    if (!counts && server->contended.count == COUNTED_PAGES_MAX)
        make_room(&server->contended);
    if (!counts)
        counts = map_add_new(&server->contended, page, sizeof *counts);
    if (!counts)
        return;
    counts->page = page;
    counts->page_callbacks += for_whole_page;
    counts->object_callbacks += !for_whole_page;
}

static bool is_worse(const struct contended_page *a, const struct contended_page *b)
{
    return total_of(a) != total_of(b) ? total_of(a) > total_of(b) : a->page < b->page;
}

uint32_t server_contended(const struct server *server, struct contended_page *pages, uint32_t most)
{
    uint32_t count = 0;
    for (; count < min64(most, server->contended.count); count++) {
        pages[count] = (struct contended_page){0};
        map_each (entry, &server->contended)
            if (is_worse(entry->value, &pages[count]) &&
                (!count || is_worse(&pages[count - 1], entry->value)))
                pages[count] = *(const struct contended_page *)entry->value;
    }
    return count;
}
