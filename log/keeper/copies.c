/* A keeper's copies and decisions, in memory. */
#include "log/keeper/state.h"

#include "bess/base/memory.h"

enum { TOMBSTONES_MAX = 4096 };

/* The allocator gives a power of two, or else whole pages. */
uint64_t chunk_cost(uint64_t size)
{
    size += sizeof(struct chunk);
    return size > 16 << 10 ? divide_up(size, BLOCK_BYTES) * BLOCK_BYTES
                           : UINT64_C(2) << highest_bit(size - 1);
}

struct chunk *chunk_new(const struct entry_head *head)
{
    struct chunk *chunk = memory_alloc(sizeof *chunk + head->size);
    if (chunk)
        *chunk = (struct chunk){
            .block = head->block, .end_block = head->end_block, .size = head->size, .users = 1};
    return chunk;
}

void chunk_release(struct chunk *chunk)
{
    if (chunk && !--chunk->users)
        memory_free(chunk, sizeof *chunk + chunk->size);
}

static void trim(struct keeper *keeper, struct copy *copy, uint64_t start_block)
{
    list_each_safe (at, &copy->chunks) {
        struct chunk *chunk = chunk_at(at);
        if (chunk->end_block > start_block)
            break;
        copy->bytes -= chunk_cost(chunk->size);
        keeper->bytes -= chunk_cost(chunk->size);
        list_remove(at);
        chunk_release(chunk);
    }
}

static void copy_free(struct keeper *keeper, struct copy *copy)
{
    trim(keeper, copy, UINT64_MAX);
    keeper->tombstone_count -= copy->dropped;
    list_remove(&copy->in_keeper);
    map_remove(&keeper->copies, copy->id);
    memory_delete(copy);
}

static void set_dropped(struct keeper *keeper, struct copy *copy, bool dropped)
{
    keeper->tombstone_count += (uint32_t)(dropped - copy->dropped);
    copy->dropped = dropped;
    list_remove(&copy->in_keeper);
    list_append(dropped ? &keeper->tombstones : &keeper->live, &copy->in_keeper);
}

struct copy *copy_enter(struct keeper *keeper, uint64_t id)
{
    struct copy *copy = map_get(&keeper->copies, id);
    if (copy)
        return copy;
    if (keeper->tombstone_count >= TOMBSTONES_MAX)
        copy_free(keeper, copy_at(keeper->tombstones.next));
    copy = map_add_new(&keeper->copies, id, sizeof *copy);
    if (!copy)
        return NULL;
    copy->id = id;
    list_init(&copy->in_keeper);
    list_init(&copy->chunks);
    set_dropped(keeper, copy, true);
    return copy;
}

void copies_free(struct keeper *keeper)
{
    list_each_safe (at, &keeper->live)
        copy_free(keeper, copy_at(at));
    list_each_safe (at, &keeper->tombstones)
        copy_free(keeper, copy_at(at));
    map_free(&keeper->copies, 0);
    map_free(&keeper->decisions, sizeof(uint8_t));
}

struct entry_head copy_describe(const struct copy *copy)
{
    return (struct entry_head){.id = copy->id,
                               .owner = copy->owner,
                               .fenced_block = copy->fenced_block,
                               .block = copy->end_block,
                               .end_block = copy->end_block,
                               .anchor = copy->anchor,
                               .kind = ENTRY_COPY,
                               .taken = copy->taken};
}

static int apply_decision(struct keeper *keeper, const struct entry_head *head)
{
    uint8_t *decision = map_get(&keeper->decisions, head->id);
    if (head->kind == ENTRY_FORGET) {
        if (decision)
            map_remove(&keeper->decisions, head->id);
        memory_delete(decision);
        return BESS_OK;
    }
    if (!decision)
        decision = map_add_new(&keeper->decisions, head->id, sizeof *decision);
    if (!decision)
        return fail_memory();
    *decision = head->kind;
    return BESS_OK;
}

int entry_apply(struct keeper *keeper, const struct entry_head *head, struct chunk *chunk)
{
    if (head->kind != ENTRY_COPY && head->kind != ENTRY_DROP)
        return apply_decision(keeper, head);
    struct copy *copy = copy_enter(keeper, head->id);
    if (!copy)
        return fail_memory();
    bool drops = head->kind == ENTRY_DROP;
    set_dropped(keeper, copy, drops);
    copy->owner = head->owner;
    copy->taken = head->taken;
    copy->fenced_block = head->fenced_block;
    copy->anchor = drops ? (struct kept_anchor){0} : head->anchor;
    copy->end_block = drops ? 0 : head->end_block;
    trim(keeper, copy, drops || head->resets ? UINT64_MAX : lsn_block(head->anchor.start_lsn));
    if (chunk) {
        chunk->users++;
        list_append(&copy->chunks, &chunk->in_copy);
        copy->bytes += chunk_cost(chunk->size);
        keeper->bytes += chunk_cost(chunk->size);
    }
    return BESS_OK;
}
