/* Acknowledgements, loss recovery, ECN and MTU discovery (RFC 9000 sections 13 and 14, RFC 9002).
 */
#include "quic/recovery/rtt.h"
#include "test/sim/peer.h"

static struct peer *established(void)
{
	struct peer *peer = peer_establish(peer_client("off", OPTIONS(.congestion = "newreno")));

	peer_forget(peer);
	return peer;
}

static void download(struct peer *peer, size_t length)
{
	const uint64_t closed = peer->subject.streams_closed;

	subject_write(peer, false, length, true);
	SIM_AWAIT_WITHIN(peer->sim, peer->subject.streams_closed > closed, 20 * US_PER_S);
}

/* How long the acknowledgement of a packet is held back. */
static uint64_t ack_wait_us(struct peer *peer, struct via via)
{
	const uint64_t arrives_at_us = peer->sim->now_us + PEER_RTT_US;

	peer_forget(peer);
	peer_post_frames(peer, via, FRAMES(PING));

	const struct heard *ack = peer_await(peer, FRAME_ACK);

	assert_int_equal(ack->frame.ack.delay << DEFAULT_ACK_DELAY_EXPONENT,
			 ack->at_us - arrives_at_us);
	return ack->at_us - arrives_at_us;
}

TEST(acks_wait_only_for_a_lone_packet_in_order)
{
	struct peer *peer = established();

	assert_in_range(ack_wait_us(peer, peer->via), 1, DEFAULT_MAX_ACK_DELAY_MS * US_PER_MS);
	peer_post_frames(peer, peer->via, FRAMES(PING));
	assert_int_equal(ack_wait_us(peer, peer->via), 0);
	assert_int_equal(ack_wait_us(peer, VIA(.ecn = ECN_CE)), 0);
	peer_space(peer, peer->via)->next_number++;
	assert_int_equal(ack_wait_us(peer, peer->via), 0);
	peer_free(peer);
}

TEST(acks_and_padding_are_not_acknowledged_for_their_own_sake)
{
	struct peer *peer = established();

	for (int i = 0; i < 5; i++)
		PEER_SEND(peer, peer_ack(0, 0, 0), FRAME(PADDING));
	assert_true(list_empty(&peer->heard));
	peer_free(peer);
}

TEST(acks_report_gaps_and_ecn_marks)
{
	static const uint8_t marks[] = { ECN_ECT0, ECN_ECT0, ECN_ECT1, ECN_CE, ECN_ECT0, ECN_CE };
	struct peer *peer = established();
	struct range range;

	for (size_t i = 0; i < ARRAY_SIZE(marks); i++) {
		peer_space(peer, peer->via)->next_number = 100 + i + i / 3 * 10;
		peer_post_frames(peer, VIA(.ecn = marks[i]), FRAMES(PING));
	}

	const struct ack *ack = &peer_await(peer, FRAME_ACK_ECN)->frame.ack;
	struct ack_walk walk = ack_walk_of(ack);

	assert_true(ack_next_range(&walk, &range) && range.start == 113 && range.end == 116);
	assert_true(ack_next_range(&walk, &range) && range.start == 100 && range.end == 103);
	assert_true(ack->ecn[ECN_ECT0] == 3 && ack->ecn[ECN_ECT1] == 1 && ack->ecn[ECN_CE] == 2);
	peer_free(peer);
}

/* Has the subject send `count` small packets at one instant, and returns the first one's number. */
static uint64_t send_burst(struct peer *peer, size_t count)
{
	uint64_t first = UINT64_MAX;

	peer->withholds_acks = true;
	while (count--) {
		subject_write(peer, false, 100, false);
		first = min_u64(first, peer_await(peer, FRAME_STREAM)->number);
	}
	return first;
}

TEST(packet_is_lost_by_three_later_ones_or_by_time)
{
	struct peer *peer = established();
	const uint64_t first = send_burst(peer, 4);
	const uint64_t sent_at_us = peer->sim->now_us;

	peer_post_frames(peer, peer->via, FRAMES(peer_ack(0, first + 2, first + 3)));
	sim_run_for(peer->sim, PEER_RTT_US);
	assert_int_equal(subject_path(peer, 0).packets_lost, 1);
	assert_int_equal(peer_await(peer, FRAME_STREAM)->frame.stream_id, 3);

	const struct heard *second = peer_await(peer, FRAME_STREAM);

	assert_int_equal(second->frame.stream_id, 7);
	assert_int_equal(second->at_us - sent_at_us, PEER_RTT_US * 9 / 8);
	peer_free(peer);
}

