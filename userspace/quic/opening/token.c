/* An endpoint that shares no keys with balancers seals its tokens under its credentials. Inside is:
 * kind (1), QUIC version (4), time of issue in seconds (8), and then
 *
 *   Retry:      IP address, port (2), the Retry's source ID, the original destination ID
 *   NEW_TOKEN:  IP addresses
 *
 * Addresses and IDs have one byte of length in front. */
#include "quic/opening/token.h"

#include "base/address.h"
#include "quic/conn.h"
#include "quic/packet.h"

enum { MAX_PLAIN_LENGTH = MAX_TOKEN_LENGTH - TOKEN_OVERHEAD };

_Static_assert(sizeof(struct new_token) <= MAX_TOKEN_LENGTH, "shared tokens fit");

static struct span ip_of(const union weft_address *address)
{
	struct span ip;

	ip.data = address_ip(address, &ip.length);
	return ip;
}

static struct writer begin(uint8_t plain[MAX_PLAIN_LENGTH], enum token_kind kind, uint32_t version)
{
	struct writer out = writer_of(plain, MAX_PLAIN_LENGTH);

	write_uint(&out, kind, 1);
	write_uint(&out, version, 4);
	write_uint(&out, credentials_wall_time_s(), 8);
	return out;
}

bool token_share_keys(weft_endpoint *endpoint, const uint8_t (*keys)[RETRY_KEY_LENGTH],
		      size_t count)
{
	return shared_keys_set(&endpoint->shared_keys, keys, count);
}

/* The new ID is one of ours, so that a balancer sends the second attempt here too. */
static size_t seal_retry(weft_endpoint *endpoint, const union weft_address *client,
			 const struct header *initial, struct cid *retry_scid,
			 uint8_t token[MAX_TOKEN_LENGTH])
{
	uint8_t plain[MAX_PLAIN_LENGTH];
	struct writer out = begin(plain, TOKEN_KIND_RETRY, initial->version);

	if (!endpoint_new_cid(endpoint, 0, retry_scid))
		return 0;
	write_cid(&out, ip_of(client));
	write_uint(&out, address_port(client), 2);
	write_cid(&out, cid_span(retry_scid));
	write_cid(&out, initial->dcid);
	return credentials_seal_token(endpoint->tls, plain, (size_t)(out.at - plain), token);
}

size_t token_make_retry(weft_endpoint *endpoint, const union weft_address *client,
			const struct header *initial, struct cid *retry_scid,
			uint8_t token[MAX_TOKEN_LENGTH])
{
	struct retry_token shared;

	if (!endpoint->shared_keys.count)
		return seal_retry(endpoint, client, initial, retry_scid, token);
	if (!shared_token_make_retry(&endpoint->shared_keys, client, initial,
				     credentials_wall_time_s(), &shared, retry_scid))
		return 0;
	memcpy(token, &shared, sizeof(shared));
	return sizeof(shared);
}

static size_t seal_new_token(const weft_conn *conn, const union weft_address *const *clients,
			     size_t count, uint8_t token[MAX_TOKEN_LENGTH])
{
	uint8_t plain[MAX_PLAIN_LENGTH];
	struct writer out = begin(plain, TOKEN_KIND_NEW_TOKEN, conn->version);

	for (size_t i = 0; i < count; i++)
		if (writer_left(&out) > ip_of(clients[i]).length)
			write_cid(&out, ip_of(clients[i]));
	return credentials_seal_token(conn->endpoint->tls, plain, (size_t)(out.at - plain), token);
}

/* A client cannot tell which token suits which address, so each is good for all that are
 * validated (multipath 3.1.3), as far as they fit. */
static size_t make_new_token(weft_conn *conn, uint8_t token[MAX_TOKEN_LENGTH])
{
	struct shared_keys *keys = &conn->endpoint->shared_keys;
	const union weft_address *clients[NEW_TOKEN_MAX_TAGS];
	struct new_token shared;
	size_t count = 0;

	FOR_EACH_PATH (path, conn)
		if (path->route.validated && count < ARRAY_SIZE(clients))
			clients[count++] = &path->route.remote;
	if (!keys->count)
		return seal_new_token(conn, clients, count, token);

	const size_t length = shared_token_make_new(keys, clients, count, conn->version,
						    credentials_wall_time_s(), &shared);

	memcpy(token, &shared, length);
	return length;
}

bool new_token_write(struct packet *packet)
{
	weft_conn *conn = packet->conn;
	uint8_t token[MAX_TOKEN_LENGTH];

	if (!(conn->pending & frame_bit(FRAME_NEW_TOKEN)))
		return true;

	const struct frame frame = { .type = FRAME_NEW_TOKEN,
				     .bytes = { token, make_new_token(conn, token) } };

	if (frame.bytes.length && !packet_add(packet, &frame))
		return false;
	conn->pending &= ~frame_bit(FRAME_NEW_TOKEN);
	return true;
}

static bool read_equal(struct reader *in, struct span expected)
{
	const struct cid bytes = read_cid(in);

	return span_equal(cid_span(&bytes), expected);
}

static enum token_verdict check_sealed(weft_endpoint *endpoint, const union weft_address *client,
				       const struct header *initial, struct cid *original_dcid)
{
	const struct span token = initial->token;
	uint8_t plain[MAX_TOKEN_LENGTH];

	if (!token.length || token.length > MAX_TOKEN_LENGTH)
		return TOKEN_NONE;

	struct reader in = reader_of(
		plain, credentials_open_token(endpoint->tls, token.data, token.length, plain));
	const uint64_t kind = read_uint(&in, 1);
	const uint64_t version = read_uint(&in, 4);
	const uint64_t issued_s = read_uint(&in, 8);
	const uint64_t now_s = credentials_wall_time_s();
	const bool valid = version == initial->version && issued_s <= now_s + CLOCK_SKEW_S &&
			   now_s <= issued_s + (kind == TOKEN_KIND_RETRY ? RETRY_LIFETIME_S
									 : NEW_TOKEN_LIFETIME_S);

	if (kind == TOKEN_KIND_RETRY) {
		if (!valid || !read_equal(&in, ip_of(client)) ||
		    read_uint(&in, 2) != address_port(client) || !read_equal(&in, initial->dcid))
			return TOKEN_BAD_RETRY;
		*original_dcid = read_cid(&in);
		return TOKEN_RETRY;
	}
	while (kind == TOKEN_KIND_NEW_TOKEN && valid && reader_left(&in))
		if (read_equal(&in, ip_of(client)))
			return TOKEN_ADDRESS;
	return TOKEN_NONE;
}

enum token_verdict token_check(weft_endpoint *endpoint, const union weft_address *client,
			       const struct header *initial, struct cid *original_dcid)
{
	const enum token_verdict verdict = shared_token_check(
		&endpoint->shared_keys, client, initial, credentials_wall_time_s(), original_dcid);

	return verdict == TOKEN_NONE ? check_sealed(endpoint, client, initial, original_dcid)
				     : verdict;
}

bool token_check_probe(weft_endpoint *endpoint, const union weft_address *sender,
		       const struct header *probe)
{
	return probe->version == PROBE_VERSION &&
	       shared_token_check_probe(&endpoint->shared_keys, sender, probe->token,
					credentials_wall_time_s());
}
