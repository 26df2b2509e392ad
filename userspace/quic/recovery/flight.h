/* Loss detection (RFC 9002 section 6) for the packets that one path has sent in one number space.
 * Packets are compared by their order on the path, so a space may be shared between paths. */
#pragma once

#include "base/util.h"
#include "quic/recovery/space.h"

enum { LANES = 16 }; /* the bits of sent_packet.copied_to */

struct flight {
	struct path *path;
	struct space *space;
	enum level level;
	uint32_t next_order;
	uint32_t acked_order;
	uint64_t acked_end;	  /* the largest acknowledged number on this path, plus one */
	uint64_t scan_from;	  /* nothing below is in flight */
	uint64_t unconfirmed_end; /* numbers below were sent before the handshake was confirmed */
	/* With these, no record is looked at twice for one purpose. */
	uint64_t discarded_end;
	uint64_t duplicated_end;
	uint64_t cids_duplicated_end;
	struct ranges *copied; /* for each lane, numbers that it needs no copy of; or NULL */

	uint64_t loss_at_us;
	uint64_t last_eliciting_at_us;
	uint32_t eliciting_count; /* in flight, MTU probes aside */
	uint32_t probes;	  /* packets to send now, whatever the window */
	uint32_t reorder_packets; /* both thresholds grow with each loss that was none */
	uint32_t reorder_eighths; /* of a round trip */
};

/* For estimating the delivery rate of a path. */
struct delivery {
	uint64_t bytes;
	uint64_t bytes_at_loss; /* the latest */
	uint64_t at_us;
	uint64_t interval_start_us;
	uint64_t next_round; /* the value of `bytes` at which it begins */
};

/* The losses behind a path's last window reduction, so that it can be undone. */
struct episode {
	uint64_t began_at_us;
	uint32_t unrefuted;
	uint8_t id;
};

void flight_init(struct flight *flight, struct path *path, struct space *space, enum level level);
/* Forgets the packets. With `requeue`, their frames go out again. Congestion is not inferred. */
void flight_discard(weft_conn *conn, struct flight *flight, bool requeue);
/*
 * Queues the frames of the oldest `count` packets again, and of those with connection IDs. The
 * packets stay in flight.
 */
void flight_duplicate(weft_conn *conn, struct flight *flight, uint32_t count);

/* Nothing below is in flight. */
static inline uint64_t flight_first_number(const struct flight *flight)
{
	return max_u64(flight->scan_from, space_first_number(flight->space));
}

/* Sees to it that the peer has something to acknowledge. */
static inline void flight_elicit(struct flight *flight)
{
	if (!flight->eliciting_count && !flight->probes)
		flight->probes = 1;
}

/* Whether data may be sent, or must wait for acknowledgements to free some records. */
bool flight_has_room(struct flight *flight);
/* Gives back the memory that the flight and its space can do without. */
void flight_trim(weft_conn *conn, struct flight *flight);
/* Makes room for one more record in the flight's space, if need be by giving up the oldest. */
void flight_make_room(weft_conn *conn, struct flight *flight);
void flight_on_sent(weft_conn *conn, struct flight *flight, struct sent_packet *packet);
void flight_take_out(struct sent_packet *packet);
void flight_detect_losses(weft_conn *conn, struct flight *flight);
/* Tells the path's controller, and notes the episode. */
void flight_signal_congestion(weft_conn *conn, struct path *path, uint64_t bytes,
			      uint64_t sent_at_us, bool persistent);
/* Drops the records at the front of a space that no longer matter. */
void flight_prune(weft_conn *conn, struct space *space);

uint64_t flight_deadline(const weft_conn *conn, const struct flight *flight);
void flight_expire(weft_conn *conn, struct flight *flight);
