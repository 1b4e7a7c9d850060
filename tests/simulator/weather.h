/* What a random world is like, and the work and faults that follow from that. */
#pragma once

#include "tests/simulator/world.h"

enum { CALM_SUCCESSES = 2 };

struct weather {
    uint32_t nodes, pages, first_page, think_ms;
    uint32_t object_percent; /* of reads and writes */
    uint32_t second_percent;
    uint32_t calm_successes; /* of each user. Only in the calm does a deadlock that nobody sees show */
    bool mild;               /* faults are few, so that more happens between them */
    bool busy;    /* users keep to their own pages and seldom rest, so the log fills and forces meet */
    bool placing; /* extents move between areas */
    bool calm;
};

extern struct weather weather;

/* work.c: gives the user its next script. */
void invent(struct user *user);

/* storm.c */
void storm(void);
void do_without_one_database(struct client *client);

/* Starts the servers and mirrors that are down, and waits for each client that is up to be idle. */
void end_storm(void);
bool client_is_idle(struct client *client);
void restart(struct process *process);
