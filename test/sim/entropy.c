/* RAND_METHOD is the only source that reaches every library context. */
#define OPENSSL_SUPPRESS_DEPRECATED

#include "test/sim/entropy.h"

#include <openssl/rand.h>

#include "quic/tls/state.h"
#include "test/sim/sim.h"

/* Apart, so that what OpenSSL draws only on its first use does not shift the transport's share. */
static struct dice tls_dice, transport_dice;
static weft_tls *credentials[2];
static enum sim_early_data early_data;

static int tls_bytes(unsigned char *bytes, int length)
{
	dice_fill(&tls_dice, bytes, (size_t)length);
	return 1;
}

static int tls_status(void)
{
	return 1;
}

static void raise_early_secret(struct handshake *handshake, enum direction direction)
{
	const struct secret secret = { .suite = 0, .bytes = "the simulator's early secret" };

	assert_true(handshake->events->secret(handshake->owner, LEVEL_EARLY, direction, &secret));
}

/* Does what a back end with 0-RTT does, at the same points of a resumed handshake. */
static void play_early_data(const SSL *ssl, int where, int status)
{
	struct handshake *handshake = SSL_get_app_data(ssl);
	const OSSL_HANDSHAKE_STATE state = SSL_get_state(ssl);

	(void)status;
	if (early_data == SIM_EARLY_DATA_OFF)
		return;
	if (where == SSL_CB_CONNECT_LOOP && state == TLS_ST_CW_CLNT_HELLO &&
	    SSL_SESSION_has_ticket(SSL_get_session(ssl)))
		raise_early_secret(handshake, DIRECTION_WRITE);
	if (early_data == SIM_EARLY_DATA_REJECTED || !SSL_session_reused(ssl))
		return;
	if (where == SSL_CB_ACCEPT_LOOP && state == TLS_ST_SW_SRVR_HELLO)
		raise_early_secret(handshake, DIRECTION_READ);
	handshake->result.early_data = true;
}

void sim_set_early_data(enum sim_early_data fate)
{
	early_data = fate;
}

static weft_tls *make_credentials(bool server)
{
	const struct weft_tls_options options = {
		.size = sizeof(options), .server = server, .insecure = !server, .alpn = SIM_ALPN
	};
	weft_tls *tls;
	char why[256];

	if (weft_tls_new(&options, &tls, why, sizeof(why)))
		fail_msg("%s", why);
	/* So that a seed plays the same, whichever groups the system prefers. */
	assert_true(SSL_CTX_set1_groups_list(tls->context, "X25519"));
	SSL_CTX_set_info_callback(tls->context, play_early_data);
	return tls;
}

void sim_entropy_seed(uint64_t seed)
{
	static const RAND_METHOD method = { .bytes = tls_bytes,
					    .pseudorand = tls_bytes,
					    .status = tls_status };

	if (!credentials[0]) {
		assert_true(RAND_set_rand_method(&method));
		credentials[false] = make_credentials(false);
		credentials[true] = make_credentials(true);
	}
	early_data = SIM_EARLY_DATA_OFF;
	tls_dice.state = seed;
	transport_dice.state = ~seed;
}

void sim_entropy_hook(void *user, uint8_t *bytes, size_t length)
{
	(void)user;
	dice_fill(&transport_dice, bytes, length);
}

weft_tls *sim_credentials(bool server)
{
	return credentials[server];
}
