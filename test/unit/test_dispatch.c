/* Whose a connection ID is, across workers, generations and backends, and what follows from it. */
#include <string.h>

#include "base/address.h"
#include "base/fd.h"
#include "engine/dispatch.h"
#include "engine/handover.h"
#include "test/support/test.h"

enum { OWN, OTHER, GONE, BACKENDS };
enum { WORKERS = 2, HERE = -1 };

struct generation {
	struct lineage lineage;
	struct identity *identity;
	struct dispatch *workers[WORKERS];
	int line_fd; /* the predecessor's end */
};

struct packet {
	uint8_t bytes[40];
};

static struct tier_backend backends[BACKENDS] = {
	[OWN] = { .server_ids = { { 2, { 0, 1 } }, { 2, { 0, 1 } } } },
	[OTHER] = { .server_ids = { { 2, { 0, 2 } } } },
	[GONE] = { .server_ids = { { 2, { 0, 3 } } }, .state = TIER_BACKEND_GONE },
};
static const struct cid_config keyed = { 0, 2, 10, CID_LAYOUT_WEFT, true, { 7 } };
static const struct cid_config keyless = { 1, 2, 8, CID_LAYOUT_WEFT, false, { 0 } };
static struct error error;

static struct identity *identify(const struct lineage *lineage, int backend, bool rotated)
{
	const struct tier_service service = {
		.cid_configs = { rotated ? keyless : keyed, rotated ? keyed : keyless },
		.cid_config_count = 2,
		.backends = backends,
		.backend_count = BACKENDS,
	};
	const struct tier_server server = { &(struct tier){ 0 }, &service,
					    .backend = &backends[backend] };

	return identity_new(&server, lineage->keys.cid_key, &error);
}

static void offer(const struct generation *old, struct generation *next,
		  struct handover_fds *passed)
{
	const struct estate estate = { .link.fd = -1, .sockets_map_fd = -1 };

	next->line_fd = handover_offer(&old->lineage, &estate, passed, &error);
	assert_true(next->line_fd >= 0);
	for (size_t i = 1; i < passed->count; i++)
		passed->fds[i] = dup(passed->fds[i]);
}

static void begin(struct generation *generation, int backend, struct generation *predecessor)
{
	struct lineage *lineage = &generation->lineage;
	struct handover_fds passed;

	generation->line_fd = -1;
	assert_true(lineage_init(lineage, &error));
	if (predecessor) {
		offer(predecessor, generation, &passed);
		assert_true(handover_accept(lineage, passed.fds, passed.count, &error));
		predecessor->lineage.phase = LINEAGE_RETIRED;
	}
	assert_true(lineage_add_workers(lineage, WORKERS, &error));
	generation->identity = identify(lineage, backend, false);
	for (uint32_t i = 0; i < WORKERS; i++)
		generation->workers[i] = dispatch_new(generation->identity, lineage, i);
}

static void end(struct generation *generation)
{
	for (uint32_t i = 0; i < WORKERS; i++)
		dispatch_free(generation->workers[i]);
	identity_free(generation->identity);
	lineage_clear(&generation->lineage);
	close_fd(&generation->line_fd);
}

static struct packet packet_for(struct dispatch *issuer)
{
	struct packet packet = { { 0x40 } };

	assert_true(dispatch_issue(issuer, 3, packet.bytes + 1) > 0);
	return packet;
}

static int route(struct dispatch *dispatch, struct packet packet)
{
	return dispatch_route(
		dispatch, &(struct weft_datagram){ packet.bytes, .length = sizeof(packet.bytes) });
}

static bool resets(struct dispatch *dispatch, struct packet packet)
{
	return dispatch_dead_cid(dispatch, packet.bytes + 1, sizeof(packet.bytes) - 1);
}

TEST(only_the_issuing_worker_takes_or_resets_an_id)
{
	struct generation server;

	begin(&server, OWN, NULL);

	const struct packet packet = packet_for(server.workers[1]);
	assert_int_equal(route(server.workers[1], packet), HERE);
	assert_int_equal(route(server.workers[0], packet), server.lineage.workers[1].write_fd);
	assert_true(resets(server.workers[1], packet));
	assert_false(resets(server.workers[0], packet));
	end(&server);
}

