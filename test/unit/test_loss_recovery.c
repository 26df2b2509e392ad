/* Loss recovery alone: packets are sent, ACK frames come, and there is no connection. */
#include "quic/recovery/ack_tracker.h"
#include "quic/recovery/acked.h"
#include "test/support/test.h"

#define RTT_US (80 * US_PER_MS)
#define MAX_ACK_DELAY_US (25 * US_PER_MS)
#define BIT(number) (UINT64_C(1) << (number))

enum { SIZE = 1200, PATHS = 2 };

static struct sources sources;
static struct holding holding;
static struct budget budget = { .sources = &sources, .limit = UINT32_MAX };
static struct account account = { .budget = &budget, .holding = &holding };

static const struct pto_terms usual_terms = { .max_ack_delay_us = MAX_ACK_DELAY_US };

static uint64_t now_us;
static struct space space;
static struct recovery recoveries[PATHS];
static struct flight flights[PATHS];
static struct recovery *const recovery = &recoveries[0];
static struct flight *const flight = &flights[0];

/* Sets of packet numbers have a bit for each. */
struct result {
	uint64_t acked;
	uint64_t lost;
	bool unsent;
};

static int set_up(void **state __attribute__((unused)))
{
	now_us = US_PER_S;
	space_init(&space, &account);
	for (size_t i = 0; i < PATHS; i++) {
		recovery_init(&recoveries[i], congestion_find("cubic"), SIZE, NULL);
		flight_init(&flights[i], &recoveries[i], &space, LEVEL_APPLICATION);
	}
	return 0;
}

static int tear_down(void **state __attribute__((unused)))
{
	space_free(&space);
	return account.used != 0;
}

/* Each packet has one frame, which holds the packet's number. */
static void send_packets(struct flight *on, enum frame_type type, uint32_t count)
{
	while (count--) {
		struct sent_frame *frame = space_push_frame(&space);

		assert_non_null(frame);
		*frame = (struct sent_frame){ .type = (uint8_t)type, .value = space.next_number };

		struct sent_packet *packet = space_push_packet(&space, 1, now_us);

		assert_non_null(packet);
		packet->size = SIZE;
		packet->state = SENT_IN_FLIGHT;
		assert_true(flight_on_sent(on, packet, true));
	}
}

static uint64_t number_of(const struct sent_packet *packet)
{
	assert_non_null(packet);
	return space_frame(&space, packet, 0)->value;
}

static uint64_t detect_losses(struct flight *of)
{
	struct losses losses = flight_begin_losses(of, MAX_ACK_DELAY_US, now_us);
	const struct sent_packet *packet;
	uint64_t number;
	uint64_t lost = 0;

	while ((packet = flight_next_lost(&losses, &number))) {
		assert_int_equal(number_of(packet), number);
		lost |= BIT(number);
	}
	flight_end_losses(&losses);
	return lost;
}

/* An ACK frame with one range. */
static struct result receive_ack(uint8_t smallest, uint8_t largest, uint64_t ack_delay_us)
{
	const uint8_t first_range = (uint8_t)(largest - smallest);
	const struct ack ack = { .largest = largest, .encoded = { &first_range, 1 } };
	const struct ack_timing timing = { now_us, ack_delay_us, MAX_ACK_DELAY_US, now_us };
	const struct sent_packet *packet;
	struct result result = { 0 };
	struct acked acked;

	acked_begin(&acked, &space, &ack);
	while ((packet = acked_next(&acked)))
		result.acked |= BIT(number_of(packet));
	result.unsent = acked.unsent;
	for (size_t i = 0; i < acked.tally_count; i++) {
		const struct tally *tally = &acked.tallies[i];
		const struct ack_outcome outcome = tally_apply(tally, &ack, &timing);

		result.lost |= detect_losses(tally->flight);
		if (tally->newest_in_flight)
			recovery_on_acked(tally->flight->recovery, tally->newest_in_flight,
					  tally->bytes, outcome.rtt_sample_us, now_us);
	}
	flight_prune(&space, MAX_ACK_DELAY_US, now_us);
	return result;
}

/* Sends one packet, which is acknowledged after so long. */
static struct result round_trip(uint64_t rtt_us, uint64_t ack_delay_us)
{
	const uint8_t number = (uint8_t)space.next_number;

	send_packets(flight, FRAME_STREAM, 1);
	now_us += rtt_us;
	return receive_ack(number, number, ack_delay_us);
}

