/* A simulated folder's names: in the cache, on the medium, and the changes that lie between. */
#include "tests/crash/disk/state.h"

#include <errno.h>

static struct namings copy_of(const struct namings *namings)
{
    return (struct namings){duplicate(namings->items, namings->count * sizeof *namings->items),
                            namings->count};
}

static void append(struct namings *namings, const struct naming *naming)
{
    namings->items = resized(namings->items, (namings->count + 1) * sizeof *naming);
    namings->items[namings->count++] = *naming;
}

static void apply(struct namings *folder, const struct naming *change)
{
    for (size_t i = folder->count; i-- > 0;) {
        const struct naming *entry = &folder->items[i];
        if (!strcmp(entry->to, change->to) ||
            (!strcmp(entry->to, change->from) && entry->inode == change->inode))
            folder->items[i] = folder->items[--folder->count];
    }
    if (*change->to)
        append(folder, change);
}

void names_copy(struct names *to, const struct names *from)
{
    *to = (struct names){copy_of(&from->cached), copy_of(&from->stored), copy_of(&from->unsynced)};
}

void names_free(struct names *names)
{
    free(names->cached.items);
    free(names->stored.items);
    free(names->unsynced.items);
}

int names_find(const struct names *names, const char *name)
{
    for (size_t i = 0; i < names->cached.count; i++)
        if (!strcmp(names->cached.items[i].to, name))
            return names->cached.items[i].inode;
    return -ENOENT;
}

void names_change(struct names *names, const char *from, const char *to, int inode)
{
    struct naming change = {.inode = inode};
    require(snprintf(change.from, NAME_BYTES, "%s", from) < NAME_BYTES);
    require(snprintf(change.to, NAME_BYTES, "%s", to) < NAME_BYTES);
    apply(&names->cached, &change);
    append(&names->unsynced, &change);
}

void names_sync(struct names *names)
{
    for (size_t i = 0; i < names->unsynced.count; i++)
        apply(&names->stored, &names->unsynced.items[i]);
    names->unsynced.count = 0;
}

void names_cut_power(struct names *names, uint64_t *random)
{
    for (size_t i = 0; i < names->unsynced.count; i++)
        if (random_below(random, 2))
            apply(&names->stored, &names->unsynced.items[i]);
    names->unsynced.count = 0;
    free(names->cached.items);
    names->cached = copy_of(&names->stored);
}
