/* What weft_tls has besides handshakes: the keys that a tier shares, and its certificates' dates.
 */
#pragma once

#include <weft/weft.h>

enum {
	RESET_TOKEN_LENGTH = 16,
	TOKEN_OVERHEAD = 32,
};

weft_tls *credentials_hold(weft_tls *tls);
bool credentials_are_server(const weft_tls *tls);

/* When a certificate and the intermediates above it are all valid, in seconds since 1970. */
struct validity {
	char *file; /* NULL for the self-signed one */
	int64_t not_before_s;
	int64_t not_after_s;
	bool issuer_ends_first;
};

/* Of a server's certificates in their order, and NULL after the last. */
const struct validity *credentials_validity(const weft_tls *tls, size_t index);

/* Seals and opens address tokens. Both return the length written, or 0 on failure. `out` needs
 * `length` + TOKEN_OVERHEAD bytes for sealing and `length` for opening. */
size_t credentials_seal_token(weft_tls *tls, const uint8_t *plain, size_t length, uint8_t *out);
size_t credentials_open_token(weft_tls *tls, const uint8_t *token, size_t length, uint8_t *out);
/* Runs for every issued connection ID, on clients too. */
bool credentials_reset_token(weft_tls *tls, const uint8_t *cid, size_t cid_length,
			     uint8_t token[RESET_TOKEN_LENGTH]);
/* Seconds since 1970, as TLS sees them. Tokens travel between hosts, which share no other time. */
uint64_t credentials_wall_time_s(void);
