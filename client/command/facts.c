#include "client/command/facts.h"

#include "bess/base/bytes.h"

static void print_value(json_t *value, int width)
{
    if (json_is_integer(value))
        printf("%*" JSON_INTEGER_FORMAT, width, json_integer_value(value));
    else
        printf("%*s", width,
               json_is_string(value) ? json_string_value(value)
               : json_is_true(value) ? "yes"
                                     : "no");
}

static bool is_name(const char *key)
{
    return !strcmp(key, "name") || !strcmp(key, "type") || !strcmp(key, "host") || !strcmp(key, "log");
}

/* The numbers first, so that no name can upset the columns. */
static void print_row(json_t *row, bool heading)
{
    for (void *at = json_object_iter(row); at; at = json_object_iter_next(row, at)) {
        const char *key = json_object_iter_key(at);
        int width = strcmp(key, "id") ? (int)max64(12, strlen(key) + 2) : 20;
        if (!is_name(key) && heading)
            printf("%*s", width, key);
        else if (!is_name(key))
            print_value(json_object_iter_value(at), width);
    }
    bool is_node = json_object_get(row, "host");
    const char *first = is_node ? "host" : "name", *second = is_node ? "log" : "type";
    const char *type = json_string_value(json_object_get(row, second));
    printf("  ");
    print_escaped(stdout, heading ? first : json_string_value(json_object_get(row, first)));
    if (type) {
        printf(" (");
        print_escaped(stdout, heading ? second : type);
        printf(")");
    }
    putchar('\n');
}

static void print_text(json_t *facts)
{
    for (void *at = json_object_iter(facts); at; at = json_object_iter_next(facts, at)) {
        if (json_is_array(json_object_iter_value(at)))
            continue;
        printf("%-17s", json_object_iter_key(at));
        print_value(json_object_iter_value(at), 0);
        putchar('\n');
    }
    for (void *at = json_object_iter(facts); at; at = json_object_iter_next(facts, at)) {
        json_t *rows = json_object_iter_value(at);
        if (!json_array_size(rows))
            continue;
        printf("\n%s:\n", json_object_iter_key(at));
        print_row(json_array_get(rows, 0), true);
        for (size_t i = 0; i < json_array_size(rows); i++)
            print_row(json_array_get(rows, i), false);
    }
}

void print_facts(json_t *facts, bool as_json)
{
    if (!as_json) {
        print_text(facts);
        return;
    }
    print_json(json_incref(facts));
    putchar('\n');
}
