/* Loss detection (RFC 9002 section 6) for the packets that one path has sent in one number space.
 * Packets are compared by their order on the path, so a space may be shared between paths. */
#pragma once

#include "base/util.h"
#include "quic/recovery/recovery.h"
#include "quic/tls/handshake.h"

enum { LANES = 16 }; /* the bits of sent_packet.copied_to */

struct flight {
	struct recovery *recovery; /* of its path */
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

void flight_init(struct flight *flight, struct recovery *recovery, struct space *space,
		 enum level level);
/* Forgets the packets. Congestion is not inferred. */
void flight_discard(struct flight *flight, uint64_t max_ack_delay_us, uint64_t now_us);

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
void flight_trim(struct flight *flight, uint64_t max_ack_delay_us, uint64_t now_us);
/* Drops the records at the front of a space that no longer matter. */
void flight_prune(struct space *space, uint64_t max_ack_delay_us, uint64_t now_us);

/* Takes the space's newest record. Returns whether that has restarted the probe timeout. */
bool flight_on_sent(struct flight *flight, struct sent_packet *packet, bool handshake_confirmed);

static inline void flight_take_out(struct sent_packet *packet)
{
	packet->flight->recovery->in_flight -= packet->size;
	packet->flight->eliciting_count -= !packet->mtu_probe;
}

/* By itself this is no sign of congestion. */
static inline void flight_declare_lost(struct sent_packet *packet)
{
	flight_take_out(packet);
	packet->state = SENT_LOST;
}

/* The oldest packet in flight whose frames have not been queued again, or NULL. None is returned
 * twice. */
struct sent_packet *flight_next_to_resend(struct flight *flight);
/* The same among those that have a NEW_CONNECTION_ID frame. */
struct sent_packet *flight_next_with_cid(struct flight *flight);

/* One pass of loss detection: flight_begin_losses(), flight_next_lost() until it returns NULL, and
 * flight_end_losses(). */
struct losses {
	struct flight *flight;
	uint64_t now_us;
	uint64_t loss_delay_us;
	uint64_t persistent_duration_us;
	uint64_t run_from_us; /* the first of the losses with no acknowledged packet between */

	/* What has been lost so far, MTU probes aside. */
	uint64_t bytes;
	uint64_t newest_at_us;
	uint64_t newest_large_at_us; /* of those above the smallest datagram size, or 0 */
	bool persistent;
	bool ecn_marked;
};

struct losses flight_begin_losses(struct flight *flight, uint64_t max_ack_delay_us,
				  uint64_t now_us);
/* Declares the next packet lost, and returns it with its number. */
struct sent_packet *flight_next_lost(struct losses *losses, uint64_t *number);
/* Tells the congestion controller. */
void flight_end_losses(const struct losses *losses);

/* What the probe timeout depends on, apart from the packets (RFC 9002 6.2). */
struct pto_terms {
	uint64_t max_ack_delay_us;
	uint64_t last_received_at_us;
	bool suspended;	    /* no probe may be sent */
	bool anti_deadlock; /* a probe is due even with nothing in flight */
	bool has_ceiling;   /* the back-off ends at one second */
};

enum flight_timeout {
	TIMEOUT_NONE,
	TIMEOUT_LOSS,  /* the caller is to detect losses */
	TIMEOUT_PROBE, /* the caller is to set `probes` */
};

/* When the loss detection timer fires, or WEFT_NEVER. */
uint64_t flight_deadline(const struct flight *flight, const struct pto_terms *terms);
/* May be called early. */
enum flight_timeout flight_expire(struct flight *flight, const struct pto_terms *terms,
				  uint64_t now_us);
