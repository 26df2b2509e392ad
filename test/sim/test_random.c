/* Seeded random schedules of faults and path operations. Every byte must arrive, nothing may leak,
 * and nothing may stall while a path works. SEEDS and FIRST_SEED choose the runs. */
#include <stdlib.h>

#include "test/sim/dialects.h"
#include "test/sim/seeds.h"

#define MAX_STALL_US (8 * US_PER_S)
#define MAX_OUTAGE_US (2 * US_PER_S)
#define MAX_HEAP_GROWTH (256 * KIB)

enum { DEFAULT_SEEDS = 400, OPERATIONS = 16, MAX_PATHS = 16 };

/* One path is the anchor. Its link may lose packets and rebind, but is never left cut. */
struct run {
	struct sim *sim;
	struct sim_conn *conn;
	bool multipath;
	uint32_t anchor;
	const struct sim_link *anchor_link;
	uint64_t migrated; /* a bit for each path that may yet fall back to another link */
	uint64_t progress_at_us;
};

#define BETWEEN(run, low, high) dice_between(&(run)->sim->dice, low, high)
#define ONE_IN(run, n) (BETWEEN(run, 1, n) == 1)
#define ANY_OF(run, array) (array)[BETWEEN(run, 0, ARRAY_SIZE(array) - 1)]

static struct sim_link *any_link(struct run *run)
{
	return &run->sim->links[BETWEEN(run, 0, run->sim->link_count - 1)];
}

static struct sim_side *any_side(struct run *run)
{
	return ONE_IN(run, 2) ? &run->conn->client : &run->conn->server;
}

static uint32_t any_path(struct run *run, const struct sim_side *side)
{
	uint32_t ids[MAX_PATHS];
	const size_t count = weft_conn_list_paths(side->conn, ids, MAX_PATHS);

	assert_in_range(count, 1, MAX_PATHS);
	return ids[BETWEEN(run, 0, count - 1)];
}

/* Runs on, and watches for stalls. */
static void advance(struct run *run, uint64_t duration_us)
{
	const struct sim_conn *conn = run->conn;
	struct sim *sim = run->sim;
	const uint64_t until_us = sim->now_us + duration_us;

	for (bool more = true; more && sim_is_open(conn);) {
		if (sim_is_done(conn))
			run->progress_at_us = until_us;
		more = sim_step(sim, until_us);
		if (sim->now_us > MAX_STALL_US + max_u64(run->progress_at_us,
							 max_u64(conn->client.received_at_us,
								 conn->server.received_at_us)))
			fail_msg("seed %ju: stalled at %ju us", (uintmax_t)sim->seed,
				 (uintmax_t)sim->now_us);
	}
}

/* Faults */

static void shape(struct run *run, struct sim_wire *wire)
{
	static const double losses[] = { 0, 0, 0, 0.01, 0.05 };
	static const size_t mtus[] = { 0, 0, 1200, 1280, 1400 };

	wire->mbit = (double)BETWEEN(run, 1, 20);
	wire->delay_us = BETWEEN(run, 100, ONE_IN(run, 4) ? 150000 : 20000);
	wire->loss = ANY_OF(run, losses);
	wire->reordering = ANY_OF(run, losses);
	wire->duplication = ANY_OF(run, losses);
	wire->mtu = ANY_OF(run, mtus);
	wire->mark_us = ONE_IN(run, 4) ? 5 * US_PER_MS : 0;
	wire->bleaches = ONE_IN(run, 8);
}

static void reshape(struct run *run)
{
	struct sim_link *link = any_link(run);

	shape(run, ONE_IN(run, 2) ? &link->up : &link->down);
}

static void cut(struct run *run)
{
	struct sim_link *link = any_link(run);
	const uint64_t ways = BETWEEN(run, 1, 4);

	if (run->multipath && link != run->anchor_link) {
		link->up.cut = ways != 1;
		link->down.cut = ways != 2;
	}
}

static void mend(struct run *run)
{
	sim_link_mend(any_link(run));
}

static void black_out(struct run *run)
{
	for (size_t i = 0; i < run->sim->link_count; i++)
		sim_link_cut(&run->sim->links[i]);
	sim_run_for(run->sim, BETWEEN(run, 1, MAX_OUTAGE_US));
	for (size_t i = 0; i < run->sim->link_count; i++)
		if (!run->multipath || &run->sim->links[i] == run->anchor_link || ONE_IN(run, 2))
			sim_link_mend(&run->sim->links[i]);
	run->progress_at_us = run->sim->now_us;
}

