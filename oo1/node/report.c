#include "oo1/host/json.h"
#include "oo1/node/node.h"

#include <inttypes.h>

static const char *const way_names[WAY_COUNT] = {"embedded", "shared", "copy"};
static const char *const first_names[] = {"first", "second"};

static json_t *json_traversal(const struct traversal_result *each)
{
    json_t *rows = json_object();
    for (enum way i = 0; i < WAY_COUNT; i++)
        json_object_set_new(rows, way_names[i],
                            json_pack("{sf sf sf sf}", "fresh_us", each[i].fresh_us, "fresh_over_embedded",
                                      each[i].fresh_us / each[WAY_EMBEDDED].fresh_us, "repeated_us",
                                      each[i].repeated_us, "repeated_over_embedded",
                                      each[i].repeated_us / each[WAY_EMBEDDED].repeated_us));
    return rows;
}

static bool print_as_json(const struct settings *settings, const struct node_results *results)
{
    json_t *firsts = json_object(), *groups = json_array();
    for (size_t i = 0; i < 2; i++) {
        const struct group_result *group = &results->group[i];
        json_object_set_new(firsts, first_names[i],
                            json_pack("{sf sI}", "us", results->first[i].us, "messages",
                                      (json_int_t)results->first[i].messages));
        json_array_append_new(groups, json_pack("{si sf sf sf}", "programs", i ? PROGRAMS : 1,
                                                "commits_per_s", group->commits_per_s, "over_one",
                                                group->commits_per_s / results->group[0].commits_per_s,
                                                "commits_per_force", group->commits_per_force));
    }
    return print_json(json_pack("{ss ss sI sI so so so}", "benchmark", "node", "version", BESS_VERSION,
                                "runs", (json_int_t)settings->runs, "parts", (json_int_t)settings->parts,
                                "traversal", json_traversal(results->traversal), "first_traversal", firsts,
                                "group_commit", groups));
}

bool node_report(const struct settings *settings, const struct node_results *results)
{
    if (settings->json)
        return print_as_json(settings, results);
    printf("A node server, and a page server on loopback. Times are medians of %u interleaved runs.\n\n",
           settings->runs);
    printf("%-34s %12s %12s %12s %12s\n", "warm traversal", "fresh us", "/embedded", "repeated us",
           "/embedded");
    for (enum way i = 0; i < WAY_COUNT; i++) {
        const struct traversal_result *each = &results->traversal[i],
                                      *embedded = &results->traversal[WAY_EMBEDDED];
        printf("  %-32s %12.1f %12.2f %12.1f %12.2f\n", way_names[i], each->fresh_us,
               each->fresh_us / embedded->fresh_us, each->repeated_us,
               each->repeated_us / embedded->repeated_us);
    }
    printf("\n%-34s %12s %12s\n", "first traversal of a program", "us", "messages");
    for (size_t i = 0; i < 2; i++)
        printf("  %-32s %12.0f %12" PRIu64 "\n", first_names[i], results->first[i].us,
               results->first[i].messages);
    printf("\n%-34s %12s %12s %12s\n", "programs committing durably", "commits/s", "/one", "each force");
    for (size_t i = 0; i < 2; i++)
        printf("  %-32d %12.0f %12.2f %12.2f\n", i ? PROGRAMS : 1, results->group[i].commits_per_s,
               results->group[i].commits_per_s / results->group[0].commits_per_s,
               results->group[i].commits_per_force);
    puts("\nEvery traversal gave the same answer in each way, and every commit was counted.");
    return true;
}
