/* A database's folder: taking it for this process, and creating what is in it.
 *
 * The folder is a database once it has a data file. That file is built under another name, which comes
 * first and is renamed last, so a creation that is cut short is known for what it is and can start again. */
#pragma once

#include "bess/os/file.h"

#define DATA_NAME "data"
#define UNFINISHED_NAME "data.new"
#define NODE_LOG_NAME "log"
#define LOG_LOCK_NAME "lock" /* in a log that has been opened by its own path */

/* Opens a database's folder. With `create`, makes it if there is none. */
int folder_find(struct disk *disk, const char *path, bool create, struct file *folder);

/* Locks one of a folder's files against other processes. */
int folder_lock(const struct file *folder, const char *name, void **lock);

/* The same for a log that has a folder of its own. */
int folder_lock_log(const struct file *folder, void **lock);

/* Locks the database in an open folder against other processes. With `create`, makes one if there is none. */
int folder_claim(const struct file *folder, bool create, void **lock);

/* Whether the node's log in a database's folder is in use, or awaits recovery. */
bool folder_log_is_open(const char *path);
