/* When connections or handshakes are full, the source that holds the most gives way. The clients of
 * one link have one address. */
#include "test/sim/peer.h"

enum { LIMIT = 12 };

static struct sim *server_with(const struct weft_endpoint_options *options)
{
	struct sim *sim = sim_new(1);

	for (int i = 0; i < 4; i++)
		sim_add_link(sim, SIM_WIRE(100, 5));
	sim_add_server(sim, options);
	return sim;
}

static bool is_served(struct sim_conn *conn)
{
	sim_transfer(conn, 10, 10);
	SIM_AWAIT(conn->sim, sim_is_done(conn) || conn->client.closed);
	return !conn->client.closed;
}

/* Returns how many of so many new clients are served. */
static size_t arrive(struct sim *sim, size_t link, size_t count)
{
	size_t served = 0;

	while (count--) {
		served += is_served(sim_connect(sim_add_client(sim, NULL), &sim->links[link]));
		assert_in_range(sim_host_stats(&sim->server).connections, 0, LIMIT);
	}
	sim_run_for(sim, 100 * US_PER_MS);
	return served;
}

static size_t count_open(const struct sim *sim, size_t from, size_t count)
{
	size_t open = 0;

	for (size_t i = from; i < from + count; i++)
		open += !sim->conns[i]->client.closed;
	return open;
}

TEST(one_address_may_fill_the_server_and_then_gives_way_down_to_an_equal_share)
{
	for (int ipv6 = 0; ipv6 < 2; ipv6++) {
		struct sim *sim = server_with(OPTIONS(.max_connections = LIMIT));

		sim->links[0].ipv6 = ipv6;
		assert_int_equal(arrive(sim, 0, LIMIT + 2), LIMIT);
		assert_int_equal(sim_host_stats(&sim->server).retries_sent, 0);
		assert_int_equal(arrive(sim, 1, LIMIT / 2 + 2), LIMIT / 2);
		assert_int_equal(count_open(sim, 0, LIMIT), LIMIT / 2);
		assert_int_equal(arrive(sim, 0, 1), 0);
		assert_int_equal(arrive(sim, 2, LIMIT / 3 + 1), LIMIT / 3);
		assert_int_equal(count_open(sim, 0, LIMIT), LIMIT / 3);
		assert_int_equal(sim_host_stats(&sim->server).evicted_for_connections,
				 LIMIT / 2 + LIMIT / 3);
		sim_free(sim);
	}
}

TEST(addresses_of_one_ipv6_prefix_are_one_source)
{
	struct sim *sim = server_with(OPTIONS(.max_connections = LIMIT));

	sim->links[0].ipv6 = sim->links[1].ipv6 = true;
	assert_int_equal(arrive(sim, 0, LIMIT), LIMIT);
	assert_int_equal(arrive(sim, 1, 1), 0);
	sim_free(sim);
}

TEST(quiet_connection_gives_way_before_a_busy_one_and_is_told_why)
{
	struct sim *sim = server_with(OPTIONS(.max_connections = 4));

	arrive(sim, 0, 4);
	for (size_t i = 0; i < 4; i++)
		assert_true(i == 2 || is_served(sim->conns[i]));
	assert_int_equal(arrive(sim, 1, 1), 1);
	assert_int_equal(count_open(sim, 0, 4), 3);

	const struct sim_conn *evicted = sim->conns[2];

	assert_true(evicted->server.closed);
	assert_int_equal(evicted->client.close.cause, WEFT_CLOSE_PEER);
	assert_int_equal(evicted->client.close.code, CONNECTION_REFUSED);
	assert_non_null(strstr(evicted->client.reason, "this address holds the most"));
	sim_free(sim);
}

TEST(holder_of_an_older_token_answers_a_retry_before_another_gives_way)
{
	struct sim *sim = server_with(OPTIONS(.max_connections = 2));

	arrive(sim, 1, 1);
	weft_conn_close(sim->conns[0]->client.conn, 0, "");
	SIM_AWAIT(sim, !sim_host_stats(&sim->server).connections);
	arrive(sim, 0, 2);

	struct sim_conn *again = sim_connect(&sim->clients[0], &sim->links[1]);

	assert_true(is_served(again));
	assert_true(sim_conn_info(&again->client).resumed);
	assert_true(sim_conn_info(&again->client).retried);
	sim_free(sim);
}

