/* The scripted peer's packets. */
#include "base/hex.h"
#include "test/sim/peer.h"
#include "test/sim/seeds.h"

enum { SCRATCH_COUNT = 64, CRYPTO_PIECE = 900 };

struct scratch {
	struct cid cid;
	uint8_t reset_token[RESET_TOKEN_LENGTH];
	struct ranges ranges;
};

static struct scratch *next_scratch(void)
{
	static struct scratch scratches[SCRATCH_COUNT];
	static size_t count;

	return &scratches[count++ % SCRATCH_COUNT];
}

/* An ID spells out what it is: a mark, the connection, the path and the sequence number. */
struct cid peer_cid(const struct peer *peer, uint32_t path_id, uint64_t sequence)
{
	struct cid cid = { .length = peer->has_no_cid ? 0 : PEER_CID_LENGTH };
	struct writer out = writer_of(cid.bytes, PEER_CID_LENGTH);

	write_uint(&out, 0xee, 1);
	write_uint(&out, peer->serial, 1);
	write_uint(&out, path_id, 2);
	write_uint(&out, sequence, 4);
	return cid;
}

void peer_reset_token(const struct peer *peer, uint32_t path_id, uint64_t sequence,
		      uint8_t token[RESET_TOKEN_LENGTH])
{
	const struct cid cid = peer_cid(peer, path_id, sequence);

	memset(token, 0x7e, RESET_TOKEN_LENGTH);
	memcpy(token, cid.bytes, PEER_CID_LENGTH);
}

/* The table is large, so it is cleared only as far as it is used, and is no part of the heap that
 * tests measure. */
struct peer_path *peer_path(struct peer *peer, uint32_t path_id)
{
	static struct peer_path paths[PEER_PATHS];

	while (peer->conn.path_count <= path_id % PEER_PATHS)
		paths[peer->conn.path_count++] = (struct peer_path){ 0 };
	return &paths[path_id % PEER_PATHS];
}

struct subject_cid *peer_subject_cid(struct peer *peer, uint32_t path_id, uint64_t sequence)
{
	return &peer_path(peer, path_id)->cids[sequence % PEER_SEQUENCES];
}

struct peer_space *peer_space(struct peer *peer, struct via via)
{
	if (via.initial || via.handshake)
		return &peer->conn.stages[via.initial ? LEVEL_INITIAL : LEVEL_HANDSHAKE];
	return &peer_path(peer, via.path)->space;
}

const struct key_pair *peer_keys(struct peer *peer, enum direction direction, uint64_t generation)
{
	struct key_pair *keys = peer->conn.keys[direction];
	struct secret *secret = &peer->conn.secrets[direction];

	if (!keys[0].packet || generation >= PEER_GENERATIONS)
		return NULL;
	for (size_t i = 1; i <= generation; i++)
		if (!keys[i].packet)
			assert_true(secret_update(peer->version, secret) &&
				    key_pair_make(&keys[i], peer->version, secret));
	return &keys[generation];
}

/* Frames */

struct frame peer_new_cid(const struct peer *peer, uint32_t path_id, uint64_t sequence,
			  uint64_t retire_prior_to)
{
	struct scratch *scratch = next_scratch();

	scratch->cid = peer_cid(peer, path_id, sequence);
	peer_reset_token(peer, path_id, sequence, scratch->reset_token);
	return FRAME(NEW_CID, .path_id = path_id, .sequence = sequence,
		     .retire_prior_to = retire_prior_to,
		     .bytes = { scratch->cid.bytes, PEER_CID_LENGTH },
		     .reset_token = scratch->reset_token);
}

struct frame peer_ack(uint32_t path_id, uint64_t smallest, uint64_t largest)
{
	struct scratch *scratch = next_scratch();

	scratch->ranges = (struct ranges){ .count = 1, .one = { smallest, largest + 1 } };
	return FRAME(ACK, .path_id = path_id,
		     .ack = { .largest = largest, .ranges = &scratch->ranges, .range_count = 1 });
}

