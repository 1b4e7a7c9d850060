/* Taking URIs apart. Nothing here opens anything. */
#include "tests/unit/unit.h"

#include "bess/base/bytes.h"
#include "client/engine/options.h"

static struct options parsed(const char *uri)
{
    struct options options;
    expect_ok(options_parse(uri, &options));
    return options;
}

START_TEST(only_file_uris_are_decoded)
{
    const char *const cases[][2] = {
        {"a b?cache=1M%20", "a b?cache=1M%20"},
        {"./file:x", "./file:x"},
        {"bess:x", "bess:x"},
        {"\xff\xfe", "\xff\xfe"},
        {"file:x", "x"},
        {"file:x?", "x"},
        {"file:/x/y?&&", "/x/y"},
        {"file:///x", "/x"},
        {"file://localhost/x", "/x"},
        {"file:a%20b%3f%3F%25%ff", "a b??%\xff"},
        {"file:a+b&c=d#e", "a+b&c=d#e"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct options options = parsed(cases[i][0]);
        ck_assert_str_eq(options.path, cases[i][1]);
        require(options.cache_bytes == 64 << 20 && options.log_bytes == 32 << 20);
        require(options.wait_ms == 5000 && options.flush_ms == 200 && !options.verify);
    }
}

START_TEST(options_take_their_units)
{
    struct options all = parsed("file:x?cache=3M&log_size=1g&wait=2m&flush=15ms&verify=on");
    require(all.cache_bytes == 3 << 20 && all.log_bytes == 1 << 30);
    require(all.wait_ms == 120000 && all.flush_ms == 15 && all.verify);
    require(parsed("file:x?cache=65536").cache_bytes == 64 << 10);
    require(parsed("file:x?cache=8192G").cache_bytes == UINT64_C(1) << 43);
    require(parsed("file:x?log_size=256K").log_bytes == 256 << 10);
    require(parsed("file:x?%63ache=%31M").cache_bytes == 1 << 20);
    require(parsed("file:x?wait=0").wait_ms == 0);
    require(parsed("file:x?wait=7s").wait_ms == 7000);
    require(parsed("file:x?flush=1h").flush_ms == 3600000);
    require(!parsed("file:x?verify=on&verify=off").verify);
}

START_TEST(a_bad_uri_says_what_is_wrong)
{
    const char *const cases[][2] = {
        {"", "empty"},
        {"file:", "empty"},
        {"file:?cache=1M", "empty"},
        {"file://elsewhere/x", "names a host"},
        {"file:x%", "escape"},
        {"file:x%4", "escape"},
        {"file:x%4?wait=0", "escape"},
        {"file:x%zz", "%zz"},
        {"file:x%00y", "%00"},
        {"file:x?wait=%", "escape"},
        {"file:x?colour=red", "\"colour\""},
        {"file:x?colour=red",
         "access, cache, callback, flush, key, log, log_size, mirror, node, verify and wait"},
        {"file:x?log=here", "for a bess:// URI"},
        {"bess://127.0.0.1:1/x?log=", "needs a path"},
        {"bess://127.0.0.1:1", "name"},
        {"bess://127.0.0.1:1/?log=a", "name"},
        {"bess:///x", "HOST:PORT"},
        {"bess://127.0.0.1:/x", "HOST:PORT"},
        {"bess://127.0.0.1:65536/x", "HOST:PORT"},
        {"bess://127.0.0.1:1x/x", "HOST:PORT"},
        {"bess://[::1/x", "HOST:PORT"},
        {"bess://::1:7/x", "HOST:PORT"},
        {"file:x?=1", "unknown option"},
        {"file:x?cache", "cache="},
        {"file:x?cache=", "cache="},
        {"file:x?cache=0", "from 64K"},
        {"file:x?cache=65535", "from 64K"},
        {"file:x?cache=8193G", "to 8192G"},
        {"file:x?cache=-1M", "cache=-1M"},
        {"file:x?cache=1.5G", "cache=1.5G"},
        {"file:x?cache=1MB", "cache=1MB"},
        {"file:x?cache=18446744073710600192", "cache="}, /* 1M, were it to wrap round */
        {"file:x?cache=17179869185G", "cache="},         /* and 1G */
        {"file:x?log_size=255K", "from 256K"},
        {"file:x?wait=5", "wait=5"},
        {"file:x?wait=s", "wait=s"},
        {"file:x?flush=999999999999h", "flush="},
        {"file:x?verify=yes", "on or off"},
        {"file:x?cache=1M&verify", "on or off"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct options options;
        ck_assert_msg(options_parse(cases[i][0], &options) == BESS_INVALID, "%s passed", cases[i][0]);
        expect_message(cases[i][1]);
    }
}

START_TEST(a_bess_uri_names_a_server_and_a_database)
{
    struct options options;
    expect_ok(options_parse("bess://[::1]:99/a%20b?log=l%26g&key=k", &options));
    ck_assert(options.networked && !strcmp(options.server.host, "::1") && !strcmp(options.server.port, "99"));
    ck_assert(!strcmp(options.path, "a b") && !strcmp(options.log, "l&g") && !strcmp(options.key, "k"));
    expect_ok(options_parse("bess://localhost/parts", &options));
    ck_assert_str_eq(options.server.text, "localhost:" DEFAULT_PORT);
}

static int parse_padded(const char *start, size_t padding)
{
    char uri[PATH_MAX + 100] = {0};
    memset(stpcpy(uri, start), 'x', padding);
    struct options options;
    int rc = options_parse(uri, &options);
    require(rc || strlen(options.path) == padding);
    return rc;
}

START_TEST(what_is_too_long_is_refused_and_not_cut)
{
    expect_ok(parse_padded("", PATH_MAX - 1));
    expect_ok(parse_padded("file:", PATH_MAX - 1));
    const char *const starts[] = {"", "file:", "file:x?", "file:x?cache="};
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        expect_status(parse_padded(starts[i], PATH_MAX), BESS_INVALID);
        expect_message("too long");
    }
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, only_file_uris_are_decoded);
    tcase_add_test(tests, a_bess_uri_names_a_server_and_a_database);
    tcase_add_test(tests, options_take_their_units);
    tcase_add_test(tests, a_bad_uri_says_what_is_wrong);
    tcase_add_test(tests, what_is_too_long_is_refused_and_not_cut);
}
