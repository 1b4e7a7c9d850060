/* The protocol between a node and a page server: ONC RPC (RFC 5531) over TCP. docs/protocol.md explains it, and
 * bess/protocol/messages.h has the meaning of each field. Every array and string has a bound.
 *
 * Version 1. A change that an older peer would misread takes a new version, served beside this one. */

const WIRE_NAME_MAX = 255;
const WIRE_AREA_MAX = 63;
const WIRE_PATH_MAX = 1023;
const WIRE_MESSAGE_MAX = 1535;
const WIRE_RUN_MAX = 64;
const WIRE_LIST_MAX = 256;
const WIRE_CONTENDED_MAX = 16;
const WIRE_BYTES_MAX = 262144;
const WIRE_NODES_MAX = 64;
const WIRE_COMING_MAX = 16;

/* SHIP calls that may await their replies. The server withholds those while its buffer is full. */
const WIRE_SHIP_WINDOW = 4;

/* `code` is a BESS_ status. The other fields of a reply count only if it is 0. */
struct wire_status {
    int code;
    string message<WIRE_MESSAGE_MAX>;
};

struct wire_mark {
    unsigned hyper epoch;
    unsigned hyper lsn;
    unsigned hyper server_block;
};

struct wire_predecessor {
    unsigned hyper node;
    unsigned hyper psn;
};

/* A bit for each 16 bytes of a page, from the lowest bit of the first number. */
struct wire_grains {
    unsigned hyper bits[4];
};

struct wire_lock {
    wire_grains held;
    wire_grains exclusive;
};

struct wire_open {
    string name<WIRE_NAME_MAX>;
    bool create;
};

struct wire_opened {
    wire_status status;
    unsigned hyper database;
    unsigned hyper home;
    unsigned int lease_ms;
};

struct wire_join {
    unsigned hyper node;
    unsigned hyper incarnation;
    wire_mark mark;
    bool has_work;
    string host<WIRE_NAME_MAX>;
    string log<WIRE_PATH_MAX>;
};

struct wire_joined {
    wire_status status;
    unsigned int page_count;
    unsigned hyper server_block;
};

struct wire_pages {
    unsigned int pages<WIRE_LIST_MAX>;
};

struct wire_progress {
    unsigned hyper stable;
    unsigned hyper covered;
    unsigned hyper received;
};

struct wire_covered {
    wire_status status;
    wire_progress pages<WIRE_LIST_MAX>;
};

enum wire_ship_kind { WIRE_IMAGE = 0, WIRE_PATCH = 1, WIRE_REPLAYED = 2 };

/* Its `size` bytes come next in the call's `bytes`: a whole page, or else a patch. */
struct wire_ship {
    unsigned int page;
    unsigned hyper through;
    wire_ship_kind kind;
    unsigned int size;
    unsigned hyper follows;
    wire_predecessor after;
};

struct wire_ships {
    wire_mark mark;
    wire_ship ships<WIRE_RUN_MAX>;
    opaque bytes<WIRE_BYTES_MAX>;
};

struct wire_claim {
    unsigned int page;
    wire_grains grains;
};

/* Claims gather over several calls, until one is the last. */
struct wire_resume {
    wire_mark mark;
    wire_claim claims<WIRE_LIST_MAX>;
    bool last;
};

struct wire_fetch {
    wire_mark mark;
    unsigned int first;
    unsigned int count;
    bool exclusive;
    bool want_bytes;
    bool guess;
    bool undoing;
    unsigned int retries;
    unsigned hyper wait_ms;
    wire_grains part;
    unsigned hyper users;
};

struct wire_page_predecessor {
    unsigned int page;
    wire_predecessor after;
};

struct wire_granted {
    wire_status status;
    unsigned int page_count;
    bool whole;
    unsigned hyper psns<WIRE_RUN_MAX>;
    wire_page_predecessor predecessors<WIRE_LIST_MAX>;
    opaque bytes<WIRE_BYTES_MAX>;
};

struct wire_answer {
    unsigned int page;
    bool is_reply;
    wire_lock kept;
    unsigned hyper users;
};

struct wire_answers {
    wire_answer answers<WIRE_LIST_MAX>;
};

struct wire_place {
    unsigned int extent;
    string area<WIRE_AREA_MAX>;
    bool is_wish;
    unsigned hyper unused[4];
};

enum wire_node_state { WIRE_ABSENT = 0, WIRE_REJOINING = 1, WIRE_JOINED = 2 };

struct wire_node {
    unsigned hyper id;
    string host<WIRE_NAME_MAX>;
    string log<WIRE_PATH_MAX>;
    wire_node_state state;
    unsigned hyper away_ms;
    unsigned hyper shared_pages;
    unsigned hyper exclusive_pages;
    unsigned hyper split_pages;
    unsigned hyper fenced_pages;
    unsigned int holds_up;
    bool waiting;
    unsigned int waiting_page;
};