struct frame peer_stream(uint64_t stream_id, uint64_t offset, size_t length, bool fin)
{
	static const uint8_t zeros[PEER_MAX_DATAGRAM];

	return FRAME(STREAM, .stream_id = stream_id, .offset = offset, .bytes = { zeros, length },
		     .fin = fin);
}

struct frame peer_crypto(const struct peer *peer, enum level level, size_t start, size_t end)
{
	return FRAME(CRYPTO, .offset = start,
		     .bytes = { peer->conn.crypto[level].data + start, end - start });
}

/* Packets */

static void write_header(struct peer *peer, struct via via, uint64_t generation, struct writer *out)
{
	const struct span dcid = cid_span(&peer_subject_cid(peer, via.path, via.sequence)->cid);
	const struct cid scid = peer_cid(peer, 0, 0);
	const struct header header = {
		.type = via.initial ? PACKET_INITIAL
			: via.early ? PACKET_0RTT
				    : PACKET_HANDSHAKE,
		.version = peer->version,
		.dcid = dcid,
		.scid = cid_span(&scid),
		.token = via.initial ? peer->token : (struct span){ 0 },
	};

	if (via.initial || via.handshake || via.early) {
		header_write_long(out, &header, MAX_NUMBER_LENGTH);
		return;
	}
	write_uint(out,
		   HEADER_FIXED | (generation & 1) * HEADER_KEY_PHASE | (MAX_NUMBER_LENGTH - 1), 1);
	write_bytes(out, dcid.data, dcid.length);
}

/* In the form that test/fuzz/fuzz_connection.c reads. */
static void keep_seeds(const struct peer *peer, struct via via, struct span payload)
{
	uint8_t head[] = { peer->server, 0, 0, (uint8_t)payload.length };

	for (uint8_t i = 1; i < PEER_DIALECTS && peer->dialect->name; i++)
		if (strcmp(peer->dialect->name, peer_dialects[i]) == 0)
			head[0] |= (uint8_t)(i << 1);
	seed_keep("wire", TEXT(""), payload);
	if (!via.initial && !via.handshake && payload.length <= UINT8_MAX)
		seed_keep("connection", (struct span){ head, sizeof(head) }, payload);
}

void peer_seal(struct peer *peer, struct via via, struct span payload, struct writer *datagram)
{
	const uint64_t generation = peer->conn.generation - via.old_keys;
	const uint64_t number = peer_space(peer, via)->next_number++;
	const size_t size = via.initial && !via.size ? MIN_DATAGRAM_SIZE : via.size;
	struct key_pair keys = peer->conn.handshake_keys[DIRECTION_WRITE];
	uint8_t *const start = datagram->at;
	uint8_t mask[1][SAMPLE_LENGTH];

	if (via.initial) {
		keys = (struct key_pair){ 0 };
		key_pair_make_initial(&keys, peer->version, cid_span(&peer->conn.keyed_dcid),
				      peer->server);
	} else if (via.early) {
		keys = peer->conn.early_keys;
	} else if (!via.handshake) {
		const struct key_pair *current = peer_keys(peer, DIRECTION_WRITE, generation);

		assert_non_null(current);
		keys = (struct key_pair){ current->packet,
					  peer->conn.keys[DIRECTION_WRITE][0].header };
	}
	assert_non_null(keys.packet);
	keep_seeds(peer, via, payload);
	write_header(peer, via, generation, datagram);

	const size_t number_offset = (size_t)(datagram->at - start);
	const size_t header_length = number_offset + MAX_NUMBER_LENGTH;
	const size_t length =
		max_u64(payload.length, sub_or_zero(size, header_length + TAG_LENGTH));

	write_uint(datagram, number, MAX_NUMBER_LENGTH);
	assert_true(length + TAG_LENGTH <= writer_left(datagram));
	memset(datagram->at, 0, length);
	write_bytes(datagram, payload.data, payload.length);
	write_reserve(datagram, length - payload.length + TAG_LENGTH);
	if (start[0] & HEADER_LONG)
		header_set_length(start + number_offset, MAX_NUMBER_LENGTH + length + TAG_LENGTH);
	start[0] ^= via.flipped;
	assert_true(packet_seal(keys.packet, via.path, number, start, header_length, length));
	memcpy(mask, start + header_length, SAMPLE_LENGTH);
	assert_true(header_masks(keys.header, mask, 1));
	header_protect(start, number_offset, mask[0]);
	if (via.initial)
		key_pair_free(&keys);
}

