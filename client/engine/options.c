#include "client/engine/options.h"

#include "bess/base/bytes.h"
#include "bess/base/error.h"
#include "bess/base/text.h"
#include "log/log.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

enum { VALUE_MAX = 64 };

#define SIZE_LIMIT (UINT64_C(1) << 43)
#define DURATION_LIMIT_MS (UINT64_C(1) << 40)

struct unit {
    const char *suffix;
    uint64_t factor;
};

static const struct unit size_units[] = {{"", 1}, {"K", 1 << 10}, {"M", 1 << 20}, {"G", 1 << 30}, {NULL, 0}};
static const struct unit time_units[] = {{"ms", 1}, {"s", 1000}, {"m", 60000}, {"h", 3600000}, {NULL, 0}};

static int decode(const char *text, size_t length, char *out, size_t room)
{
    size_t size = 0;
    for (size_t i = 0; i < length; i++, size++) {
        if (size + 1 >= room)
            return fail(BESS_INVALID, "\"%.60s...\" in the URI is too long", text);
        out[size] = text[i];
        if (text[i] != '%')
            continue;
        int byte = i + 2 < length ? text_hex_byte(text + i + 1) : -1;
        if (byte <= 0)
            return fail(BESS_INVALID, "\"%.3s\" in the URI is not a valid escape; write %%25 for %%",
                        text + i);
        out[size] = (char)byte;
        i += 2;
    }
    out[size] = '\0';
    return BESS_OK;
}

static bool parse_quantity(const char *text, const struct unit *units, uint64_t limit, uint64_t *value)
{
    const char *at = text;
    for (*value = 0; *at >= '0' && *at <= '9' && *value <= limit; at++)
        *value = *value * 10 + (uint64_t)(*at - '0');
    if (at == text)
        return false;
    for (; units->suffix; units++)
        if (strcasecmp(at, units->suffix) == 0)
            return !__builtin_mul_overflow(*value, units->factor, value) && *value <= limit;
    return !*at && *value == 0;
}

int size_parse(const char *name, const char *text, uint64_t least, uint64_t *bytes)
{
    if (parse_quantity(text, size_units, SIZE_LIMIT, bytes) && *bytes >= least)
        return BESS_OK;
    return fail(BESS_INVALID, "option %s=%s needs a whole size from %" PRIu64 "K to 8192G, such as 64M", name,
                text, least >> 10);
}

bool duration_parse(const char *text, uint64_t *ms)
{
    return parse_quantity(text, time_units, DURATION_LIMIT_MS, ms);
}

static int fail_not_networked(const char *name)
{
    return fail(BESS_INVALID, "option %s is for a bess:// URI", name);
}

static int parse_choice(const char *name, const char *text, const char *first, const char *second,
                        bool *is_second)
{
    *is_second = !strcmp(text, second);
    if (*is_second || !strcmp(text, first))
        return BESS_OK;
    return fail(BESS_INVALID, "option %s=%s must be %s or %s", name, text, first, second);
}

static int parse_path(const struct options *options, const char *name, const char *text, char path[PATH_MAX])
{
    if (!options->networked && path != options->node)
        return fail_not_networked(name);
    if (!*text)
        return fail(BESS_INVALID, "option %s needs a path", name);
    memcpy(path, text, strlen(text) + 1);
    return BESS_OK;
}

static int parse_duration(const char *name, const char *text, uint64_t *ms)
{
    if (duration_parse(text, ms))
        return BESS_OK;
    return fail(BESS_INVALID, "option %s=%s needs a whole time in ms, s, m or h, such as 5s", name, text);
}

static int parse_mirrors(const char *name, const char *text, struct options *options)
{
    if (!options->networked)
        return fail_not_networked(name);
    for (options->mirror_count = 0;; text++) {
        if (options->mirror_count == MIRRORS_MAX)
            return fail(BESS_INVALID, "option mirror takes at most %d addresses", MIRRORS_MAX);
        size_t length = strcspn(text, ",");
        struct address *mirror = &options->mirrors[options->mirror_count++];
        if (address_parse(text, length, mirror))
            return fail_while(BESS_INVALID, "option mirror");
        for (const struct address *other = options->mirrors; other < mirror; other++)
            if (!strcmp(other->text, mirror->text))
                return fail(BESS_INVALID, "option mirror names %s twice", mirror->text);
        text += length;
        if (!*text)
            return BESS_OK;
    }
}

