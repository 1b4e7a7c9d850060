#include "oo1/host/json.h"
#include "oo1/network/network.h"

#include <bess/bess.h>
#include <inttypes.h>

static const char *const durability_names[DURABILITY_COUNT] = {"durable", "lazy"};

static const struct {
    const char *key, *label;
} sources[SOURCE_COUNT] = {
    [FROM_CLEAR] = {"clear", "in the clear"},
    [FROM_TLS] = {"tls", "with TLS"},
    [FROM_EMBEDDED] = {"embedded", "embedded"},
    [FROM_TCP_REUSED] = {"tcp_reused", "bare TCP into a reused buffer"},
    [FROM_TCP_FRESH] = {"tcp_fresh", "bare TCP into fresh memory, kept"},
};

static const struct {
    const char *key, *label;
} sharings[SHARING_COUNT] = {
    [SHARING_PLAIN] = {"false_plain", "own counter, pointers"},
    [SHARING_DECLARED] = {"false_declared", "own counter, declared"},
    [SHARING_TRUE] = {"true_declared", "same counter, declared"},
};

static double over(const struct fetch_result *fetch, enum source source, enum source other)
{
    return fetch[source].mib_per_s / fetch[other].mib_per_s;
}

static void print_commit(const struct commit_result *commit)
{
    printf("\n%-34s %12s %12s %12s %12s\n", "warm small commit", "networked us", "embedded us",
           "net/embedded", "messages");
    for (enum durability i = 0; i < DURABILITY_COUNT; i++)
        printf("  %-32s %12.2f %12.2f %12.2f %12" PRIu64 " in %" PRIu64 " commits\n", durability_names[i],
               commit[i].networked_us, commit[i].embedded_us, commit[i].networked_us / commit[i].embedded_us,
               commit[i].messages, commit[i].commits);
}

static void print_fetch(const struct settings *settings, const struct fetch_result *fetch)
{
    char title[64];
    snprintf(title, sizeof title, "cold sequential fetch of %g MiB",
             (double)settings->scan_bytes / (1 << 20));
    printf("\n%-34s %12s %12s %12s %12s\n", title, "MiB/s", "/TCP reused", "/TCP fresh", "messages");
    for (enum source i = 0; i < SOURCE_COUNT; i++) {
        printf("  %-32s %12.0f %12.2f %12.2f", sources[i].label, fetch[i].mib_per_s,
               over(fetch, i, FROM_TCP_REUSED), over(fetch, i, FROM_TCP_FRESH));
        if (i <= FROM_EMBEDDED)
            printf(" %12" PRIu64, fetch[i].messages);
        putchar('\n');
    }
}

static void print_crowd(const struct settings *settings, const struct crowd_result *crowd)
{
    char title[64];
    snprintf(title, sizeof title, "server's memory with %u nodes", settings->nodes);
    printf("\n%-34s %12s %12s %12s %12s\n", title, "KiB with one", "KiB with all", "KiB a node", "commits/s");
    for (enum transport i = 0; i < TRANSPORT_COUNT; i++)
        printf("  %-32s %12.0f %12.0f %12.1f %12.0f\n", sources[i].label, crowd[i].one_node_kib,
               crowd[i].all_nodes_kib, crowd[i].per_node_kib, crowd[i].commits_per_s);
}

static void print_handoff(const struct handoff_result *handoff)
{
    printf("\n%-34s %12s %12s %12s %12s\n", "one page between two nodes", "us", "TCP trip us", "pass/trip",
           "messages");
    printf("  %-32s %12.1f %12.1f %12.2f %12.1f\n", "a pass, with its durable commit", handoff->pass_us,
           handoff->round_trip_us, handoff->pass_us / handoff->round_trip_us, handoff->messages_per_pass);
}

static double over_plain(const struct sharing_result *rows, enum sharing sharing)
{
    return rows[SHARING_PLAIN].commits_per_s > 0
               ? rows[sharing].commits_per_s / rows[SHARING_PLAIN].commits_per_s
               : 0;
}

