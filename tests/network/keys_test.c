/* Keys and TLS, and what a connection must not do to the program that has it. */
#include "tests/network/raw.h"

#include "bess/net/key.h"

#include <ctype.h>
#include <openssl/ssl.h>
#include <sys/stat.h>

static void start(bool keyed)
{
    expect_exit(0, "keygen", "key");
    served.key = keyed ? "key" : NULL;
    serve_start();
    cells_create(uri("db?log=first"));
}

static void expect_denial(const char *key, const char *words)
{
    bess_db *db;
    served.key = key;
    expect_status(bess_open(uri("db?log=log&wait=60s"), 0, &db), BESS_DENIED);
    expect_message(words);
}

/* The port is taken on loopback, so even a server that failed to refuse could not listen on these. */
START_TEST(server_without_a_key_stays_on_loopback)
{
    int taken = raw_listen();
    for (const char *const *host = (const char *[]){"0.0.0.0", "0", NULL}; *host; host++) {
        char address[32];
        snprintf(address, sizeof address, "%s:%d", *host, served.port);
        expect_exit(2, "serve", "served", "--listen", address);
        expect_in(complained, "not loopback");
    }
    close(taken);
}
END_TEST

START_TEST(both_sides_need_the_same_key)
{
    start(true);
    expect_exit(0, "keygen", "wrong");
    expect_denial("wrong", "same key");
    expect_denial(NULL, "key=FILE");
    expect_exit(1, "stat", uri("db"));
    served.key = "key";
    expect_exit(0, "check", uri("db"));
    serve_end(SIGTERM);
    served.key = NULL;
    serve_start();
    expect_denial("key", "no key");
    serve_end(SIGTERM);
}
END_TEST

static SSL_CTX *context_with_certificate(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    EVP_PKEY *pair = EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
    X509 *certificate = X509_new();
    require(context && pair && certificate && X509_set_pubkey(certificate, pair));
    require(X509_gmtime_adj(X509_getm_notBefore(certificate), -60) &&
            X509_gmtime_adj(X509_getm_notAfter(certificate), 3600));
    require(X509_sign(certificate, pair, NULL) && SSL_CTX_use_certificate(context, certificate) &&
            SSL_CTX_use_PrivateKey(context, pair));
    return context;
}

static void show_a_certificate(int listener)
{
    SSL *connection = SSL_new(context_with_certificate());
    int peer = accept(listener, NULL, NULL);
    struct rpc_message probe = {0};
    require(signal(SIGPIPE, SIG_IGN) != SIG_ERR && connection && raw_receive(peer, &probe));
    raw_send(peer, raw_record, rpc_encode_tls_consent(raw_record, probe.xid));
    require(SSL_set_fd(connection, peer) && SSL_accept(connection) <= 0);
}

START_TEST(certificate_is_no_substitute_for_the_key)
{
    expect_exit(0, "keygen", "key");
    pid_t mock = child_start(show_a_certificate, raw_listen());
    expect_denial("key", "certificate");
    expect_end(mock, 0);
}
END_TEST

static void expect_key(const void *text, size_t size, const struct shared_key *wanted)
{
    struct shared_key key;
    make_file("saved", text, size);
    expect_status(key_read("saved", &key), wanted ? BESS_OK : BESS_INVALID);
    if (wanted)
        ck_assert_mem_eq(&key, wanted, sizeof key);
    else
        expect_message("bess keygen");
}

START_TEST(key_file_is_read_as_people_save_it)
{
    struct stat status;
    expect_exit(0, "keygen", "key");
    require(stat("key", &status) == 0 && (status.st_mode & 0777) == 0600);
    expect_exit(1, "keygen", "key");
    expect_exit(0, "keygen");
    struct shared_key key, other;
    require(!key_read("stdout", &key) && !key_read("key", &other) && memcmp(&key, &other, sizeof key) != 0);

    char text[200];
    expect_key(printed, 64, &key);
    expect_key(text,
               snprintf(text, sizeof text, "\xef\xbb\xbf %.32s\r\n%.32s \r\n\r\n", printed, printed + 32),
               &key);
    for (int big = 0; big < 2; big++) {
        memset(text, 0, sizeof text);
        text[big] = '\xff';
        text[!big] = '\xfe';
        for (int i = 0; i < 65; i++)
            text[2 + 2 * i + big] = (char)toupper(printed[i]);
        expect_key(text, 132, &key);
    }
    expect_key("", 0, NULL);
    expect_key(printed, 63, NULL);
    expect_key(text, snprintf(text, sizeof text, "%s%s", printed, printed), NULL);
    expect_key(text, snprintf(text, sizeof text, "key: %s", printed), NULL);
    expect_exit(1, "serve", "served", "--listen", "127.0.0.1:0", "--key", "saved");
    expect_exit(1, "serve", "served", "--listen", "127.0.0.1:0", "--key", "missing");
}
END_TEST

