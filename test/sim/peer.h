/* A scripted peer: one end of a connection that sends whatever a test says, and keeps every frame
 * that comes back. The other end, the subject, is the library. Left alone, the peer does the
 * handshake, acknowledges, answers challenges and follows key updates. It never resends.
 *
 * Its packets take PEER_RTT_US to arrive, and it hears the subject's at once. One peer exists at a
 * time. A subject that is a server still serves the simulator's other clients. */
#pragma once

#include "base/list.h"
#include "quic/keys.h"
#include "quic/path/dialect.h"
#include "test/sim/app.h"

#define PEER_RTT_US (10 * US_PER_MS)
/* The subject's probe timeout is between these two once it has measured the round trip. */
#define PEER_MIN_PTO_US (PEER_RTT_US + DEFAULT_MAX_ACK_DELAY_MS * US_PER_MS)
#define PEER_MAX_PTO_US (PEER_MIN_PTO_US + 2 * PEER_RTT_US)

enum {
	PEER_LINKS = 4,
	PEER_PATHS = 512,
	PEER_SEQUENCES = 16, /* it remembers the subject's latest IDs, this many for a path */
	PEER_GENERATIONS = 8,
	PEER_MAX_DATAGRAM = 1500,
	PEER_CID_LENGTH = 8,
	PEER_DIALECTS = MAX_DIALECTS + 1,
};

/* "off", and then each dialect. */
extern const char *const peer_dialects[PEER_DIALECTS];

/* How a packet travels. All zeros is a 1-RTT packet on the handshake's addresses. */
struct via {
	bool initial;
	bool handshake;
	bool early;	   /* 0-RTT: see peer_resume() */
	uint32_t path;	   /* the ID in the nonce and of the connection ID */
	uint64_t sequence; /* of the connection ID; 0 is the first that was issued for the path */
	uint8_t link;	   /* chooses the client's IP address */
	uint16_t port;	   /* added to the port of a peer that is the client */
	bool preferred;	   /* the server's address is peer_preferred_address() */
	uint8_t ecn;

	/* Only for sending. */
	size_t size;	 /* pad to this; for an Initial packet the default is 1200 */
	uint8_t flipped; /* bits of the first byte, before protection */
	bool old_keys;
};

#define VIA(...) ((struct via){ __VA_ARGS__ })
#define VIA_PATH(id, ...) VIA(.path = (id), .link = (id) % PEER_LINKS, __VA_ARGS__)

/* A frame of the subject. */
struct heard {
	struct frame frame;
	struct via via;
	uint64_t number;
	uint64_t generation;
	uint64_t at_us;
	size_t datagram_size;
	uint8_t first_byte;
	bool taken;
	uint8_t *payload; /* owned by the first frame of a packet */
	struct list link;
};

struct peer_space {
	uint64_t next_number;
	struct ranges received;
	uint64_t ecn[ECN_COUNT];
};

struct peer_crypto {
	uint8_t data[8192];
	size_t length;
	size_t sent;
	uint64_t received;
};

struct subject_cid {
	struct cid cid;
	uint8_t reset_token[RESET_TOKEN_LENGTH];
};

struct peer_path {
	struct peer_space space;
	struct subject_cid cids[PEER_SEQUENCES];
};

/* What the subject's application has seen. */
struct subject {
	weft_endpoint *endpoint;
	weft_conn *conn; /* NULL once closed, and at a server until connected */
	bool stalls;	 /* it consumes nothing */
	bool connected;
	bool closed;
	struct weft_close close;
	char reason[128];
	uint64_t received;
	uint8_t text[64]; /* the first stream bytes */
	uint64_t fins, resets, stops, streams_closed, datagrams, unblocked, sessions;
	uint64_t code; /* of the last reset or stop */
};

