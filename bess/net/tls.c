#include "bess/net/tls.h"

#include "bess/base/error.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <string.h>

struct tls {
    SSL_CTX *context;
    struct shared_key key;
    bool is_server;
};

static const unsigned char identity[] = {'b', 'e', 's', 's'};
static const unsigned char protocols[] = {6, 's', 'u', 'n', 'r', 'p', 'c'};

static SSL_SESSION *session_from_key(SSL *connection)
{
    static const unsigned char aes_128_gcm_sha256[] = {0x13, 0x01};
    const struct tls *tls = SSL_CTX_get_app_data(SSL_get_SSL_CTX(connection));
    const SSL_CIPHER *cipher = SSL_CIPHER_find(connection, aes_128_gcm_sha256);
    SSL_SESSION *session = cipher ? SSL_SESSION_new() : NULL;
    if (session && SSL_SESSION_set1_master_key(session, tls->key.bytes, KEY_BYTES) &&
        SSL_SESSION_set_cipher(session, cipher) && SSL_SESSION_set_protocol_version(session, TLS1_3_VERSION))
        return session;
    SSL_SESSION_free(session);
    return NULL;
}

static int offer_key(SSL *connection, const EVP_MD *digest, const unsigned char **name, size_t *size,
                     SSL_SESSION **session)
{
    (void)digest;
    *name = identity;
    *size = sizeof identity;
    *session = session_from_key(connection);
    return *session != NULL;
}

static int find_key(SSL *connection, const unsigned char *name, size_t size, SSL_SESSION **session)
{
    *session = size == sizeof identity && !memcmp(name, identity, size) ? session_from_key(connection) : NULL;
    return 1;
}

static int choose_protocol(SSL *connection, const unsigned char **chosen, unsigned char *size,
                           const unsigned char *offered, unsigned int offered_size, void *arg)
{
    (void)connection;
    (void)arg;
    unsigned char *match;
    if (!offered_size || SSL_select_next_proto(&match, size, protocols, sizeof protocols, offered,
                                               offered_size) != OPENSSL_NPN_NEGOTIATED)
        return SSL_TLSEXT_ERR_ALERT_FATAL;
    *chosen = match;
    return SSL_TLSEXT_ERR_OK;
}

static bool configure(struct tls *tls)
{
    SSL_CTX *context = tls->context;
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    if (tls->is_server) {
        SSL_CTX_set_psk_find_session_callback(context, find_key);
        SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
    } else {
        /* Otherwise a server without the key could show any certificate instead. The trust store is empty. */
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
        SSL_CTX_set_psk_use_session_callback(context, offer_key);
    }
    return SSL_CTX_set_app_data(context, tls) && SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) &&
           SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256") &&
           SSL_CTX_set_num_tickets(context, 0) &&
           (tls->is_server || SSL_CTX_set_alpn_protos(context, protocols, sizeof protocols) == 0);
}

int tls_new(const struct shared_key *key, bool is_server, struct tls **tls)
{
    *tls = OPENSSL_zalloc(sizeof **tls);
    if (!*tls)
        return fail_memory();
    **tls = (struct tls){SSL_CTX_new(is_server ? TLS_server_method() : TLS_client_method()), *key, is_server};
    if ((*tls)->context && configure(*tls))
        return BESS_OK;
    const char *reason = ERR_reason_error_string(ERR_get_error());
    tls_free(*tls);
    *tls = NULL;
    return fail(BESS_IO, "could not set up TLS: %s", reason ? reason : "out of memory");
}

void tls_free(struct tls *tls)
{
    if (tls)
        SSL_CTX_free(tls->context);
    OPENSSL_clear_free(tls, sizeof *tls);
}

SSL *tls_begin(struct tls *tls, int socket)
{
    SSL *connection = SSL_new(tls->context);
    if (!connection || !SSL_set_fd(connection, socket)) {
        SSL_free(connection);
        return NULL;
    }
    if (tls->is_server)
        SSL_set_accept_state(connection);
    else
        SSL_set_connect_state(connection);
    return connection;
}