static _Thread_local bool in_handler;
static _Atomic int forbidden_calls, tls_calls;

int __real_fault_serve(bess_db *db, const void *address, bool is_store);
int __real_SSL_read(SSL *connection, void *bytes, int size);
int __real_SSL_write(SSL *connection, const void *bytes, int size);
int __real_SSL_do_handshake(SSL *connection);

int __wrap_fault_serve(bess_db *db, const void *address, bool is_store)
{
    in_handler = true;
    int status = __real_fault_serve(db, address, is_store);
    in_handler = false;
    return status;
}

static void note_tls_call(void)
{
    tls_calls++;
    forbidden_calls += in_handler;
}

int __wrap_SSL_read(SSL *connection, void *bytes, int size)
{
    note_tls_call();
    return __real_SSL_read(connection, bytes, size);
}

int __wrap_SSL_write(SSL *connection, const void *bytes, int size)
{
    note_tls_call();
    return __real_SSL_write(connection, bytes, size);
}

int __wrap_SSL_do_handshake(SSL *connection)
{
    note_tls_call();
    return __real_SSL_do_handshake(connection);
}

#ifndef __SANITIZE_ADDRESS__ /* which has an allocator of its own */
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *memory, size_t size);
void __libc_free(void *memory);

void *malloc(size_t size)
{
    forbidden_calls += in_handler;
    return __libc_malloc(size);
}

void *calloc(size_t nmemb, size_t size)
{
    forbidden_calls += in_handler;
    return __libc_calloc(nmemb, size);
}

void *realloc(void *ptr, size_t size)
{
    forbidden_calls += in_handler;
    return __libc_realloc(ptr, size);
}

void free(void *ptr)
{
    forbidden_calls += in_handler;
    __libc_free(ptr);
}
#endif

/* Faults that fetch, evict, ship, and meet a server that has gone. */
static int fault_through_a_restart(bess_db *db, void *arg)
{
    bool *restarted = arg;
    BESS_REF(char) bytes = bess_new_array(db, &bess_byte_type, BESS_OBJECT_MAX);
    memset(*bytes, 1, BESS_OBJECT_MAX);
    volatile int64_t *last = cell(db, 1);
    *(volatile int64_t *)cell(db, 0) += 1;
    if (!*restarted) {
        *restarted = true;
        serve_end(SIGKILL);
        serve_start();
    }
    *last += 1;
    return 0;
}

START_TEST(fault_handler_calls_neither_malloc_nor_openssl)
{
    start(_i);
    bess_db *db = open_or_create(uri("db?log=log&wait=60s&cache=128K")), *other = join("other");
    expect_ok(cell_try_add(other, 0, 1));
    expect_ok(bess_run(db, 0, fault_through_a_restart, &(bool){false}));
    require(counter(db, "faults") > 10 && counter(db, "evictions") > 10 && counter(db, "rejoins") > 1);
    require(cell_value(other, 0) == 2 && (tls_calls > 0) == _i);
    ck_assert_int_eq(forbidden_calls, 0);
    require(!bess_close(db) && !bess_close(other));
    serve_end(SIGTERM);
}
END_TEST

/* Shutting the program's own sockets makes the next write fail with EPIPE, which a dead peer does only by
 * luck. */
static int write_to_a_broken_socket(bess_db *db, void *arg)
{
    int *rounds = arg;
    volatile int64_t *number = cell(db, *rounds % CELLS);
    for (int descriptor = 3; *rounds < CELLS && descriptor < 64; descriptor++)
        (void)shutdown(descriptor, SHUT_WR);
    ++*rounds;
    *number += 1;
    return 0;
}

START_TEST(broken_connection_raises_no_sigpipe)
{
    start(_i);
    require(signal(SIGPIPE, SIG_DFL) != SIG_ERR);
    bess_db *db = join("log");
    expect_ok(bess_run(db, 0, write_to_a_broken_socket, &(int){0}));
    ck_assert_uint_gt(counter(db, "rejoins"), 1);
    expect_ok(bess_close(db));
    require(signal(SIGPIPE, SIG_DFL) == SIG_DFL);
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, server_without_a_key_stays_on_loopback);
    tcase_add_test(tests, both_sides_need_the_same_key);
    tcase_add_test(tests, certificate_is_no_substitute_for_the_key);
    tcase_add_test(tests, key_file_is_read_as_people_save_it);
    tcase_add_loop_test(tests, fault_handler_calls_neither_malloc_nor_openssl, 0, 2);
    tcase_add_loop_test(tests, broken_connection_raises_no_sigpipe, 0, 2);
}
