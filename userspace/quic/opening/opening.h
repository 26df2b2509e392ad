/* All that a connection needs only until its handshake is confirmed, in one piece that is then
 * freed. opening.c keeps it, connect.c begins it on a client, exchange.c joins it to TLS, and
 * coalesce.c sends its packets. The functions here do nothing once it is gone. */
#pragma once

#include "quic/keys.h"
#include "quic/opening/session.h"
#include "quic/recovery/ack_tracker.h"
#include "quic/recovery/flight.h"
#include "quic/stream/crypto.h"

/* The Initial or the Handshake level. */
struct stage {
	struct key_pair read;
	struct key_pair write;
	struct space space;
	struct flight flight;
	struct ack_tracker ack_tracker;
	struct crypto_stream crypto;
	bool discarded;
};

struct opening {
	struct path *path;
	struct stage stages[LEVEL_APPLICATION];
	struct key_pair early;
	uint64_t until_us;

	struct cid local_cid;
	struct cid peer_cid;
	struct cid original_dcid;
	struct cid keyed_dcid;	/* gives the Initial keys: the original, or that of a Retry */
	uint32_t first_version; /* of the ClientHello */
	bool heard_peer;
	bool confirmed;
	uint8_t early_resends;

	/* Client */
	struct blob token;
	union weft_address preferred;
	bool renegotiated;	/* after a Version Negotiation packet */
	bool address_validated; /* by the server, as far as we know */
};

/* opening.c */
/* `dcid` is what the client's Initial is sent to, and `peer_cid` what ours are. */
bool opening_new(weft_conn *conn, struct span dcid, struct span peer_cid);
void opening_free(weft_conn *conn);
/* NULL once the level's keys are discarded. */
struct stage *opening_stage(weft_conn *conn, enum level level);
/* Both also make the Initial keys anew. */
bool opening_set_version(weft_conn *conn, uint32_t version);
bool opening_set_dcid(weft_conn *conn, struct span dcid);

void opening_on_initial(weft_conn *conn, struct span scid);
/* A server has opened a Handshake packet, or a client has sent one. */
void opening_on_handshake(weft_conn *conn);
/* CRYPTO data has come a second time. */
void opening_on_repeat(weft_conn *conn, enum level level);
/* Returns whether the probe timeout may forget its back-off. */
bool opening_on_ack(weft_conn *conn, enum level level);
/* Acts on what TLS has achieved. Not to be called while a packet is being read. */
void opening_advance(weft_conn *conn);
/* Whether a client must send although nothing is in flight (RFC 9002 6.2.2.1). */
bool opening_must_probe(const weft_conn *conn, const struct flight *flight);
void opening_resend(weft_conn *conn);
uint64_t opening_deadline(const weft_conn *conn);
void opening_expire(weft_conn *conn);
bool handshake_done_write(struct packet *packet);
frame_receiver handshake_done_receive;

/* connect.c */
bool connect_on_retry(weft_conn *conn, const struct header *header, const uint8_t *packet);
bool connect_on_versions(weft_conn *conn, const struct header *header);

/* exchange.c */
bool opening_start_tls(weft_conn *conn, struct span ticket);
bool opening_feed(weft_conn *conn, enum level level, const uint8_t *data, size_t length);

/* coalesce.c */
/* Sends one datagram with a packet of each level that has something to say. */
bool opening_send(weft_conn *conn, struct weft_train *train);
