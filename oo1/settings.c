#include "oo1/settings.h"

#include "oo1/host/host.h"
#include "oo1/scale/scale.h"
#include "oo1/study/study.h"
#include "oo1/transfers/transfers.h"
#include "oo1/workload/part.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>

enum { PARTS_MIN = 100, PARTS_MAX = 1000000000, CACHES_IN_DATABASE = 10 };
enum { MODULE_PARTS_MAX = 1000000, TURN_MS_MAX = 60000, ACCOUNTS_MIN = 1024, ACCOUNTS_MAX = 1 << 24 };

#define SIZE_BYTES_MIN (UINT64_C(64) << 10)
#define SIZE_BYTES_MAX (UINT64_C(8) << 30)

const char settings_usage[] =
    "usage: bess-oo1 [OPTION...]          OO1 on BeSS, its peers and plain heap pointers\n"
    "       bess-oo1 transfers [OPTION...]         debit-credit on the same stores, embedded\n"
    "       bess-oo1 scale [OPTION...]    time, memory, disk and recovery at three sizes, beside LMDB\n"
    "       bess-oo1 memory [OPTION...]   resident memory, with a database ten times the cache\n"
    "       bess-oo1 network [OPTION...]  a page server on loopback, beside embedded use and bare TCP\n"
    "       bess-oo1 node [OPTION...]     programs that share a node server, beside embedded use\n"
    "       bess-oo1 study [OPTION...]    the thesis's study: three homes for a log, with 1 to 6 clients\n"
    "       bess-oo1 charts --from FILE --to DIR   SVG charts of runs that were saved with --json\n"
    "       bess-oo1 debit-credit [OPTION...]      RVM's bank, with durable, lazy and mirrored commits\n"
    "       bess-oo1 large [OPTION...]    a large object: streams beside a plain file, and inserts\n"
    "\n"
    "  --parts N     parts in the database (20000; OO1's large size is 200000); for OO1 and node;\n"
    "                for study, in a small module, which is a tenth of a large one;\n"
    "                for scale, the largest size (2000000), with a tenth and a hundredth of it\n"
    "  --runs N      runs of each measure (10; for study 5, and a fifth on the large database)\n"
    "  --cache SIZE  BeSS's cache (64M; 16M for memory; 8M for study); not for network, node or scale\n"
    "  --scan SIZE   objects that network fetches (64M)\n"
    "  --size SIZE   the object that large makes (1G)\n"
    "  --nodes N     nodes that network connects at once (256)\n"
    "  --clients N   the most clients in the study (6)\n"
    "  --turn MS     how long the study's clients keep starting transactions in a run (150)\n"
    "  --only LIST   part of the study, such as small,UpdateAll,SL-WCB,CL-WCB\n"
    "  --from FILE   a saved study, to print or draw without measuring; charts takes several,\n"
    "                and draws those of OO1 and transfers as each store's speed over LMDB's\n"
    "  --to DIR      where charts writes its files\n"
    "  --accounts N  accounts in debit-credit (32768) and transfers (131072)\n"
    "  --stores LIST for OO1 and transfers, some of " ALL_STORES "\n"
    "  --lazy        transfers commit without waiting for the disk\n"
    "  --seed N      what the database and the transactions are drawn from (1); not for network\n"
    "  --dir DIR     where to make a scratch folder, which is removed afterwards (.)\n"
    "  --json        print JSON, not a table\n"
    "  --help        print this\n"
    "\n"
    "The method is in bess-oo1(1).\n";

static const struct option options[] = {
    {"parts", required_argument, NULL, 'p'},
    {"runs", required_argument, NULL, 'r'},
    {"seed", required_argument, NULL, 's'},
    {"cache", required_argument, NULL, 'c'},
    {"dir", required_argument, NULL, 'd'},
    {"json", no_argument, NULL, 'j'},
    {"scan", required_argument, NULL, 'S'},
    {"nodes", required_argument, NULL, 'n'},
    {"clients", required_argument, NULL, 'C'},
    {"turn", required_argument, NULL, 'T'},
    {"only", required_argument, NULL, 'o'},
    {"accounts", required_argument, NULL, 'a'},
    {"from", required_argument, NULL, 'f'},
    {"to", required_argument, NULL, 't'},
    {"size", required_argument, NULL, 'z'},
    {"stores", required_argument, NULL, 'k'},
    {"lazy", no_argument, NULL, 'l'},
    {"help", no_argument, NULL, 'h'},
    {NULL, 0, NULL, 0},
};

