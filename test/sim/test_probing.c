/* Probes and moves from several addresses at once, and in any order (RFC 9000 8.2 and 9). */
#include "base/address.h"
#include "quic/path/alternates.h"
#include "test/sim/peer.h"

/* Each of the client's addresses has its own connection ID. */
#define FROM(n) VIA(.link = (n), .sequence = (n), .size = MIN_DATAGRAM_SIZE)

static struct peer *with_spares(const char *dialect, uint64_t count)
{
	struct peer *peer = peer_establish(peer_client(dialect, NULL));

	for (uint64_t sequence = 1; sequence <= count; sequence++)
		PEER_SEND(peer, peer_new_cid(peer, 0, sequence, 0));
	peer_forget(peer);
	return peer;
}

/* The challenge names the link that it is sent on. */
static void probe(struct peer *peer, struct via via)
{
	const uint8_t data[CHALLENGE_LENGTH] = { via.link };

	peer_post_frames(peer, via, FRAMES(FRAME(PATH_CHALLENGE, .bytes = { data, sizeof(data) })));
}

/* A bit for each link. Each response must come once, and where its challenge came from. */
static uint32_t links_answered(struct peer *peer)
{
	uint32_t links = 0;

	peer_wait(peer);
	for (const struct heard *heard; (heard = peer_take(peer, FRAME_PATH_RESPONSE));) {
		assert_int_equal(heard->frame.bytes.data[0], heard->via.link);
		assert_false(links & 1u << heard->via.link);
		links |= 1u << heard->via.link;
	}
	return links;
}

static uint8_t link_of_data(struct peer *peer)
{
	peer_take_all(peer, FRAME_STREAM);
	subject_write(peer, false, 1, true);
	return peer_await(peer, FRAME_STREAM)->via.link;
}

TEST(probes_at_once_are_all_answered_in_any_order)
{
	static const uint8_t orders[][3] = { { 1, 2, 3 }, { 1, 3, 2 }, { 2, 1, 3 },
					     { 2, 3, 1 }, { 3, 1, 2 }, { 3, 2, 1 } };

	/* In explicit-path-id a path has too few IDs for three probes. */
	static const char *const dialects[] = { "off", "draft-21", "draft-07", "simple" };

	for (size_t i = 0; i < ARRAY_SIZE(dialects) * ARRAY_SIZE(orders); i++) {
		struct peer *peer = with_spares(dialects[i % ARRAY_SIZE(dialects)], 3);
		uint64_t *number = &peer_space(peer, peer->via)->next_number;
		const uint64_t before = *number;

		for (size_t j = 0; j < 3; j++) {
			const uint8_t link = orders[i / ARRAY_SIZE(dialects)][j];

			*number = before + link;
			probe(peer, FROM(link));
		}
		*number = before + 4;
		assert_int_equal(links_answered(peer), 0xe);
		assert_int_equal(link_of_data(peer), 0);
		peer_free(peer);
	}
}

/* The client answers each challenge where it came, and replaces each ID that is retired. */
static void play_along(struct peer *peer, uint64_t sequence, uint64_t duration_us)
{
	peer->withholds_responses = true;
	for (uint64_t us = 0; us < duration_us; us += US_PER_MS) {
		const struct heard *heard;

		sim_run_for(peer->sim, US_PER_MS);
		while ((heard = peer_take(peer, FRAME_PATH_CHALLENGE)))
			peer_post_frames(peer, FROM(heard->via.link),
					 FRAMES(FRAME(PATH_RESPONSE, .bytes = heard->frame.bytes)));
		while (peer_take(peer, FRAME_RETIRE_CID))
			peer_post_frames(peer, peer->via,
					 FRAMES(peer_new_cid(peer, 0, sequence++, 0)));
	}
}

TEST(probed_addresses_settle_however_few_ids_there_are)
{
	for (uint64_t spares = 1; spares <= 3; spares++) {
		struct peer *peer = with_spares("off", spares);

		peer->withholds_responses = true;
		for (uint8_t link = 1; link <= 3; link++) {
			probe(peer, FROM(link));
			sim_run_for(peer->sim, 2 * US_PER_MS);
		}
		play_along(peer, spares + 1, 200 * US_PER_MS);
		assert_int_equal(links_answered(peer), 0xe);
		play_along(peer, 10, 10 * US_PER_S);
		assert_in_range(peer->counts[FRAME_PATH_CHALLENGE], 3, 6);
		ASSERT_ALIVE(peer);
		peer_free(peer);
	}
}

TEST(stray_response_or_padding_starts_no_validation)
{
	struct peer *peer = with_spares("off", 3);

	PEER_SEND_VIA(peer, FROM(1), FRAME(PATH_RESPONSE, .bytes = TEXT("12345678")));
	PEER_SEND_VIA(peer, FROM(2), FRAME(PADDING));
	assert_int_equal(peer->bytes_heard[1] + peer->bytes_heard[2], 0);
	peer_free(peer);
}

TEST(probe_is_answered_while_a_move_is_being_validated)
{
	struct peer *peer = with_spares("off", 3);

	peer->withholds_responses = peer->withholds_acks = true;
	PEER_SEND_VIA(peer, FROM(1), PING);
	probe(peer, FROM(2));
	assert_int_equal(links_answered(peer), 1u << 2);
	peer_free(peer);
}

