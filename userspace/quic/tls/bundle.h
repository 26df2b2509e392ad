/* The certificates and the private key in a file, whatever its format: PEM in any encoding, DER,
 * PKCS #7 or PKCS #12. */
#pragma once

#include <openssl/x509.h>

#include "base/error.h"

/* What else a file holds. The later, the better it explains why something is missing. */
enum bundle_other {
	BUNDLE_NOTHING,
	BUNDLE_UNKNOWN,
	BUNDLE_PUBLIC_KEY,
	BUNDLE_REQUEST,
	BUNDLE_SSH_KEY,
	BUNDLE_DAMAGED_KEY,
	BUNDLE_ENCRYPTED_KEY,
	BUNDLE_ENCRYPTED_PKCS12,
};

struct bundle {
	const char *path;
	STACK_OF(X509) * certificates; /* in the file's order */
	EVP_PKEY *key;		       /* the first, or NULL */
	enum bundle_other other;
};

/* Fails for a file that cannot be read or has a damaged certificate. Free it either way. */
bool bundle_read(struct bundle *bundle, const char *path, struct error *error);
void bundle_free(struct bundle *bundle);

/* Both say what the file holds instead, and how to get what is wanted. */
bool bundle_needs_certificate(const struct bundle *bundle, struct error *error);
bool bundle_needs_key(const struct bundle *bundle, struct error *error);
