/* What a handle does, in small: it reads and changes pages and objects. As with a handle, changes to an
 * object are logged only later, and meanwhile lie in the node's own frame or in a copy. */
#include "tests/simulator/world.h"

#include "bess/base/checksum.h"

/* The first two share a line, and the last could go on in the next page. */
static const uint32_t object_starts[PAGE_OBJECTS + 1] = {0, 48, 96, 2080, PAGE_BYTES};

static struct client *client_of(struct node_user *user)
{
    return CONTAINER_OF(user, struct client, user);
}

static bool has_draft(const struct client *client, uint32_t page)
{
    return client->drafted & page_set(page, 1);
}

static bool age(struct node_user *user, uint32_t page)
{
    return has_draft(client_of(user), page) ||
           (lock_set_mode(&user->granted, page) != LOCK_NONE && one_in(3));
}

static void recall(struct node_user *user, uint32_t page)
{
    if (has_draft(client_of(user), page))
        violation("%s has a page recalled that it is changing", client_of(user)->process.name);
    if (client_of(user)->asking & page_set(page, 1))
        violation("%s has a page recalled that it is asking for", client_of(user)->process.name);
    client_of(user)->copied &= ~page_set(page, 1);
}

static void settle(struct node_user *user)
{
    (void)user;
}

static void merged(struct node_user *user, uint32_t page, struct grains grains)
{
    (void)grains;
    marks[MARK_MERGE]++;
    marks[MARK_MERGE_BESIDE_UNLOGGED] += has_draft(client_of(user), page);
}

void user_attach(struct client *client)
{
    client->user = (struct node_user){age, recall, settle, merged, .in_place = client->in_place || one_in(2)};
    client->drafted = client->asking = 0;
    node_attach(client->node, &client->user);
}

static void copy_words(uint8_t *to, const uint8_t *from, const struct words *words)
{
    struct word_walk walk = {.words = words};
    for (uint32_t i; word_walk_next(&walk, &i);)
        store64(to + (size_t)i * WORD_BYTES, load64(from + (size_t)i * WORD_BYTES));
}

static uint64_t contents_of(const struct client *client, int index, int object)
{
    static uint8_t copy[PAGE_BYTES];
    const uint8_t *bytes = frame_bytes(client->node, page_number(index));
    if (client->drafted >> index & 1 && !client->user.in_place) {
        copy_words(memcpy(copy, bytes, PAGE_BYTES), client->drafts[index].other,
                   &client->drafts[index].changed);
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

static int note_answer(struct client *client, int status)
{
    client->copied |= status ? 0 : client->asking;
    client->asking = 0;
    return status;
}

static int acquire(struct client *client, uint32_t page, enum lock_mode mode)
{
    const struct remote_link *remote = client->remote;
    bool ahead = remote->ahead.awaited.xid && remote->ahead.awaited.run.first == page &&
                 !map_get(&client->node->frames, page);
    uint32_t fetched = client->fetched;
    client->fetched = 0;
    client->asking = page_set(page, 1);
    int rc = note_answer(client, node_acquire(client->node, &client->user, (struct run){page, 1}, mode));
    if (ahead && !rc)
        marks[client->fetched & page_set(page, 1) ? MARK_READ_AHEAD_DROPPED : MARK_READ_AHEAD_USED]++;
    client->fetched |= fetched;
    return rc;
}

/* As with a mapping, the user asks only for what it has not been granted. */
int user_read_page(struct client *client, int index, enum lock_mode mode)
{
    uint32_t page = page_number(index);
    bool has = lock_set_mode(&client->user.granted, page) >= mode && client->copied >> index & 1;
    int rc = has ? BESS_OK : acquire(client, page, mode);
    client->used_whole |= 1U << index;
    for (int object = 0; !rc && object < PAGE_OBJECTS; object++)
        history_read(client, index * PAGE_OBJECTS + object, contents_of(client, index, object));
    return rc;
}

int user_read_object(struct client *client, int index, int object, enum lock_mode mode)
{
    uint32_t page = page_number(index);
    bool narrows = !(client->used_whole >> index & 1) && (client->in_place || !one_in(4));
    struct page_lock lock = lock_on(object_grains(object), mode);
    struct declaration declaration = {page, mode, lock.held, lock.exclusive, narrows};
    client->asking = 1U << index;
    int rc = note_answer(client, node_declare(client->node, &client->user, &declaration));
    if (!rc)
        history_read(client, index * PAGE_OBJECTS + object, contents_of(client, index, object));
    return rc;
}

static void change_word(struct client *client, int index, uint32_t word)
{
    struct draft *draft = &client->drafts[index];
    uint8_t *in_frame = frame_bytes(client->node, page_number(index)) + (size_t)word * WORD_BYTES,
            *other = draft->other + (size_t)word * WORD_BYTES;
    if (!(client->drafted >> index & 1))
        draft->changed = (struct words){0};
    if (client->user.in_place && !bit_test(draft->changed.bits, word))
        store64(other, load64(in_frame));
    store64(client->user.in_place ? in_frame : other, random_next(&world.random));
    bit_set(draft->changed.bits, word);
    client->drafted |= 1U << index;
}

/* The first word always changes, so records that are replayed out of order show. The rest changes only in
 * part, so one that replay leaves out is missed even if later ones are there. */
void user_change(struct client *client, int index, int object)
{
    uint32_t start = object_starts[object] / WORD_BYTES,
             words = object_starts[object + 1] / WORD_BYTES - start;
    uint32_t count = 1 + below(one_in(world.large_odds) ? words : 2),
             first = start + below(words - count + 1);
    change_word(client, index, start);
    for (uint32_t word = first; word < first + count; word++)
        change_word(client, index, word);
    client->view.written |= UINT64_C(1) << (index * PAGE_OBJECTS + object);
    client->view.present[index * PAGE_OBJECTS + object] = contents_of(client, index, object);
}

static void watch_update(const struct client *client, int index)
{
    uint32_t page = page_number(index);
    uint64_t psn = ((const struct frame *)map_at(&client->node->frames, page))->psn - 1;
    each_client (other) {
        if (other == client || !other->process.up || !other->node)
            continue;
        marks[MARK_TWO_WRITERS_ON_A_PAGE] += grains_any(lock_set_get(&other->node->locks, page).exclusive);
        const struct dpt_entry *entry = dpt_find(&other->node->dpt, page);
        marks[MARK_SAME_PSN_IN_TWO_LOGS] += entry && entry->through == psn + 1;
    }
}

int user_log(struct client *client, uint32_t pages)
{
    for (pages &= client->drafted; pages; pages &= pages - 1) {
        int index = (int)lowest_bit(pages);
        const struct draft *draft = &client->drafts[index];
        const uint8_t *frame = frame_bytes(client->node, page_number(index));
        bool in_place = client->user.in_place;
        int rc = node_update(client->node, &client->user, page_number(index), in_place ? draft->other : frame,
                             in_place ? frame : draft->other, &draft->changed);
        if (rc) {
            require(is_shortage(rc));
            return rc;
        }
        client->drafted &= ~(1U << index);
        watch_update(client, index);
    }
    return BESS_OK;
}

void user_discard(struct client *client)
{
    for (int index = 0; client->user.in_place && index < PAGES; index++)
        if (client->drafted >> index & 1)
            copy_words(frame_bytes(client->node, page_number(index)), client->drafts[index].other,
                       &client->drafts[index].changed);
    client->drafted = 0;
}