TEST(probe_is_answered_although_a_move_follows_at_once)
{
	for (uint8_t to = 1; to <= 2; to++) {
		struct peer *peer = with_spares("off", 3);

		probe(peer, FROM(1));
		links_answered(peer);
		probe(peer, FROM(1));
		peer->via = FROM(to);
		peer_post_frames(peer, peer->via, FRAMES(PING));
		assert_int_equal(links_answered(peer), 1u << 1);
		assert_int_equal(link_of_data(peer), to);
		peer_free(peer);
	}
}

TEST(probe_that_overtakes_a_move_does_not_undo_it)
{
	struct peer *peer = with_spares("off", 3);
	uint64_t *number = &peer_space(peer, peer->via)->next_number;

	peer->withholds_acks = true;
	*number = 101;
	probe(peer, FROM(2));
	*number = 100;
	peer_post_frames(peer, FROM(1), FRAMES(PING));
	*number = 102;
	peer_wait(peer);
	assert_int_equal(link_of_data(peer), 1);
	peer_free(peer);
}

TEST(failed_move_returns_to_the_last_address_in_use_whatever_was_probed)
{
	struct peer *peer = with_spares("off", 3);

	probe(peer, FROM(1));
	links_answered(peer);
	peer->withholds_responses = peer->withholds_acks = true;
	for (uint16_t port = 0; port < (uint16_t)(3 * MAX_ALTERNATES); port++) {
		peer_post_frames(peer, VIA(.link = 2, .port = port), FRAMES(PING));
		probe(peer, VIA(.link = 3, .port = port));
	}
	peer_wait(peer);
	assert_int_equal(link_of_data(peer), 0);
	peer_free(peer);
}

TEST(new_path_takes_whichever_of_its_addresses_answers)
{
	struct peer *peer = peer_establish(peer_client("draft-21", NULL));

	PEER_SEND(peer, peer_new_cid(peer, 1, 0, 0));
	peer->withholds_responses = peer->withholds_acks = true;
	probe(peer, VIA(.path = 1, .link = 1, .size = MIN_DATAGRAM_SIZE));
	probe(peer, VIA(.path = 1, .link = 2, .size = MIN_DATAGRAM_SIZE));
	assert_int_equal(links_answered(peer), 0x6);
	for (const struct heard *heard; (heard = peer_take(peer, FRAME_PATH_CHALLENGE));)
		if (heard->via.link == 2)
			PEER_SEND(peer, FRAME(PATH_RESPONSE, .bytes = heard->frame.bytes));

	const struct weft_path_info path = subject_path(peer, 1);
	const union weft_address answered = peer_client_address(peer, VIA(.link = 2));

	assert_int_equal(path.state, WEFT_PATH_ACTIVE);
	assert_true(address_equal(&path.remote, &answered));
	peer_free(peer);
}

TEST(moving_to_and_fro_earns_few_challenges)
{
	struct peer *peer = with_spares("off", 3);

	PEER_SEND_VIA(peer, FROM(1), PING);
	peer->withholds_responses = peer->withholds_acks = true;
	for (uint64_t i = 0; i < 1000; i++) {
		peer_post_frames(peer, VIA(.link = (uint8_t)(i % 2), .sequence = i % 2),
				 FRAMES(PING));
		sim_run_for(peer->sim, US_PER_MS);
	}
	assert_in_range(peer->counts[FRAME_PATH_CHALLENGE], 2, 30);
	peer_free(peer);
}

TEST(probes_from_endless_addresses_cost_little_memory)
{
	struct peer *peer = with_spares("off", 3);
	const size_t before = sim_heap_bytes();

	peer->forgetful = peer->withholds_responses = peer->withholds_acks = true;
	for (uint16_t port = 1; port <= 1000; port++) {
		probe(peer, VIA(.link = 1, .port = port, .size = MIN_DATAGRAM_SIZE));
		sim_run_for(peer->sim, US_PER_MS);
	}
	peer_wait(peer);
	assert_int_equal(peer->counts[FRAME_PATH_RESPONSE], 1000);
	assert_in_range(sub_or_zero(sim_heap_bytes(), before), 0, 32 * KIB);
	peer_free(peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(probes_at_once_are_all_answered_in_any_order),
		cmocka_unit_test(probed_addresses_settle_however_few_ids_there_are),
		cmocka_unit_test(stray_response_or_padding_starts_no_validation),
		cmocka_unit_test(probe_is_answered_while_a_move_is_being_validated),
		cmocka_unit_test(probe_is_answered_although_a_move_follows_at_once),
		cmocka_unit_test(probe_that_overtakes_a_move_does_not_undo_it),
		cmocka_unit_test(
			failed_move_returns_to_the_last_address_in_use_whatever_was_probed),
		cmocka_unit_test(new_path_takes_whichever_of_its_addresses_answers),
		cmocka_unit_test(moving_to_and_fro_earns_few_challenges),
		cmocka_unit_test(probes_from_endless_addresses_cost_little_memory),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