/* What the peer forgets when it starts over. */
struct peer_conn {
	struct handshake *tls;
	struct cid original_dcid;
	struct cid keyed_dcid;
	struct peer_crypto crypto[LEVEL_EARLY];
	struct key_pair handshake_keys[2]; /* by direction */
	struct key_pair early_keys;
	struct secret secrets[2]; /* of the next generation to be made */
	struct key_pair keys[2][PEER_GENERATIONS];
	uint64_t generation; /* with which it sends; a test may raise it */
	bool heard_subject;
	bool retried;
	bool confirmed;
	struct peer_space stages[LEVEL_APPLICATION];
	size_t path_count;	      /* see peer_path() */
	struct params subject_params; /* without its spans */
};

struct peer {
	struct sim *sim;
	bool server;
	const struct dialect *dialect;
	struct subject subject;

	/* Set these before the handshake. */
	uint32_t version; /* a server's default is the client's */
	bool has_no_cid;
	struct params params;
	void (*edit_params)(struct params *params); /* once the connection IDs are in */
	const char *extra_params;		    /* in hex */
	struct span token;
	struct span ticket;

	/* Set these at any time. */
	struct via via;	   /* for PEER_SEND(), the handshake, and the connection IDs of answers */
	bool holds_crypto; /* the test sends the CRYPTO frames */
	bool withholds_acks;
	bool withholds_responses;
	bool hides_ecn;
	bool forgetful;	 /* it only counts frames, and so allocates next to nothing */
	frame_set loses; /* a packet with one of these is kept, but otherwise as if lost */
	size_t mtu;

	struct peer_conn conn;
	uint8_t serial; /* of the connection, in its IDs */
	struct list heard;
	uint64_t counts[FRAME_TYPE_COUNT];
	uint64_t bytes_sent[PEER_LINKS];
	uint64_t bytes_heard[PEER_LINKS];
	uint64_t datagrams_heard;
	uint8_t datagram[PEER_MAX_DATAGRAM]; /* the latest, as it came */
	size_t datagram_length;
	uint8_t new_ticket[2048];
	size_t new_ticket_length;
};

/* peer.c */

/* Both make a simulation too. The peer offers one `dialect` ("off" for none), and the subject the
 * same unless `options`, which may be NULL, say otherwise. */
struct peer *peer_client(const char *dialect, const struct weft_endpoint_options *options);
struct peer *peer_server(const char *dialect, const struct weft_endpoint_options *options);
void peer_free(struct peer *peer);
/* Forgets the connection without a word, and all that was heard. */
void peer_start_over(struct peer *peer);
/* Client: earns a ticket and starts over, so that it has 0-RTT keys after peer_begin(). */
struct peer *peer_resume(struct peer *peer);

/* Has the client send its first flight. */
void peer_begin(struct peer *peer);
/* Runs until the handshake is confirmed and all is quiet. */
struct peer *peer_finish(struct peer *peer);
/* Both of these. */
struct peer *peer_establish(struct peer *peer);
/* Client: sends the first flight again, as the Retry packet that it last heard asks. */
void peer_follow_retry(struct peer *peer);
/* Gives the subject a connection ID for the path, and has the client open it, on VIA_PATH(). */
void peer_open_path(struct peer *peer, uint32_t path_id);

#define OPTIONS(...) (&(struct weft_endpoint_options){ __VA_ARGS__ })

union weft_address peer_client_address(const struct peer *peer, struct via via);
union weft_address peer_preferred_address(void);

/* peer_send.c */

#define FRAME(kind, ...) ((struct frame){ .type = FRAME_##kind, __VA_ARGS__ })
#define PING FRAME(PING)
#define TEXT(text) ((struct span){ (const uint8_t *)(text), sizeof(text) - 1 })
#define FRAMES(...) \
	(const struct frame[]){ __VA_ARGS__ }, ARRAY_SIZE(((const struct frame[]){ __VA_ARGS__ }))

