/* BeSS through a page server on loopback, beside embedded use and bare TCP, in the working directory.
 *
 * Each measure starts servers of its own, and leaves no process and no handle behind, even if it fails. */
#pragma once

#include "oo1/settings.h"

enum { PASSES_PER_RUN = 20, COMMITS_PER_NODE = 20 };

enum durability { DURABLE, LAZY, DURABILITY_COUNT };
enum transport { CLEAR, TLS, TRANSPORT_COUNT };

/* Each node has its own counter, by plain pointers or by bess_write; or both declare the same one. */
enum sharing { SHARING_PLAIN, SHARING_DECLARED, SHARING_TRUE, SHARING_COUNT };

/* The first two are the transports. */
enum source { FROM_CLEAR, FROM_TLS, FROM_EMBEDDED, FROM_TCP_REUSED, FROM_TCP_FRESH, SOURCE_COUNT };

struct commit_result {
    double networked_us, embedded_us;
    uint64_t commits, messages; /* of the networked node, in all */
};

struct fetch_result {
    double mib_per_s;
    uint64_t messages; /* in the last scan */
};

struct crowd_result {
    double one_node_kib, all_nodes_kib, per_node_kib; /* the server's resident memory */
    double commits_per_s;
};

struct handoff_result {
    double pass_us, round_trip_us;
    double messages_per_pass; /* of the node that takes the page */
};

struct sharing_result {
    double commits_per_s;       /* of both nodes together */
    uint64_t commits, messages; /* in all the runs */
};

struct network_results {
    struct commit_result commit[DURABILITY_COUNT];
    struct fetch_result fetch[SOURCE_COUNT];
    struct crowd_result crowd[TRANSPORT_COUNT];
    struct handoff_result handoff;
    struct sharing_result sharing[DURABILITY_COUNT][SHARING_COUNT];
};

bool commit_measure(const struct settings *settings, struct commit_result results[DURABILITY_COUNT]);
bool fetch_measure(const struct settings *settings, struct fetch_result results[SOURCE_COUNT]);
bool crowd_measure(const struct settings *settings, enum transport transport, struct crowd_result *result);
bool handoff_measure(const struct settings *settings, struct handoff_result *result);
bool sharing_measure(const struct settings *settings,
                     struct sharing_result results[DURABILITY_COUNT][SHARING_COUNT]);

bool network_measure(const struct settings *settings, struct network_results *results);
bool network_report(const struct settings *settings, const struct network_results *results);