TEST(a_packet_is_newly_acknowledged_once)
{
	send_packets(flight, FRAME_STREAM, 4);
	now_us += RTT_US;
	assert_int_equal(receive_ack(1, 2, 0).acked, BIT(1) | BIT(2));
	assert_int_equal(recovery->in_flight, 2 * SIZE);
	assert_int_equal(receive_ack(0, 3, 0).acked, BIT(0) | BIT(3));
	assert_int_equal(receive_ack(0, 3, 0).acked, 0);
	assert_int_equal(recovery->delivery.bytes, 4 * SIZE);
	assert_int_equal(space.packets.count, 0);
	assert_int_equal(flight_deadline(flight, &usual_terms), WEFT_NEVER);
}

TEST(an_ack_of_an_unsent_or_skipped_number_is_refused)
{
	send_packets(flight, FRAME_STREAM, 1);
	space.skipped = space.next_number;
	assert_non_null(space_push_packet(&space, 0, now_us));
	send_packets(flight, FRAME_STREAM, 1);
	now_us += RTT_US;
	assert_true(receive_ack(2, 3, 0).unsent);
	assert_true(receive_ack(0, 2, 0).unsent);
	assert_int_equal(recovery->in_flight, 2 * SIZE);
	assert_false(receive_ack(2, 2, 0).unsent);
}

TEST(the_ack_delay_is_taken_off_a_sample_up_to_max_ack_delay)
{
	round_trip(RTT_US, 0);
	round_trip(RTT_US + 16000, 16000);
	assert_int_equal(recovery->rtt.smoothed_us, RTT_US);
	round_trip(RTT_US + MAX_ACK_DELAY_US + 8000, MAX_ACK_DELAY_US + 8000);
	assert_int_equal(recovery->rtt.smoothed_us, RTT_US + 8000 / 8);
}

TEST(packets_are_lost_by_the_packet_threshold_and_then_by_the_time_threshold)
{
	const uint64_t loss_at_us = now_us + RTT_US * 9 / 8;

	send_packets(flight, FRAME_STREAM, 5);
	now_us += RTT_US;
	assert_int_equal(receive_ack(4, 4, 0).lost, BIT(0) | BIT(1));
	assert_int_equal(flight_deadline(flight, &usual_terms), loss_at_us);
	assert_int_equal(flight_expire(flight, &usual_terms, loss_at_us - 1), TIMEOUT_NONE);
	now_us = loss_at_us;
	assert_int_equal(flight_expire(flight, &usual_terms, now_us), TIMEOUT_LOSS);
	assert_int_equal(detect_losses(flight), BIT(2) | BIT(3));
	assert_int_equal(recovery->in_flight, 0);
}

TEST(a_spurious_loss_restores_the_window_and_raises_the_packet_threshold)
{
	const uint64_t window = recovery->cc.window;

	send_packets(flight, FRAME_STREAM, 4);
	now_us += RTT_US;
	assert_int_equal(receive_ack(1, 3, 0).lost, BIT(0));
	assert_true(recovery->cc.window < window);
	assert_int_equal(receive_ack(0, 3, 0).acked, BIT(0));
	assert_int_equal(recovery->cc.window, window);

	send_packets(flight, FRAME_STREAM, 4);
	now_us += RTT_US;
	assert_int_equal(receive_ack(5, 7, 0).lost, 0);
}

static uint64_t window_after_losses_apart(uint64_t ptos)
{
	round_trip(RTT_US, 0);
	now_us++;
	send_packets(flight, FRAME_STREAM, 1);
	now_us += ptos * recovery_pto_us(recovery, MAX_ACK_DELAY_US);
	send_packets(flight, FRAME_STREAM, 1);
	now_us += RTT_US;
	assert_int_equal(round_trip(RTT_US, 0).lost, BIT(1) | BIT(2));
	return recovery->cc.window;
}

TEST(losses_over_more_than_three_probe_timeouts_are_persistent_congestion)
{
	assert_in_range(window_after_losses_apart(4), 2 * SIZE, 3 * SIZE);
}

TEST(losses_over_a_shorter_time_are_not)
{
	assert_in_range(window_after_losses_apart(2), 5 * SIZE, 9 * SIZE);
}

TEST(a_path_that_overtakes_another_in_a_shared_space_causes_no_loss)
{
	space.shared = true;
	send_packets(&flights[1], FRAME_STREAM, 1);
	send_packets(flight, FRAME_STREAM, 5);
	now_us += RTT_US;
	assert_int_equal(receive_ack(1, 5, 0).lost, 0);
	assert_int_equal(recoveries[1].in_flight, SIZE);
	now_us += RTT_US;
	assert_int_equal(receive_ack(0, 5, 0).acked, BIT(0));
	assert_int_equal(recoveries[0].rtt.smoothed_us, RTT_US);
	assert_int_equal(recoveries[1].rtt.smoothed_us, 2 * RTT_US);
}

