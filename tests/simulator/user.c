/* What a handle does, in small: it reads and changes pages and objects. As with a handle, changes to an
 * object are logged only later, and meanwhile lie in the node's own frame or in a copy. */
#include "tests/simulator/world.h"

#include "bess/base/checksum.h"

/* The first two share a line, and the last could go on in the next page. */
static const uint32_t object_starts[PAGE_OBJECTS + 1] = {0, 48, 96, 2080, PAGE_BYTES};

static struct node *node_for(const struct user *user, int index)
{
    return user->client->databases[database_of(index)].node;
}

static uint8_t *frame_of(const struct user *user, int index)
{
    return frame_bytes(node_for(user, index), page_number(index));
}

static void copy_words(uint8_t *to, const uint8_t *from, const struct words *words)
{
    struct word_walk walk = {.words = words};
    for (uint32_t i; word_walk_next(&walk, &i);)
        store64(to + (size_t)i * WORD_BYTES, load64(from + (size_t)i * WORD_BYTES));
}

static uint64_t contents_of(const struct user *user, int index, int object)
{
    static uint8_t copy[PAGE_BYTES];
    const uint8_t *bytes = frame_of(user, index);
    if (user->drafted >> index & 1 && !user->in_place) {
        copy_words(memcpy(copy, bytes, PAGE_BYTES), user->drafts[index].other, &user->drafts[index].changed);
        bytes = copy;
    }
    return checksum(bytes + object_starts[object], object_starts[object + 1] - object_starts[object], 0);
}

uint64_t empty_contents(int object)
{
    static const uint8_t zeros[PAGE_BYTES];
    return checksum(zeros, object_starts[object + 1] - object_starts[object], 0);
}

struct grains object_grains(int object)
{
    return grains_of_range(object_starts[object], object_starts[object + 1] - object_starts[object]);
}

/* The other waits at one server for what the user has, and has what the user waits for at the other. */
static bool is_deadlocked_across(const struct user *user, const struct user *other)
{
    return other->asking & user->used && user->asking & other->used &&
           database_of((int)lowest_bit(other->asking)) != database_of((int)lowest_bit(user->asking));
}

static void watch_conflict(const struct user *user)
{
    marks[MARK_LOCAL_DEADLOCK] += strstr(bess_errmsg(), "in a deadlock") && !strchr(bess_errmsg(), '"');
    each_client (client)
        each_user (other, client)
            marks[MARK_DEADLOCK_ACROSS_SERVERS] += client->process.up && is_deadlocked_across(user, other) &&
                                                   strstr(bess_errmsg(), "is still using it");
}

static struct handle *ask(struct user *user, int index)
{
    struct handle *handle = handle_for(user, index);
    handle_answer_clock(handle);
    handle_call(handle);
    user->asking = 1U << index;
    return handle;
}

static int note_answer(struct handle *handle, enum lock_mode mode, int status)
{
    struct user *user = handle->user;
    if (status == BESS_CONFLICT)
        watch_conflict(user);
    each_user (other, user->client)
        if (!status && other != user &&
            user->asking & (mode == LOCK_EXCLUSIVE ? other->copied : other->writable & ~other->recalled))
            violation("%s gives two users a page that one may change", running_process()->name);
    user->copied |= status ? 0 : user->asking;
    user->used |= status ? 0 : user->asking;
    user->asking = 0;
    return handle_return(handle, status);
}

static void note_right(struct user *user, int index, enum lock_mode mode)
{
    user->readable |= 1U << index;
    user->writable |= mode == LOCK_EXCLUSIVE ? 1U << index : 0;
}

static int acquire(struct user *user, int index, enum lock_mode mode)
{
    struct client *client = user->client;
    struct node *node = node_for(user, index);
    struct handle *handle = ask(user, index);
    uint32_t page = page_number(index), fetched = client->fetched;
    const struct awaited *next = &client->databases[handle->database].remote->ahead.awaited;
    bool ahead = next->xid && next->run.first == page && !map_get(&node->frames, page);
    client->fetched = 0;
    int rc = note_answer(handle, mode, node_acquire(node, &handle->in_node, (struct run){page, 1}, mode));
    if (ahead && !rc)
        marks[client->fetched >> index & 1 ? MARK_READ_AHEAD_DROPPED : MARK_READ_AHEAD_USED]++;
    client->fetched |= fetched;
    if (!rc)
        note_right(user, index, mode);
    return rc;
}

/* A writer makes the database grow, an extent at a time. */
int user_grow(struct user *user, int index)
{
    const struct link *link = node_for(user, index)->link;
    int rc = BESS_OK;
    while (!rc && page_number(index) >= link->page_count)
        rc = acquire(user, (int)extent_of(link->page_count) * PAGES_PER_EXTENT, LOCK_EXCLUSIVE);
    return rc;
}

void user_guess(struct user *user, int index, enum lock_mode mode)
{
    struct handle *handle = handle_for(user, index);
    struct run run = {page_number(index), PAGES_PER_EXTENT - index % PAGES_PER_EXTENT};
    handle_call(handle);
    int rc = handle_return(handle, node_guess(node_for(user, index), &handle->in_node, run, mode));
    client_check(user->client, rc, "guess");
}

/* As with a mapping, the user asks only for what it has not been granted. */
int user_read_page(struct user *user, int index, enum lock_mode mode)
{
    bool has = (mode == LOCK_EXCLUSIVE ? user->writable : user->readable) >> index & 1;
    int rc = has ? BESS_OK : acquire(user, index, mode);
    user->used_whole |= 1U << index;
    user->used |= rc ? 0 : 1U << index;
    for (int object = 0; !rc && object < PAGE_OBJECTS; object++)
        history_read(user, index * PAGE_OBJECTS + object, contents_of(user, index, object));
    return rc;
}

