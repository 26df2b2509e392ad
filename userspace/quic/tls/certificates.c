/* A server's certificates: reading them, making one where none is given, and choosing by SNI. */
#include <openssl/err.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>

#include "quic/tls/bundle.h"
#include "quic/tls/state.h"

enum { DAY_S = 24 * 3600 };

static int64_t seconds_of(const ASN1_TIME *time)
{
	struct tm parts;

	return ASN1_TIME_to_tm(time, &parts) ? timegm(&parts) : 0;
}

static bool is_valid_now(const X509 *certificate)
{
	const int64_t now_s = (int64_t)credentials_wall_time_s();

	return seconds_of(X509_get0_notBefore(certificate)) <= now_s &&
	       now_s <= seconds_of(X509_get0_notAfter(certificate));
}

/* A chain may come in any order. Of the certificates that the key belongs to, the leaf is the first
 * that is valid now, or else the first. The others are dropped. */
static X509 *take_leaf(STACK_OF(X509) * chain, const EVP_PKEY *key)
{
	X509 *leaf = NULL;

	for (int i = 0; i < sk_X509_num(chain); i++) {
		if (!X509_check_private_key(sk_X509_value(chain, i), key))
			continue;

		X509 *candidate = sk_X509_delete(chain, i--);
		const bool better = !leaf || (!is_valid_now(leaf) && is_valid_now(candidate));

		X509_free(better ? leaf : candidate);
		leaf = better ? candidate : leaf;
	}
	ERR_clear_error();
	return leaf;
}

/* Takes the first issuer from `start` on that is valid now, and drops those that are not, which a
 * client might pick. Without a valid one, it takes the first that has the issuer's name. */
static X509 *take_issuer(STACK_OF(X509) * chain, int start, X509 *subject)
{
	X509 *first = NULL, *valid = NULL;

	for (int i = start; !valid && i < sk_X509_num(chain); i++) {
		X509 *candidate = sk_X509_value(chain, i);

		if (X509_check_issued(candidate, subject) != X509_V_OK)
			continue;
		first = first ? first : candidate;
		if (is_valid_now(candidate) &&
		    X509_verify(subject, X509_get0_pubkey(candidate)) == 1)
			valid = candidate;
	}
	for (int i = sk_X509_num(chain) - 1; valid && i >= start; i--) {
		X509 *other = sk_X509_value(chain, i);

		if (other != valid && !is_valid_now(other) &&
		    X509_check_issued(other, subject) == X509_V_OK)
			X509_free(sk_X509_delete(chain, i));
	}
	ERR_clear_error();
	return first ? sk_X509_delete_ptr(chain, valid ? valid : first) : NULL;
}

/* Puts each issuer right after what it signed, and returns how many there are. Others follow. */
static int order_chain(STACK_OF(X509) * chain, X509 *leaf)
{
	int placed = 0;

	for (X509 *subject = leaf; (subject = take_issuer(chain, placed, subject));)
		sk_X509_insert(chain, subject, placed++);
	return placed;
}

/* A root does not count, as clients go by their own copy. */
static void find_validity(struct certificate *certificate, int issuer_count)
{
	struct validity *validity = &certificate->validity;

	validity->not_before_s = seconds_of(X509_get0_notBefore(certificate->leaf));
	validity->not_after_s = seconds_of(X509_get0_notAfter(certificate->leaf));
	for (int i = 0; i < issuer_count; i++) {
		X509 *issuer = sk_X509_value(certificate->chain, i);
		const int64_t not_before_s = seconds_of(X509_get0_notBefore(issuer));
		const int64_t not_after_s = seconds_of(X509_get0_notAfter(issuer));

		if (X509_self_signed(issuer, false) == 1)
			break;
		if (not_before_s > validity->not_before_s)
			validity->not_before_s = not_before_s;
		if (not_after_s < validity->not_after_s) {
			validity->not_after_s = not_after_s;
			validity->issuer_ends_first = true;
		}
	}
}

/* Takes what it needs out of the bundles. */
static bool assemble(struct certificate *certificate, struct bundle *chain, struct bundle *key,
		     struct error *error)
{
	if (chain->key && !sk_X509_num(chain->certificates) && sk_X509_num(key->certificates))
		return fail(error,
			    "the certificate and the key are swapped: %s holds the key, and %s "
			    "the certificate",
			    chain->path, key->path);
	if (!bundle_needs_certificate(chain, error) || !bundle_needs_key(key, error))
		return false;
	certificate->leaf = take_leaf(chain->certificates, key->key);
	if (!certificate->leaf)
		return fail(error,
			    "%s is not the key of %s: it belongs to no certificate in that file",
			    key->path, chain->path);
	certificate->chain = chain->certificates;
	certificate->key = key->key;
	chain->certificates = NULL;
	key->key = NULL;
	find_validity(certificate, order_chain(certificate->chain, certificate->leaf));
	return (certificate->validity.file = strdup(chain->path)) || fail(error, "out of memory");
}

