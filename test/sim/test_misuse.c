/* The library's answer to a caller that leaves out a field. */
#include <errno.h>

#include "test/sim/app.h"
#include "test/sim/entropy.h"

static void on_event(weft_conn *conn)
{
	fail_msg("an event for %p", (void *)conn);
}

static void assert_refused(struct weft_endpoint_options options, const char *expected)
{
	weft_endpoint *endpoint;
	char why[256];

	assert_int_equal(weft_endpoint_new(&options, &endpoint, why, sizeof(why)),
			 WEFT_ERR_INVALID);
	assert_string_equal(why, expected);
}

#define LACKS_SIZE(name) "size is 0 in a struct " #name ": set it to the struct's sizeof"

TEST(struct_without_its_size_is_named)
{
	struct sim *sim = sim_new(1);
	struct weft_endpoint_options options = { .tls = sim_credentials(false) };
	weft_endpoint *endpoint;
	weft_tls *tls;
	char why[256];

	assert_refused(options, LACKS_SIZE(weft_endpoint_options));
	options.size = sizeof(options);
	options.callbacks = &(struct weft_callbacks){ .connected = on_event };
	assert_refused(options, LACKS_SIZE(weft_callbacks));
	options.callbacks = &(struct weft_callbacks){ 0 };
	options.hooks = &(struct weft_hooks){ .random = sim_entropy_hook };
	assert_refused(options, LACKS_SIZE(weft_hooks));

	/* One that is empty loses nothing by it. */
	options.hooks = &(struct weft_hooks){ 0 };
	assert_int_equal(weft_endpoint_new(&options, &endpoint, NULL, 0), 0);
	weft_endpoint_free(endpoint);

	assert_int_equal(
		weft_tls_new(&(struct weft_tls_options){ .alpn = "h3" }, &tls, why, sizeof(why)),
		WEFT_ERR_INVALID);
	assert_string_equal(why, LACKS_SIZE(weft_tls_options));
	sim_free(sim);
}

TEST(train_needs_no_max_count_and_says_when_it_has_no_room)
{
	static uint8_t buffer[65536];
	struct sim *sim = sim_with_twins(1, SIM_WIRE(100, 5));
	struct sim_conn *conn = sim_establish(sim, NULL);
	weft_endpoint *endpoint = conn->host->endpoint;
	struct weft_train unusable[] = {
		{ .buffer = buffer, .capacity = 1199, .max_count = 1 },
		{ .frames = (uint8_t *[]){ buffer }, .capacity = 1200 },
		{ .capacity = 1200, .max_count = 1 },
	};
	struct weft_train train = { .buffer = buffer, .capacity = sizeof(buffer) };
	size_t sent = 0;

	sim_transfer(conn, MB, 0);
	for (size_t i = 0; i < ARRAY_SIZE(unusable); i++) {
		errno = 0;
		assert_false(weft_endpoint_send(endpoint, &unusable[i], sim->now_us));
		assert_int_equal(errno, EINVAL);
	}
	for (; weft_endpoint_send(endpoint, &train, sim->now_us); sent++)
		assert_int_equal(train.count, 1);
	assert_int_equal(errno, EAGAIN);
	assert_true(sent > 1);
	sim_free(sim);
}

TEST(connect_refuses_options_without_their_size)
{
	struct sim *sim = sim_with_twins(1, SIM_WIRE(100, 5));
	struct sim_host *client = sim_add_client(sim, NULL);
	const struct weft_connect_options options = {
		.server_name = SIM_SERVER_NAME,
		.local = sim_client_address(client, &sim->links[0]),
		.remote = sim_server_address(false),
	};
	weft_conn *conn;

	assert_int_equal(weft_connect(client->endpoint, &options, sim->now_us, &conn),
			 WEFT_ERR_INVALID);
	assert_int_equal(sim_host_stats(client).connections, 0);
	sim_free(sim);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(struct_without_its_size_is_named),
		cmocka_unit_test(train_needs_no_max_count_and_says_when_it_has_no_room),
		cmocka_unit_test(connect_refuses_options_without_their_size),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
