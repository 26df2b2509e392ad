/* Multipath's targets in virtual time, and the means to them. `make bench-sim` runs all the grid.
 */
#include "test/sim/experiments.h"

TEST(scenarios_finish_before_picoquic)
{
	for (const struct scenario *each = scenarios; each < scenarios + SCENARIO_COUNT; each++)
		assert_in_range(scenario_time_us(each, NULL), 0, each->picoquic_ms * US_PER_MS);
}

TEST(poor_second_link_does_no_harm)
{
	const struct sim_wire poor[] = { SIM_WIRE(1, 5), SIM_WIRE(1, 300),
					 SIM_WIRE(20, 300, .loss = 0.05) };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(poor); i++) {
		const struct cell cell = { { SIM_WIRE(20, 30), poor[i / 2] }, MB, i % 2 };
		const struct cell_result result = cell_measure(&cell, 3, NULL);

		assert_in_range(result.together_us, 0, result.alone_us * 105 / 100);
	}
}

TEST(lowest_rtt_waits_for_a_slow_tail_and_earliest_does_not)
{
	const struct cell cell = { { SIM_WIRE(20, 5), SIM_WIRE(1, 300) }, MB / 2, true };
	const struct weft_endpoint_options lowest_rtt = { .scheduler = "lowest-rtt" };
	const struct cell_result ours = cell_measure(&cell, 1, NULL);

	assert_in_range(ours.together_us, 0, ours.alone_us * 105 / 100);
	assert_true(cell_measure(&cell, 1, &lowest_rtt).together_us > ours.alone_us * 3 / 2);
}

TEST(bulk_over_healthy_links_duplicates_little)
{
	const struct cell cell = { { SIM_WIRE(20, 5), SIM_WIRE(20, 300) }, 20 * MB, true };
	const struct cell_result result = cell_measure(&cell, 1, NULL);

	assert_in_range(result.duplicated, 0, cell.size * 3 / 100);
	assert_in_range(result.together_us, 0, result.alone_us * 7 / 10);
}

TEST(flow_that_fits_on_one_path_is_not_repeated)
{
	struct sim *sim = sim_with_links(1, SIM_WIRE(10, 5), SIM_WIRE(50, 20));
	struct sim_conn *conn = sim_establish(sim, NULL);

	sim_run_for(sim, US_PER_S);
	for (size_t i = 0; i < 50; i++)
		sim_download(conn, 5000);
	assert_int_equal(sim_conn_info(&conn->server).stream_bytes_duplicated, 0);
	sim_free(sim);
}

TEST(writer_that_keeps_its_stream_filled_gets_both_links)
{
	struct sim *sim = sim_with_links(1, SIM_WIRE(10, 5), SIM_WIRE(10, 100));
	struct sim_conn *conn = sim_establish(sim, NULL);

	conn->writes_piecemeal = true;
	assert_in_range(sim_download(conn, 5 * MB), 0, 2600 * US_PER_MS);
	sim_free(sim);
}

TEST(slow_path_is_acknowledged_by_a_shortcut_and_outlives_it)
{
	struct sim *sim = sim_with_links(1, SIM_WIRE(1, 10), SIM_WIRE(10, 300));
	struct sim_conn *conn = sim_establish(sim, NULL);

	sim_transfer(conn, 0, 5 * MB);
	sim_run_for(sim, 2 * US_PER_S);
	assert_in_range(sim_path_info(&conn->server, 1).min_rtt_us, 310 * US_PER_MS,
			330 * US_PER_MS);
	sim_link_cut(&sim->links[0]);
	while (!sim_is_done(conn) && sim_is_open(conn)) {
		assert_int_equal(sim_path_info(&conn->server, 1).state, WEFT_PATH_ACTIVE);
		sim_run_for(sim, 10 * US_PER_MS);
	}
	assert_in_range(conn->client.longest_pause_us, 0, 700 * US_PER_MS);
	sim_free(sim);
}

TEST(coupled_paths_take_the_share_of_one_flow)
{
	assert_true(shared_bottleneck_ratio("olia", 8) <= 1.2);
	assert_true(shared_bottleneck_ratio("newreno", 1) > 1.5);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(scenarios_finish_before_picoquic),
		cmocka_unit_test(poor_second_link_does_no_harm),
		cmocka_unit_test(lowest_rtt_waits_for_a_slow_tail_and_earliest_does_not),
		cmocka_unit_test(bulk_over_healthy_links_duplicates_little),
		cmocka_unit_test(flow_that_fits_on_one_path_is_not_repeated),
		cmocka_unit_test(writer_that_keeps_its_stream_filled_gets_both_links),
		cmocka_unit_test(slow_path_is_acknowledged_by_a_shortcut_and_outlives_it),
		cmocka_unit_test(coupled_paths_take_the_share_of_one_flow),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