/* One packet. Both then let a round trip pass, and any delayed acknowledgement. */
#define PEER_SEND_VIA(peer, via, ...) \
	(peer_post_frames(peer, via, FRAMES(__VA_ARGS__)), peer_wait(peer))
#define PEER_SEND(peer, ...) PEER_SEND_VIA(peer, (peer)->via, __VA_ARGS__)
void peer_send_hex(struct peer *peer, struct via via, const char *payload);
void peer_wait(struct peer *peer);

/* These let no time pass. */
void peer_post_frames(struct peer *peer, struct via via, const struct frame *frames, size_t count);
void peer_post_payload(struct peer *peer, struct via via, struct span payload);
void peer_post_datagram(struct peer *peer, struct via via, struct span datagram);
/* Appends a sealed packet to a datagram. */
void peer_seal(struct peer *peer, struct via via, struct span payload, struct writer *datagram);
void peer_seal_frames(struct peer *peer, struct via via, const struct frame *frames, size_t count,
		      struct writer *datagram);
/* Sends what TLS has written and the peer has not yet sent. */
void peer_post_crypto(struct peer *peer);

/* Frames whose bytes hold for the next few dozen calls. */
struct frame peer_new_cid(const struct peer *peer, uint32_t path_id, uint64_t sequence,
			  uint64_t retire_prior_to);
struct frame peer_ack(uint32_t path_id, uint64_t smallest, uint64_t largest);
/* Zeros. */
struct frame peer_stream(uint64_t stream_id, uint64_t offset, size_t length, bool fin);
struct frame peer_crypto(const struct peer *peer, enum level level, size_t start, size_t end);

struct cid peer_cid(const struct peer *peer, uint32_t path_id, uint64_t sequence);
void peer_reset_token(const struct peer *peer, uint32_t path_id, uint64_t sequence,
		      uint8_t token[RESET_TOKEN_LENGTH]);
struct peer_path *peer_path(struct peer *peer, uint32_t path_id);
struct subject_cid *peer_subject_cid(struct peer *peer, uint32_t path_id, uint64_t sequence);
struct peer_space *peer_space(struct peer *peer, struct via via);
/* NULL if the handshake has not come that far. */
const struct key_pair *peer_keys(struct peer *peer, enum direction direction, uint64_t generation);

/* peer_hear.c */

/* The oldest frame of the type that has not been taken, or NULL. FRAME_ACK covers both kinds. */
const struct heard *peer_take(struct peer *peer, enum frame_type type);
/* The same, but waits for one, and fails the test if none comes in ten seconds. */
const struct heard *peer_await(struct peer *peer, enum frame_type type);
/* Takes all of the type, and returns how many there were. */
size_t peer_take_all(struct peer *peer, enum frame_type type);
/* Frees every frame so far. */
void peer_forget(struct peer *peer);
#define FOR_EACH_HEARD(each, peer) LIST_FOR_EACH_ITEM (struct heard, each, &(peer)->heard)
sim_tap peer_tap;

/* peer_subject.c */

/* The subject has sent CONNECTION_CLOSE with this transport error. Frees the peer. */
#define ASSERT_REFUSED(peer, code) peer_assert_refused(peer, code, __FILE__, __LINE__)
void peer_assert_refused(struct peer *peer, uint64_t code, const char *file, int line);
/* The subject's connection is open, and acknowledges a packet on peer->via. */
#define ASSERT_ALIVE(peer) peer_assert_alive(peer, __FILE__, __LINE__)
void peer_assert_alive(struct peer *peer, const char *file, int line);

void subject_start(struct peer *peer, struct weft_endpoint_options options);
/* Opens a stream, and writes zeros. */
uint64_t subject_write(struct peer *peer, bool bidirectional, size_t length, bool fin);
struct weft_path_info subject_path(const struct peer *peer, uint32_t path_id);
struct weft_conn_info subject_info(const struct peer *peer);
struct weft_endpoint_stats subject_stats(const struct peer *peer);