static void widen(struct user *user, int index, enum lock_mode mode)
{
    struct handle *handle = handle_for(user, index);
    handle_call(handle);
    bool widened = node_widen(node_for(user, index), &handle->in_node, page_number(index), mode);
    handle_return(handle, BESS_OK);
    marks[MARK_WIDENED] += widened;
    if (widened)
        note_right(user, index, mode);
}

int user_read_object(struct user *user, int index, int object, enum lock_mode mode)
{
    bool narrows = !(user->used_whole >> index & 1) && (user->client->in_place || !one_in(4));
    struct page_lock lock = lock_on(object_grains(object), mode);
    struct declaration declaration = {page_number(index), mode, lock.held, lock.exclusive, narrows};
    if (narrows) {
        user->readable &= ~(1U << index);
        user->writable &= ~(1U << index);
    }
    struct handle *handle = ask(user, index);
    int rc = note_answer(handle, mode, node_declare(node_for(user, index), &handle->in_node, &declaration));
    if (!rc && user->remote && !user->client->in_place && one_in(2))
        widen(user, index, mode);
    if (!rc)
        history_read(user, index * PAGE_OBJECTS + object, contents_of(user, index, object));
    return rc;
}

static void change_word(struct user *user, int index, uint32_t word)
{
    struct draft *draft = &user->drafts[index];
    uint8_t *in_frame = frame_of(user, index) + (size_t)word * WORD_BYTES,
            *other = draft->other + (size_t)word * WORD_BYTES;
    if (!(user->drafted >> index & 1))
        draft->changed = (struct words){0};
    if (user->in_place && !bit_test(draft->changed.bits, word))
        store64(other, load64(in_frame));
    store64(user->in_place ? in_frame : other, random_next(&world.random));
    bit_set(draft->changed.bits, word);
    user->drafted |= 1U << index;
}

/* The first word always changes, so records that are replayed out of order show. The rest changes only in
 * part, so one that replay leaves out is missed even if later ones are there. */
void user_change(struct user *user, int index, int object)
{
    uint32_t start = object_starts[object] / WORD_BYTES,
             words = object_starts[object + 1] / WORD_BYTES - start;
    uint32_t count = 1 + below(one_in(world.large_odds) ? words : 2),
             first = start + below(words - count + 1);
    change_word(user, index, start);
    for (uint32_t word = first; word < first + count; word++)
        change_word(user, index, word);
    user->view.written |= UINT64_C(1) << (index * PAGE_OBJECTS + object);
    user->view.present[index * PAGE_OBJECTS + object] = contents_of(user, index, object);
}

static void watch_update(const struct user *user, int index)
{
    uint32_t page = page_number(index);
    uint64_t psn = ((const struct frame *)map_at(&node_for(user, index)->frames, page))->psn - 1;
    const struct log *log = user->client->databases[database_of(index)].log;
    marks[MARK_APPEND_DURING_FORCE] += log->write.frame && log->write.frame != log->frame;
    each_client (other) {
        struct node *node = other->databases[database_of(index)].node;
        if (other == user->client || !other->process.up || !node)
            continue;
        marks[MARK_TWO_WRITERS_ON_A_PAGE] += grains_any(lock_set_get(&node->locks, page).exclusive);
        const struct dpt_entry *entry = dpt_find(&node->dpt, page);
        marks[MARK_SAME_PSN_IN_TWO_LOGS] += entry && entry->through == psn + 1;
    }
}

static int log_draft(struct user *user, int index)
{
    struct handle *handle = handle_for(user, index);
    const struct draft *draft = &user->drafts[index];
    const uint8_t *before = user->in_place ? draft->other : frame_of(user, index),
                  *after = user->in_place ? frame_of(user, index) : draft->other;
    if (!user->remote)
        return node_update(node_for(user, index), &handle->in_node, page_number(index), before, after,
                           &draft->changed);
    uint8_t bytes[PATCH_MAX];
    size_t undo_size;
    struct patch patch = {bytes, patch_encode(bytes, before, after, &draft->changed, &undo_size)};
    return node_update_by_patch(node_for(user, index), &handle->in_node, page_number(index), patch);
}

int user_log(struct user *user, uint32_t pages)
{
    for (pages &= user->drafted; pages; pages &= pages - 1) {
        int index = (int)lowest_bit(pages);
        handle_call(handle_for(user, index));
        int rc = handle_return(handle_for(user, index), log_draft(user, index));
        if (rc && !is_shortage(rc) && !user->client->home)
            violation("%s could not log: %s", running_process()->name, bess_errmsg());
        if (rc)
            return rc;
        user->drafted &= ~(1U << index);
        watch_update(user, index);
    }
    return BESS_OK;
}

/* Leaves nonsense wherever the running transaction may write. */
void user_scribble(struct user *user)
{
    for (int index = 0; user->in_place && index < PAGES; index++) {
        const struct handle *handle = handle_for(user, index);
        struct grains grains = user->writable >> index & 1 ? ALL_GRAINS
                               : user->drafted >> index & 1
                                   ? node_declared(&handle->in_node, page_number(index)).exclusive
                                   : NO_GRAINS;
        static uint8_t nonsense[PAGE_BYTES];
        if (handle->begun && grains_any(grains))
            copy_grains(frame_of(user, index), memset(nonsense, 0xee, PAGE_BYTES), grains);
    }
}

void user_discard(struct user *user)
{
    for (int index = 0; user->in_place && index < PAGES; index++)
        if (user->drafted >> index & 1)
            copy_words(frame_of(user, index), user->drafts[index].other, &user->drafts[index].changed);
    user->drafted = 0;
}
