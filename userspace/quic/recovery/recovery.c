#include "quic/recovery/recovery.h"

void recovery_init(struct recovery *recovery, const struct congestion_algorithm *algorithm,
		   uint32_t datagram_size, struct congestion *sibling)
{
	*recovery = (struct recovery){ 0 };
	rtt_init(&recovery->rtt, INITIAL_RTT_US);
	congestion_init(&recovery->cc, algorithm, &recovery->rtt, datagram_size, sibling);
}

void recovery_reset(struct recovery *recovery, uint32_t datagram_size)
{
	rtt_init(&recovery->rtt, INITIAL_RTT_US);
	congestion_set_datagram_size(&recovery->cc, datagram_size);
	congestion_reset(&recovery->cc);
	recovery->pacer = (struct pacer){ 0 };
}

void recovery_on_acked(struct recovery *recovery, const struct sent_packet *newest, uint64_t bytes,
		       uint64_t rtt_sample_us, uint64_t now_us)
{
	struct delivery *delivery = &recovery->delivery;
	const uint64_t interval_us = max_u64(newest->sent_at_us - newest->interval_start_us,
					     now_us - newest->delivered_at_us);

	delivery->bytes += bytes;
	delivery->at_us = now_us;
	delivery->interval_start_us = newest->sent_at_us;

	struct congestion_ack event = {
		.now_us = now_us,
		.bytes = bytes,
		.newest_sent_at_us = newest->sent_at_us,
		.in_flight = recovery->in_flight,
		.rtt_sample_us = rtt_sample_us,
		.delivered = delivery->bytes,
		.round_start = newest->delivered >= delivery->next_round,
		.app_limited = recovery->held_back_at_us < newest->sent_at_us,
	};

	if (interval_us >= recovery->rtt.min_us)
		event.delivery_rate =
			(delivery->bytes - newest->delivered) * US_PER_S / interval_us;
	if (event.round_start)
		delivery->next_round = delivery->bytes;
	congestion_on_ack(&recovery->cc, &event);
}

static void begin_episode(struct episode *episode, uint64_t sent_at_us, uint64_t now_us)
{
	if (episode->id && sent_at_us <= episode->began_at_us)
		return;
	episode->began_at_us = now_us;
	episode->unrefuted = 0;
	episode->id = (uint8_t)(episode->id % UINT8_MAX + 1);
}

void recovery_on_lost(struct recovery *recovery, struct sent_packet *packet, uint64_t now_us)
{
	begin_episode(&recovery->episode, packet->sent_at_us, now_us);
	packet->episode = recovery->episode.id;
	recovery->episode.unrefuted++;
	recovery->delivery.bytes_at_loss = recovery->delivery.bytes;
}

void recovery_on_spurious_loss(struct recovery *recovery, const struct sent_packet *packet)
{
	if (packet->episode == recovery->episode.id && --recovery->episode.unrefuted == 0)
		congestion_on_spurious_loss(&recovery->cc);
}

void recovery_on_congestion_event(struct recovery *recovery, uint64_t bytes, uint64_t sent_at_us,
				  bool persistent, uint64_t now_us)
{
	const struct congestion_loss loss = {
		.now_us = now_us,
		.bytes = bytes,
		.newest_sent_at_us = sent_at_us,
		.in_flight = recovery->in_flight,
		.persistent = persistent,
	};

	begin_episode(&recovery->episode, sent_at_us, now_us);
	/* No later acknowledgement can refute a CE mark. */
	recovery->episode.unrefuted += !bytes;
	if (persistent)
		recovery->rtt.min_us = recovery->rtt.latest_us;
	congestion_on_loss(&recovery->cc, &loss);
}
