/* The scripted peer's life and its handshake. */
#include "test/sim/peer.h"

#include <stdlib.h>

#include "base/address.h"
#include "base/hex.h"
#include "test/sim/entropy.h"
#include "test/sim/seeds.h"

enum { FIRST_PORT = 20000, PATH_LIMIT = 7 };

const char *const peer_dialects[PEER_DIALECTS] = { "off",      "draft-21",	   "draft-18",
						   "draft-07", "explicit-path-id", "simple" };

union weft_address peer_client_address(const struct peer *peer, struct via via)
{
	if (peer->server)
		return sim_client_address(&peer->sim->clients[0], &peer->sim->links[via.link]);
	return address_from_ip((const uint8_t[]){ 198, 51, 100, via.link }, 4,
			       (uint16_t)(FIRST_PORT + via.port));
}

union weft_address peer_preferred_address(void)
{
	return address_from_ip((const uint8_t[]){ 192, 0, 2, 2 }, 4, 4433);
}

/* TLS */

static bool on_secret(void *owner, enum level level, enum direction direction,
		      const struct secret *secret)
{
	struct peer *peer = owner;

	if (level == LEVEL_EARLY)
		return key_pair_make(&peer->conn.early_keys, peer->version, secret);
	if (level == LEVEL_HANDSHAKE)
		return key_pair_make(&peer->conn.handshake_keys[direction], peer->version, secret);
	peer->conn.secrets[direction] = *secret;
	return key_pair_make(&peer->conn.keys[direction][0], peer->version, secret);
}

static bool on_output(void *owner, enum level level, const uint8_t *data, size_t length)
{
	struct peer_crypto *crypto = &((struct peer *)owner)->conn.crypto[level];

	assert_true(crypto->length + length <= sizeof(crypto->data));
	memcpy(crypto->data + crypto->length, data, length);
	crypto->length += length;
	return true;
}

static bool on_subject_params(void *owner, const uint8_t *data, size_t length)
{
	struct peer *peer = owner;
	struct params *params = &peer->conn.subject_params;

	*params = (struct params){ .limits = limits_default() };
	for (size_t i = 0; i < ARRAY_SIZE(peer->dialect->param_ids); i++)
		if (peer->dialect->param_ids[i])
			params_add_flag(params, peer->dialect->param_ids[i]);
	assert_null(params_decode((struct span){ data, length }, !peer->server, params));
	memcpy(peer_subject_cid(peer, 0, 0)->reset_token, params->reset_token, RESET_TOKEN_LENGTH);
	if (params->preferred.present)
		peer_subject_cid(peer, peer->dialect->preferred_path_id, 1)->cid =
			params->preferred.cid;
	return true;
}

static size_t on_local_params(void *owner, uint8_t data[MAX_PARAMS_LENGTH])
{
	struct peer *peer = owner;
	struct params params = peer->params;
	struct writer out = writer_of(data, MAX_PARAMS_LENGTH);
	size_t extra = 0;

	params.initial_scid = (struct optional_cid){ true, peer_cid(peer, 0, 0) };
	if (peer->server) {
		params.original_dcid = (struct optional_cid){ true, peer->conn.original_dcid };
		params.retry_scid =
			(struct optional_cid){ peer->conn.retried, peer->conn.keyed_dcid };
		params.has_reset_token = true;
		peer_reset_token(peer, 0, 0, params.reset_token);
	}
	if (peer->edit_params)
		peer->edit_params(&params);
	params_encode(&out, &params);
	if (peer->extra_params)
		assert_true(hex_decode(peer->extra_params, out.at, writer_left(&out), &extra));
	write_reserve(&out, extra);
	seed_keep("wire", TEXT(""), (struct span){ data, (size_t)(out.at - data) });
	return (size_t)(out.at - data);
}

static void on_ticket(void *owner, const uint8_t *data, size_t length)
{
	struct peer *peer = owner;

	assert_true(length <= sizeof(peer->new_ticket));
	memcpy(peer->new_ticket, data, length);
	peer->new_ticket_length = length;
}