static bool read_certificate(struct certificate *certificate, const struct weft_certificate *files,
			     struct error *error)
{
	struct bundle chain = { 0 }, key = { 0 };

	if (!files->chain_file || !files->key_file)
		return fail(error, "a certificate needs both its chain file and its key file");

	const bool read = bundle_read(&chain, files->chain_file, error) &&
			  bundle_read(&key, files->key_file, error) &&
			  assemble(certificate, &chain, &key, error);

	bundle_free(&chain);
	bundle_free(&key);
	return read;
}

static bool make_self_signed(struct certificate *certificate, struct error *error)
{
	X509_EXTENSION *names = X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name,
						    "DNS:localhost,IP:127.0.0.1,IP:::1");
	X509 *leaf = certificate->leaf = X509_new();
	EVP_PKEY *key = certificate->key = EVP_EC_gen("P-256");
	uint64_t serial;
	const bool made =
		names && leaf && key && RAND_bytes((uint8_t *)&serial, sizeof(serial)) == 1 &&
		X509_set_version(leaf, X509_VERSION_3) &&
		ASN1_INTEGER_set_uint64(X509_get_serialNumber(leaf), serial >> 2 | 1ULL << 62) &&
		X509_gmtime_adj(X509_getm_notBefore(leaf), -DAY_S) &&
		X509_gmtime_adj(X509_getm_notAfter(leaf), 365L * DAY_S) &&
		X509_NAME_add_entry_by_txt(X509_get_subject_name(leaf), "CN", MBSTRING_ASC,
					   (const uint8_t *)"localhost", -1, -1, 0) &&
		X509_set_issuer_name(leaf, X509_get_subject_name(leaf)) &&
		X509_set_pubkey(leaf, key) && X509_add_ext(leaf, names, -1) &&
		X509_sign(leaf, key, EVP_sha256());

	X509_EXTENSION_free(names);
	if (made)
		find_validity(certificate, 0);
	return made || fail_openssl(error, "cannot make a self-signed certificate");
}

/* OpenSSL holds one certificate for each type of key, and takes the best that the client can
 * verify. Going backwards leaves it the first of each type. */
static bool offer_matches(SSL *ssl, const char *name, unsigned flags)
{
	const weft_tls *tls = credentials_of(ssl);
	bool found = false;

	for (size_t i = tls->certificate_count; i--;) {
		const struct certificate *certificate = &tls->certificates[i];

		if (X509_check_host(certificate->leaf, name, 0, flags, NULL) != 1)
			continue;
		if (!found)
			SSL_certs_clear(ssl);
		found = true;
		SSL_use_cert_and_key(ssl, certificate->leaf, certificate->key, certificate->chain,
				     true);
	}
	return found;
}

static int choose(SSL *ssl, void *unused)
{
	const char *name = SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name);

	(void)unused;
	if (name && !offer_matches(ssl, name, X509_CHECK_FLAG_NO_WILDCARDS))
		offer_matches(ssl, name, 0);
	return 1;
}

bool certificates_load(weft_tls *tls, const struct weft_tls_options *options, struct error *error)
{
	const size_t count = max_u64(options->certificate_count, 1);

	tls->certificates = calloc(count, sizeof(*tls->certificates));
	if (!tls->certificates)
		return fail(error, "out of memory");
	tls->certificate_count = count;

	/* OpenSSL refuses a weak one only when it is used, so each is tried. The context keeps the
	 * first. */
	for (size_t i = count; i--;) {
		const struct weft_certificate *files =
			options->certificate_count ? &options->certificates[i] : NULL;
		struct certificate *certificate = &tls->certificates[i];
		SSL *trial = NULL;

		if (!(files ? read_certificate(certificate, files, error)
			    : make_self_signed(certificate, error)))
			return false;

		const bool usable =
			i ? (trial = SSL_new(tls->context)) &&
					SSL_use_cert_and_key(trial, certificate->leaf,
							     certificate->key, certificate->chain,
							     true)
			  : SSL_CTX_use_cert_and_key(tls->context, certificate->leaf,
						     certificate->key, certificate->chain, true);

		SSL_free(trial);
		if (!usable)
			return fail_openssl(error, "cannot use %s",
					    files ? files->chain_file
						  : "a self-signed certificate");
	}
	if (count > 1)
		SSL_CTX_set_cert_cb(tls->context, choose, NULL);
	return true;
}

const struct validity *credentials_validity(const weft_tls *tls, size_t index)
{
	return index < tls->certificate_count ? &tls->certificates[index].validity : NULL;
}

void certificates_free(weft_tls *tls)
{
	for (size_t i = 0; i < tls->certificate_count; i++) {
		X509_free(tls->certificates[i].leaf);
		sk_X509_pop_free(tls->certificates[i].chain, X509_free);
		EVP_PKEY_free(tls->certificates[i].key);
		free(tls->certificates[i].validity.file);
	}
	free(tls->certificates);
}