TEST(another_backends_id_is_reset_only_if_that_backend_is_gone)
{
	struct generation servers[BACKENDS];

	for (int i = 0; i < BACKENDS; i++)
		begin(&servers[i], i, NULL);
	assert_false(resets(servers[OWN].workers[0], packet_for(servers[OTHER].workers[0])));
	assert_true(resets(servers[OWN].workers[0], packet_for(servers[GONE].workers[1])));
	assert_false(resets(servers[OWN].workers[0], (struct packet){ { 0x40, 0xa0 } }));
	for (int i = 0; i < BACKENDS; i++)
		end(&servers[i]);
}

TEST(generations_pass_each_other_their_ids_until_they_end)
{
	struct generation first, second, third;

	begin(&first, OWN, NULL);
	begin(&second, OWN, &first);
	begin(&third, OWN, &second);

	const struct packet oldest = packet_for(first.workers[0]);
	const struct packet newest = packet_for(third.workers[0]);
	const struct packet initial = { { 0xc0, 0, 0, 0, 1, 8, 0xa0 } };
	assert_int_equal(route(third.workers[0], oldest), lineage_elder_fd(&third.lineage, 0));
	assert_int_equal(route(first.workers[0], newest), first.lineage.newest.write_fd);
	assert_int_equal(route(first.workers[0], initial), first.lineage.newest.write_fd);
	assert_int_equal(route(third.workers[1], initial), HERE);
	assert_false(resets(third.workers[0], oldest));
	assert_false(resets(first.workers[0], newest));
	end(&first);
	assert_int_equal(lineage_living_elders(&third.lineage), 1);
	assert_int_equal(route(third.workers[1], oldest), HERE);
	assert_true(resets(third.workers[1], oldest));
	assert_false(resets(second.workers[0], oldest));
	end(&second);
	end(&third);
}

TEST(generation_numbers_wrap_round_one_that_is_alive)
{
	struct generation first, last, next;

	begin(&first, OWN, NULL);
	begin(&last, OWN, &first);
	last.lineage.generation = UINT8_MAX;
	begin(&next, OWN, &last);
	assert_int_equal(next.lineage.generation, 1);
	end(&first);
	end(&last);
	end(&next);
}

TEST(an_offer_of_another_version_is_refused_and_the_old_server_hears_of_it)
{
	struct generation old, next;
	struct handover_fds passed;
	uint32_t message[256];

	begin(&old, OWN, NULL);
	offer(&old, &next, &passed);

	const ssize_t length = recv(passed.fds[0], message, sizeof(message), 0);
	message[0] = HANDOVER_VERSION + 1;
	assert_int_equal(send(next.line_fd, message, (size_t)length, 0), length);
	assert_true(lineage_init(&next.lineage, &error));
	assert_false(handover_accept(&next.lineage, passed.fds, passed.count, &error));
	assert_non_null(strstr(error.text, "goes on serving"));
	assert_int_equal(recv(next.line_fd, message, 1, 0), 0);
	close_fd(&next.line_fd);
	lineage_clear(&next.lineage);
	end(&old);
}

TEST(a_reload_renews_ids_only_under_a_new_config_and_still_reads_the_old)
{
	struct generation server;

	begin(&server, OWN, NULL);

	const struct packet old = packet_for(server.workers[1]);
	for (int rotated = 0; rotated <= 1; rotated++) {
		struct identity *identity = identify(&server.lineage, OWN, rotated);
		struct dispatch *next = dispatch_new(identity, &server.lineage, 0);

		assert_int_equal(dispatch_succeed(next, server.workers[0]), !rotated);
		assert_int_equal(cid_config_id(packet_for(next).bytes[1]), rotated);
		assert_int_equal(route(next, old), server.lineage.workers[1].write_fd);
		assert_int_equal(route(server.workers[1], packet_for(next)),
				 server.lineage.workers[0].write_fd);
		dispatch_free(next);
		identity_free(identity);
	}
	end(&server);
}

