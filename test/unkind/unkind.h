/* A scripted peer that keeps to the protocol and to nothing else. A seed chooses its role, its
 * dialect and its parameters, and then a series of bouts. Each bout repeats a few kinds of frame in
 * one pattern, since it is long runs that make a queue grow or a search slow. */
#pragma once

#include "test/sim/peer.h"

enum {
	KNOWN_STREAMS = 256, /* the latest of each of the four types */
	KNOWN_CIDS = 1024,
	MAX_PAYLOAD = 1400,
	MAX_TACTICS = 3,
};

struct unkind;

/* Adds a frame to the packet or makes a call, if the protocol allows one now. */
typedef void tactic(struct unkind *unkind);

/* How a bout goes through the values that are allowed. */
enum order { RISING, FALLING, LOWEST, HIGHEST, SHUFFLED, ORDER_COUNT };

struct bout {
	tactic *tactics[MAX_TACTICS];
	size_t tactic_count;
	uint64_t turn;	  /* how often they have been played */
	enum order which; /* stream, path or ID */
	enum order where; /* offset, limit or packet number */
	uint64_t stride;
	uint8_t stream_type; /* the low bits of an ID */
	size_t length;
	double fin_chance;
	struct range acked; /* what its ACK frames stay within */
	uint32_t acked_path;
};

/* Which of its duties the peer does. */
struct manners {
	bool acknowledges;
	bool responds;
	bool replaces_cids;
	double loss;
};

struct known_stream {
	uint64_t id;
	bool exists;
	bool ended; /* by the peer, at `sent` */
	bool written;
	uint64_t sent;
	uint64_t limit;	  /* the subject's */
	uint64_t granted; /* the peer's */
	uint64_t heard;	  /* the highest offset */
};

struct known_cid {
	uint32_t path_id;
	uint64_t sequence;
	struct cid cid;
};

/* The active IDs that one side has issued, oldest first. */
struct known_cids {
	struct known_cid of[KNOWN_CIDS];
	size_t count;
};

struct known_path {
	struct via via;
	bool used;
	bool abandoned;
	bool owes_ack;
	uint64_t next_sequence; /* of the peer's IDs */
	uint64_t retire_prior_to;
	struct ranges heard_sequences; /* of the subject's */
};

enum bound {
	BOUND_STEPS,
	BOUND_WAKE_UPS,
	BOUND_HEAP,
	BOUND_ACCOUNT,
	BOUND_HANDSHAKE,
	BOUND_LIFETIME,
	BOUND_PROBES,
	BOUND_CHATTER,
	BOUND_STARVATION,
	BOUND_COUNT,
};

struct unkind {
	uint64_t seed;
	struct dice dice;
	struct peer *peer;
	uint64_t delay_us; /* of its packets */
	struct manners manners;
	struct bout bout;

	/* view.c: what it knows, and so what it may send. */
	struct known_stream streams[4][KNOWN_STREAMS];
	uint64_t stream_counts[4]; /* that may be named, by type */
	uint64_t data_sent;
	uint64_t data_limit;
	struct limits granted;
	struct known_cids our_cids;
	struct known_cids subject_cids;
	struct known_path paths[PEER_PATHS];
	uint32_t path_end; /* the subject has issued IDs for those below */
	uint32_t home;	   /* the path of its answers */
	uint64_t max_path_id;
	uint64_t status_sequence;
	uint64_t heard_generation;

	/* packets.c */
	uint8_t payload[MAX_PAYLOAD];
	size_t payload_length;
	struct via via;	  /* of the packet that is being filled */
	frame_set types;  /* all that it has sent */
	uint64_t written; /* by the subject's application */

	/* bounds.c */
	uint64_t checked_at_us;
	uint64_t bytes_received;
	uint64_t handshake_from_us;
	uint64_t step_debt;
	uint64_t wake_up_debt;
	uint64_t worst[BOUND_COUNT];
};

#define BETWEEN(unkind, low, high) dice_between(&(unkind)->dice, low, high)
#define ONE_IN(unkind, count) (BETWEEN(unkind, 1, count) == 1)
#define ANY_OF(unkind, array) ((array)[BETWEEN(unkind, 0, ARRAY_SIZE(array) - 1)])
#define ANY(unkind, ...) ANY_OF(unkind, ((const uint64_t[]){ __VA_ARGS__ }))

/* view.c */

/* Once the handshake is over. */
void view_begin(struct unkind *unkind);
void view_free(struct unkind *unkind);
/* Reads what the subject has sent, and answers as its manners say. */
void view_update(struct unkind *unkind);
struct known_stream *view_stream(struct unkind *unkind, uint64_t id);
void view_drop_cid(struct known_cids *cids, size_t index);
size_t view_count_cids(const struct known_cids *cids, uint32_t path_id);
/* These two put the frame in the packet. */
void view_issue_cid(struct unkind *unkind, uint32_t path_id, bool retires_all);
void view_abandon(struct unkind *unkind, uint32_t path_id);
/* Issues IDs until each path in use has as many as the subject's limit allows it. */
void view_replace_cids(struct unkind *unkind);

/* packets.c */

/* Sends the packet so far, and begins one that goes this way. */
void unkind_turn_to(struct unkind *unkind, struct via via);
void unkind_put(struct unkind *unkind, struct frame frame);
/* Sends the packet so far, and begins one on the home path. */
void unkind_flush(struct unkind *unkind);
/* Flushes, and runs the next instant as sim_step() does. */
bool unkind_step(struct unkind *unkind, uint64_t until_us);
void unkind_run_for(struct unkind *unkind, uint64_t duration_us);

/* tactics.c */

/* One `with_acks` works through what the peer has received. */
void bout_choose(struct unkind *unkind, bool with_acks);
/* Returns the stream, or NULL if the peer's limit forbids one. */
struct known_stream *subject_open(struct unkind *unkind, bool bidirectional);
void subject_send(struct unkind *unkind, struct known_stream *stream, size_t length, bool fin);

/* bounds.c */

void bounds_note(struct unkind *unkind, enum bound bound, uint64_t value);
/* Reads the meter. */
void bounds_update(struct unkind *unkind);
bool bounds_hold(const struct unkind *unkind, enum bound bound);
/* Prints those that are broken, and returns whether all hold. */
bool bounds_report(const struct unkind *unkind);
/* Prints how near all seeds so far have come to each. */
void bounds_summarize(void);