/* The nodes in order of id, after the one that was named; none once there are no more. */
struct wire_nodes {
    wire_status status;
    unsigned hyper callbacks;
    unsigned hyper deadlocks;
    unsigned hyper pages_read;
    unsigned hyper pages_written;
    wire_node nodes<WIRE_NODES_MAX>;
};

struct wire_contended_page {
    unsigned int page;
    unsigned hyper page_callbacks;
    unsigned hyper object_callbacks;
};

/* The pages that have been called back most, the worst first. */
struct wire_contended {
    wire_status status;
    wire_contended_page pages<WIRE_CONTENDED_MAX>;
};

struct wire_risk {
    unsigned hyper node;
    unsigned int from_page;
};

struct wire_run {
    unsigned int first;
    unsigned int count;
};

struct wire_runs {
    wire_status status;
    wire_run runs<WIRE_LIST_MAX>;
};

/* bess/protocol/keeping.h has the meaning of these three, and the values of `kind` and `outcome`. */
struct wire_anchor {
    unsigned hyper sequence;
    unsigned hyper epoch;
    unsigned hyper database;
    unsigned hyper server_block;
    unsigned hyper start_lsn;
    unsigned hyper checkpoint_lsn;
};

struct wire_keep {
    unsigned int kind;
    unsigned hyper id;
    unsigned hyper owner;
    unsigned hyper serial;
    unsigned hyper start_block;
    unsigned hyper block;
    unsigned hyper end_block;
    wire_anchor *anchor;
    opaque bytes<WIRE_BYTES_MAX>;
};

struct wire_kept {
    wire_status status;
    unsigned int outcome;
    unsigned hyper id;
    unsigned hyper end_block;
    wire_anchor anchor;
    unsigned hyper server_block;
    bool attended;
    bool is_short;
    opaque bytes<WIRE_BYTES_MAX>;
};

/* A bit for each page, from the lowest bit of the first number. */
struct wire_extent_pages {
    unsigned int extent;
    unsigned hyper bits[4];
};

struct wire_coming {
    wire_extent_pages extents<WIRE_COMING_MAX>;
};

struct wire_watched {
    wire_status status;
    unsigned hyper log;
    unsigned hyper log_block;
    unsigned int page_count;
    bool has_more;
    wire_extent_pages extents<WIRE_RUN_MAX>;
};

/* For each page of an extent; 0 for those that were not asked for. */
struct wire_psns {
    wire_status status;
    unsigned hyper psns[256];
};

/* A mirror serves only NULL, RENEW and KEEP.
 *
 * ANSWER, CALLBACK and STABLE get no reply. Of the rest, besides SHIP, RENEW and FETCH, one may be waiting at a time. */
program BESS_SERVER_PROGRAM {
    version BESS_SERVER_V1 {
        void WIRE_NULL(void) = 0;
        wire_opened WIRE_OPEN(wire_open) = 1;
        wire_joined WIRE_JOIN(wire_join) = 2;
        wire_covered WIRE_COVERED(wire_pages) = 3;
        wire_status WIRE_SHIP(wire_ships) = 4;
        wire_status WIRE_RESUME(wire_resume) = 5;
        wire_granted WIRE_FETCH(wire_fetch) = 6;
        void WIRE_ANSWER(wire_answers) = 7;
        wire_status WIRE_WRITE(void) = 8;
        wire_status WIRE_LEAVE(void) = 9;
        wire_status WIRE_RENEW(void) = 10;
        wire_nodes WIRE_NODES(unsigned hyper) = 11;
        wire_runs WIRE_RISK(wire_risk) = 12;
        wire_status WIRE_ABANDON(unsigned hyper) = 13;
        wire_contended WIRE_CONTENDED(void) = 14;
        wire_status WIRE_CHECKOUT(wire_mark) = 15;
        wire_kept WIRE_KEEP(wire_keep) = 16;
        wire_status WIRE_PLACE(wire_place) = 17;
        wire_watched WIRE_WATCH(wire_coming) = 18;
        wire_psns WIRE_PSNS(wire_extent_pages) = 19;
    } = 1;
} = 0x2be55001;

/* `after_call` is the xid of a FETCH that was granted the page, and whose reply comes after this; or 0. */
struct wire_callback {
    unsigned int page;
    unsigned int after_call;
    wire_lock wanted;
};

struct wire_notice {
    unsigned int page;
    unsigned hyper through;
};

struct wire_notices {
    unsigned hyper server_block;
    wire_notice notices<WIRE_LIST_MAX>;
};

/* Calls in the reverse direction, on the same connection. */
program BESS_NODE_PROGRAM {
    version BESS_NODE_V1 {
        void WIRE_CALLBACK(wire_callback) = 1;
        void WIRE_STABLE(wire_notices) = 2;
    } = 1;
} = 0x2be55002;