/* The options of each, by their letters above. */
static const struct benchmark_syntax {
    const char *name, *letters;
} benchmarks[BENCHMARK_COUNT] =
    {
        [BENCHMARK_SPEED] = {"OO1", "prscdjkh"},
        [BENCHMARK_MEMORY] = {"memory", "rscdjh"},
        [BENCHMARK_NETWORK] = {"network", "rsdjSnh"},
        [BENCHMARK_NODE] = {"node", "prsdjh"},
        [BENCHMARK_STUDY] = {"study", "prscdjCTofh"},
        [BENCHMARK_CHARTS] = {"charts", "fth"},
        [BENCHMARK_BANK] = {"debit-credit", "rscdjah"},
        [BENCHMARK_LARGE] = {"large", "rscdjzh"},
        [BENCHMARK_TRANSFERS] = {"transfers", "rscdjaklh"},
        [BENCHMARK_SCALE] = {"scale", "prsdjh"},
},
  saved_study = {"study --from", "fjh"};

/* What follows the digits, or NULL if there are none or too many. */
static const char *read_digits(const char *text, uint64_t *value)
{
    char *end;
    errno = 0;
    *value = strtoull(text, &end, 10);
    return isdigit((unsigned char)*text) && !errno ? end : NULL;
}

static bool parse_number(const char *name, const char *text, uint64_t least, uint64_t most, uint64_t *value)
{
    const char *rest = read_digits(text, value);
    if (!rest || *rest || *value < least || *value > most)
        return complain("--%s needs a whole number from %" PRIu64 " to %" PRIu64 ", not \"%s\"", name, least,
                        most, text);
    return true;
}

static bool parse_count(const char *name, const char *text, uint32_t least, uint32_t most, uint32_t *count)
{
    uint64_t value;
    bool ok = parse_number(name, text, least, most, &value);
    *count = (uint32_t)value;
    return ok;
}

static bool parse_size(const char *name, const char *text, uint64_t *bytes)
{
    static const char units[] = "KMG";
    const char *rest = read_digits(text, bytes);
    const char *unit = rest && *rest ? strchr(units, toupper((unsigned char)*rest)) : NULL;
    if (unit) {
        uint64_t factor = UINT64_C(1) << 10 * (unit - units + 1);
        *bytes = *bytes <= SIZE_BYTES_MAX / factor ? *bytes * factor : UINT64_MAX;
        rest++;
    }
    if (!rest || *rest || *bytes < SIZE_BYTES_MIN || *bytes > SIZE_BYTES_MAX)
        return complain("--%s needs a whole size from 64K to 8G, such as 16M, not \"%s\"", name, text);
    return true;
}

static bool parse_benchmark(const char *word, enum benchmark *benchmark)
{
    for (*benchmark = BENCHMARK_MEMORY; *benchmark < BENCHMARK_COUNT; ++*benchmark)
        if (!strcmp(word, benchmarks[*benchmark].name))
            return true;
    return complain("unknown benchmark \"%s\"; see bess-oo1 --help", word);
}

static bool take_option(struct settings *settings, int option, const char *word)
{
    switch (option) {
    case 'p':
        return parse_count("parts", optarg, PARTS_MIN, PARTS_MAX, &settings->parts);
    case 'r':
        return parse_count("runs", optarg, 2, RUNS_MAX, &settings->runs);
    case 's':
        return parse_number("seed", optarg, 0, INT64_MAX, &settings->seed);
    case 'c':
        return parse_size("cache", optarg, &settings->cache_bytes);
    case 'S':
        return parse_size("scan", optarg, &settings->scan_bytes);
    case 'z':
        return parse_size("size", optarg, &settings->object_bytes) &&
               (settings->object_bytes % (1 << 20) == 0 ||
                complain("--size needs whole mebibytes, such as 100M, not \"%s\"", optarg));
    case 'n':
        return parse_count("nodes", optarg, 2, NODES_MAX, &settings->nodes);
    case 'C':
        return parse_count("clients", optarg, 1, CLIENTS_MAX, &settings->clients);
    case 'T':
        return parse_count("turn", optarg, 0, TURN_MS_MAX, &settings->turn_ms);
    case 'a':
        return parse_count("accounts", optarg, ACCOUNTS_MIN, ACCOUNTS_MAX, &settings->accounts);
    case 'o':
        return study_select(optarg, &settings->only);
    case 'f':
        if (settings->from_count == SAVED_MAX)
            return complain("--from can be given up to %d times", SAVED_MAX);
        settings->from[settings->from_count++] = optarg;
        return *optarg || complain("--from needs the name of a file");
    case 't':
        settings->to = optarg;
        return *optarg || complain("--to needs the name of a folder");
    case 'd':
        settings->dir = optarg;
        return *optarg || complain("--dir needs the name of a folder");
    case 'k':
        settings->stores = optarg;
        return stores_select(optarg, (const struct store_kind * [STORES_MAX + 1]){NULL});
    case 'l':
        settings->lazy = true;
        return true;
    case 'j':
        settings->json = true;
        return true;
    case 'h':
        settings->help = true;
        return true;
    case 1:
        return parse_benchmark(word, &settings->benchmark);
    case ':':
        return complain("%s needs a value; see bess-oo1 --help", word);
    default:
        return complain("unknown option \"%s\"; see bess-oo1 --help", word);
    }
}

