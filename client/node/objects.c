/* The objects that each user has declared. They are what a page lock de-escalates to. */
#include "client/node/state.h"

#include "bess/base/memory.h"

static struct object_use *enter(struct node_user *user, struct object_use *use)
{
    if (list_empty(&use->in_declared))
        list_append(&user->declared, &use->in_declared);
    return use;
}

struct object_use *objects_enter(struct node_user *user, uint32_t page)
{
    struct object_use *use = map_get(&user->objects, page);
    if (!use) {
        use = map_add_new(&user->objects, page, sizeof *use);
        if (!use)
            return NULL;
        use->page = page;
        list_init(&use->in_declared);
    }
    return enter(user, use);
}

struct object_use *objects_enter_ready(struct node_user *user, uint32_t page, enum lock_mode mode)
{
    struct object_use *use = map_get(&user->objects, page);
    return use && use->ready >= mode ? enter(user, use) : NULL;
}

static uint8_t *take_spare(struct node *node)
{
    void *copy = node->spare_copies;
    node->spare_copies = *(void **)copy;
    return copy;
}

int objects_add(struct node *node, const struct node_user *user, struct object_use *use,
                const struct declaration *declaration)
{
    struct grains fresh = grains_without(declaration->changing, use->changing);
    if (user->in_place && grains_any(fresh)) {
        if (!use->logged)
            use->logged = node->spare_copies ? take_spare(node) : memory_alloc(PAGE_BYTES);
        if (!use->logged)
            return fail_memory();
        copy_grains(use->logged, frame_bytes(node, use->page), fresh);
        use->changing = grains_or(use->changing, fresh);
    }
    use->lock = lock_union(use->lock, lock_on(declaration->object, declaration->mode));
    return BESS_OK;
}

void objects_unready(struct node_user *user, uint32_t page, enum lock_mode keep)
{
    struct object_use *use = map_get(&user->objects, page);
    if (use)
        use->ready = min32(use->ready, keep);
}

void objects_forget(struct node_user *user, uint32_t page)
{
    objects_unready(user, page, LOCK_NONE);
    struct object_use *use = map_get(&user->objects, page);
    if (use && list_empty(&use->in_declared)) {
        map_remove(&user->objects, page);
        memory_delete(use);
    }
}

void objects_end(struct node *node, struct node_user *user)
{
    list_each_safe (at, &user->declared) {
        struct object_use *use = CONTAINER_OF(at, struct object_use, in_declared);
        list_remove(at);
        if (use->logged) {
            *(void **)use->logged = node->spare_copies;
            node->spare_copies = use->logged;
        }
        use->logged = NULL;
        use->changing = NO_GRAINS;
        use->lock = lock_on_page(LOCK_NONE);
        if (use->ready == LOCK_NONE && !map_get(&node->frames, use->page))
            objects_forget(user, use->page);
    }
}

void objects_free(struct node_user *user)
{
    map_each (entry, &user->objects)
        memory_free(((struct object_use *)entry->value)->logged, PAGE_BYTES);
    map_free(&user->objects, sizeof(struct object_use));
    list_init(&user->declared);
}

void objects_free_spares(struct node *node)
{
    while (node->spare_copies)
        memory_free(take_spare(node), PAGE_BYTES);
}

struct object_use *objects_changing(const struct node *node, uint32_t page)
{
    list_each (at, &node->users) {
        struct object_use *use = map_get(&user_at(at)->objects, page);
        if (use && use->logged)
            return use;
    }
    return NULL;
}

struct page_lock node_declared(const struct node_user *user, uint32_t page)
{
    const struct object_use *use = map_get(&user->objects, page);
    return use ? use->lock : lock_on_page(LOCK_NONE);
}

/* The user keeps its copy, so a recall must still reach it. For lack of memory the grant stays instead. */
void objects_narrow(struct node_user *user, uint32_t page)
{
    enum lock_mode mode = lock_set_mode(&user->granted, page);
    struct object_use *use = mode == LOCK_NONE ? NULL : objects_enter(user, page);
    if (use) {
        use->mode = max32(use->mode, mode);
        lock_set_lower(&user->granted, page, LOCK_NONE);
    }
}
