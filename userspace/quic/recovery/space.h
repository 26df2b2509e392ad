/* A packet number space: the packets sent in it, and the numbers received. It knows nothing of
 * addresses or congestion, which belong to a path. */
#pragma once

#include "base/ring.h"
#include "quic/fwd.h"

/* Past this many, the oldest sent packet is given up as lost. */
enum { MAX_SENT_PACKETS = 65536 };

enum sent_state {
	SENT_GONE,    /* acknowledged, or of no further interest */
	SENT_PASSIVE, /* elicits no acknowledgement, and is not in flight */
	SENT_IN_FLIGHT,
	SENT_LOST, /* kept for a while, in case it is acknowledged after all */
};

struct sent_packet {
	struct flight *flight; /* its path */
	uint64_t sent_at_us;
	/* The path's `struct delivery` when it left. */
	uint64_t delivered;
	uint64_t delivered_at_us;
	uint64_t interval_start_us;
	uint32_t order; /* on its path */
	uint32_t first_frame;
	uint32_t gone_run; /* at least this many, from here down, are gone */
	uint16_t size;
	uint16_t frame_count;
	uint16_t copied_to; /* the lanes of the paths that need no copy of it */
	uint8_t state;	    /* enum sent_state */
	uint8_t key_generation;
	uint8_t episode; /* of congestion, if its loss counted towards one; or 0 */
	bool mtu_probe;
	bool ecn;
	bool requeued; /* its frames have been queued again */
};

struct space {
	uint32_t send_id; /* the path IDs in the nonce */
	uint32_t receive_id;
	bool shared; /* by all paths */

	uint64_t next_number;
	uint64_t skipped; /* a number that was never sent, to catch blind acknowledgements */
	uint64_t next_skip;
	struct ring packets; /* one for each number up to next_number */
	struct ring frames;
	uint32_t frames_popped;

	struct ranges received;
	struct ranges refused; /* in part: neither acknowledged nor read again */
	uint64_t received_end;
	uint64_t accept_from;	 /* what was received below this is forgotten */
	uint64_t awaited_from;	 /* if shared: every path has brought a later number */
	uint64_t key_generation; /* the newest seen here, and its lowest number */
	uint64_t key_generation_from;
};

void space_init(struct space *space);
void space_free(struct space *space);
/* Gives back the memory of an idle space. */
void space_trim(struct space *space);

static inline uint64_t space_first_number(const struct space *space)
{
	return space->next_number - space->packets.count;
}

static inline struct sent_packet *space_packet(const struct space *space, uint64_t number)
{
	return ring_at(&space->packets, number - space_first_number(space),
		       sizeof(struct sent_packet));
}

static inline const struct sent_frame *space_frame(const struct space *space,
						   const struct sent_packet *packet, uint32_t index)
{
	return ring_at(&space->frames, packet->first_frame - space->frames_popped + index,
		       sizeof(struct sent_frame));
}

/* Takes the next number, and returns its zeroed record, or NULL for lack of memory. It owns the
 * last `frame_count` frames that were pushed. */
struct sent_packet *space_push_packet(struct space *space, uint16_t frame_count);
void space_pop_packet(struct space *space);

/* Whether a packet with this number may have taken effect before. */
bool space_has_seen(const struct space *space, uint64_t number);
/* Both fail only for lack of memory. */
bool space_receive(struct space *space, uint64_t number);
bool space_refuse(struct space *space, uint64_t number);
