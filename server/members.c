/* The nodes that the server knows. */
#include "server/state.h"

#include "bess/base/memory.h"

struct member *member_find(struct server *server, uint64_t id)
{
    list_each (at, &server->members)
        if (member_at(at)->id == id)
            return member_at(at);
    return NULL;
}

struct member *member_enter(struct server *server, uint64_t id)
{
    struct member *member = member_find(server, id);
    if (member)
        return member;
    member = memory_new(struct member);
    if (member) {
        member->server = server;
        member->id = id;
        list_append(&server->members, &member->in_server);
    }
    return member;
}

void member_drop_intents(struct member *member)
{
    dct_remove_node(&member->server->dct, member->id);
    lock_set_free(&member->locks);
    map_free(&member->intents, 0);
}

void member_remove(struct member *member)
{
    member_drop_intents(member);
    list_remove(&member->in_server);
    memory_delete(member);
}