/* Both configs get a serial of one byte, which no tier file could ask for. */
static struct dispatch *with_few_serials(const struct lineage *lineage, struct identity **identity)
{
	*identity = identify(lineage, OWN, false);
	for (size_t id = 0; id < 2; id++)
		(*identity)->configs[id].config.nonce_length = CID_ROUTE_LENGTH + 1;
	return dispatch_new(*identity, lineage, 0);
}

TEST(spent_serials_fall_back_to_another_config_and_then_to_the_unroutable_one)
{
	static const uint8_t expected[] = { 0, 1, PRIVATE_CONFIG_ID };
	struct generation server;
	struct identity *identities[3];

	begin(&server, OWN, NULL);

	struct dispatch *first = with_few_serials(&server.lineage, &identities[0]);
	struct dispatch *other = dispatch_new(identities[0], &server.lineage, 1);

	for (size_t i = 0; i < 3 * 256; i++) {
		assert_int_equal(dispatch_is_unroutable(first), i >= 2 * 256);

		const struct packet packet = packet_for(first);

		assert_int_equal(cid_config_id(packet.bytes[1]), expected[i / 256]);
		assert_int_equal(route(other, packet), server.lineage.workers[0].write_fd);
	}

	/* A reload brings no serial back, but a new key does. */
	struct dispatch *same = with_few_serials(&server.lineage, &identities[1]);

	assert_true(dispatch_succeed(same, first));
	assert_true(dispatch_is_unroutable(same));
	identities[2] = identify(&server.lineage, OWN, false);
	identities[2]->configs[0].config.key[0]++;

	struct dispatch *rotated = dispatch_new(identities[2], &server.lineage, 0);

	assert_false(dispatch_succeed(rotated, same));
	assert_int_equal(cid_config_id(packet_for(rotated).bytes[1]), 0);
	dispatch_free(first);
	dispatch_free(other);
	dispatch_free(same);
	dispatch_free(rotated);
	for (size_t i = 0; i < ARRAY_SIZE(identities); i++)
		identity_free(identities[i]);
	end(&server);
}

static void count_relayed(void *user, const struct weft_datagram *datagram)
{
	size_t *count = user;

	assert_int_equal(datagram->length, 1000 + *count % 400);
	assert_int_equal(datagram->data[datagram->length - 1], (uint8_t)*count);
	assert_int_equal(datagram->ecn, 3);
	assert_string_equal(address_format(datagram->local).text, "192.0.2.1:443");
	assert_string_equal(address_format(datagram->remote).text, "[2001:db8::7]:5");
	++*count;
}

TEST(a_mailbox_keeps_order_and_counts_what_it_has_no_room_for)
{
	enum { SENT = 20000 };
	static struct relay relay;
	union weft_address local, remote;
	struct mailbox mailbox;
	uint8_t data[1400];
	size_t received = 0;

	assert_true(mailbox_open(&mailbox, &error));
	assert_true(address_parse("192.0.2.1:443", &local));
	assert_true(address_parse("[2001:db8::7]:5", &remote));
	for (size_t i = 0; i < SENT; i++)
		relay_send(&relay, mailbox.write_fd,
			   &(struct weft_datagram){ memset(data, (uint8_t)i, sizeof(data)),
						    1000 + i % 400, &local, &remote, 3 });
	relay_flush(&relay);
	for (size_t i = 0; i < SENT && received < relay.relayed; i++)
		relay_receive(&relay, mailbox.read_fd, count_relayed, &received);
	assert_in_range(received, 100, SENT - 1);
	assert_int_equal(received + relay.dropped, SENT);
	mailbox_close(&mailbox);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_the_issuing_worker_takes_or_resets_an_id),
		cmocka_unit_test(another_backends_id_is_reset_only_if_that_backend_is_gone),
		cmocka_unit_test(generations_pass_each_other_their_ids_until_they_end),
		cmocka_unit_test(generation_numbers_wrap_round_one_that_is_alive),
		cmocka_unit_test(
			an_offer_of_another_version_is_refused_and_the_old_server_hears_of_it),
		cmocka_unit_test(
			a_reload_renews_ids_only_under_a_new_config_and_still_reads_the_old),
		cmocka_unit_test(
			spent_serials_fall_back_to_another_config_and_then_to_the_unroutable_one),
		cmocka_unit_test(a_mailbox_keeps_order_and_counts_what_it_has_no_room_for),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