static void rebind(struct run *run)
{
	struct sim_link *link = any_link(run);

	/* QUIC allows no change of address during the handshake. */
	if (!sim_host_stats(run->conn->host).handshakes)
		sim_link_rebind(link, ONE_IN(run, 3));
}

/* Operations. One that is blocked or too early is simply not done. */

static void expect_no_misuse(int error)
{
	assert_true(error != WEFT_ERR_INVALID && error != WEFT_ERR_MEMORY);
}

static void open_path(struct run *run)
{
	expect_no_misuse(sim_try_path(run->conn, any_link(run), NULL));
}

static void abandon_path(struct run *run)
{
	const struct sim_side *side = any_side(run);
	const uint32_t id = any_path(run, side);

	if (id != run->anchor && weft_conn_list_paths(side->conn, NULL, 0) > 1 &&
	    (side == &run->conn->client || sim_link_of_path(side, id) != run->anchor_link))
		expect_no_misuse(weft_path_abandon(side->conn, id));
}

static void move_anchor(struct run *run)
{
	const uint32_t id = any_path(run, &run->conn->client);
	const struct weft_path_info path = sim_path_info(&run->conn->client, id);
	const struct sim_link *link = sim_link_of(run->sim, &path.local);

	if (path.state == WEFT_PATH_ACTIVE && !(run->migrated >> id & 1) && !link->up.cut &&
	    !link->down.cut && sim_path_on(&run->conn->server, link) == id) {
		run->anchor = id;
		run->anchor_link = link;
	}
}

static void migrate(struct run *run)
{
	const uint32_t id = any_path(run, &run->conn->client);
	union weft_address local = sim_path_info(&run->conn->client, id).local;

	if (id != run->anchor || !run->multipath) {
		local = sim_link_address(any_link(run), local.any.sa_family == AF_INET6, 0);
		run->migrated |= UINT64_C(1) << id;
	}
	expect_no_misuse(weft_path_migrate(run->conn->client.conn, id, &local));
}

static void set_status(struct run *run)
{
	const struct sim_side *side = any_side(run);
	const uint32_t id = any_path(run, side);

	expect_no_misuse(weft_path_set_status(
		side->conn, id, ONE_IN(run, 3) ? WEFT_PATH_AVAILABLE : WEFT_PATH_BACKUP));
}

static void tie_stream(struct run *run)
{
	const struct sim_side *side = any_side(run);
	const uint64_t stream_id = run->conn->transfers[run->conn->transfer_count - 1].stream_id;

	expect_no_misuse(weft_stream_set_path(side->conn, stream_id, any_path(run, side)));
}

static void renew_cids(struct run *run)
{
	weft_endpoint_renew_cids(ONE_IN(run, 2) ? run->sim->server.endpoint
						: run->conn->host->endpoint);
}

static void update_keys(struct run *run)
{
	assert_int_equal(weft_conn_update_keys(any_side(run)->conn), 0);
}

static void send_datagram(struct run *run)
{
	static const uint8_t zeros[1000];
	weft_conn *conn = any_side(run)->conn;

	assert_int_equal(weft_conn_send_datagram(conn, zeros, BETWEEN(run, 0, sizeof(zeros))), 0);
}

static void add_transfer(struct run *run)
{
	const uint64_t up_bytes = BETWEEN(run, 0, ONE_IN(run, 3) ? 40000 : 100);

	sim_transfer(run->conn, up_bytes, BETWEEN(run, 0, 60000));
}

static void (*const operations[])(struct run *run) = {
	reshape,    cut,	cut,	     mend,	   black_out,	  rebind,
	open_path,  open_path,	move_anchor, abandon_path, move_anchor,	  migrate,
	set_status, tie_stream, renew_cids,  update_keys,  send_datagram,
};

/* A run */

static struct weft_endpoint_options any_options(struct run *run)
{
	static const char *const controllers[] = { "cubic", "newreno", "bbr", "lia", "olia", NULL };
	static const char *const schedulers[] = { "lowest-rtt", "round-robin", "redundant", NULL,
						  NULL };
	struct weft_endpoint_options options = {
		.multipath = run->multipath
				     ? sim_dialects[run->sim->seed % ARRAY_SIZE(sim_dialects)]
				     : "off",
		.max_datagram_frame = 1200,
		.keep_alive_us = 2 * US_PER_S, /* or a NAT can cut a silent client off */
		.handshake_timeout_us = 30 * US_PER_S,
	};