TEST(probe_timeout_doubles_and_declares_no_loss)
{
	struct peer *peer = established();
	uint64_t last_us = peer->sim->now_us;
	uint64_t interval_us = 0;

	send_burst(peer, 1);
	for (int i = 0; i < 5; i++) {
		const uint64_t at_us = peer_await(peer, FRAME_STREAM)->at_us;

		if (interval_us)
			assert_int_equal(at_us - last_us, 2 * interval_us);
		else
			assert_in_range(at_us - last_us, PEER_MIN_PTO_US, PEER_MAX_PTO_US);
		interval_us = at_us - last_us;
		last_us = at_us;
	}
	assert_int_equal(subject_path(peer, 0).packets_lost, 0);
	peer_free(peer);
}

TEST(long_probe_timeout_ends_when_the_peer_is_heard)
{
	struct peer *peer = established();
	uint64_t last_us = peer->sim->now_us;

	send_burst(peer, 1);
	for (uint64_t interval_us = 0; interval_us < 2 * US_PER_S; last_us += interval_us)
		interval_us = peer_await(peer, FRAME_STREAM)->at_us - last_us;
	PEER_SEND(peer, PING);
	assert_int_equal(peer_await(peer, FRAME_STREAM)->at_us - last_us, US_PER_S);
	peer_free(peer);
}

static uint64_t rtt_after_late_ack(uint64_t late_us, uint64_t claimed_us)
{
	struct peer *peer = peer_client("off", NULL);

	peer->params.limits.ack_delay_exponent = 2;
	peer_forget(peer_establish(peer));

	const uint64_t number = send_burst(peer, 1);
	struct frame ack = peer_ack(0, number, number);

	ack.ack.delay = claimed_us >> 2;
	sim_run_for(peer->sim, late_us);
	peer_post_frames(peer, peer->via, &ack, 1);
	sim_run_for(peer->sim, PEER_RTT_US);

	const uint64_t rtt_us = subject_path(peer, 0).rtt_us;

	peer_free(peer);
	return rtt_us;
}

TEST(ack_delay_is_believed_up_to_its_maximum_and_the_least_rtt)
{
	assert_int_equal(rtt_after_late_ack(16000, 16000), PEER_RTT_US);
	assert_int_equal(rtt_after_late_ack(33000, 33000), PEER_RTT_US + 8000 / 8);
	assert_int_equal(rtt_after_late_ack(16000, 20000), PEER_RTT_US + 16000 / 8);
}

/* The window once the subject has learnt that all was lost for so long. */
static uint64_t window_after_outage(uint64_t duration_us)
{
	struct peer *peer = established();

	download(peer, 100000);
	peer->loses = ~(frame_set)0;
	subject_write(peer, false, 3000, true);
	sim_run_for(peer->sim, duration_us);
	peer->loses = 0;
	SIM_AWAIT(peer->sim, subject_path(peer, 0).packets_lost);

	const struct weft_path_info path = subject_path(peer, 0);

	peer_free(peer);
	return path.window / path.mtu;
}

TEST(persistent_congestion_collapses_the_window)
{
	assert_true(window_after_outage(2 * PEER_MIN_PTO_US) > 10);
	assert_in_range(window_after_outage(US_PER_S), 2, 4);
}

TEST(first_flight_keeps_to_the_initial_window)
{
	struct peer *peer = established();
	const uint64_t before = peer->bytes_heard[0];

	peer->withholds_acks = true;
	subject_write(peer, false, 100000, true);
	peer_wait(peer);
	assert_in_range(peer->bytes_heard[0] - before, 10000, 14720);
	peer_free(peer);
}

static size_t count_marked(struct peer *peer)
{
	size_t count = 0;

	peer_forget(peer);
	download(peer, 50000);
	for (const struct heard *heard; (heard = peer_take(peer, FRAME_STREAM));)
		count += heard->via.ecn == ECN_ECT0;
	return count;
}

TEST(ecn_is_used_where_the_marks_come_back)
{
	struct peer *peer = established();

	download(peer, 50000);
	assert_true(subject_path(peer, 0).ecn);
	assert_true(count_marked(peer) > 30);

	const uint64_t window = subject_path(peer, 0).window;
	uint64_t *counts = peer_space(peer, peer->via)->ecn;

	counts[ECN_ECT0]--;
	counts[ECN_CE]++;
	download(peer, 1);
	assert_true(subject_path(peer, 0).window < window);
	assert_true(subject_path(peer, 0).ecn);
	peer_free(peer);
}

