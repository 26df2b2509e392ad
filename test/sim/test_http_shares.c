/* When a worker's HTTP pool is full, the source that holds the most gives way. The clients of one
 * link have one address. */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "http/request.h"
#include "test/sim/app.h"

/* Entries 17, 23, 0 and 1 of QPACK's static table: GET, https, :authority "a" and "/". */
#define GET_LINES                  \
	"\x00\x00\xd1\xd7\x50\x01" \
	"a"                        \
	"\xc1"

enum { CROWDED, OTHER, THIRD, LINK_COUNT };
enum { LIMIT = 1024 * 1024, FILE_SIZE = 512 * 1024, MAX_CLIENTS = 16, RTT_US = 20000 };

static const uint8_t get[] = "\x01\x08" GET_LINES;

struct client {
	weft_conn *conn;
	bool connected;
	bool reads;
	size_t responses;
	size_t resets;
	uint64_t close_code;
};

static struct {
	struct sim *sim;
	struct loop *loop;
	char root[32];
	char index[64];
	struct http_site *site;
	struct http_worker *worker;
	struct client clients[MAX_CLIENTS];
	size_t client_count;
} rig;

static struct client *client_of(const weft_conn *conn)
{
	return weft_conn_user(conn);
}

static void on_connected(weft_conn *conn)
{
	client_of(conn)->connected = true;
}

static void on_closed(weft_conn *conn, const struct weft_close *close)
{
	client_of(conn)->close_code = close->code;
}

static void on_data(weft_conn *conn, uint64_t id, void *user, const uint8_t *data, size_t length,
		    bool fin)
{
	(void)user, (void)data;
	client_of(conn)->responses += fin;
	if (client_of(conn)->reads)
		weft_stream_consume(conn, id, length);
}

static void on_reset(weft_conn *conn, uint64_t id, void *user, uint64_t code)
{
	(void)id, (void)user, (void)code;
	client_of(conn)->resets++;
}

static void on_accepted(weft_conn *conn)
{
	weft_conn_set_user(conn, rig.worker);
	http_application.callbacks->connected(conn);
}

static int set_up(void **state)
{
	static struct weft_callbacks server;
	struct error error;

	(void)state;
	memset(&rig, 0, sizeof(rig));
	snprintf(rig.root, sizeof(rig.root), "/tmp/weft-shares-XXXXXX");
	assert_non_null(mkdtemp(rig.root));
	snprintf(rig.index, sizeof(rig.index), "%s/index.html", rig.root);

	const int fd = creat(rig.index, 0600);

	assert_int_equal(ftruncate(fd, FILE_SIZE), 0);
	close(fd);
	server = *http_application.callbacks;
	server.connected = on_accepted;
	rig.sim = sim_new(1);
	for (size_t i = 0; i < LINK_COUNT; i++)
		sim_add_link(rig.sim, SIM_WIRE(100, RTT_US / 2 / US_PER_MS));
	sim_add_server(rig.sim, &(struct weft_endpoint_options){ .callbacks = &server });
	rig.loop = loop_new(&error);
	rig.site = http_site_new(
		&(struct http_site_options){ .root = rig.root, .max_buffered_bytes = LIMIT },
		&error);
	rig.worker = http_application.create(rig.site, rig.loop, rig.sim->server.endpoint, &error);
	return !rig.worker;
}

static int tear_down(void **state)
{
	(void)state;
	sim_free(rig.sim);
	assert_int_equal(rig.worker->pool.buffered_bytes, 0);
	assert_int_equal(rig.worker->pool.sources.table.count, 0);
	http_application.destroy(rig.worker);
	http_site_free(rig.site);
	loop_free(rig.loop);
	return unlink(rig.index) || rmdir(rig.root);
}

static uint64_t evicted(void)
{
	return sim_host_stats(&rig.sim->server).evicted_for_buffers;
}

/* One that does not read gives each stream a single byte of credit. */
static struct client *connect_from(size_t link, bool reads)
{
	static const struct weft_callbacks callbacks = { .size = sizeof(callbacks),
							 .connected = on_connected,
							 .closed = on_closed,
							 .stream_data = on_data,
							 .stream_reset = on_reset };

	assert_true(rig.client_count < MAX_CLIENTS);

	struct client *client = &rig.clients[rig.client_count++];
	const struct sim_host *host = sim_add_client(
		rig.sim, &(struct weft_endpoint_options){ .callbacks = &callbacks,
							  .max_stream_window = reads ? 0 : 1 });
	const struct weft_connect_options options = { .size = sizeof(options),
						      .server_name = SIM_SERVER_NAME,
						      .local = sim_client_address(
							      host, &rig.sim->links[link]),
						      .remote = sim_server_address(false),
						      .user = client };

	client->reads = reads;
	assert_int_equal(weft_connect(host->endpoint, &options, rig.sim->now_us, &client->conn), 0);
	SIM_AWAIT(rig.sim, client->connected);
	return client;
}

static uint64_t send_on_new_stream(struct client *client, const uint8_t *bytes, size_t length,
				   bool fin)
{
	uint64_t id;

	assert_int_equal(weft_stream_open(client->conn, true, &id), 0);
	assert_int_equal(weft_stream_write(client->conn, id, bytes, length, fin), 0);
	return id;
}

static struct client *request(struct client *client, size_t count)
{
	while (count--)
		send_on_new_stream(client, get, sizeof(get) - 1, true);
	sim_run_for(rig.sim, RTT_US);
	return client;
}

