#include "quic/tls/bundle.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/pkcs12.h>
#include <string.h>

#include "base/file.h"

#define MAX_FILE_SIZE (16 * MIB)
#define DASHES "-----"
/* It keeps OpenSSL from asking the terminal for one. */
#define NO_PASSPHRASE ""

static void note(struct bundle *bundle, enum bundle_other other)
{
	if (other > bundle->other)
		bundle->other = other;
}

static bool add_copies(struct bundle *bundle, STACK_OF(X509) * certificates)
{
	return X509_add_certs(bundle->certificates, certificates, X509_ADD_FLAG_UP_REF);
}

/* Each of these returns whether the DER is of its kind. */

static bool take_certificate(struct bundle *bundle, const uint8_t *der, long length)
{
	X509 *certificate = d2i_X509_AUX(NULL, &der, length);
	const bool taken = certificate &&
			   X509_add_cert(bundle->certificates, certificate, X509_ADD_FLAG_UP_REF);

	X509_free(certificate);
	return taken;
}

static bool take_pkcs7(struct bundle *bundle, const uint8_t *der, long length)
{
	PKCS7 *message = d2i_PKCS7(NULL, &der, length);
	const bool taken = message && PKCS7_type_is_signed(message) && message->d.sign &&
			   add_copies(bundle, message->d.sign->cert);

	PKCS7_free(message);
	return taken;
}

static bool take_pkcs12(struct bundle *bundle, const uint8_t *der, long length)
{
	PKCS12 *archive = d2i_PKCS12(NULL, &der, length);
	STACK_OF(X509) *certificates = NULL;

	if (!archive)
		return false;
	if (!PKCS12_parse(archive, NO_PASSPHRASE, &bundle->key, NULL, &certificates) ||
	    !add_copies(bundle, certificates))
		note(bundle, BUNDLE_ENCRYPTED_PKCS12);
	sk_X509_pop_free(certificates, X509_free);
	PKCS12_free(archive);
	return true;
}

static bool take_key(struct bundle *bundle, const uint8_t *der, long length)
{
	bundle->key = d2i_AutoPrivateKey(NULL, &der, length);
	return bundle->key;
}

static bool is_a(const ASN1_ITEM *type, const uint8_t *der, long length)
{
	ASN1_VALUE *value = ASN1_item_d2i(NULL, &der, length, type);
	const bool parsed = value;

	ASN1_item_free(value, type);
	return parsed;
}

/* The length of the SEQUENCE at the start, with its header, or 0. */
static long sequence_length(const uint8_t *der, long room)
{
	const uint8_t *content = der;
	long length;
	int tag, class;
	const int form = ASN1_get_object(&content, &length, &tag, &class, room);

	if ((form & ~1) != V_ASN1_CONSTRUCTED || tag != V_ASN1_SEQUENCE)
		return 0;
	/* BER, which some write PKCS #7 and #12 in, may leave the length open. */
	return form & 1 ? room : content - der + length;
}

static bool take_der(struct bundle *bundle, const uint8_t *der, long length)
{
	if (take_certificate(bundle, der, length) || take_pkcs7(bundle, der, length))
		return true;
	if (is_a(ASN1_ITEM_rptr(X509_REQ), der, length))
		note(bundle, BUNDLE_REQUEST);
	else if (is_a(ASN1_ITEM_rptr(X509_SIG), der, length))
		note(bundle, BUNDLE_ENCRYPTED_KEY);
	else if (is_a(ASN1_ITEM_rptr(X509_PUBKEY), der, length))
		note(bundle, BUNDLE_PUBLIC_KEY);
	else
		return !bundle->key &&
		       (take_pkcs12(bundle, der, length) || take_key(bundle, der, length));
	return true;
}

/* Returns how many bytes were understood, which are none of a text file. */
static size_t read_der(struct bundle *bundle, const struct file *file)
{
	const uint8_t *start = (const uint8_t *)file->bytes, *end = start + file->size, *at = start;

	for (long length;
	     at < end && (length = sequence_length(at, end - at)) && take_der(bundle, at, length);)
		at += length;
	return (size_t)(at - start);
}

/* Undoes what pasting does to PEM: blanks around lines, empty lines, and a block that begins on
 * the line where the last one ends. */
static bool write_tidily(BIO *out, const struct file *file)
{
	const char *end = file->bytes + file->size;

	for (const char *line = file->bytes, *next; line < end; line = next) {
		line += strspn(line, " \t");

		size_t length = strcspn(line, "\n");
		const char *joint = memmem(line, length, DASHES DASHES "BEGIN ",
					   strlen(DASHES DASHES "BEGIN "));

		if (joint)
			length = (size_t)(joint - line) + strlen(DASHES);
		next = line + length + !joint;
		if (length && (BIO_write(out, line, (int)length) <= 0 || BIO_puts(out, "\n") <= 0))
			return false;
		/* The one empty line that PEM needs ends the header of an encrypted key. */
		if (strncmp(line, "DEK-Info:", strlen("DEK-Info:")) == 0)
			BIO_puts(out, "\n");
	}
	return true;
}