TEST(ecn_is_given_up_where_the_counts_are_wrong)
{
	for (int i = 0; i < 4; i++) {
		struct peer *peer = established();
		uint64_t *counts = peer_space(peer, peer->via)->ecn;

		download(peer, 50000);
		peer->hides_ecn = i == 0;
		counts[ECN_ECT0] -= i == 1;
		counts[ECN_ECT1] += i == 2;
		counts[ECN_CE] += i == 3;
		download(peer, 1);
		assert_false(subject_path(peer, 0).ecn);
		assert_int_equal(count_marked(peer), 0);
		peer_free(peer);
	}
}

static bool drop_marked(struct sim *sim, struct sim_datagram *datagram)
{
	return datagram->ecn == ECN_NONE && peer_tap(sim, datagram);
}

TEST(ecn_is_given_up_where_marked_packets_vanish)
{
	for (int from_the_start = 0; from_the_start < 2; from_the_start++) {
		struct peer *peer = peer_client("off", NULL);

		if (!from_the_start)
			download(peer_establish(peer), 50000);
		peer->sim->tap = drop_marked;
		download(from_the_start ? peer_establish(peer) : peer, 2 * MB);
		assert_false(subject_path(peer, 0).ecn);
		peer_free(peer);
	}
}

TEST(mtu_is_found_and_lost_probes_are_not_congestion)
{
	struct peer *peer = established();

	peer->mtu = 1350;
	download(peer, 3 * MB);
	assert_in_range(subject_path(peer, 0).mtu, 1350 - 16, 1350);
	assert_int_equal(subject_path(peer, 0).packets_lost, 0);
	peer_free(peer);
}

TEST(peers_largest_payload_is_respected)
{
	struct peer *peer = peer_client("off", NULL);

	peer->params.limits.max_udp_payload_size = 1300;
	download(peer_establish(peer), 200000);
	assert_int_equal(subject_path(peer, 0).mtu, 1300);
	FOR_EACH_HEARD (heard, peer)
		assert_true(heard->datagram_size <= 1300);
	peer_free(peer);
}

TEST(black_hole_is_detected_and_the_mtu_rises_again)
{
	struct peer *peer = peer_establish(peer_client("off", OPTIONS(.keep_alive_us = US_PER_S)));

	download(peer, 200000);
	assert_int_equal(subject_path(peer, 0).mtu, 1472);
	peer->mtu = 1280;
	download(peer, 2 * MB);
	assert_in_range(subject_path(peer, 0).mtu, MIN_DATAGRAM_SIZE, 1280);
	peer->mtu = 0;
	sim_run_for(peer->sim, 610 * US_PER_S);
	download(peer, 200000);
	assert_int_equal(subject_path(peer, 0).mtu, 1472);
	peer_free(peer);
}

TEST(ack_that_is_overtaken_does_not_end_ecn)
{
	struct peer *peer = established();

	download(peer, 50000);
	peer_forget(peer);

	const uint64_t first = send_burst(peer, 2);

	for (uint64_t behind = 0; behind < 2; behind++) {
		struct frame ack = peer_ack(0, first + 1 - behind, first + 1 - behind);

		ack.type = FRAME_ACK_ECN;
		ack.ack.ecn[ECN_ECT0] = peer_space(peer, peer->via)->ecn[ECN_ECT0] - behind;
		peer_post_frames(peer, peer->via, &ack, 1);
	}
	sim_run_for(peer->sim, PEER_RTT_US);
	assert_true(subject_path(peer, 0).ecn);
	peer_free(peer);
}

TEST(ack_gives_no_rtt_sample_unless_its_largest_is_new)
{
	struct peer *peer = established();
	const uint64_t first = send_burst(peer, 2);

	peer_post_frames(peer, peer->via, FRAMES(peer_ack(0, first + 1, first + 1)));
	sim_run_for(peer->sim, US_PER_MS);
	PEER_SEND(peer, peer_ack(0, first, first + 1));
	assert_int_equal(subject_path(peer, 0).rtt_us, PEER_RTT_US);
	peer_free(peer);
}