static void start_tls(struct peer *peer)
{
	static const struct handshake_events events = {
		.secret = on_secret,
		.output = on_output,
		.peer_params = on_subject_params,
		.local_params = on_local_params,
		.ticket = on_ticket,
	};
	const struct handshake_options options = {
		.tls = sim_credentials(peer->server),
		.events = &events,
		.owner = peer,
		.server_name = peer->server ? NULL : SIM_SERVER_NAME,
		.ticket = peer->ticket.data,
		.ticket_length = peer->ticket.length,
	};

	peer->conn.tls = handshake_new(&options);
	assert_non_null(peer->conn.tls);
}

/* Life */

static void announce_dialect(struct peer *peer)
{
	const uint64_t *ids = peer->dialect->param_ids;

	if (peer->dialect == &dialect_explicit) {
		params_add_flag(&peer->params, ids[0]);
		params_add_flag(&peer->params, ids[1]);
	} else if (ids[0]) {
		params_add_integer(&peer->params, ids[0],
				   peer->dialect == &dialect_simple ? 1 : PATH_LIMIT);
	}
}

static struct limits generous_limits(void)
{
	struct limits limits = limits_default();

	limits.initial_max_data = 1024 * MIB;
	limits.initial_max_stream_data_bidi_local = 1024 * MIB;
	limits.initial_max_stream_data_bidi_remote = 1024 * MIB;
	limits.initial_max_stream_data_uni = 1024 * MIB;
	limits.initial_max_streams_bidi = 100;
	limits.initial_max_streams_uni = 100;
	limits.active_connection_id_limit = 12;
	return limits;
}

static struct peer *peer_new(bool server, const char *dialect,
			     const struct weft_endpoint_options *given)
{
	struct weft_endpoint_options options = given ? *given : (struct weft_endpoint_options){ 0 };
	struct peer *peer = calloc(1, sizeof(*peer));
	struct dialect_offer offer;

	assert_non_null(peer);
	assert_true(dialect_parse_offer(dialect, &offer, NULL, 0));
	peer->server = server;
	peer->dialect = offer.count ? offer.dialects[0] : &dialect_plain;
	peer->version = server ? 0 : WEFT_QUIC_V1;
	peer->params.limits = generous_limits();
	announce_dialect(peer);
	list_init(&peer->heard);

	peer->sim = sim_new(1);
	peer->sim->tap = peer_tap;
	peer->sim->user = peer;
	for (size_t i = 0; i < PEER_LINKS; i++)
		sim_add_link(peer->sim, SIM_WIRE(100, 5));
	if (!options.multipath)
		options.multipath = dialect;
	subject_start(peer, options);
	return peer;
}

struct peer *peer_client(const char *dialect, const struct weft_endpoint_options *options)
{
	return peer_new(false, dialect, options);
}

struct peer *peer_server(const char *dialect, const struct weft_endpoint_options *options)
{
	return peer_new(true, dialect, options);
}

