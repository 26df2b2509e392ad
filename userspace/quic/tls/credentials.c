#include "quic/tls/credentials.h"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/rand.h>
#include <stdarg.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/sized.h"
#include "quic/tls/aead.h"
#include "quic/tls/backend.h"
#include "quic/tls/bundle.h"

enum { TOKEN_SALT_LENGTH = TOKEN_OVERHEAD - TAG_LENGTH };

bool fail_openssl(struct error *error, const char *format, ...)
{
	const unsigned long code = ERR_peek_error();
	const char *cause = ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code))
						   : ERR_reason_error_string(code);
	struct error subject;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(subject.text, sizeof(subject.text), format, arguments);
	va_end(arguments);
	ERR_clear_error();
	return fail(error, "%s: %s", subject.text, cause ? cause : "OpenSSL gives no reason");
}

static void log_secret(const SSL *ssl, const char *line)
{
	const struct iovec parts[] = { { (char *)line, strlen(line) }, { "\n", 1 } };

	/* A debugging aid that cannot be written is no reason to fail a handshake. */
	if (writev(credentials_of(ssl)->keylog_fd, parts, ARRAY_SIZE(parts)) < 0)
		return;
}

static bool open_keylog(weft_tls *tls, const char *file, struct error *error)
{
	if (!file || !*file)
		return true;
	tls->keylog_fd = open(file, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
	SSL_CTX_set_keylog_callback(tls->context, log_secret);
	return tls->keylog_fd >= 0 || fail_errno(error, "cannot open the key log %s", file);
}

static bool choose_suites(weft_tls *tls, const char *names, struct error *error)
{
	if (!names)
		names = "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";

	bool usable = SSL_CTX_set_ciphersuites(tls->context, names);
	const STACK_OF(SSL_CIPHER) *ciphers = SSL_CTX_get_ciphers(tls->context);
	int count = 0;

	for (int i = 0; i < sk_SSL_CIPHER_num(ciphers); i++) {
		const SSL_CIPHER *cipher = sk_SSL_CIPHER_value(ciphers, i);

		if (SSL_CIPHER_get_kx_nid(cipher) != NID_kx_any)
			continue;
		count++;
		usable &= suite_of_code_point(SSL_CIPHER_get_protocol_id(cipher)) != SUITES;
	}
	return (usable && count) ||
	       fail(error, "cipher_suites \"%s\" must name only TLS 1.3 suites that QUIC uses",
		    names);
}

static bool trust_file(X509_STORE *store, const char *file, struct error *error)
{
	struct bundle bundle;
	bool trusted =
		bundle_read(&bundle, file, error) && bundle_needs_certificate(&bundle, error);

	for (int i = 0; trusted && i < sk_X509_num(bundle.certificates); i++)
		trusted = X509_STORE_add_cert(store, sk_X509_value(bundle.certificates, i)) ||
			  fail_openssl(error, "cannot trust the certificates of %s", file);
	bundle_free(&bundle);
	return trusted;
}

/* The system's store is read as a folder, a certificate at a time: parsing its bundle would take
 * longer than most transfers. */
static bool load_trust(weft_tls *tls, const char *file, struct error *error)
{
	if (tls->insecure)
		return true;
	SSL_CTX_set_verify(tls->context, SSL_VERIFY_PEER, NULL);
	if (file)
		return trust_file(SSL_CTX_get_cert_store(tls->context), file, error);
	return (SSL_CTX_set_default_verify_dir(tls->context) &&
		(!secure_getenv(X509_get_default_cert_file_env()) ||
		 SSL_CTX_set_default_verify_file(tls->context))) ||
	       fail_openssl(error, "cannot open the system's trust store");
}

/* The labels are part of the format of tickets and tokens, which outlive a release. */
static bool derive_keys(struct tier_keys *keys, const uint8_t *shared)
{
	struct secret secret = { .suite = SUITE_AES_128_GCM };

	memcpy(secret.bytes, shared, WEFT_SECRET_LENGTH);

	const bool done =
		secret_expand(&secret, "weft name", keys->ticket_name, sizeof(keys->ticket_name)) &&
		secret_expand(&secret, "weft ticket", keys->ticket_cipher,
			      sizeof(keys->ticket_cipher)) &&
		secret_expand(&secret, "weft mac", keys->ticket_mac, sizeof(keys->ticket_mac)) &&
		secret_expand(&secret, "weft token", keys->token, sizeof(keys->token)) &&
		secret_expand(&secret, "weft reset", keys->reset, sizeof(keys->reset));

	explicit_bzero(&secret, sizeof(secret));
	return done;
}

static bool make_keys(weft_tls *tls, const struct weft_tls_options *options, struct error *error)
{
	bool done = true;

	if (options->secret_count > MAX_TIER_KEYS)
		return fail(error, "%zu secrets are more than %d", options->secret_count,
			    MAX_TIER_KEYS);
	tls->key_count = max_u64(options->secret_count, 1);
	if (!options->secret_count)
		done = RAND_bytes((uint8_t *)tls->keys, sizeof(*tls->keys)) == 1;
	for (size_t i = 0; i < options->secret_count; i++)
		done &= derive_keys(&tls->keys[i], options->secrets[i]);
	return done || fail_openssl(error, "cannot make keys");
}

static bool set_up(weft_tls *tls, const struct weft_tls_options *options, struct error *error)
{
	tls->context = backend_new_context(tls->server);
	if (!tls->context || !SSL_CTX_set_app_data(tls->context, tls) ||
	    !SSL_CTX_set_min_proto_version(tls->context, TLS1_3_VERSION) || !tickets_configure(tls))
		return fail_openssl(error, "cannot set up TLS");
	SSL_CTX_clear_options(tls->context, SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
	SSL_CTX_set_options(tls->context,
			    SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA);
	SSL_CTX_set_mode(tls->context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
	return hello_configure(tls, options->alpn, error) &&
	       choose_suites(tls, options->cipher_suites, error) &&
	       make_keys(tls, options, error) &&
	       (tls->server ? certificates_load(tls, options, error)
			    : load_trust(tls, options->ca_file, error)) &&
	       open_keylog(tls, options->keylog_file, error);
}

int weft_tls_new(const struct weft_tls_options *given, weft_tls **result, char *why,
		 size_t why_size)
{
	*result = NULL;
	if (!SIZED_CHECK(struct weft_tls_options, secret_count, given, why, why ? why_size : 0))
		return WEFT_ERR_INVALID;

	weft_tls *tls = calloc(1, sizeof(*tls));
	struct error error = { "out of memory" };
	struct weft_tls_options options;

	sized_import(&options, sizeof(options), given);
	if (tls) {
		atomic_init(&tls->references, 1);
		tls->server = options.server;
		tls->insecure = options.insecure;
		tls->early_data = options.early_data && BACKEND_IS_NATIVE;
		tls->keylog_fd = -1;
		if (set_up(tls, &options, &error)) {
			*result = tls;
			return 0;
		}
	}

	const int status = tls ? WEFT_ERR_TLS : WEFT_ERR_MEMORY;

	if (why)
		snprintf(why, why_size, "%s", error.text);
	weft_tls_free(tls);
	return status;
}

void weft_tls_free(weft_tls *tls)
{
	if (!tls || atomic_fetch_sub(&tls->references, 1) != 1)
		return;
	SSL_CTX_free(tls->context);
	certificates_free(tls);
	tickets_free(tls);
	if (tls->keylog_fd >= 0)
		close(tls->keylog_fd);
	explicit_bzero(tls, sizeof(*tls));
	free(tls);
}

weft_tls *credentials_hold(weft_tls *tls)
{
	atomic_fetch_add(&tls->references, 1);
	return tls;
}

bool credentials_are_server(const weft_tls *tls)
{
	return tls->server;
}

/* A token is a random salt and an AEAD message under a key made from that salt, so a tier can
 * issue any number of them without a nonce ever repeating. */
static bool protect_token(const struct tier_keys *keys, const uint8_t *salt,
			  enum direction direction, uint8_t *data, size_t length)
{
	uint8_t key[MAX_HASH_LENGTH];

	return hkdf_extract(HASH_SHA256, keys->token, sizeof(keys->token), salt, TOKEN_SALT_LENGTH,
			    key) &&
	       aead_once(key, direction,
			 &(struct aead_message){ .data = data, .payload_length = length });
}

size_t credentials_seal_token(weft_tls *tls, const uint8_t *plain, size_t length, uint8_t *out)
{
	memcpy(out + TOKEN_SALT_LENGTH, plain, length);
	if (RAND_bytes(out, TOKEN_SALT_LENGTH) != 1 ||
	    !protect_token(tls->keys, out, DIRECTION_WRITE, out + TOKEN_SALT_LENGTH, length))
		return 0;
	return length + TOKEN_OVERHEAD;
}

size_t credentials_open_token(weft_tls *tls, const uint8_t *token, size_t length, uint8_t *out)
{
	for (size_t i = 0; length > TOKEN_OVERHEAD && i < tls->key_count; i++) {
		memcpy(out, token + TOKEN_SALT_LENGTH, length - TOKEN_SALT_LENGTH);
		if (protect_token(&tls->keys[i], token, DIRECTION_READ, out,
				  length - TOKEN_OVERHEAD))
			return length - TOKEN_OVERHEAD;
	}
	return 0;
}

bool credentials_reset_token(weft_tls *tls, const uint8_t *cid, size_t cid_length,
			     uint8_t token[RESET_TOKEN_LENGTH])
{
	uint8_t mac[MAX_HASH_LENGTH];

	if (!hkdf_extract(HASH_SHA256, tls->keys->reset, sizeof(tls->keys->reset), cid, cid_length,
			  mac))
		return false;
	memcpy(token, mac, RESET_TOKEN_LENGTH);
	return true;
}

uint64_t credentials_wall_time_s(void)
{
	return (uint64_t)time(NULL);
}