TEST(ack_of_a_mere_ack_gives_no_rtt_sample)
{
	struct peer *peer = established();

	send_burst(peer, 1);
	peer_post_frames(peer, VIA(.ecn = ECN_CE), FRAMES(PING));

	const uint64_t number = peer_await(peer, FRAME_ACK)->number;

	sim_run_for(peer->sim, US_PER_MS);
	PEER_SEND(peer, peer_ack(0, number, number));
	assert_int_equal(subject_path(peer, 0).rtt_us, PEER_RTT_US);
	peer_free(peer);
}

TEST(rtt_and_its_variation_have_the_weights_of_the_rfc)
{
	struct rtt rtt = { 0 };

	rtt_update(&rtt, 8000, 0, 1);
	rtt_update(&rtt, 16000, 0, 2);
	assert_int_equal(rtt.smoothed_us, 9000);
	assert_int_equal(rtt.variance_us, 5000);
}

TEST(time_threshold_follows_the_latest_rtt_if_that_is_longer)
{
	struct peer *peer = established();
	const uint64_t first = send_burst(peer, 2);
	const uint64_t sent_at_us = peer->sim->now_us;

	sim_run_for(peer->sim, PEER_RTT_US);
	peer_post_frames(peer, peer->via, FRAMES(peer_ack(0, first + 1, first + 1)));
	assert_int_equal(peer_await(peer, FRAME_STREAM)->at_us - sent_at_us,
			 2 * PEER_RTT_US * 9 / 8);
	peer_free(peer);
}

static void send_one(struct peer *peer, bool arrives, uint64_t then_wait_us)
{
	peer->loses = arrives ? 0 : ~(frame_set)0;
	subject_write(peer, false, 1, true);
	sim_run_for(peer->sim, 0);
	peer->loses = ~(frame_set)0;
	sim_run_for(peer->sim, then_wait_us);
}

/* Two packets so far apart are lost, and all between them but perhaps the middle one. */
static bool window_collapses(uint64_t span_us, bool middle_arrives)
{
	struct peer *peer = established();

	download(peer, 100000);
	peer->withholds_acks = true;
	send_one(peer, false, span_us / 2);
	send_one(peer, middle_arrives, span_us / 2);
	send_one(peer, false, PEER_RTT_US / 2);
	peer->withholds_acks = false;
	send_one(peer, true, PEER_RTT_US);

	const struct weft_path_info path = subject_path(peer, 0);

	peer_free(peer);
	assert_true(path.packets_lost >= 2);
	return path.window / path.mtu <= 4;
}

TEST(congestion_is_persistent_after_three_ptos_in_which_nothing_arrives)
{
	assert_false(window_collapses(PEER_MIN_PTO_US * 11 / 4, false));
	assert_true(window_collapses(PEER_MIN_PTO_US * 15 / 4, false));
	assert_false(window_collapses(PEER_MIN_PTO_US * 15 / 4, true));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(acks_wait_only_for_a_lone_packet_in_order),
		cmocka_unit_test(acks_and_padding_are_not_acknowledged_for_their_own_sake),
		cmocka_unit_test(acks_report_gaps_and_ecn_marks),
		cmocka_unit_test(packet_is_lost_by_three_later_ones_or_by_time),
		cmocka_unit_test(probe_timeout_doubles_and_declares_no_loss),
		cmocka_unit_test(long_probe_timeout_ends_when_the_peer_is_heard),
		cmocka_unit_test(ack_delay_is_believed_up_to_its_maximum_and_the_least_rtt),
		cmocka_unit_test(persistent_congestion_collapses_the_window),
		cmocka_unit_test(first_flight_keeps_to_the_initial_window),
		cmocka_unit_test(ecn_is_used_where_the_marks_come_back),
		cmocka_unit_test(ecn_is_given_up_where_the_counts_are_wrong),
		cmocka_unit_test(ecn_is_given_up_where_marked_packets_vanish),
		cmocka_unit_test(mtu_is_found_and_lost_probes_are_not_congestion),
		cmocka_unit_test(peers_largest_payload_is_respected),
		cmocka_unit_test(black_hole_is_detected_and_the_mtu_rises_again),
		cmocka_unit_test(ack_that_is_overtaken_does_not_end_ecn),
		cmocka_unit_test(ack_gives_no_rtt_sample_unless_its_largest_is_new),
		cmocka_unit_test(ack_of_a_mere_ack_gives_no_rtt_sample),
		cmocka_unit_test(rtt_and_its_variation_have_the_weights_of_the_rfc),
		cmocka_unit_test(time_threshold_follows_the_latest_rtt_if_that_is_longer),
		cmocka_unit_test(
			congestion_is_persistent_after_three_ptos_in_which_nothing_arrives),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
