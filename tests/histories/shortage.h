/* Refusing the engine memory and mappings. */
#pragma once

#include <stdint.h>

/* Lets `after` requests through, then refuses `count` of them. */
struct shortage {
    uint64_t after, count;
};

/* Only a change of protection that could split a mapping is a request for one. */
extern struct shortage memory_shortage, mapping_shortage;