/* With a ration of 4 KB for each round trip, it would take 128. */
static void assert_downloads_at_full_speed(size_t link)
{
	const struct client *client = request(connect_from(link, true), 1);

	SIM_AWAIT_WITHIN(rig.sim, client->responses, 15 * (uint64_t)RTT_US);
}

static void stall_downloads(size_t link, size_t connections)
{
	while (connections--)
		request(connect_from(link, false), 5);
}

/* Each section is 1 KB of entry 29, Accept, and takes some 16 KB once it is decoded. */
static struct client *leave_headers_unfinished(size_t link, size_t count)
{
	static uint8_t section[1024] = "\x01\xbf\xff\xff\xff" GET_LINES;
	struct client *client = connect_from(link, false);

	memset(section + 13, 0xdd, sizeof(section) - 13);
	while (count--)
		send_on_new_stream(client, section, sizeof(section), false);
	sim_run_for(rig.sim, 10 * (uint64_t)RTT_US);
	return client;
}

/* What is refused is freed, so whole requests fill the last of the room. */
static void overrun_with_headers(size_t link)
{
	for (bool refused = false; !refused;)
		refused = leave_headers_unfinished(link, 50)->resets;
	while (!h3_pool_is_overrun(&rig.worker->pool))
		request(connect_from(link, false), 50);
}

static bool serves_request_in_two_packets(size_t link)
{
	struct client *client = connect_from(link, true);
	const uint64_t id = send_on_new_stream(client, get, 4, false);

	sim_run_for(rig.sim, 2 * (uint64_t)RTT_US);
	weft_stream_write(client->conn, id, get + 4, sizeof(get) - 1 - 4, true);
	SIM_AWAIT(rig.sim, client->responses || client->resets);
	return client->responses;
}

TEST(one_address_is_neither_limited_nor_ranked_while_there_is_room)
{
	stall_downloads(CROWDED, 2);
	sim_run_for(rig.sim, 5 * US_PER_S);
	assert_downloads_at_full_speed(CROWDED);
	assert_int_equal(evicted(), 0);
	assert_int_equal(rig.worker->pool.sources.table.count, 0);
}

TEST(stalled_downloads_give_way_to_another_address)
{
	const struct client *bystander = request(connect_from(THIRD, false), 1);

	stall_downloads(CROWDED, 4);
	assert_true(h3_pool_is_full(&rig.worker->pool));
	assert_downloads_at_full_speed(OTHER);
	assert_int_equal(evicted(), 0);

	sim_run_for(rig.sim, 5 * US_PER_S);
	assert_downloads_at_full_speed(OTHER);
	assert_int_equal(evicted(), 1);
	assert_false(h3_pool_is_full(&rig.worker->pool));
	assert_int_equal(bystander->close_code, 0);
	assert_int_equal(rig.clients[1].close_code + rig.clients[2].close_code +
				 rig.clients[3].close_code,
			 NGHTTP3_H3_EXCESSIVE_LOAD);
}

TEST(downloads_that_move_are_rationed_and_not_closed)
{
	rig.sim->links[CROWDED].down.mbit = 4;

	const struct client *busy = request(connect_from(CROWDED, true), 20);

	for (int i = 0; i < 5; i++) {
		SIM_AWAIT(rig.sim, h3_pool_is_full(&rig.worker->pool));
		assert_downloads_at_full_speed(OTHER);
		sim_run_for(rig.sim, US_PER_S);
	}
	SIM_AWAIT(rig.sim, busy->responses == 20);
	assert_int_equal(evicted(), 0);
}

TEST(addresses_that_hold_alike_do_not_close_each_other)
{
	stall_downloads(CROWDED, 2);
	stall_downloads(OTHER, 2);
	assert_true(h3_pool_is_full(&rig.worker->pool));
	sim_run_for(rig.sim, 5 * US_PER_S);
	stall_downloads(CROWDED, 1);
	stall_downloads(OTHER, 1);
	assert_int_equal(evicted(), 0);
}

/* Not every TLS back end has 0-RTT. A client's end stands in: it never validates a source. */
TEST(connection_that_is_not_validated_makes_nobody_give_way)
{
	struct h3_session unvalidated = { .pool = &rig.worker->pool };

	stall_downloads(CROWDED, 4);
	sim_run_for(rig.sim, 5 * US_PER_S);
	unvalidated.conn = connect_from(OTHER, true)->conn;
	assert_false(h3_session_claim(&unvalidated, H3_CHUNK_SIZE));
	assert_int_equal(evicted(), 0);
	assert_downloads_at_full_speed(OTHER);
	assert_int_equal(evicted(), 1);
}

TEST(unfinished_headers_give_way_to_another_address)
{
	overrun_with_headers(CROWDED);
	assert_false(serves_request_in_two_packets(CROWDED));
	assert_int_equal(evicted(), 0);
	assert_true(serves_request_in_two_packets(OTHER));
	assert_int_equal(evicted(), 1);
}

TEST(unfinished_headers_are_charged_as_they_are_decoded)
{
	leave_headers_unfinished(CROWDED, 1);
	assert_in_range(rig.worker->pool.buffered_bytes, 1000 * sizeof("accept */*"), 32 * KIB);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		CASE(one_address_is_neither_limited_nor_ranked_while_there_is_room),
		CASE(stalled_downloads_give_way_to_another_address),
		CASE(downloads_that_move_are_rationed_and_not_closed),
		CASE(addresses_that_hold_alike_do_not_close_each_other),
		CASE(connection_that_is_not_validated_makes_nobody_give_way),
		CASE(unfinished_headers_give_way_to_another_address),
		CASE(unfinished_headers_are_charged_as_they_are_decoded),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
