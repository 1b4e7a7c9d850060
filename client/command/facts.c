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
    static const char *const keys[] = {"name", "type", "area", "host", "log", "kind", "types"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (!strcmp(key, keys[i]))
            return true;
    return false;
}

/* One name, or an array of them. */
static void print_names(json_t *value)
{
    if (json_is_string(value))
        print_escaped(stdout, json_string_value(value));
    for (size_t i = 0; i < json_array_size(value); i++) {
        fputs(i ? ", " : "", stdout);
        print_escaped(stdout, json_string_value(json_array_get(value, i)));
    }
}

/* The numbers first, so that no name can upset the columns. A second name goes in brackets. */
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
    bool first = true;
    for (void *at = json_object_iter(row); at; at = json_object_iter_next(row, at)) {
        json_t *value = json_object_iter_value(at);
        if (!is_name(json_object_iter_key(at)) ||
            (!heading && json_is_array(value) && !json_array_size(value)))
            continue;
        fputs(first ? "  " : " (", stdout);
        if (heading)
            fputs(json_object_iter_key(at), stdout);
        else
            print_names(value);
        fputs(first ? "" : ")", stdout);
        first = false;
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