void peer_start_over(struct peer *peer)
{
	struct peer_conn *conn = &peer->conn;

	handshake_free(conn->tls);
	key_pair_free(&conn->early_keys);
	for (size_t direction = 0; direction < 2; direction++) {
		key_pair_free(&conn->handshake_keys[direction]);
		for (size_t i = 0; i < PEER_GENERATIONS; i++)
			key_pair_free(&conn->keys[direction][i]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(conn->stages); i++)
		ranges_free(&conn->stages[i].received);
	for (uint32_t i = 0; i < conn->path_count; i++)
		ranges_free(&peer_path(peer, i)->space.received);
	memset(conn, 0, sizeof(*conn));
	peer_forget(peer);
	if (peer->server)
		start_tls(peer);
	else
		peer->serial++;
}

/* In the form that test/fuzz/fuzz_tls.c reads. */
static void keep_tls_seed(const struct peer *peer)
{
	uint8_t seed[sizeof(peer->conn.crypto)];
	struct writer out = writer_of(seed, sizeof(seed));

	write_uint(&out, !peer->server, 1);
	for (enum level level = LEVEL_INITIAL; level < LEVEL_EARLY; level++) {
		write_uint(&out, level, 1);
		write_uint(&out, peer->conn.crypto[level].length, 2);
		write_bytes(&out, peer->conn.crypto[level].data, peer->conn.crypto[level].length);
	}
	seed_keep("tls", TEXT(""), (struct span){ seed, (size_t)(out.at - seed) });
}

void peer_free(struct peer *peer)
{
	keep_tls_seed(peer);
	sim_free(peer->sim);
	peer->server = false;
	peer_start_over(peer);
	free(peer);
}

static void begin_as_client(struct peer *peer)
{
	struct peer_conn *conn = &peer->conn;
	struct handshake_failure failure;

	if (!conn->original_dcid.length) {
		conn->original_dcid.length = MIN_INITIAL_DCID_LENGTH;
		dice_fill(&peer->sim->dice, conn->original_dcid.bytes, MIN_INITIAL_DCID_LENGTH);
	}
	peer_subject_cid(peer, 0, 0)->cid = conn->keyed_dcid = conn->original_dcid;
	assert_true(handshake_feed(conn->tls, LEVEL_INITIAL, NULL, 0, &failure));
	peer_post_crypto(peer);
}

void peer_begin(struct peer *peer)
{
	start_tls(peer);
	if (!peer->server) {
		begin_as_client(peer);
		return;
	}

	const struct weft_connect_options options = {
		.size = sizeof(options),
		.server_name = SIM_SERVER_NAME,
		.local = peer_client_address(peer, peer->via),
		.remote = sim_server_address(false),
		.user = &peer->subject,
	};

	assert_int_equal(weft_connect(peer->subject.endpoint, &options, peer->sim->now_us,
				      &peer->subject.conn),
			 0);
}

struct peer *peer_finish(struct peer *peer)
{
	SIM_AWAIT_WITHIN(peer->sim, peer->conn.confirmed, 10 * US_PER_S);
	peer_wait(peer);
	assert_non_null(peer->subject.conn);
	return peer;
}

struct peer *peer_establish(struct peer *peer)
{
	peer_begin(peer);
	return peer_finish(peer);
}

struct peer *peer_resume(struct peer *peer)
{
	peer_establish(peer);
	PEER_SEND(peer, FRAME(CLOSE));
	SIM_AWAIT(peer->sim, !subject_stats(peer).connections);
	peer_start_over(peer);
	peer->subject = (struct subject){ .endpoint = peer->subject.endpoint };
	peer->ticket = (struct span){ peer->new_ticket, peer->new_ticket_length };
	sim_set_early_data(SIM_EARLY_DATA_ACCEPTED);
	return peer;
}

void peer_follow_retry(struct peer *peer)
{
	static uint8_t token[PEER_MAX_DATAGRAM];
	struct header retry;

	assert_true(header_parse(peer->datagram, peer->datagram_length, 0, &retry));
	assert_int_equal(retry.type, PACKET_RETRY);
	peer->token = (struct span){ memcpy(token, retry.token.data, retry.token.length),
				     retry.token.length };
	peer_subject_cid(peer, 0, 0)->cid = peer->conn.keyed_dcid = cid_from(retry.scid);
	peer->conn.crypto[LEVEL_INITIAL].sent = 0;
	peer_post_crypto(peer);
}

void peer_open_path(struct peer *peer, uint32_t path_id)
{
	const struct via via = VIA_PATH(path_id, .size = MIN_DATAGRAM_SIZE);
	const union weft_address local = peer_client_address(peer, via);
	uint32_t opened;

	PEER_SEND(peer, peer_new_cid(peer, path_id, peer->dialect->one_sequence ? path_id : 0, 0));
	if (peer->server) {
		assert_int_equal(weft_path_open(peer->subject.conn, &local, NULL, &opened), 0);
		assert_int_equal(opened, path_id);
		peer_wait(peer);
	} else {
		PEER_SEND_VIA(peer, via, FRAME(PATH_CHALLENGE, .bytes = TEXT("new path")));
	}
	assert_int_equal(subject_path(peer, path_id).state, WEFT_PATH_ACTIVE);
}
