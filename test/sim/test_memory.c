/* Allocation fails at each site of the library in turn. That may cost the connection, but no byte
 * goes wrong, no other connection suffers, and the leak check at exit finds nothing. The linker
 * diverts our own calls here; those inside OpenSSL never fail. */
#include <execinfo.h>

#include "test/sim/peer.h"
#include "test/support/wrap.h"

enum {
	SITE_DEPTH = 8, /* one line is several sites if its callers differ */
	MAX_SITES = 4096,
	MESSAGE_SIZE = 40000,
};

static struct {
	void *seen[MAX_SITES][SITE_DEPTH];
	size_t count;
	bool armed;
	bool in_library;
} sites;

static bool should_fail(void)
{
	void *site[SITE_DEPTH + 1] = { 0 };

	if (!sites.armed || !sites.in_library)
		return false;
	backtrace(site, ARRAY_SIZE(site));
	for (size_t i = 0; i < sites.count; i++)
		if (memcmp(sites.seen[i], site + 1, sizeof(sites.seen[i])) == 0)
			return false;
	assert_true(sites.count < MAX_SITES);
	memcpy(sites.seen[sites.count++], site + 1, sizeof(sites.seen[0]));
	sites.armed = false;
	return true;
}

#define IN_LIBRARY(call) (sites.in_library = true, (void)(call), sites.in_library = false)

WRAP(void *, malloc, size_t size)
{
	return should_fail() ? NULL : __real_malloc(size);
}

WRAP(void *, calloc, size_t count, size_t size)
{
	return should_fail() ? NULL : __real_calloc(count, size);
}

WRAP(void *, realloc, void *old, size_t size)
{
	return should_fail() ? NULL : __real_realloc(old, size);
}

WRAP(void, weft_endpoint_receive, weft_endpoint *endpoint, const struct weft_datagram *datagram,
     uint64_t now_us)
{
	IN_LIBRARY(__real_weft_endpoint_receive(endpoint, datagram, now_us));
}

WRAP(void, weft_endpoint_expire, weft_endpoint *endpoint, uint64_t now_us)
{
	IN_LIBRARY(__real_weft_endpoint_expire(endpoint, now_us));
}

WRAP(bool, weft_endpoint_send, weft_endpoint *endpoint, struct weft_train *train, uint64_t now_us)
{
	bool sent;

	IN_LIBRARY(sent = __real_weft_endpoint_send(endpoint, train, now_us));
	return sent;
}

/* An application that takes errors: the client sends the message, and the server returns it. */

struct client {
	struct sim_host *host;
	weft_conn *conn;
	bool connected;
	uint32_t answers;
};

static uint8_t message[MESSAGE_SIZE];

static void or_close(weft_conn *conn, int error)
{
	if (error == WEFT_ERR_MEMORY)
		weft_conn_close(conn, 1, weft_strerror(error));
}

static void on_connected(weft_conn *conn)
{
	struct client *client = weft_conn_user(conn);

	if (client)
		client->connected = true;
}

static void on_closed(weft_conn *conn, const struct weft_close *close)
{
	struct client *client = weft_conn_user(conn);

	/* Neither side may take the other's trouble for a broken rule. */
	if (!close->application && close->code > INTERNAL_ERROR && close->code != NO_VIABLE_PATH &&
	    close->code < CRYPTO_ERROR)
		fail_msg("site %zu: closed with %#jx: %s", sites.count, (uintmax_t)close->code,
			 close->reason);
	if (client)
		client->conn = NULL;
}

/* A stream's user pointer is its place in the message. */
static void on_stream_data(weft_conn *conn, uint64_t stream_id, void *user, const uint8_t *data,
			   size_t length, bool fin)
{
	struct client *client = weft_conn_user(conn);
	uint8_t *expected = user ? user : message;

	assert_true(fin ? expected + length == message + MESSAGE_SIZE
			: expected + length <= message + MESSAGE_SIZE);
	assert_true(!length || memcmp(data, expected, length) == 0);
	weft_stream_set_user(conn, stream_id, expected + length);
	weft_stream_consume(conn, stream_id, length);
	if (fin && client)
		client->answers++;
	else if (fin)
		or_close(conn, weft_stream_write(conn, stream_id, message, MESSAGE_SIZE, true));
}

static void on_session(weft_conn *conn, const uint8_t *data, size_t length)
{
	(void)conn;
	assert_true(data && length);
}