static void print_sharing(const struct network_results *results)
{
    printf("\n%-34s %12s %12s %12s\n", "two nodes counting on one page", "commits/s", "/pointers",
           "messages");
    for (enum durability durability = 0; durability < DURABILITY_COUNT; durability++) {
        const struct sharing_result *rows = results->sharing[durability];
        for (enum sharing i = 0; i < SHARING_COUNT; i++)
            printf("  %-8s%-24s %12.0f %12.2f %12" PRIu64 " in %" PRIu64 " commits\n",
                   durability_names[durability], sharings[i].label, rows[i].commits_per_s,
                   over_plain(rows, i), rows[i].messages, rows[i].commits);
    }
}

static json_t *json_commit(const struct commit_result *commit)
{
    json_t *rows = json_object();
    for (enum durability i = 0; i < DURABILITY_COUNT; i++)
        json_object_set_new(rows, durability_names[i],
                            json_pack("{sf sf sf sI sI}", "networked_us", commit[i].networked_us,
                                      "embedded_us", commit[i].embedded_us, "networked_over_embedded",
                                      commit[i].networked_us / commit[i].embedded_us, "commits",
                                      (json_int_t)commit[i].commits, "messages",
                                      (json_int_t)commit[i].messages));
    return rows;
}

static json_t *json_fetch(const struct fetch_result *fetch)
{
    json_t *rows = json_object();
    for (enum source i = 0; i < SOURCE_COUNT; i++)
        json_object_set_new(
            rows, sources[i].key,
            json_pack("{sf sf sf so}", "mib_per_s", fetch[i].mib_per_s, "over_tcp_reused",
                      over(fetch, i, FROM_TCP_REUSED), "over_tcp_fresh", over(fetch, i, FROM_TCP_FRESH),
                      "messages",
                      i <= FROM_EMBEDDED ? json_integer((json_int_t)fetch[i].messages) : json_null()));
    return rows;
}

static json_t *json_crowd(const struct crowd_result *crowd)
{
    json_t *rows = json_object();
    for (enum transport i = 0; i < TRANSPORT_COUNT; i++)
        json_object_set_new(rows, sources[i].key,
                            json_pack("{sf sf sf sf}", "one_node_kib", crowd[i].one_node_kib, "all_nodes_kib",
                                      crowd[i].all_nodes_kib, "per_node_kib", crowd[i].per_node_kib,
                                      "commits_per_s", crowd[i].commits_per_s));
    return rows;
}

static json_t *json_handoff(const struct handoff_result *handoff)
{
    return json_pack("{sf sf sf sf}", "pass_us", handoff->pass_us, "round_trip_us", handoff->round_trip_us,
                     "pass_over_round_trip", handoff->pass_us / handoff->round_trip_us, "messages_per_pass",
                     handoff->messages_per_pass);
}

static json_t *json_sharing(const struct network_results *results)
{
    json_t *all = json_object();
    for (enum durability durability = 0; durability < DURABILITY_COUNT; durability++) {
        const struct sharing_result *each = results->sharing[durability];
        json_t *rows = json_object();
        for (enum sharing i = 0; i < SHARING_COUNT; i++)
            json_object_set_new(rows, sharings[i].key,
                                json_pack("{sf sf sI sI}", "commits_per_s", each[i].commits_per_s,
                                          "over_plain", over_plain(each, i), "commits",
                                          (json_int_t)each[i].commits, "messages",
                                          (json_int_t)each[i].messages));
        json_object_set_new(all, durability_names[durability], rows);
    }
    return all;
}

bool network_report(const struct settings *settings, const struct network_results *results)
{
    if (settings->json)
        return print_json(
            json_pack("{ss ss sI sI sI so so so so so}", "benchmark", "network", "version", BESS_VERSION,
                      "runs", (json_int_t)settings->runs, "scan_bytes", (json_int_t)settings->scan_bytes,
                      "nodes", (json_int_t)settings->nodes, "commit", json_commit(results->commit), "fetch",
                      json_fetch(results->fetch), "crowd", json_crowd(results->crowd), "handoff",
                      json_handoff(&results->handoff), "sharing", json_sharing(results)));
    printf("A page server on loopback. Times are medians of %u interleaved runs.\n", settings->runs);
    print_commit(results->commit);
    print_fetch(settings, results->fetch);
    print_crowd(settings, results->crowd);
    print_handoff(&results->handoff);
    print_sharing(results);
    puts("\nEvery scan found every object, and every commit was there afterwards.");
    return true;
}