void peer_seal_frames(struct peer *peer, struct via via, const struct frame *frames, size_t count,
		      struct writer *datagram)
{
	uint8_t payload[PEER_MAX_DATAGRAM];
	struct writer out = writer_of(payload, sizeof(payload));

	/* What concerns path 0 goes in the frames of RFC 9000, which hold in every dialect. */
	for (size_t i = 0; i < count; i++) {
		const bool plain = !frames[i].path_id && frames[i].type <= FRAME_DATAGRAM &&
				   !frames[i].multipath;

		assert_true(frame_write(&out, plain ? NULL : peer->dialect->frames, &frames[i]));
	}
	peer_seal(peer, via, (struct span){ payload, (size_t)(out.at - payload) }, datagram);
}

void peer_post_datagram(struct peer *peer, struct via via, struct span bytes)
{
	const struct sim_datagram datagram = {
		.to_server = !peer->server,
		.client = peer_client_address(peer, via),
		.server = via.preferred ? peer_preferred_address() : sim_server_address(false),
		.ecn = via.ecn,
		.data = (uint8_t *)bytes.data,
		.length = bytes.length,
	};

	seed_keep("wire", TEXT(""), bytes);
	peer->bytes_sent[via.link % PEER_LINKS] += bytes.length;
	sim_inject(peer->sim, &datagram, PEER_RTT_US);
}

void peer_post_payload(struct peer *peer, struct via via, struct span payload)
{
	uint8_t data[PEER_MAX_DATAGRAM];
	struct writer out = writer_of(data, sizeof(data));

	peer_seal(peer, via, payload, &out);
	peer_post_datagram(peer, via, (struct span){ data, (size_t)(out.at - data) });
}

void peer_post_frames(struct peer *peer, struct via via, const struct frame *frames, size_t count)
{
	uint8_t data[PEER_MAX_DATAGRAM];
	struct writer out = writer_of(data, sizeof(data));

	peer_seal_frames(peer, via, frames, count, &out);
	peer_post_datagram(peer, via, (struct span){ data, (size_t)(out.at - data) });
}

void peer_post_crypto(struct peer *peer)
{
	for (enum level level = LEVEL_INITIAL; level < LEVEL_EARLY && !peer->holds_crypto;
	     level++) {
		struct peer_crypto *crypto = &peer->conn.crypto[level];
		struct via via = peer->via;

		via.initial = level == LEVEL_INITIAL;
		via.handshake = level == LEVEL_HANDSHAKE;
		for (size_t end; crypto->sent < crypto->length; crypto->sent = end) {
			end = min_u64(crypto->length, crypto->sent + CRYPTO_PIECE);
			peer_post_frames(peer, via,
					 FRAMES(peer_crypto(peer, level, crypto->sent, end)));
		}
	}
}

void peer_wait(struct peer *peer)
{
	sim_run_for(peer->sim, PEER_MIN_PTO_US - US_PER_MS);
}

void peer_send_hex(struct peer *peer, struct via via, const char *payload)
{
	uint8_t bytes[PEER_MAX_DATAGRAM];
	size_t length = 0;

	assert_true(!*payload || hex_decode(payload, bytes, sizeof(bytes), &length));
	peer_post_payload(peer, via, (struct span){ bytes, length });
	peer_wait(peer);
}
