/* The files that say where a log's databases are. Each holds three strings, each ended by a zero byte: the
 * server, or none for a folder; the database's name or path; and the path of the key, or none. */
#include "client/engine/node_log.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum { NAME_BYTES = 48 };

struct address_file {
    char bytes[sizeof(struct address) + 2 * (size_t)PATH_MAX];
    size_t size;
};

static const char *name_of(uint64_t database, const char *suffix, char name[NAME_BYTES])
{
    (void)snprintf(name, NAME_BYTES, "database-%016" PRIx64 "%s", database, suffix);
    return name;
}

static void add(struct address_file *file, const char *text, bool is_path)
{
    char whole[PATH_MAX];
    text = is_path && *text && realpath(text, whole) ? whole : text;
    memcpy(file->bytes + file->size, text, strlen(text) + 1);
    file->size += strlen(text) + 1;
}

static int load(const struct node_log *node_log, uint64_t database, struct address_file *contents)
{
    char name[NAME_BYTES];
    struct file file;
    struct disk_facts facts = {0};
    int rc = file_open(&file, &node_log->folder, name_of(database, "", name), 0);
    if (!rc)
        rc = file_describe(&file, &facts);
    *contents = (struct address_file){.size = min64(facts.size, sizeof contents->bytes - 3)};
    if (!rc)
        rc = file_read(&file, contents->bytes, contents->size, 0);
    file_close(&file);
    return rc;
}

static int store(const struct node_log *node_log, uint64_t database, const struct address_file *contents)
{
    char name[NAME_BYTES], unfinished[NAME_BYTES];
    struct file file = {0};
    int rc = folder_remove(&node_log->folder, name_of(database, ".new", unfinished));
    if (!rc)
        rc = file_open(&file, &node_log->folder, unfinished, DISK_WRITE | DISK_CREATE);
    if (!rc)
        rc = file_write_durably(&file, contents->bytes, contents->size, 0);
    file_close(&file);
    return rc ? rc : folder_rename(&node_log->folder, unfinished, name_of(database, "", name));
}

/* 0 if there is none. */
static uint64_t next_open(const struct node_log *node_log, size_t *place)
{
    const struct log *log = node_log->log;
    uint64_t database = 0;
    latch_lock(log->latch);
    for (; !database && *place < SHARES_MAX; ++*place)
        database = log->shares[*place].start_lsn ? log->shares[*place].database : 0;
    latch_unlock(log->latch);
    return database;
}

static struct address_file place_of(const struct options *options)
{
    struct address_file file = {.size = 0};
    add(&file, options->networked ? options->server.text : "", false);
    add(&file, options->path, !options->networked);
    return file;
}

uint64_t address_find(struct node_log *node_log, const struct options *options)
{
    struct address_file wanted = place_of(options), found;
    size_t place = 0;
    uint64_t database;
    while ((database = next_open(node_log, &place)))
        if (load(node_log, database, &found) == BESS_OK && !memcmp(found.bytes, wanted.bytes, wanted.size))
            break;
    return database;
}

int address_note(struct node_log *node_log, uint64_t database, const struct options *options)
{
    uint64_t other = address_find(node_log, options);
    if (other && other != database)
        return fail(BESS_CORRUPT, "the log \"%s\" has changes for another database that was called \"%s\"",
                    node_log->folder.path, options->path);
    struct address_file wanted = place_of(options), found;
    add(&wanted, options->key, true);
    bool noted = load(node_log, database, &found) == BESS_OK && found.size == wanted.size &&
                 !memcmp(found.bytes, wanted.bytes, wanted.size);
    return noted ? BESS_OK : store(node_log, database, &wanted);
}

int address_next_open(struct node_log *node_log, size_t *place, uint64_t *database, struct options *options)
{
    *database = next_open(node_log, place);
    if (!*database)
        return BESS_NOT_FOUND;
    struct address_file file;
    if (load(node_log, *database, &file))
        return fail_while(BESS_CORRUPT,
                          "the log has changes for database %016" PRIx64 "; open that by its URI", *database);
    const char *server = file.bytes, *path = server + strlen(server) + 1, *key = path + strlen(path) + 1;
    options->networked = *server;
    if (!*path || snprintf(options->path, PATH_MAX, "%s", path) >= PATH_MAX ||
        snprintf(options->key, PATH_MAX, "%s", key) >= PATH_MAX ||
        (*server && address_parse(server, strlen(server), &options->server)))
        return fail(BESS_CORRUPT,
                    "\"%s/database-%016" PRIx64 "\" makes no sense; open that database by its URI",
                    node_log->folder.path, *database);
    memcpy(options->log, node_log->path, PATH_MAX);
    return BESS_OK;
}