TEST(the_probe_timeout_doubles_unless_it_has_a_ceiling)
{
	const uint64_t pto_us = 3 * RTT_US + MAX_ACK_DELAY_US;

	round_trip(RTT_US, 0);
	send_packets(flight, FRAME_STREAM, 1);
	for (uint32_t count = 0; count < 4; count++) {
		now_us += pto_us << count;
		assert_int_equal(flight_deadline(flight, &usual_terms), now_us);
		assert_int_equal(flight_expire(flight, &usual_terms, now_us), TIMEOUT_PROBE);
	}
	assert_int_equal(flight_deadline(flight, &(struct pto_terms){ .has_ceiling = true }),
			 now_us + US_PER_S);
	assert_int_equal(flight_deadline(flight, &(struct pto_terms){ .suspended = true }),
			 WEFT_NEVER);
}

TEST(an_anti_deadlock_probe_needs_nothing_in_flight_and_ignores_max_ack_delay)
{
	struct pto_terms terms = usual_terms;

	flight_init(flight, recovery, &space, LEVEL_HANDSHAKE);
	terms.last_received_at_us = now_us;
	assert_int_equal(flight_deadline(flight, &terms), WEFT_NEVER);
	terms.anti_deadlock = true;
	assert_int_equal(flight_deadline(flight, &terms), now_us + 3 * INITIAL_RTT_US);
}

TEST(packets_to_resend_come_oldest_first_and_stay_in_flight_until_discarded)
{
	const uint64_t window = recovery->cc.window;

	send_packets(flight, FRAME_STREAM, 2);
	send_packets(flight, FRAME_NEW_CID, 1);
	assert_int_equal(number_of(flight_next_to_resend(flight)), 0);
	assert_int_equal(number_of(flight_next_to_resend(flight)), 1);
	assert_int_equal(number_of(flight_next_with_cid(flight)), 2);
	assert_null(flight_next_with_cid(flight));
	assert_int_equal(recovery->in_flight, 3 * SIZE);

	flight_discard(flight, MAX_ACK_DELAY_US, now_us);
	assert_null(flight_next_to_resend(flight));
	assert_int_equal(recovery->in_flight, 0);
	assert_int_equal(recovery->cc.window, window);
}

/* Returns how long the acknowledgement may wait. */
static uint64_t receive_packet(struct ack_tracker *tracker, uint64_t number)
{
	assert_true(space_receive(&space, number));
	ack_tracker_on_packet(tracker, &space, number, true, ECN_NONE, MAX_ACK_DELAY_US, now_us);
	return tracker->ack_at_us - now_us;
}

TEST(every_second_packet_and_one_out_of_order_are_acknowledged_at_once)
{
	struct ack_tracker tracker = ack_tracker_empty();

	assert_int_equal(receive_packet(&tracker, 0), MAX_ACK_DELAY_US);
	assert_int_equal(receive_packet(&tracker, 1), 0);
	ack_tracker_on_ack_sent(&tracker);
	assert_int_equal(receive_packet(&tracker, 3), 0);

	const struct frame frame = ack_tracker_frame(&tracker, &space, 8, now_us);

	assert_int_equal(frame.ack.largest, 3);
	assert_int_equal(frame.ack.range_count, 2);
}

#define CASE(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		CASE(a_packet_is_newly_acknowledged_once),
		CASE(an_ack_of_an_unsent_or_skipped_number_is_refused),
		CASE(the_ack_delay_is_taken_off_a_sample_up_to_max_ack_delay),
		CASE(packets_are_lost_by_the_packet_threshold_and_then_by_the_time_threshold),
		CASE(a_spurious_loss_restores_the_window_and_raises_the_packet_threshold),
		CASE(losses_over_more_than_three_probe_timeouts_are_persistent_congestion),
		CASE(losses_over_a_shorter_time_are_not),
		CASE(a_path_that_overtakes_another_in_a_shared_space_causes_no_loss),
		CASE(the_probe_timeout_doubles_unless_it_has_a_ceiling),
		CASE(an_anti_deadlock_probe_needs_nothing_in_flight_and_ignores_max_ack_delay),
		CASE(packets_to_resend_come_oldest_first_and_stay_in_flight_until_discarded),
		CASE(every_second_packet_and_one_out_of_order_are_acknowledged_at_once),
	};

	if (!sources_join(&sources, &holding, NULL))
		return 1;
	return cmocka_run_group_tests(tests, NULL, NULL);
}
