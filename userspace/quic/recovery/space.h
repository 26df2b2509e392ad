/* A packet number space: the packets sent in it, and the numbers received. It knows nothing of
 * addresses or congestion, which belong to a path. */
#pragma once

#include "quic/account.h"
#include "quic/recovery/sent_frame.h"

struct flight;

/* The largest rings of records. Below the last figure a ring may grow whatever the budget. */
enum { MAX_SENT_PACKETS = 65536, MAX_SENT_FRAMES = 131072, ASSURED_RECORDS = 40 };

/* How full, in eighths, a ring that cannot grow may be before such a packet is sent. The rest is
 * kept so that acknowledgements and probes do not push out the records of data. */
enum space_fill { FILL_FOR_DATA = 6, FILL_FOR_ANY = 7 };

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
	struct account *account;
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

void space_init(struct space *space, struct account *account);
void space_free(struct space *space);
/* Gives back the memory that its records no longer need. */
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

static inline bool records_have_room(const struct ring *ring, size_t record_size, uint32_t most,
				     const struct account *account, enum space_fill fill)
{
	return ring->count < ASSURED_RECORDS || ring->count < ring->capacity / 8 * fill ||
	       (ring->capacity < most && account_allows(account, ring->capacity * record_size));
}

static inline bool space_has_room(const struct space *space, enum space_fill fill)
{
	return records_have_room(&space->packets, sizeof(struct sent_packet), MAX_SENT_PACKETS,
				 space->account, fill) &&
	       records_have_room(&space->frames, sizeof(struct sent_frame), MAX_SENT_FRAMES,
				 space->account, fill);
}

/* Returns an uninitialised record, or NULL for lack of memory. */
static inline struct sent_frame *space_push_frame(struct space *space)
{
	return account_ring_push(space->account, &space->frames, sizeof(struct sent_frame));
}

/* Takes the next number, and returns its blank record, or NULL for lack of memory. It owns the
 * last `frame_count` frames that were pushed. */
struct sent_packet *space_push_packet(struct space *space, uint16_t frame_count, uint64_t now_us);
void space_pop_packet(struct space *space);
/* The first number that has a record and was sent after that time, or the next number. */
uint64_t space_first_after(const struct space *space, uint64_t at_us);

/* Whether a packet with this number may have taken effect before. */
bool space_has_seen(const struct space *space, uint64_t number);
/* Both fail only for lack of memory. */
bool space_receive(struct space *space, uint64_t number);
bool space_refuse(struct space *space, uint64_t number);
