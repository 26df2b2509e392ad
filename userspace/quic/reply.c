#include "quic/reply.h"

#include "quic/conn.h"
#include "quic/opening/token.h"
#include "quic/packet.h"
#include "quic/send.h"
#include "quic/train.h"

enum {
	MAX_REPLIES = 256,
	MAX_REPLY_SIZE = 544, /* Version Negotiation may repeat two IDs of 255 bytes */
	MAX_RESET_SIZE = 64,
};

#define RESERVED_VERSION 0x1a2a3a4au

struct reply {
	union weft_address local;
	union weft_address remote;
	size_t length;
	uint8_t data[MAX_REPLY_SIZE];
};

static bool has_room(const weft_endpoint *endpoint)
{
	return endpoint->replies.count < MAX_REPLIES;
}

static bool enqueue(weft_endpoint *endpoint, const struct weft_datagram *cause, const uint8_t *data,
		    const uint8_t *end)
{
	struct reply *reply =
		has_room(endpoint) ? ring_push(&endpoint->replies, sizeof(*reply)) : NULL;

	if (!reply)
		return false;
	reply->local = *cause->local;
	reply->remote = *cause->remote;
	reply->length = (size_t)(end - data);
	memcpy(reply->data, data, reply->length);
	return true;
}

bool reply_send(weft_endpoint *endpoint, struct weft_train *train)
{
	if (!endpoint->replies.count)
		return false;

	const struct reply *reply = ring_at(&endpoint->replies, 0, sizeof(*reply));

	memcpy(train_next(train), reply->data, reply->length);
	train_add(train, reply->length, &reply->local, &reply->remote);
	ring_pop(&endpoint->replies, 1);
	return true;
}

void reply_versions(weft_endpoint *endpoint, const struct weft_datagram *datagram,
		    const struct header *header)
{
	const struct header ours = { .type = PACKET_VERSION_NEGOTIATION,
				     .dcid = header->scid,
				     .scid = header->dcid };
	uint8_t data[MAX_REPLY_SIZE];
	struct writer out = writer_of(data, sizeof(data));

	header_write_long(&out, &ours, 1);
	write_uint(&out, endpoint->options.version, 4);
	write_uint(&out, version_other(endpoint->options.version), 4);
	/* A client ignores a list that holds the version it tried. */
	if (header->version != RESERVED_VERSION)
		write_uint(&out, RESERVED_VERSION, 4);
	if (token_check_probe(endpoint, datagram->remote, header))
		write_uint(&out, PROBE_ACCEPTED_VERSION, 4);
	enqueue(endpoint, datagram, data, out.at);
}

void reply_retry(weft_endpoint *endpoint, const struct weft_datagram *datagram,
		 const struct header *header)
{
	struct header ours = { .type = PACKET_RETRY,
			       .version = header->version,
			       .dcid = header->scid };
	uint8_t data[MAX_REPLY_SIZE];
	struct writer out = writer_of(data, sizeof(data) - TAG_LENGTH);
	uint8_t token[MAX_TOKEN_LENGTH];
	struct cid scid;

	if (!has_room(endpoint))
		return;
	ours.token = (struct span){ token, token_make_retry(endpoint, datagram->remote, header,
							    &scid, token) };
	if (!ours.token.length)
		return;
	ours.scid = cid_span(&scid);
	header_write_long(&out, &ours, 1);
	if (retry_tag(header->version, header->dcid.data, header->dcid.length, data,
		      (size_t)(out.at - data), out.at))
		endpoint->stats.retries_sent +=
			enqueue(endpoint, datagram, data, out.at + TAG_LENGTH);
}

void reply_refusal(weft_endpoint *endpoint, const struct weft_datagram *datagram,
		   const struct header *header, enum transport_error code)
{
	const struct header ours = { .type = PACKET_INITIAL,
				     .version = header->version,
				     .dcid = header->scid,
				     .scid = header->dcid };
	uint8_t data[MAX_REPLY_SIZE];
	struct writer out = writer_of(data, sizeof(data) - TAG_LENGTH);
	struct key_pair keys = { 0 };

	endpoint->stats.connections_refused++;
	if (!has_room(endpoint) ||
	    !key_pair_make_initial(&keys, header->version, header->dcid, true))
		return;
	header_write_long(&out, &ours, 1);

	const struct sealed packet = { data, out.at };

	write_uint(&out, 0, 1);

	const uint8_t *payload = out.at;

	frame_write(&out, NULL, &(struct frame){ .type = FRAME_CLOSE, .code = code });
	header_set_length(packet.number, (size_t)(out.at - packet.number) + TAG_LENGTH);
	if (packet_seal(keys.packet, 0, 0, data, (size_t)(payload - data),
			(size_t)(out.at - payload)) &&
	    packets_protect(keys.header, &packet, 1))
		enqueue(endpoint, datagram, data, out.at + TAG_LENGTH);
	key_pair_free(&keys);
}

void reply_last_words(weft_conn *conn)
{
	for (;;) {
		uint8_t data[MIN_DATAGRAM_SIZE];
		struct weft_train train = { .buffer = data,
					    .capacity = sizeof(data),
					    .max_count = 1 };
		const struct weft_datagram addresses = { .local = &train.local,
							 .remote = &train.remote };

		if (!send_next(conn, &train))
			return;
		if (train.length <= MAX_REPLY_SIZE)
			enqueue(conn->endpoint, &addresses, data, data + train.length);
	}
}

static size_t dead_cid_length(const weft_endpoint *endpoint, const struct weft_datagram *datagram)
{
	const struct weft_hooks *hooks = &endpoint->hooks;

	if (hooks->dead_cid)
		return hooks->dead_cid(hooks->user, datagram->data + 1, datagram->length - 1);
	return hooks->new_cid ? 0 : DEFAULT_CID_LENGTH;
}

/* It is shorter than its cause, so two endpoints cannot reset each other for ever. */
void reply_reset(weft_endpoint *endpoint, const struct weft_datagram *datagram)
{
	const size_t size = min_u64(datagram->length - 1, MAX_RESET_SIZE);
	uint8_t data[MAX_RESET_SIZE];

	if (size < MIN_RESET_SIZE || !has_room(endpoint))
		return;

	const size_t cid_length = dead_cid_length(endpoint, datagram);

	if (!cid_length || cid_length > WEFT_MAX_CID_LENGTH ||
	    !credentials_reset_token(endpoint->tls, datagram->data + 1, cid_length,
				     data + size - RESET_TOKEN_LENGTH))
		return;
	endpoint_random(endpoint, data, size - RESET_TOKEN_LENGTH);
	data[0] = (uint8_t)((data[0] & ~HEADER_LONG) | HEADER_FIXED);
	endpoint->stats.resets_sent += enqueue(endpoint, datagram, data, data + size);
}