static int set_option(struct options *options, const char *name, const char *value)
{
    if (!strcmp(name, "cache"))
        return size_parse(name, value, CACHE_BYTES_MIN, &options->cache_bytes);
    if (!strcmp(name, "log_size"))
        return size_parse(name, value, LOG_LIMIT_MIN, &options->log_bytes);
    if (!strcmp(name, "wait"))
        return parse_duration(name, value, &options->wait_ms);
    if (!strcmp(name, "flush"))
        return parse_duration(name, value, &options->flush_ms);
    if (!strcmp(name, "log") || !strcmp(name, "key"))
        return parse_path(options, name, value, !strcmp(name, "log") ? options->log : options->key);
    if (!strcmp(name, "node"))
        return parse_path(options, name, value, options->node);
    if (!strcmp(name, "mirror"))
        return parse_mirrors(name, value, options);
    if (!strcmp(name, "access"))
        return parse_choice(name, value, "shared", "copy", &options->copies);
    if (!strcmp(name, "callback"))
        return options->networked ? parse_choice(name, value, "write", "read", &options->read_callback)
                                  : fail_not_networked(name);
    if (strcmp(name, "verify") != 0)
        return fail(BESS_INVALID,
                    "unknown option \"%s\"; the options are access, cache, callback, flush, key, log, "
                    "log_size, mirror, node, verify and wait",
                    name);
    bool is_off;
    int rc = parse_choice(name, value, "on", "off", &is_off);
    options->verify = !is_off;
    return rc;
}

static int parse_query(const char *query, struct options *options)
{
    int rc = BESS_OK;
    while (!rc && *query) {
        size_t length = strcspn(query, "&"), name_length = strcspn(query, "=&");
        size_t value_at = min64(name_length + 1, length);
        char name[VALUE_MAX], value[PATH_MAX];
        rc = decode(query, name_length, name, sizeof name);
        if (!rc)
            rc = decode(query + value_at, length - value_at, value, sizeof value);
        if (!rc && length)
            rc = set_option(options, name, value);
        query += length + (query[length] == '&');
    }
    return rc;
}

static int parse_path_and_query(const char *rest, struct options *options)
{
    size_t length = strcspn(rest, "?");
    int rc = decode(rest, length, options->path, sizeof options->path);
    return rc || !rest[length] ? rc : parse_query(rest + length + 1, options);
}

static int parse_bess_uri(const char *rest, struct options *options)
{
    options->networked = true;
    size_t length = strcspn(rest, "/?");
    int rc = address_parse(rest, length, &options->server);
    if (!rc)
        rc = parse_path_and_query(rest + length + (rest[length] == '/'), options);
    if (!rc && (!*options->path || strlen(options->path) > BESS_NAME_MAX))
        rc = fail(BESS_INVALID,
                  "the URI needs a database's name of 1 to %d bytes, as in bess://HOST:PORT/NAME",
                  BESS_NAME_MAX);
    return rc;
}

static int parse_file_uri(const char *rest, struct options *options)
{
    if (!strncmp(rest, "//localhost/", strlen("//localhost/")))
        rest += strlen("//localhost");
    else if (!strncmp(rest, "///", 3))
        rest += 2;
    else if (!strncmp(rest, "//", 2))
        return fail(BESS_INVALID, "\"file:%s\" names a host; write file:PATH or file:///PATH", rest);
    return parse_path_and_query(rest, options);
}

void options_init(struct options *options)
{
    *options =
        (struct options){.cache_bytes = 64 << 20, .log_bytes = 32 << 20, .wait_ms = 5000, .flush_ms = 200};
}

int options_parse(const char *uri, struct options *options)
{
    options_init(options);
    int rc = BESS_OK;
    if (!strncmp(uri, "bess://", strlen("bess://")))
        rc = parse_bess_uri(uri + strlen("bess://"), options);
    else if (!strncmp(uri, "file:", strlen("file:")))
        rc = parse_file_uri(uri + strlen("file:"), options);
    else if (strlen(uri) >= sizeof options->path)
        rc = fail(BESS_INVALID, "the path \"%.60s...\" is too long", uri);
    else
        memcpy(options->path, uri, strlen(uri));
    if (!rc && *options->node && (*options->log || options->mirror_count))
        return fail(BESS_INVALID, "options node and %s cannot go together: the node server keeps the log",
                    *options->log ? "log" : "mirror");
    return rc || *options->path ? rc : fail(BESS_INVALID, "the database's path is empty");
}

const char *options_name(const struct options *options, char name[PATH_MAX])
{
    if (options->networked)
        (void)snprintf(name, PATH_MAX, "bess://%s/%.*s", options->server.text, BESS_NAME_MAX, options->path);
    else
        memcpy(name, options->path, PATH_MAX);
    return name;
}
