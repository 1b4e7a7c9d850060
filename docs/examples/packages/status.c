#include "status.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define SPACE " \t\r"
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+-._"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

enum field { FIELD_PACKAGE, FIELD_STATUS, FIELD_DEPENDS, FIELD_PRE_DEPENDS, FIELD_PROVIDES, FIELD_COUNT };

static const char *const field_names[FIELD_COUNT] = {"Package", "Status", "Depends", "Pre-Depends",
                                                     "Provides"};

struct stanza {
    size_t line; /* its first; 0 between stanzas */
    char *values[FIELD_COUNT];
};

struct reader {
    const char *path;
    struct status *status;
    size_t fact_room, line, stanza_count;
    struct stanza stanza;
};

/* `line` is 0 for a fault of the whole file. */
__attribute__((format(printf, 3, 4))) static bool reject(const struct reader *reader, size_t line,
                                                         const char *format, ...)
{
    fprintf(stderr, "packages: \"%s\" is not a dpkg status file: ", reader->path);
    if (line)
        fprintf(stderr, "at line %zu, ", line);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    return false;
}

static bool cannot_read(const struct reader *reader, int error)
{
    fprintf(stderr, "packages: could not read \"%s\": %s\n", reader->path, strerror(error));
    return false;
}

static char *trim(char *text)
{
    text += strspn(text, SPACE);
    for (size_t size = strlen(text); size && strchr(SPACE, text[size - 1]); size--)
        text[size - 1] = '\0';
    return text;
}

static bool add_fact(struct reader *reader, struct fact fact)
{
    struct status *status = reader->status;
    if (status->fact_count == reader->fact_room) {
        reader->fact_room = 2 * reader->fact_room + 16;
        struct fact *facts = reallocarray(status->facts, reader->fact_room, sizeof *facts);
        if (!facts)
            return cannot_read(reader, ENOMEM);
        status->facts = facts;
    }
    status->facts[status->fact_count++] = fact;
    return true;
}

/* Cuts "name:any (>= 1.0)" down to "name". False, with no change, if it has another form. */
static bool cut_to_name(char *item)
{
    size_t size = strspn(item, NAME_CHARACTERS);
    const char *rest = item + size;
    if (*rest == ':')
        rest += 1 + strspn(rest + 1, NAME_CHARACTERS);
    rest += strspn(rest, SPACE);
    if (*rest == '(' && strchr(rest, ')'))
        rest = strchr(rest, ')') + 1;
    if (!size || *rest)
        return false;
    item[size] = '\0';
    return true;
}

static bool add_relations(struct reader *reader, const char *package, enum field field,
                          enum relation relation)
{
    for (char *list = reader->stanza.values[field]; list;) {
        char *item = trim(strsep(&list, ",|"));
        if (!*item)
            continue;
        if (!cut_to_name(item))
            return reject(reader, reader->stanza.line, "%s has \"%.60s\" in %s, where a package should be",
                          package, item, field_names[field]);
        if (!add_fact(reader, (struct fact){package, relation, item}))
            return false;
    }
    return true;
}

/* A status is what is wanted, a flag and a state, such as "deinstall ok config-files". */
static bool parse_state(const char *status, bool *installed)
{
    static const char *const states[] = {"not-installed",    "config-files",    "half-installed",
                                         "unpacked",         "half-configured", "triggers-awaited",
                                         "triggers-pending", "installed"};
    char state[32];
    if (sscanf(status, "%*s %*s %31s", state) != 1)
        return false;
    for (size_t i = 0; i < sizeof states / sizeof *states; i++) {
        *installed = i >= 2;
        if (!strcasecmp(state, states[i]))
            return true;
    }
    return false;
}

static bool take_stanza(struct reader *reader)
{
    const struct stanza *stanza = &reader->stanza;
    if (!stanza->values[FIELD_PACKAGE] || !stanza->values[FIELD_STATUS])
        return reject(reader, stanza->line, "a stanza has no %s field",
                      stanza->values[FIELD_PACKAGE] ? "Status" : "Package");
    const char *package = trim(stanza->values[FIELD_PACKAGE]), *status = trim(stanza->values[FIELD_STATUS]);
    if (!*package || package[strspn(package, NAME_CHARACTERS)])
        return reject(reader, stanza->line, "\"%.60s\" is not a package's name", package);
    bool installed = false;
    if (!parse_state(status, &installed))
        return reject(reader, stanza->line, "%s has the unknown status \"%.60s\"", package, status);
    reader->stanza_count++;
    return !installed || (add_fact(reader, (struct fact){package, IS_INSTALLED, NULL}) &&
                          add_relations(reader, package, FIELD_DEPENDS, DEPENDS_ON) &&
                          add_relations(reader, package, FIELD_PRE_DEPENDS, DEPENDS_ON) &&
                          add_relations(reader, package, FIELD_PROVIDES, PROVIDES));
}

static bool end_stanza(struct reader *reader)
{
    bool ok = !reader->stanza.line || take_stanza(reader);
    reader->stanza = (struct stanza){0};
    return ok;
}

static bool take_field(struct reader *reader, char *line)
{
    size_t size = strcspn(line, ":" SPACE);
    if (!size || line[size] != ':')
        return reject(reader, reader->line, "a field such as \"Package: name\" was expected");
    line[size] = '\0';
    if (!reader->stanza.line)
        reader->stanza.line = reader->line;
    for (size_t field = 0; field < FIELD_COUNT; field++) {
        if (strcasecmp(line, field_names[field]) != 0)
            continue;
        if (reader->stanza.values[field])
            return reject(reader, reader->line, "a stanza has a second %s field", field_names[field]);
        reader->stanza.values[field] = line + size + 1;
    }
    return true;
}

static bool take_line(struct reader *reader, char *line)
{
    size_t indent = strspn(line, SPACE);
    if (!line[indent])
        return end_stanza(reader);
    if (!indent || !reader->stanza.line)
        return take_field(reader, line);
    line[-1] = ' '; /* joins a continuation to the line before it */
    return true;
}

static bool read_text(struct reader *reader)
{
    FILE *file = fopen(reader->path, "r");
    if (!file)
        return cannot_read(reader, errno);
    size_t room = 0;
    ssize_t size = getdelim(&reader->status->text, &room, '\0', file); /* all of it, if it is text */
    int error = ferror(file) || (size < 0 && !feof(file)) ? errno : 0;
    fclose(file);
    if (error)
        return cannot_read(reader, error);
    const char *text = reader->status->text;
    if (size <= 0)
        return reject(reader, 0, "it is empty");
    if (!text[size - 1])
        return reject(reader, 0,
                      "it has a zero byte, so it is binary, compressed or UTF-16; give plain UTF-8");
    if (strchr(text, '\r') && !strchr(text, '\n'))
        return reject(reader, 0, "its lines end with a bare carriage return; end them with a line feed");
    return true;
}

bool status_read(struct status *status, const char *path)
{
    *status = (struct status){0};
    struct reader reader = {.path = path, .status = status};
    if (!read_text(&reader))
        return false;
    char *rest = status->text;
    if (!strncmp(rest, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
        rest += strlen(BYTE_ORDER_MARK);
    for (reader.line = 1; rest; reader.line++)
        if (!take_line(&reader, strsep(&rest, "\n")))
            return false;
    return end_stanza(&reader) && (reader.stanza_count || reject(&reader, 0, "it lists no packages"));
}

void status_free(struct status *status)
{
    free(status->text);
    free(status->facts);
}