static void send_first_flight(struct peer *peer, uint8_t link, struct span token)
{
	peer_start_over(peer);
	peer->token = token;
	peer->via = VIA(.link = link, .port = peer->serial);
	peer->loses = frame_bit(FRAME_CRYPTO);
	peer_begin(peer);
	sim_run_for(peer->sim, PEER_RTT_US);
}

/* The scripted peer sends a ClientHello, answers a Retry if it `proves` its address, and stalls. */
static void stall_handshake(struct peer *peer, uint8_t link, bool proves)
{
	const uint64_t retries = subject_stats(peer).retries_sent;

	send_first_flight(peer, link, (struct span){ 0 });
	if (proves && subject_stats(peer).retries_sent > retries) {
		peer_follow_retry(peer);
		sim_run_for(peer->sim, PEER_RTT_US);
	}
}

TEST(address_that_stalls_every_handshake_gives_way)
{
	struct peer *peer = peer_client("off", OPTIONS(.max_handshakes = 8));

	for (int i = 0; i < 20; i++)
		stall_handshake(peer, 0, true);
	assert_int_equal(subject_stats(peer).handshakes, 8);
	assert_int_equal(subject_stats(peer).connections_refused, 12);
	assert_int_equal(arrive(peer->sim, 0, 1), 1);
	assert_int_equal(subject_stats(peer).handshakes, 7);
	assert_int_equal(subject_stats(peer).evicted_for_handshakes, 1);
	peer_free(peer);
}

TEST(address_that_is_not_validated_makes_nobody_give_way)
{
	struct peer *peer = peer_client("off", OPTIONS(.max_connections = LIMIT));

	arrive(peer->sim, 0, LIMIT);
	for (uint8_t i = 0; i < 20; i++)
		stall_handshake(peer, i % PEER_LINKS, false);
	assert_int_equal(subject_stats(peer).retries_sent, 20);
	assert_int_equal(count_open(peer->sim, 0, LIMIT), LIMIT);
	peer_free(peer);
}

TEST(forged_addresses_leave_half_of_the_places_free)
{
	struct peer *peer = peer_client("off", OPTIONS(.max_connections = LIMIT));

	for (int i = 0; i < 2 * LIMIT; i++)
		stall_handshake(peer, 0, false);
	assert_int_equal(subject_stats(peer).connections, LIMIT / 2);
	peer_free(peer);
}

TEST(handshakes_in_the_name_of_another_do_not_count_against_it)
{
	struct peer *peer = peer_client("off", OPTIONS(.max_connections = LIMIT));

	for (int i = 0; i < 4; i++)
		stall_handshake(peer, 0, false);
	arrive(peer->sim, 0, 4);
	arrive(peer->sim, 1, 4);
	/* The address seems to hold as many as any, but has proved none of them. */
	stall_handshake(peer, 0, true);
	assert_int_equal(subject_stats(peer).connections_refused, 0);
	assert_non_null(peer_take(peer, FRAME_CRYPTO));
	peer_free(peer);
}

/* A client connects, and then its token from NEW_TOKEN is shown in so many first flights. */
static struct peer *with_token_copied(int count, const struct weft_endpoint_options *options)
{
	struct peer *peer = peer_establish(peer_client("off", options));
	const struct span token = peer_await(peer, FRAME_NEW_TOKEN)->frame.bytes;
	uint8_t copy[PEER_MAX_DATAGRAM];

	memcpy(copy, token.data, token.length);
	while (count--)
		send_first_flight(peer, 0, (struct span){ copy, token.length });
	peer->token = (struct span){ 0 };
	return peer;
}

TEST(copies_of_a_token_leave_half_of_the_places_free)
{
	struct peer *peer = with_token_copied(2 * LIMIT, OPTIONS(.max_connections = LIMIT));

	assert_int_equal(subject_stats(peer).handshakes, LIMIT / 2);
	peer_free(peer);
}

TEST(copies_of_a_token_do_not_count_against_its_address)
{
	struct peer *peer = with_token_copied(3, OPTIONS(.max_connections = LIMIT));

	arrive(peer->sim, 0, 4);
	arrive(peer->sim, 1, 4);
	assert_int_equal(subject_stats(peer).connections, LIMIT);
	/* The first attempt waits for the copies to have had their round trip. */
	stall_handshake(peer, 0, true);
	sim_run_for(peer->sim, US_PER_S);
	stall_handshake(peer, 0, true);
	assert_int_equal(subject_stats(peer).connections_refused, 0);
	assert_non_null(peer_take(peer, FRAME_CRYPTO));
	peer_free(peer);
}

