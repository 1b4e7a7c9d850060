/* Log records as JSON objects, for `bess log`. */
#pragma once

#include "client/command/output.h"
#include "log/record.h"

struct record_filter {
    bool by_page, by_transaction, with_bytes;
    uint64_t page, transaction;
};

/* NULL if the filter leaves the record out. Of a checkpoint's entries, only those that pass are kept. */
json_t *node_record_value(const struct record *record, const struct record_filter *filter);

/* False if the record makes no sense. */
bool server_record_value(const struct log_record *record, const struct record_filter *filter, json_t **value);
