/* The insides of credentials and of a handshake, for the files of this folder. */
#pragma once

#include <openssl/ssl.h>
#include <stdatomic.h>

#include "base/error.h"
#include "quic/tls/credentials.h"
#include "quic/tls/handshake.h"

enum {
	MAX_ALPN_LENGTH = 256,
	MAX_TIER_KEYS = 8,
	TICKET_NAME_LENGTH = 16,
	EXTENSION_PARAMS = 0x39,
	MESSAGE_HEADER_LENGTH = 4,
};

/* What one shared secret yields. */
struct tier_keys {
	uint8_t ticket_name[TICKET_NAME_LENGTH];
	uint8_t ticket_cipher[32];
	uint8_t ticket_mac[32];
	uint8_t token[32];
	uint8_t reset[32];
};

struct certificate {
	X509 *leaf;
	STACK_OF(X509) * chain;
	EVP_PKEY *key;
	struct validity validity;
};

struct weft_tls {
	atomic_uint references;
	bool server;
	bool insecure;
	bool early_data;
	SSL_CTX *context;
	int keylog_fd;
	uint8_t alpn[MAX_ALPN_LENGTH]; /* as on the wire */
	size_t alpn_length;
	char alpn_names[MAX_ALPN_LENGTH]; /* the same at the same offsets, each ending in a zero */
	struct certificate *certificates;
	size_t certificate_count;
	struct tier_keys keys[MAX_TIER_KEYS];
	size_t key_count;
	struct replay_guard *replay_guard;
};

/* All that is needed only until a server has finished. */
struct exchange {
	SSL *ssl;
	enum level read_level;
	enum suite suite;
	bool has_peer_params;
	struct handshake_failure failure; /* the first; its code is 0 while there is none */
	uint8_t params[MAX_PARAMS_LENGTH];
	size_t params_length;
	uint8_t *partial; /* a message that is not whole yet */
	size_t partial_length;
	/* The back end's */
	struct packet_key *record_key;
	uint64_t record_number;
	enum level write_level;
	const uint8_t *input;
	size_t input_length;
};

struct handshake {
	weft_tls *tls;
	const struct handshake_events *events;
	void *owner;
	uint64_t early_context;
	const uint32_t *version;
	bool complete;
	struct handshake_result result;
	char *server_name;
	struct exchange *exchange;
};

static inline weft_tls *credentials_of(const SSL *ssl)
{
	return SSL_CTX_get_app_data(SSL_get_SSL_CTX(ssl));
}

/* Adds the cause from OpenSSL's error queue, which it empties. Returns false. */
bool fail_openssl(struct error *error, const char *format, ...) PRINTF_LIKE(2);

/* certificates.c */
bool certificates_load(weft_tls *tls, const struct weft_tls_options *options, struct error *error);
void certificates_free(weft_tls *tls);

/* tickets.c */
bool tickets_configure(weft_tls *tls);
void tickets_free(weft_tls *tls);
/* Client: a ticket that does not fit is ignored. Returns whether it allows 0-RTT. */
bool tickets_offer(struct handshake *handshake, const uint8_t *ticket, size_t length);

/* hello.c */
bool hello_configure(weft_tls *tls, const char *alpn, struct error *error);
bool hello_prepare_client(struct handshake *handshake);
/* Checks what QUIC demands of the hellos, and notes their outcome. */
bool hello_conclude(struct handshake *handshake);

/* handshake.c, for the callbacks of OpenSSL. All return false once the handshake has failed. */
bool handshake_fail(struct handshake *handshake, uint64_t code, const char *reason);
bool handshake_on_alert(struct handshake *handshake, uint8_t alert);
bool handshake_on_secret(struct handshake *handshake, enum level level, enum direction direction,
			 const uint8_t *bytes, size_t length);
bool handshake_on_output(struct handshake *handshake, enum level level, const uint8_t *data,
			 size_t length);
bool handshake_on_peer_params(struct handshake *handshake, const uint8_t *data, size_t length);
bool handshake_fetch_params(struct handshake *handshake);
/* Lets OpenSSL work on what the back end has given it. */
bool handshake_advance(struct handshake *handshake);