static bool fill_network_defaults(struct settings *settings)
{
    if (settings->parts || settings->cache_bytes)
        return complain(
            "the network benchmark takes no --parts or --cache; its sizes are --scan and --nodes");
    if (!settings->scan_bytes)
        settings->scan_bytes = 64 << 20;
    settings->scan_bytes -= settings->scan_bytes % 1024; /* whole objects */
    if (!settings->nodes)
        settings->nodes = 256;
    return true;
}

static bool fill_study_defaults(struct settings *settings)
{
    if (settings->from_count > 1)
        return complain("study takes one --from");
    if (!settings->parts)
        settings->parts = 20000;
    if (!settings->cache_bytes)
        settings->cache_bytes = 8 << 20;
    return settings->parts <= MODULE_PARTS_MAX ||
           complain("the study takes --parts up to %d, since a large module has ten times as many",
                    MODULE_PARTS_MAX);
}

static bool fill_scale_defaults(struct settings *settings)
{
    settings->stores = "lmdb";
    if (!settings->parts)
        settings->parts = 2000000;
    return settings->parts >= PARTS_MIN * SCALE_SPAN ||
           complain("scale takes --parts from %d, since its smallest size is a hundredth of that",
                    PARTS_MIN * SCALE_SPAN);
}

static bool fill_defaults(struct settings *settings)
{
    bool transfers = settings->benchmark == BENCHMARK_TRANSFERS;
    if (!settings->accounts)
        settings->accounts = transfers ? 131072 : 32768;
    if (!settings->stores)
        settings->stores = settings->benchmark == BENCHMARK_MEMORY ? "bess,lmdb"
                           : transfers                             ? ALL_STORES
                                                                   : "bess,lmdb,bdb,sqlite,pmemobj,heap";
    if (transfers && !settings->parts)
        settings->parts = transfers_parts(settings->accounts);
    if (!settings->runs)
        settings->runs = settings->benchmark == BENCHMARK_STUDY ? 5 : 10;
    if (settings->benchmark == BENCHMARK_STUDY)
        return fill_study_defaults(settings);
    if (settings->benchmark == BENCHMARK_SCALE)
        return fill_scale_defaults(settings);
    if (settings->benchmark == BENCHMARK_CHARTS)
        return settings->help || (settings->from_count && settings->to) ||
               complain("charts needs --from FILE and --to DIR; see bess-oo1 --help");
    if (settings->benchmark == BENCHMARK_NETWORK)
        return fill_network_defaults(settings);
    if (settings->scan_bytes || settings->nodes)
        return complain("--scan and --nodes are for \"bess-oo1 network\"");
    if (settings->benchmark == BENCHMARK_NODE && settings->cache_bytes)
        return complain("the node benchmark takes no --cache");
    bool is_memory = settings->benchmark == BENCHMARK_MEMORY;
    if (is_memory && settings->parts)
        return complain("the memory benchmark takes no --parts; its size follows from --cache");
    if (!settings->cache_bytes)
        settings->cache_bytes = is_memory ? 16 << 20 : 64 << 20;
    if (!settings->parts)
        settings->parts =
            is_memory ? (uint32_t)(CACHES_IN_DATABASE * settings->cache_bytes / PART_BYTES) : 20000;
    return true;
}

static bool check_given(const struct settings *settings, const bool given[UCHAR_MAX + 1])
{
    const struct benchmark_syntax *syntax = settings->benchmark == BENCHMARK_STUDY && settings->from_count
                                                ? &saved_study
                                                : &benchmarks[settings->benchmark];
    for (const struct option *option = options; option->name; option++)
        if (given[option->val] && !strchr(syntax->letters, option->val))
            return complain("%s takes no --%s; see bess-oo1 --help", syntax->name, option->name);
    return true;
}

bool settings_parse(struct settings *settings, int count, char **arguments)
{
    bool given[UCHAR_MAX + 1] = {0};
    *settings = (struct settings){
        .dir = ".", .seed = 1, .clients = CLIENTS_MAX, .turn_ms = 150, .object_bytes = 1 << 30};
    while (optind < count) {
        const char *word = arguments[optind];
        int option = getopt_long(count, arguments, "-:h", options, NULL);
        if (!take_option(settings, option, word))
            return false;
        given[(unsigned char)option] = true;
    }
    return fill_defaults(settings) && check_given(settings, given);
}
