/* Files that people have written, saved in their ways, or spoilt. */
#include "bess/base/bytes.h"
#include "tests/examples/shell.h"

#include <unistd.h>

#define SAMPLE "\"$SOURCE_DIR/tests/dump/people.jsonl\""

static const char *const dumped =
    "{\"is\":\"object\",\"id\":1,\"type\":\"person\",\"value\":{\"name\":\"Zo\\u00EB\",\"rank\":36,"
    "\"height\":1.7,"
    "\"boss\":3,\"friends\":[null,null]}}\n"
    "{\"is\":\"object\",\"id\":2,\"type\":\"bess_byte\",\"count\":5,\"bytes\":\"hello\"}\n"
    "{\"is\":\"object\",\"id\":3,\"type\":\"person\",\"file\":\"staff\",\"value\":{\"name\":\"Bo, "
    "\\\"}{\\\"\","
    "\"rank\":0,\"height\":0,\"boss\":null,\"friends\":[1,null]}}\n"
    "{\"is\":\"root\",\"name\":\"first\",\"to\":1}\n"
    "{\"is\":\"index\",\"name\":\"by name\"}\n"
    "{\"is\":\"entry\",\"index\":\"by name\",\"key\":\"Bo\",\"to\":3}\n"
    "{\"is\":\"end\",\"records\":8}\n";

static const char *const ways[] = {
    "cat",
    "(printf '\\357\\273\\277'; cat)",
    "sed 's/$/\\r/'",
    "sed 's/$/\\r\\r/'",
    "tr '\\n' '\\r'",
    "tr -d '\\n'",
    "sed 's/.*/\\n \\t& \\n/'",
    "(cat; printf '\\32')",
    "sed 's/$/\\r/' | iconv -f UTF-8 -t UTF-16",
    "iconv -f UTF-8 -t UTF-16LE",
    "iconv -f UTF-8 -t UTF-16BE | dd bs=1 status=none",
    "(printf '\\357\\273\\277'; cat) | iconv -f UTF-8 -t UTF-16BE",
    "iconv -f UTF-8 -t UTF-32",
    "iconv -f UTF-8 -t UTF-32BE",
    "jq -S --tab .",
    "jq -s .",
    "jq -ac . | sed 's/^/\\x1e/'",
    "sed 's/$/,/'",
    "sed 's/:36/:3.6e1/; s/:1.7/:\"1.7\"/; s/\"to\":70/\"to\":\"70\"/'",
    "sed 's/\"age\":36/&,\"rank\":36/; s/\"boss\":9/\"bos\\\\\\\\x73\":9/'",
};

START_TEST(any_ordinary_way_of_saving_loads)
{
    struct outcome outcome =
        shell("cat " SAMPLE " | %s | bess load db && bess dump db | tail -n +4", ways[_i]);
    ck_assert_msg(!strcmp(outcome.out, dumped), "%s: %s%s", ways[_i], outcome.err, outcome.out);
}
END_TEST

#define EDIT(script) "sed '" script "'"
#define ADD(record) EDIT("6a" record)