static const struct weft_callbacks callbacks = {
	.size = sizeof(callbacks),
	.connected = on_connected,
	.closed = on_closed,
	.stream_data = on_stream_data,
	.session = on_session,
};

static void start(struct client *client)
{
	struct sim *sim = client->host->sim;
	const struct weft_connect_options options = {
		.size = sizeof(options),
		.server_name = SIM_SERVER_NAME,
		.local = sim_client_address(client->host, &sim->links[0]),
		.remote = sim_server_address(false),
		.user = client,
	};

	client->connected = false;
	IN_LIBRARY(weft_connect(client->host->endpoint, &options, sim->now_us, &client->conn));
	SIM_AWAIT(sim, client->connected || !client->conn);
}

static void send_message(weft_conn *conn)
{
	uint64_t stream_id;
	const int error = weft_stream_open(conn, true, &stream_id);

	or_close(conn,
		 error ? error : weft_stream_write(conn, stream_id, message, MESSAGE_SIZE, true));
}

/* One exchange, in the midst of something else that takes memory. */
static void exchange(struct client *client, int round)
{
	struct sim *sim = client->host->sim;
	const union weft_address second = sim_client_address(client->host, &sim->links[1]);
	const uint32_t answers = client->answers;
	weft_conn *conn = client->conn;

	IN_LIBRARY(send_message(conn));
	if (round == 0)
		IN_LIBRARY(or_close(conn, weft_conn_send_datagram(conn, message, 10)));
	else if (round == 1)
		IN_LIBRARY(or_close(conn, weft_path_open(conn, &second, NULL, NULL)));
	else if (round == 2)
		IN_LIBRARY(weft_conn_update_keys(conn));
	else if (round == 3)
		IN_LIBRARY(weft_endpoint_renew_cids(client->host->endpoint));
	else if (round == 4)
		IN_LIBRARY(weft_path_abandon(conn, 1));
	else if (round == 5)
		IN_LIBRARY(weft_path_migrate(conn, 0, &second));
	SIM_AWAIT(sim, client->answers > answers || !client->conn);
}

enum { ROUNDS = 6 };

/* Returns whether an allocation failed. */
static bool live_through_next_failure(struct client *victim)
{
	struct sim *sim = victim->host->sim;

	victim->answers = 0;
	sites.armed = true;
	start(victim);
	for (int round = 0; round < ROUNDS && victim->conn; round++)
		exchange(victim, round);
	if (victim->conn)
		weft_conn_close(victim->conn, 0, NULL);
	SIM_AWAIT(sim, !sim_host_stats(victim->host).connections &&
			       sim_host_stats(&sim->server).connections == 1);

	const bool failed = !sites.armed;

	sites.armed = false;
	assert_true(failed || victim->answers == ROUNDS);
	assert_int_equal(sim_host_stats(victim->host).buffered_bytes, 0);
	return failed;
}

static void fail_each_site(const char *dialect)
{
	struct sim *sim = sim_with_twins(1, SIM_WIRE(100, 5, .loss = 0.03, .reordering = 0.2));
	struct weft_endpoint_options options = {
		.callbacks = &callbacks,
		.multipath = dialect,
		.max_paths = 3,
		.max_datagram_frame = 100,
		.always_retry = true,
		.idle_timeout_us = 86400 * US_PER_S,
		.handshake_timeout_us = 100 * US_PER_S,
	};

	sim_add_server(sim, &options);

	struct client bystander = { .host = sim_add_client(sim, &options) };

	options.idle_timeout_us = 30 * US_PER_S;

	struct client victim = { .host = sim_add_client(sim, &options) };

	start(&bystander);
	sim_run_for(sim, 10 * US_PER_S);
	while (live_through_next_failure(&victim))
		continue;
	assert_non_null(bystander.conn);
	exchange(&bystander, ROUNDS);
	assert_int_equal(bystander.answers, 1);
	sim_free(sim);
}

TEST(failed_allocation_costs_at_most_its_connection)
{
	dice_fill(&(struct dice){ 1 }, message, sizeof(message));
	for (size_t i = 0; i < PEER_DIALECTS; i++)
		fail_each_site(peer_dialects[i]);
	print_message("%zu sites failed\n", sites.count);
	assert_true(sites.count > 50);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(failed_allocation_costs_at_most_its_connection),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