	options.congestion = ANY_OF(run, controllers);
	options.scheduler = ANY_OF(run, schedulers);
	options.version = ONE_IN(run, 4) ? WEFT_QUIC_V2 : WEFT_QUIC_V1;
	options.max_paths = ONE_IN(run, 8) ? MAX_PATHS : (uint32_t)BETWEEN(run, 2, 5);
	options.max_streams_bidi = ONE_IN(run, 4) ? 2 : 0;
	options.max_stream_window = ONE_IN(run, 4) ? BETWEEN(run, 4000, 50000) : 0;
	options.max_connection_window = ONE_IN(run, 4) ? BETWEEN(run, 4000, 50000) : 0;
	options.always_retry = ONE_IN(run, 8);
	return options;
}

static void begin(struct run *run)
{
	struct sim *sim = run->sim;

	run->multipath = !ONE_IN(run, 10);
	for (uint64_t count = BETWEEN(run, 2, 4); count > 0; count--) {
		struct sim_link *link = sim_add_link(sim, SIM_WIRE(0, 0));

		link->ipv6 = ONE_IN(run, 3);
		shape(run, &link->up);
		shape(run, &link->down);
	}

	const struct weft_endpoint_options server = any_options(run);
	const struct weft_endpoint_options client = any_options(run);

	sim_add_server(sim, &server);
	run->conn = sim_begin(sim, &client);
	run->conn->writes_piecemeal = ONE_IN(run, 2);
	run->anchor_link = &sim->links[0];
	add_transfer(run);
	SIM_AWAIT(sim, sim_is_open(run->conn) && run->conn->server.connected);
	run->progress_at_us = sim->now_us;
	for (size_t i = 1; i < sim->link_count; i++)
		expect_no_misuse(sim_try_path(run->conn, &sim->links[i], NULL));
}

static bool all_acknowledged(const struct sim_conn *conn)
{
	for (size_t i = 0; i < conn->transfer_count; i++)
		if (conn->transfers[i].up.acked < conn->transfers[i].up.size ||
		    conn->transfers[i].down.acked < conn->transfers[i].down.size)
			return false;
	return true;
}

static bool holds_nothing(const struct sim_host *host)
{
	const struct weft_endpoint_stats stats = sim_host_stats(host);

	return !stats.connections && !stats.handshakes && !stats.buffered_bytes &&
	       weft_endpoint_deadline(host->endpoint) == WEFT_NEVER;
}

static void play(uint64_t seed)
{
	struct run run = { .sim = sim_new(seed) };

	begin(&run);
	for (size_t i = 0; i < OPERATIONS; i++) {
		ANY_OF(&run, operations)(&run);
		if (sim_is_open(run.conn) && sim_is_done(run.conn))
			add_transfer(&run);
		advance(&run, BETWEEN(&run, 0, ONE_IN(&run, 4) ? 400000 : 40000));
	}
	/* The faults stay as they are. */
	add_transfer(&run);
	while (!sim_is_done(run.conn))
		advance(&run, 100 * US_PER_MS);
	SIM_AWAIT_WITHIN(run.sim, all_acknowledged(run.conn), MAX_STALL_US);
	weft_conn_close(any_side(&run)->conn, 0, NULL);
	SIM_AWAIT(run.sim, holds_nothing(&run.sim->server) && holds_nothing(run.conn->host));
	sim_free(run.sim);
}

TEST(random_schedules_deliver_every_byte)
{
	const struct range seeds = seeds_to_play(DEFAULT_SEEDS);

	play(seeds.start);

	const size_t heap_bytes = sim_heap_bytes();

	for (uint64_t seed = seeds.start + 1; seed < seeds.end; seed++)
		play(seed);
	assert_in_range(sim_heap_bytes(), 0, heap_bytes + MAX_HEAP_GROWTH);
	print_message("%ju seeds from %ju\n", (uintmax_t)(seeds.end - seeds.start),
		      (uintmax_t)seeds.start);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(random_schedules_deliver_every_byte),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
