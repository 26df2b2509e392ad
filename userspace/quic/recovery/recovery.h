/* Loss recovery (RFC 9002), which knows no connection. This is the state that the packet number
 * spaces of one path have in common, and it drives the path's congestion controller. What each
 * space has for itself is in flight.h. */
#pragma once

#include "quic/congestion/congestion.h"
#include "quic/recovery/pacer.h"
#include "quic/recovery/rtt.h"
#include "quic/recovery/space.h"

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

struct recovery {
	struct rtt rtt;
	struct congestion cc;
	struct pacer pacer;
	struct delivery delivery;
	struct episode episode;
	uint64_t in_flight;	  /* bytes */
	uint64_t held_back_at_us; /* when it last had data, and its controller made it wait */
	uint32_t pto_count;
};

/* `sibling` is as for congestion_init(). */
void recovery_init(struct recovery *recovery, const struct congestion_algorithm *algorithm,
		   uint32_t datagram_size, struct congestion *sibling);
/* Forgets what was measured, as on a new network path (RFC 9000 9.4). */
void recovery_reset(struct recovery *recovery, uint32_t datagram_size);

/* The probe timeout for application data, without back-off. */
static inline uint64_t recovery_pto_us(const struct recovery *recovery, uint64_t max_ack_delay_us)
{
	return rtt_pto_us(&recovery->rtt) + max_ack_delay_us;
}

/* For the `bytes` in flight that one ACK frame has acknowledged, once its losses are reported.
 * `rtt_sample_us` may be 0. */
void recovery_on_acked(struct recovery *recovery, const struct sent_packet *newest, uint64_t bytes,
		       uint64_t rtt_sample_us, uint64_t now_us);
/* Counts a lost packet towards the episode of congestion. */
void recovery_on_lost(struct recovery *recovery, struct sent_packet *packet, uint64_t now_us);
/* Such a packet was acknowledged after all. */
void recovery_on_spurious_loss(struct recovery *recovery, const struct sent_packet *packet);
/* For `bytes` that were lost together, or 0 for a rise of the ECN-CE count. `sent_at_us` is that of
 * the newest packet. */
void recovery_on_congestion_event(struct recovery *recovery, uint64_t bytes, uint64_t sent_at_us,
				  bool persistent, uint64_t now_us);