static const struct {
    const char *filter, *message;
} faults[] = {
    {"tail -n 0", "line 1: the input is empty"},
    {"gzip", "line 1: the input is compressed with gzip; use: gzip -dc"},
    {"iconv -f UTF-8 -t LATIN1", "line 4: the text is not UTF-8"},
    {"iconv -f UTF-8 -t UTF-16 | head -c -3", "line 10: the input starts as UTF-16LE, but"},
    {"head -n 9", "line 9: the input stops after this record"},
    {"head -c -20", "line 9: the input ends inside this record"},
    {"jq -s . | head -n -1", "ends inside its array"},
    {"(cat; head -c 9 /dev/zero)", "line 11: a record must start with {, not with the byte 0x00"},
    {"sed 's/$/\\r/; 7s/}//'", "line 7: the record is not valid JSON on line 8"},
    {"sed '7s/first\"/first/' | tr '\\n' '\\r'", "line 7: the record is not valid JSON"},
    {"(head -n 2; printf '{\"is\":\"'; tr '\\0' a </dev/zero)", "line 3: the record has more than 16 MiB"},
    {"(head -n 2; printf '{\"is\":['; yes '{},')", "line 3: the record has more than"},
    {"(head -n 2; printf '{\"is\":'; yes '[' | head -n 9999)", "line 3: the record is not valid JSON"},
    {EDIT("1d"), "line 1: this is not the start of a dump"},
    {EDIT("1s/1/2/"), "line 1: the dump is of version 2"},
    {EDIT("3i# files"), "line 3: a dump cannot have comments"},
    {EDIT("3s/}/, }/"), "line 3: a comma comes before }"},
    {EDIT("4s/1.7/-Infinity/"), "line 4: there is no bare NaN or Infinity"},
    {EDIT("$p"), "line 11: a record follows the end"},
    {EDIT("$s/}/,\"records\":9}/"),
     "line 10: the dump had 9 records between its first and last, and now has 8"},
    {EDIT("3s/file/folder/"), "line 3: \"is\" must be"},
    {EDIT("3s/}/,\"nam\":1}/"), "line 3: unknown member \"nam\"; the members here are is, name"},
    {EDIT("4s/\"age\":36/&,&/"), "line 4: the record is not valid JSON: duplicate object key"},
    {EDIT("4s/age/Age/"), "line 4: \"value\": \"Age\": type \"person\" has no such field"},
    {EDIT("4s/36/256/"), "line 4: \"value\": \"age\": give a whole number from 0 to 255, not 256"},
    {EDIT("4s/36/-1/"), "from 0 to 255, not -1"},
    {EDIT("4s/36/36.5/"), "from 0 to 255, not 36.5"},
    {EDIT("4s/36/null/"), "from 0 to 255, not null"},
    {EDIT("4s/36/18446744073709551617/"), "from 0 to 255"},
    {EDIT("4s/\"age\":36/\"rank\":32768/"), "from -32768 to 32767, not 32768"},
    {EDIT("4s/\"age\":36/&,\"rank\":37/"), "\"rank\": it overlaps another field"},
    {EDIT("4s/1.7/1e39/"), "\"height\": give a number within the range of a float"},
    {EDIT("4s/1.7/1e-50/"), "within the range of a float"},
    {EDIT("4s/1.7/1e-999/"), "line 4: 1e-999 is too small"},
    {EDIT("4s/1.7/\"1,7\"/"), "within the range of a float"},
    {EDIT("4s/1.7/\"nan:7f800000\"/"), "a NaN's bits"},
    {EDIT("4s/Zo/123456789012345/"), "\"name\": it has 17 bytes, and there is room for 16"},
    {EDIT("4s/\"age\"/\"\\\\\\\\rest\":\"abc\",&/"), "it has 3 bytes, and there is room for 2"},
    {EDIT("5s/70/70,70,70/"), "line 5: \"value\": \"friends\": give an array of up to 2 links"},
    {EDIT("5s/70/71/"), "line 5: no object has the id 71"},
    {EDIT("6s/\"hello\"/{\"hex\":\"abc\"}/"), "line 6: \"bytes\": give two hexadecimal digits"},
    {EDIT("6s/\"bytes\"/\"count\":4,&/"), "it has 5 bytes, and there is room for 4"},
    {EDIT("6s/\"bytes\"/\"count\":524289,&/"), "\"count\": give a whole number from 0 to 524288"},
    {EDIT("6s/\"bytes\"/\"value\"/"), "takes only \"bytes\""},
    {EDIT("6s/\"id\":3,//"), "line 6: \"id\": it is missing"},
    {EDIT("6s/:3/:70/"), "line 6: an earlier record has the id 70 too"},
    {EDIT("2d"), "line 3: there is no type \"person\""},
    {EDIT("3d"), "line 4: there is no file \"staff\""},
    {EDIT("8d"), "line 8: there is no index \"by name\""},
    {EDIT("2p"), "line 3: there is a type \"person\" already"},
    {EDIT("3p"), "line 4: there is a file \"staff\" already"},
    {EDIT("7p"), "line 8: there is a root \"first\" already"},
    {EDIT("8p"), "line 9: there is an index \"by name\" already"},
    {EDIT("9p"), "line 10: index \"by name\" has this key already"},
    {EDIT("9s/9000000000/null/"), "line 9: an entry cannot lead to null"},
    {EDIT("2s/48/40/"), "line 2: field \"friends\" of person lies outside the type"},
    {EDIT("2s/float/real/"), "line 2: field 4: \"kind\" must be"},
    {EDIT("7s/first/a\\\\\\\\b/"), "line 7: \"name\": a backslash in a name"},
    {EDIT("7s/first/\\\\u0000/"), "cannot have a zero byte"},
    {EDIT("7s/first//"), "a name must have 1 to 255 bytes"},
    {EDIT("5s/staff/\\\\u009b2J/"), "there is no file \"\\xc2\\x9b2J\""},
    {ADD("{\"is\":\"part\",\"id\":70,\"at\":5}"), "line 7: a part must come right after its object"},
    {ADD("{\"is\":\"part\",\"id\":3,\"at\":4}"), "line 7: the object is given up to 5 already"},
    {ADD("{\"is\":\"part\",\"id\":3,\"at\":6}"), "line 7: the part lies beyond"},
    {ADD("{\"is\":\"part\",\"id\":3,\"at\":5,\"bytes\":\"x\"}"), "there is room for 0"},
    {ADD("{\"is\":\"object\",\"id\":4,\"type\":\"bess_ref\",\"count\":1,\"values\":[3,3]}"), "room for 1"},
    {ADD("{\"is\":\"forward\",\"id\":4,\"database\":\"0x1\",\"page\":256,\"slot\":0,\"reuse\":1}"),
     "no objects"},
};