TEST(newcomer_that_fails_at_once_makes_nobody_give_way)
{
	struct peer *peer = peer_client("off", OPTIONS(.max_connections = LIMIT));

	arrive(peer->sim, 0, LIMIT);
	stall_handshake(peer, 0, false);
	peer->holds_crypto = true;
	peer_follow_retry(peer);
	PEER_SEND_VIA(peer, VIA(.initial = true, .port = peer->via.port), FRAME(HANDSHAKE_DONE));
	assert_int_equal(subject_stats(peer).connections, LIMIT);
	assert_int_equal(count_open(peer->sim, 0, LIMIT), LIMIT);
	ASSERT_REFUSED(peer, PROTOCOL_VIOLATION);
}

TEST(copies_of_a_token_get_a_retry_from_twice_the_threshold)
{
	struct peer *peer = with_token_copied(20, OPTIONS(.retry_threshold = 3));

	assert_int_equal(subject_stats(peer).handshakes, 6);
	assert_int_equal(subject_stats(peer).retries_sent, 14);
	assert_int_equal(arrive(peer->sim, 1, 1), 1);
	peer_free(peer);
}

TEST(forged_addresses_give_way_before_the_largest_source_and_also_to_it)
{
	for (size_t link = 0; link < 2; link++) {
		struct peer *peer = peer_client("off", OPTIONS(.max_connections = LIMIT));

		arrive(peer->sim, 0, LIMIT - 4);
		stall_handshake(peer, 2, false);
		stall_handshake(peer, 2, false);
		assert_int_equal(arrive(peer->sim, 0, 2), 2);
		sim_run_for(peer->sim, link ? 0 : US_PER_S);
		assert_int_equal(subject_stats(peer).connections, LIMIT);
		assert_int_equal(arrive(peer->sim, link, 2), 2);
		assert_int_equal(count_open(peer->sim, 0, LIMIT), LIMIT);
		assert_int_equal(subject_stats(peer).handshakes, 0);
		peer_free(peer);
	}
}

TEST(handshake_has_its_round_trip_before_it_must_give_way)
{
	struct sim *sim = server_with(OPTIONS(.max_connections = LIMIT));

	sim->links[1].up.delay_us = sim->links[1].down.delay_us = 300 * US_PER_MS;
	arrive(sim, 0, LIMIT - 1);

	struct sim_conn *distant = sim_connect(sim_add_client(sim, NULL), &sim->links[1]);

	SIM_AWAIT(sim, sim_host_stats(&sim->server).handshakes);
	assert_int_equal(arrive(sim, 0, 1), 0);
	assert_int_equal(arrive(sim, 2, 1), 1);
	assert_true(is_served(distant));
	assert_int_equal(count_open(sim, 0, LIMIT - 1), LIMIT - 2);
	sim_free(sim);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
			one_address_may_fill_the_server_and_then_gives_way_down_to_an_equal_share),
		cmocka_unit_test(addresses_of_one_ipv6_prefix_are_one_source),
		cmocka_unit_test(quiet_connection_gives_way_before_a_busy_one_and_is_told_why),
		cmocka_unit_test(holder_of_an_older_token_answers_a_retry_before_another_gives_way),
		cmocka_unit_test(address_that_stalls_every_handshake_gives_way),
		cmocka_unit_test(address_that_is_not_validated_makes_nobody_give_way),
		cmocka_unit_test(forged_addresses_leave_half_of_the_places_free),
		cmocka_unit_test(handshakes_in_the_name_of_another_do_not_count_against_it),
		cmocka_unit_test(copies_of_a_token_leave_half_of_the_places_free),
		cmocka_unit_test(copies_of_a_token_do_not_count_against_its_address),
		cmocka_unit_test(newcomer_that_fails_at_once_makes_nobody_give_way),
		cmocka_unit_test(copies_of_a_token_get_a_retry_from_twice_the_threshold),
		cmocka_unit_test(
			forged_addresses_give_way_before_the_largest_source_and_also_to_it),
		cmocka_unit_test(handshake_has_its_round_trip_before_it_must_give_way),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
