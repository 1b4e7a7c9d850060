/* No command prints a name as it is. */
#include "tests/network/served.h"

#include <sys/stat.h>

/* An escape, the C1 control that means the same as ESC [, and a mark that reorders a line. */
#define ROUGH "q\x1b\xc2\x9b\xe2\x80\x8f"
#define ROUGH_IN_JSON "q\\u001b\\u009b\\u200f"

static const char dump[] =
    "{\"is\":\"bess-dump\",\"version\":1}\n"
    "{\"is\":\"type\",\"name\":\"" ROUGH_IN_JSON "\",\"size\":8,\"fields\":"
    "[{\"name\":\"" ROUGH_IN_JSON "\",\"kind\":\"link\",\"offset\":0,\"size\":8}]}\n"
    "{\"is\":\"file\",\"name\":\"" ROUGH_IN_JSON "\"}\n"
    "{\"is\":\"object\",\"id\":1,\"type\":\"" ROUGH_IN_JSON "\",\"value\":{\"" ROUGH_IN_JSON
    "\":\"deleted\"}}\n"
    "{\"is\":\"root\",\"name\":\"" ROUGH_IN_JSON "\",\"to\":1}\n"
    "{\"is\":\"index\",\"name\":\"" ROUGH_IN_JSON "\"}\n"
    "{\"is\":\"entry\",\"index\":\"" ROUGH_IN_JSON "\",\"key\":\"" ROUGH_IN_JSON "\",\"to\":\"deleted\"}\n"
    "{\"is\":\"end\"}\n";

static void expect_escaped(const char *text)
{
    ck_assert_msg(!strpbrk(text, "\x1b\x9b\x8f"), "a name is not escaped");
    ck_assert_msg(strstr(text, "\\xc2\\") || strstr(text, "\\u009B"), "no name is in:\n%.1500s", text);
}

START_TEST(commands_escape_names)
{
    serve_start();
    make_file("dump", dump, strlen(dump));
    require(setenv("URI", uri("db"), 1) == 0);
    shell(BIN_DIR "/bess load \"$URI\" <dump");
    bess_db *node = join(ROUGH);
    const char *runs[][4] = {
        {"stat", uri("db")},
        {"stat", "--json", uri("db")},
        {"check", "served/db"},
        {"check", "--json", "served/db"},
        {"dump", "served/db"},
        {"log", "--json", "--server", "served/db"},
        {"log", "--server", "served/db"},
    };
    for (size_t i = 0; i < COUNT_OF(runs); i++) {
        expect_exit(0, runs[i][0], runs[i][1], runs[i][2], runs[i][3]);
        expect_escaped(printed);
    }
    expect_ok(bess_close(node));
}
END_TEST

START_TEST(a_server_escapes_what_it_says)
{
    require(mkdir(ROUGH, 0755) == 0 && mkdir(ROUGH "/db", 0755) == 0);
    make_file(ROUGH "/db/data", "x", 1);
    served.folder = ROUGH;
    serve_start();
    expect_exit(1, "check", uri("db"));
    expect_escaped(serve_said());
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, commands_escape_names);
    tcase_add_test(tests, a_server_escapes_what_it_says);
}