START_TEST(bad_input_is_named_and_leaves_nothing)
{
    char command[400];
    snprintf(command, sizeof command, "cat " SAMPLE " | %s 2>/dev/null | bess load db", faults[_i].filter);
    expect_refusal(command, 1, faults[_i].message);
    require(access("db", F_OK) != 0);
}
END_TEST

START_TEST(only_an_empty_database_is_loaded_into)
{
    const char *spoilt = "sed 9p " SAMPLE " | bess load db";
    output_of("mkdir db");
    expect_refusal(spoilt, 1, "line 10");
    output_of("rmdir db");

    expect_ok(bess_close(open_or_create("db")));
    expect_refusal(spoilt, 1, "line 10");
    ck_assert_str_eq(output_of("bess dump db | tail -n +2"), "{\"is\":\"end\",\"records\":0}\n");
    output_of("bess load db <" SAMPLE " && bess check db");
    expect_refusal("bess load db <" SAMPLE, 1, "\"db\" is not empty");
    ck_assert_str_eq(output_of("bess dump db | tail -n +4"), dumped);

    output_of("sed -n '1p;6p;$p' " SAMPLE " | bess load nameless");
    expect_refusal("bess load nameless <" SAMPLE, 1, "not empty");
    output_of("(head -n 1 " SAMPLE
              "; jq -n '(range(252) | {is:\"forward\", id:(.+1), database:\"0x1\", page:5, "
              "slot:., reuse:1}), {is:\"end\"}') | bess load forwards");
    expect_refusal("bess load forwards <" SAMPLE, 1, "not empty");

    output_of("mkdir mine && touch mine/notes");
    expect_refusal("bess load mine <" SAMPLE, 1, "holds other files");
    ck_assert_str_eq(output_of("ls mine"), "notes\n");
}
END_TEST

/* It is filled while the load waits for its input. */
START_TEST(a_database_that_appears_meanwhile_is_left_alone)
{
    expect_refusal("(yes '' | head -n 200000; bess load db <" SAMPLE "; cat " SAMPLE ") | bess load db", 1,
                   "not empty");
    ck_assert_str_eq(output_of("bess dump db | tail -n +4"), dumped);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, any_ordinary_way_of_saving_loads, 0, COUNT_OF(ways));
    tcase_add_loop_test(tests, bad_input_is_named_and_leaves_nothing, 0, COUNT_OF(faults));
    tcase_add_test(tests, only_an_empty_database_is_loaded_into);
    tcase_add_test(tests, a_database_that_appears_meanwhile_is_left_alone);
}