/* False if it is damaged, and was to hold certificates. */
static bool take_block(struct bundle *bundle, const char *label, const char *header,
		       const uint8_t *der, long length)
{
	if (strstr(label, "CERTIFICATE REQUEST"))
		note(bundle, BUNDLE_REQUEST);
	else if (strstr(label, "CERTIFICATE") || strcmp(label, PEM_STRING_PKCS7) == 0)
		return take_certificate(bundle, der, length) || take_pkcs7(bundle, der, length);
	else if (strstr(label, "OPENSSH"))
		note(bundle, BUNDLE_SSH_KEY);
	else if (strstr(label, "ENCRYPTED") || strstr(header, "ENCRYPTED"))
		note(bundle, BUNDLE_ENCRYPTED_KEY);
	else if (strstr(label, "PRIVATE KEY"))
		note(bundle, BUNDLE_DAMAGED_KEY); /* if it turns out not to load */
	else if (strstr(label, "PUBLIC KEY"))
		note(bundle, BUNDLE_PUBLIC_KEY);
	return true;
}

static bool read_blocks(struct bundle *bundle, BIO *pem, struct error *error)
{
	for (unsigned int number = 1;; number++) {
		char *label, *header;
		uint8_t *der;
		long length;

		ERR_clear_error();

		const bool found = PEM_read_bio(pem, &label, &header, &der, &length);

		if (!found && ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE)
			return true;

		const bool whole = found && take_block(bundle, label, header, der, length);

		if (found) {
			OPENSSL_free(label);
			OPENSSL_free(header);
			OPENSSL_clear_free(der, (size_t)length);
		}
		if (!whole)
			return fail(error,
				    "%s: PEM block %u is damaged or cut short; copy it again",
				    bundle->path, number);
	}
}

static bool read_pem(struct bundle *bundle, const struct file *file, struct error *error)
{
	BIO *pem = BIO_new(BIO_s_mem());

	if (!pem || !write_tidily(pem, file)) {
		BIO_free(pem);
		return fail(error, "out of memory");
	}
	if (BIO_pending(pem))
		note(bundle, BUNDLE_UNKNOWN);
	BIO_set_mem_eof_return(pem, 0);
	BIO_set_flags(pem, BIO_FLAGS_NONCLEAR_RST);

	const bool whole = read_blocks(bundle, pem, error);

	if (whole && bundle->other >= BUNDLE_DAMAGED_KEY && BIO_reset(pem) > 0)
		bundle->key = PEM_read_bio_PrivateKey(pem, NULL, NULL, NO_PASSPHRASE);
	BIO_free(pem);
	return whole;
}

static bool read_content(struct bundle *bundle, struct file *file, struct arena **arena,
			 struct error *error)
{
	const size_t understood = read_der(bundle, file);

	if (!understood)
		return file_decode(file, arena, error) && read_pem(bundle, file, error);
	for (size_t i = understood; i < file->size; i++)
		if (!strchr("\r\n", file->bytes[i]))
			return fail(error, "%s: the DER is damaged or cut short after byte %zu",
				    file->path, understood);
	return true;
}

bool bundle_read(struct bundle *bundle, const char *path, struct error *error)
{
	struct arena *arena = NULL;
	struct file file;

	*bundle = (struct bundle){ .path = path, .certificates = sk_X509_new_null() };

	const bool read = (bundle->certificates || fail(error, "out of memory")) &&
			  file_load(&file, &arena, path, MAX_FILE_SIZE, error) &&
			  read_content(bundle, &file, &arena, error);

	arena_free(arena);
	ERR_clear_error();
	return read;
}

void bundle_free(struct bundle *bundle)
{
	sk_X509_pop_free(bundle->certificates, X509_free);
	EVP_PKEY_free(bundle->key);
}

static const char *content_of(const struct bundle *bundle)
{
	static const char *const contents[] = {
		[BUNDLE_NOTHING] = "it is empty",
		[BUNDLE_UNKNOWN] = "it has no line \"-----BEGIN ...-----\" for one, and is not "
				   "whole DER or PKCS #12 either",
		[BUNDLE_PUBLIC_KEY] = "it holds a public key",
		[BUNDLE_REQUEST] = "it holds a certificate request, which an authority has yet to "
				   "sign",
		[BUNDLE_SSH_KEY] = "it holds a key in OpenSSH's format",
		[BUNDLE_DAMAGED_KEY] = "it holds a damaged key",
		[BUNDLE_ENCRYPTED_KEY] = "it holds a key that is encrypted with a passphrase; "
					 "`openssl pkey -in FILE -out NEW` decrypts it",
		[BUNDLE_ENCRYPTED_PKCS12] = "it is PKCS #12 with a password or an old cipher; "
					    "`openssl pkcs12 -legacy -noenc -in FILE -out NEW` "
					    "unpacks it",
	};

	if (bundle->key)
		return "it holds only a private key";
	if (sk_X509_num(bundle->certificates) && bundle->other < BUNDLE_SSH_KEY)
		return "it holds only certificates";
	return contents[bundle->other];
}

bool bundle_needs_certificate(const struct bundle *bundle, struct error *error)
{
	return sk_X509_num(bundle->certificates) ||
	       fail(error, "cannot read a certificate from %s: %s", bundle->path,
		    content_of(bundle));
}

bool bundle_needs_key(const struct bundle *bundle, struct error *error)
{
	return bundle->key || fail(error, "cannot read a private key from %s: %s", bundle->path,
				   content_of(bundle));
}
