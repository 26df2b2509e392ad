/* Retry in the balancer. The transport's own code says what each answer and token must be. */
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "balancer/mac_keys.h"
#include "balancer/retry.h"
#include "base/hex.h"
#include "bpf/retry_types.h"
#include "quic/opening/shared_token.h"
#include "quic/tls/protect.h"
#include "test/bpf/rig.h"
#include "test/unit/protect_samples.h"

#include "ghash.skel.h"

#define OLD_KEY "6f6c64206b65792e2e2e2e2e2e2e2e2e"
#define NEW_KEY "6e6577206b65792e2e2e2e2e2e2e2e2e"
#define RETRY_ABOVE(rate) "retry: {key: " OLD_KEY ", above: " #rate "}"
#define OTHER_CLIENT "198.51.100.8:50000"
#define SPAN(text) ((struct span){ (const uint8_t *)(text), sizeof(text) - 1 })

static const uint8_t KEYS[][RETRY_KEY_LENGTH] = { "old key.........", "new key........." };
static struct shared_keys server_keys;
static uint64_t now_s = 1800000000;
static struct wire frame, expected;

/* A packet to send. Zeros are a version 1 Initial from CLIENT_4, in 1200 bytes. */
struct attempt {
	struct header header;
	const char *from;
	size_t length;
	struct wire_link link;
};

#define ATTEMPT(...) ((struct attempt){ __VA_ARGS__ })

static struct attempt completed(struct attempt attempt)
{
	attempt.header.version = attempt.header.version ?: WEFT_QUIC_V1;
	if (!attempt.header.dcid.data)
		attempt.header.dcid = SPAN("\xf0 first ID");
	attempt.from = attempt.from ?: CLIENT_4;
	attempt.length = attempt.length ?: MIN_DATAGRAM_SIZE;
	memcpy(attempt.link.macs, RIG_ARRIVAL.macs, sizeof(attempt.link.macs));
	return attempt;
}

static const char *service_for(const char *client)
{
	return *client == '[' ? SERVICE_6 : SERVICE_4;
}

static union weft_address address_of(const char *text)
{
	union weft_address address;

	assert_true(address_parse(text, &address));
	return address;
}

/* Puts the program's clock just past the start of `now_s`. */
static void set_clock(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	rig.forwarder->bpf->bss->wall_clock_offset_ns =
		(now_s - (uint64_t)now.tv_sec) * 1000000000 - (uint64_t)now.tv_nsec;
}

/* Returns the outcome, having checked that the packet counts once, and went where that says. */
static enum retry_outcome run(void)
{
	const struct balancer_bpf *bpf = rig.forwarder->bpf;
	struct counter outcomes[2][RETRY_OUTCOME_COUNT], verdicts[2][VERDICT_COUNT];
	enum retry_outcome outcome = RETRY_NOT_CONCERNED;
	uint64_t verdict_count = 0;
	uint32_t action = XDP_ABORTED;
	struct error error;

	for (size_t after = 0; after < 2; after++) {
		set_clock();
		if (after)
			action = wire_run(bpf_program__fd(bpf->progs.weft_balance), &frame,
					  &rig.out);
		assert_true(bpf_counters_read(bpf->maps.retry_outcomes, outcomes[after],
					      RETRY_OUTCOME_COUNT, &error) &&
			    bpf_counters_read(bpf->maps.verdicts, verdicts[after], VERDICT_COUNT,
					      &error));
	}
	for (enum retry_outcome each = 0; each < RETRY_OUTCOME_COUNT; each++)
		if (outcomes[1][each].packets != outcomes[0][each].packets)
			outcome = each;
	for (enum verdict each = 0; each < VERDICT_COUNT; each++)
		verdict_count += verdicts[1][each].packets - verdicts[0][each].packets;

	const bool forwarded = outcome < ANSWER_RETRY || outcome == RETRY_NOT_CONCERNED;

	assert_int_equal(verdict_count, forwarded);
	assert_int_equal(action, forwarded || outcome == ANSWER_RETRY ? XDP_TX : XDP_DROP);
	if (forwarded)
		assert_in_range(rig_backend(), BACKEND_A, BACKEND_B);
	return outcome;
}

static void build(struct attempt attempt)
{
	struct writer out = writer_of(frame.bytes, sizeof(frame.bytes));

	memset(frame.bytes, 0xa5, attempt.length);
	header_write_long(&out, &attempt.header, 1);
	frame.length = attempt.length;
}

static enum retry_outcome send_built(struct attempt attempt)
{
	wire_push_udp_ip(&frame, attempt.from, service_for(attempt.from), 2);
	wire_push_link(&frame, attempt.link);
	return run();
}

static enum retry_outcome submit(struct attempt attempt)
{
	build(completed(attempt));
	return send_built(completed(attempt));
}

#define SEND(...) submit(ATTEMPT(__VA_ARGS__))

static void load(const char *keys)
{
	rig_load_usual(false, keys);
	assert_true(shared_keys_set(&server_keys, KEYS, 1));
}

static void load_with_ids(const char *cid_configs, const char *server_id, const char *keys)
{
	char text[512];

	snprintf(text, sizeof(text),
		 "- {name: www, addresses: '" SERVICE_4 "', cid-configs: [%s],\n"
		 "   backends: [{name: a, address: " BACKEND_A_4 ", %s}], %s}\n",
		 cid_configs, server_id, keys);
	rig_load(text);
	assert_true(shared_keys_set(&server_keys, KEYS, 1));
}

/* What the client sends after a Retry from a server with `server_keys`. */
static struct attempt second_attempt(struct attempt first)
{
	static struct retry_token token;
	static struct cid scid;
	struct attempt attempt = completed(first);
	const union weft_address client = address_of(attempt.from);

	assert_true(shared_token_make_retry(&server_keys, &client, &attempt.header, now_s, &token,
					    &scid));
	attempt.header.dcid = cid_span(&scid);
	attempt.header.token = (struct span){ (const uint8_t *)&token, sizeof(token) };
	return attempt;
}

static void assert_answered(struct attempt attempt)
{
	const struct attempt first = completed(attempt), second = second_attempt(first);
	const struct header retry = { PACKET_RETRY, first.header.version, first.header.scid,
				      second.header.dcid, .token = second.header.token };
	struct writer out = writer_of(expected.bytes, sizeof(expected.bytes));
	struct wire_link back = first.link;

	header_write_long(&out, &retry, 1);
	expected.length = (size_t)(out.at - expected.bytes);
	assert_true(retry_tag(retry.version, first.header.dcid.data, first.header.dcid.length,
			      expected.bytes, expected.length, out.at));
	expected.length += TAG_LENGTH;
	wire_push_udp_ip(&expected, service_for(first.from), first.from, 0);
	memcpy(back.macs, first.link.macs + 6, 6);
	memcpy(back.macs + 6, first.link.macs, 6);
	wire_push_link(&expected, back);
	assert_int_equal(submit(first), ANSWER_RETRY);
	assert_wire_equal(&rig.out, &expected);
}

static struct span server_id(size_t backend)
{
	static uint8_t cid[CID_MAX_LENGTH];

	return (struct span){ cid, rig_cid(backend, (struct cid_route){ 0 }, cid) };
}

static const char *client_number(unsigned int number)
{
	static char text[32];

	snprintf(text, sizeof(text), "203.0.113.9:%u", 1024 + number);
	return text;
}

TEST(the_integrity_tag_matches_the_samples_of_rfc_9001_and_9369)
{
	if (geteuid())
		skip();

	struct ghash_bpf *bpf = ghash_bpf__open_and_load();

	assert_non_null(bpf);
	for (const struct samples *of = samples; of < samples + ARRAY_SIZE(samples); of++) {
		uint8_t *pseudo = (uint8_t *)&bpf->bss->message, tag[TAG_LENGTH];
		char text[2 * sizeof(struct gmac_message)];
		size_t length;

		snprintf(text, sizeof(text), "088394c8f03e515708%s", of->retry);
		assert_true(hex_decode(text, pseudo, sizeof(struct gmac_message), &length));
		bpf->bss->length = length -= TAG_LENGTH;
		memcpy(tag, pseudo + length, TAG_LENGTH);
		memset(pseudo + length, 0, TAG_LENGTH);
		assert_true(gmac_key_init(&bpf->bss->key, of->version));
		frame.length = 64;
		wire_run(bpf_program__fd(bpf->progs.sign), &frame, &rig.out);
		assert_memory_equal(&bpf->bss->tag, tag, TAG_LENGTH);
	}
	ghash_bpf__destroy(bpf);
}

TEST(a_retry_is_the_servers_own_for_every_version_family_and_length_of_id)
{
	static const uint8_t IDS[] = "twenty bytes of one, twenty of the other";

	load(RETRY_ABOVE(0));
	for (size_t i = 0; i < 4; i++)
		for (size_t dcid = WEFT_MAX_CID_LENGTH; dcid >= MIN_INITIAL_DCID_LENGTH; dcid--)
			for (size_t scid = 0; scid <= WEFT_MAX_CID_LENGTH; scid++)
				assert_answered(ATTEMPT(.header.version =
								i % 2 ? WEFT_QUIC_V2 : WEFT_QUIC_V1,
							.header.dcid = { IDS, dcid },
							.header.scid = { IDS + 20, scid },
							.from = i / 2 ? CLIENT_6 : CLIENT_4));
	assert_answered(ATTEMPT(.link.vlans = { 7 }));
	assert_answered(ATTEMPT(.link.vlans = { 7, 8 }, .from = CLIENT_6));
	assert_answered(ATTEMPT(.length = 9000));
}

TEST(a_retry_token_passes_from_its_address_and_port_for_seconds)
{
	load(RETRY_ABOVE(0));

	struct attempt attempt = second_attempt(ATTEMPT(.from = CLIENT_6));

	assert_int_equal(submit(attempt), PASS_RETRY_TOKEN);
	attempt.from = "[2001:db8:c::7]:50001";
	assert_int_equal(submit(attempt), DROP_FALSE_TOKEN);
	attempt.from = "[2001:db9:c::7]:50000";
	assert_int_equal(submit(attempt), DROP_FALSE_TOKEN);

	/* The server has answered, and has changed the version. */
	attempt.from = CLIENT_6;
	attempt.header.dcid = server_id(BACKEND_B);
	attempt.header.version = WEFT_QUIC_V2;
	assert_int_equal(submit(attempt), PASS_RETRY_TOKEN);

	const uint64_t issued_s = now_s;

	for (int age_s = -11; age_s <= 11; age_s++) {
		now_s = issued_s + (uint64_t)age_s;
		assert_int_equal(submit(attempt),
				 age_s < -10 || age_s > 10 ? DROP_EXPIRED_TOKEN : PASS_RETRY_TOKEN);
	}
}

TEST(no_changed_bit_of_a_retry_token_passes)
{
	load(RETRY_ABOVE(0));

	const struct attempt attempt = second_attempt(ATTEMPT(0));
	uint8_t *token = (uint8_t *)attempt.header.token.data;

	for (size_t bit = 0; bit < 8 * attempt.header.token.length; bit++) {
		token[bit / 8] ^= (uint8_t)(1 << bit % 8);
		assert_int_equal(submit(attempt), bit / 8 < offsetof(struct token_prefix, version)
							  ? ANSWER_RETRY
							  : DROP_FALSE_TOKEN);
		token[bit / 8] ^= (uint8_t)(1 << bit % 8);
	}
}

TEST(a_tokens_length_may_take_any_number_of_bytes)
{
	load(RETRY_ABOVE(0));

	const struct attempt attempt = second_attempt(ATTEMPT(0));

	for (uint8_t size_bits = 0; size_bits < 4; size_bits++) {
		uint8_t *field = frame.bytes + 7 + RETRY_SCID_LENGTH;
		struct writer out = writer_of(field, 100);

		build(attempt);
		write_uint(&out, attempt.header.token.length, 1U << size_bits);
		write_bytes(&out, attempt.header.token.data, attempt.header.token.length);
		*field |= (uint8_t)(size_bits << 6);
		assert_int_equal(send_built(attempt), PASS_RETRY_TOKEN);
	}
}

/* It is for `count` addresses, of which CLIENT_4's is the last. */
static struct span new_token(size_t count)
{
	static struct new_token token;
	const union weft_address ours = address_of(CLIENT_4), other = address_of(CLIENT_6);
	const union weft_address *clients[NEW_TOKEN_MAX_TAGS];

	for (size_t i = 0; i < count; i++)
		clients[i] = i + 1 == count ? &ours : &other;
	return (struct span){ (const uint8_t *)&token,
			      shared_token_make_new(&server_keys, clients, count, WEFT_QUIC_V1,
						    now_s, &token) };
}

TEST(a_new_token_passes_from_its_addresses_for_an_hour_and_otherwise_gets_a_retry)
{
	load(RETRY_ABOVE(0));
	for (size_t count = 1; count <= NEW_TOKEN_MAX_TAGS; count++) {
		const struct span token = new_token(count);

		assert_int_equal(SEND(.header.token = token, .from = "198.51.100.7:7"),
				 PASS_NEW_TOKEN);
		assert_int_equal(SEND(.header.token = token, .from = CLIENT_6),
				 count > 1 ? PASS_NEW_TOKEN : ANSWER_RETRY);
		assert_answered(ATTEMPT(.header.token = token, .from = OTHER_CLIENT));
		assert_answered(ATTEMPT(.header.token = { token.data, token.length - 1 }));
	}

	const struct span token = new_token(1);

	assert_answered(ATTEMPT(.header.token = SPAN("of some other server")));
	now_s += NEW_TOKEN_LIFETIME_S;
	assert_int_equal(SEND(.header.token = token), PASS_NEW_TOKEN);
	now_s++;
	assert_answered(ATTEMPT(.header.token = token, .from = "198.51.100.7:8"));
}

TEST(all_listed_keys_pass_and_the_first_issues)
{
	load("retry: {key: [" NEW_KEY ", " OLD_KEY "], above: 0}");

	const struct span old_new_token = new_token(1);
	const struct attempt old_attempt = second_attempt(ATTEMPT(0));

	assert_int_equal(SEND(.header.token = old_new_token), PASS_NEW_TOKEN);
	assert_int_equal(submit(old_attempt), PASS_RETRY_TOKEN);
	load("retry: {key: " NEW_KEY ", above: 0}");
	assert_int_equal(SEND(.header.token = old_new_token), ANSWER_RETRY);
	assert_int_equal(submit(old_attempt), DROP_FALSE_TOKEN);
	load("retry: {key: [" NEW_KEY ", " OLD_KEY "], above: 0}");
	assert_true(shared_keys_set(&server_keys, KEYS + 1, 1));
	assert_answered(ATTEMPT(0));
}

/* Sends first flights of so many new clients, and returns how many were let through. */
static unsigned int flood(unsigned int count)
{
	static unsigned int clients;
	unsigned int passed = 0;

	while (count--)
		passed += SEND(.from = client_number(clients++)) != ANSWER_RETRY;
	return passed;
}

TEST(it_is_on_from_the_first_flight_above_the_rate_until_a_whole_second_is_below)
{
	static const struct {
		unsigned int sent, passed;
		bool active;
	} SECONDS[] = { { 5, 5, false }, { 5, 5, false }, { 50, 5, true },
			{ 6, 0, true },	 { 5, 0, true },  { 5, 5, false } };

	load(RETRY_ABOVE(5));
	for (size_t i = 0; i < ARRAY_SIZE(SECONDS); i++) {
		now_s++;
		for (int holders = 0; holders < 10; holders++)
			assert_int_equal(SEND(.header.token = new_token(1)), PASS_NEW_TOKEN);
		assert_int_equal(flood(SECONDS[i].sent), SECONDS[i].passed);
		assert_int_equal(retry_is_active(rig.forwarder, 0), SECONDS[i].active);
	}
}

TEST(a_handshake_under_way_goes_on_whatever_its_servers_ids_are)
{
	static const char *const IDS[][2] = {
		{ "{cid-key: " NEW_KEY "}", "server-id: '0000000a'" },
		{ "{config-id: 0}", "server-id: '0000000a'" },
		{ "", "" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(IDS); i++) {
		load_with_ids(IDS[i][0], IDS[i][1], RETRY_ABOVE(2));
		assert_int_equal(SEND(0), PASS_BELOW_RATE);
		assert_int_equal(flood(10), 1);
		/* The rest of its ClientHello, and then what answers the server. */
		assert_int_equal(SEND(0), PASS_UNDER_WAY);
		for (int repeats = 0; repeats < 2; repeats++)
			assert_int_equal(
				SEND(.header.dcid = *IDS[i][0] ? server_id(0) : SPAN("server's")),
				PASS_UNDER_WAY);
		assert_int_equal(SEND(.header.dcid = SPAN("\xf0 third ID")), ANSWER_RETRY);
	}
}

TEST(one_admitted_flight_is_no_door_for_a_flood)
{
	unsigned int passed = 0;

	load(RETRY_ABOVE(2));
	assert_int_equal(SEND(0), PASS_BELOW_RATE);
	assert_int_equal(SEND(.from = OTHER_CLIENT), PASS_BELOW_RATE);
	assert_int_equal(SEND(.header.dcid = SPAN("\xf0 first Id")), ANSWER_RETRY);
	for (int i = 0; i < 100; i++)
		passed += SEND(0) == PASS_UNDER_WAY;
	assert_int_equal(passed, ADMISSION_DATAGRAMS - 1);
	now_s += ADMISSION_LIFETIME_S + 1;
	flood(3);
	assert_int_equal(SEND(.from = OTHER_CLIENT), ANSWER_RETRY);
}

TEST(a_servers_id_alone_passes_only_if_it_cannot_be_made_up_and_within_a_limit)
{
	unsigned int passed = 0;

	load(RETRY_ABOVE(0));
	assert_answered(ATTEMPT(.header.dcid = server_id(BACKEND_LOST)));
	for (unsigned int i = 0; i < MIN_ALLOWANCE + 10; i++)
		passed += SEND(.header.dcid = server_id(BACKEND_B), .from = client_number(i)) ==
			  PASS_UNDER_WAY;
	assert_int_equal(passed, MIN_ALLOWANCE);
	now_s++;
	assert_int_equal(SEND(.header.dcid = server_id(BACKEND_B)), PASS_UNDER_WAY);

	load_with_ids("{config-id: 0}", "server-id: '0000000a'", RETRY_ABOVE(0));
	assert_answered(ATTEMPT(.header.dcid = server_id(0)));
	load_with_ids("{server-id-length: 1, cid-key: " NEW_KEY "}", "server-id: '0a'",
		      RETRY_ABOVE(0));
	assert_answered(ATTEMPT(.header.dcid = server_id(0)));
}

TEST(the_clients_of_a_backend_without_the_key_are_left_alone)
{
	unsigned int left_alone = 0;

	load(RETRY_ABOVE(0));
	rig.forwarder->backends[BACKEND_B].has_retry_key = false;
	for (unsigned int i = 0; i < 100; i++) {
		if (SEND(.from = client_number(i)) == ANSWER_RETRY)
			continue;
		assert_int_equal(rig_backend(), BACKEND_B);
		assert_int_equal(
			SEND(.from = client_number(i), .header.dcid = server_id(BACKEND_A)),
			PASS_UNDER_WAY);
		left_alone++;
	}
	assert_in_range(left_alone, 30, 70);

	/* It has sent a Retry itself, under some other key. */
	assert_true(shared_keys_set(&server_keys, KEYS + 1, 1));

	struct attempt attempt = second_attempt(ATTEMPT(0));

	attempt.header.dcid = server_id(BACKEND_B);
	assert_int_equal(submit(attempt), PASS_BACKEND_WITHOUT_KEY);
}

TEST(a_flood_leaves_nothing_in_the_flow_table)
{
	struct flow flow;

	load("flow-table: 100, " RETRY_ABOVE(0));
	assert_int_equal(flood(10), 0);
	assert_int_equal(
		bpf_map__get_next_key(rig.forwarder->bpf->maps.flows, NULL, &flow, sizeof(flow)),
		-ENOENT);
}

TEST(nothing_answers_what_a_server_would_discard_or_what_is_not_one_host)
{
	static const uint8_t LONG[1300];

	load(RETRY_ABOVE(0));

	const struct attempt attempts[] = {
		{ .length = MIN_DATAGRAM_SIZE - 1 },
		{ .length = 6 },
		{ .header.dcid = SPAN("7 bytes") },
		{ .header.dcid = { LONG, 21 } },
		{ .header.scid = { LONG, 21 } },
		{ .header.dcid = { LONG, 40 } },
		{ .header.token = { LONG, sizeof(LONG) } },
		{ .from = "224.0.0.1:50000" },
		{ .from = "[ff02::1]:50000" },
		{ .from = "198.51.100.7:0" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(attempts); i++)
		assert_int_equal(submit(attempts[i]), DROP_UNANSWERABLE_INITIAL);
}

TEST(other_packets_and_other_services_are_not_concerned)
{
	load(RETRY_ABOVE(0));
	for (enum packet_type type = PACKET_0RTT; type <= PACKET_RETRY; type++) {
		assert_int_equal(SEND(.header.type = type), RETRY_NOT_CONCERNED);
		assert_int_equal(SEND(.header.type = type, .header.version = WEFT_QUIC_V2),
				 RETRY_NOT_CONCERNED);
	}
	assert_int_equal(SEND(.header.version = PROBE_VERSION), RETRY_NOT_CONCERNED);
	rig_quic(&frame, BACKEND_A, 1200);
	rig_address(&frame, false);
	assert_int_equal(run(), RETRY_NOT_CONCERNED);

	rig_load("- {name: a, addresses: '" SERVICE_4 "', backends: {name: a, address: " BACKEND_A_4
		 "}}\n- {name: b, addresses: '" SERVICE_6
		 "', backends: {name: a, address: " BACKEND_A_4 "}, " RETRY_ABOVE(0) "}\n");
	assert_int_equal(SEND(0), RETRY_NOT_CONCERNED);
	assert_answered(ATTEMPT(.from = CLIENT_6));
}

TEST(a_probe_passes_a_server_with_the_key_whose_clock_is_near)
{
	const union weft_address source = address_of(BALANCER_4 ":40000");
	uint8_t token[sizeof(struct retry_token)];
	const struct span payload = { token, sizeof(token) };

	load(RETRY_ABOVE(0));
	set_clock();
	retry_probe_token(rig.forwarder, rig.forwarder->backends, &source, token);
	for (int skew_s = -7; skew_s <= 7; skew_s++)
		assert_int_equal(shared_token_check_probe(&server_keys, &source, payload,
							  now_s + (uint64_t)skew_s),
				 skew_s >= -5 && skew_s <= 5);
	assert_true(shared_keys_set(&server_keys, KEYS + 1, 1));
	assert_false(shared_token_check_probe(&server_keys, &source, payload, now_s));
}

TEST(copies_of_a_new_token_pass_within_a_limit_and_leave_handshakes_under_way_alone)
{
	unsigned int passed = 1, answered = 0;
	char from[32];

	load_with_ids("{config-id: 0}", "server-id: '0000000a'", RETRY_ABOVE(0));

	const struct span token = new_token(1);

	assert_int_equal(SEND(.header.token = token), PASS_NEW_TOKEN);
	for (unsigned int port = 1; port < MIN_ALLOWANCE + 10; port++) {
		snprintf(from, sizeof(from), "198.51.100.7:%u", port);

		const enum retry_outcome outcome = SEND(.header.token = token, .from = from);

		passed += outcome == PASS_NEW_TOKEN;
		answered += outcome == ANSWER_RETRY;
	}
	assert_int_equal(passed, MIN_ALLOWANCE);
	assert_int_equal(answered, 10);
	assert_int_equal(SEND(.header.token = token), PASS_UNDER_WAY);
	assert_int_equal(SEND(.header.token = token, .header.dcid = server_id(0)), PASS_UNDER_WAY);
	now_s++;
	assert_int_equal(SEND(.header.token = token, .from = from), PASS_NEW_TOKEN);
}

TEST(a_backend_without_the_key_is_no_door_to_the_others)
{
	unsigned int left_alone = 0;

	load_with_ids("{config-id: 0}",
		      "server-id: '0000000a'}, {name: b, address: 10.0.2.12"
		      ", server-id: '0000000b'",
		      RETRY_ABOVE(0));
	rig.forwarder->backends[BACKEND_B].has_retry_key = false;
	for (unsigned int i = 0; i < 100; i++) {
		struct attempt attempt = { .header.dcid = server_id(BACKEND_A),
					   .from = client_number(i) };

		if (submit(attempt) == ANSWER_RETRY)
			continue;
		assert_int_equal(rig_backend(), BACKEND_B);
		left_alone++;

		/* One that has proved its address may name any backend. */
		attempt.header.token = second_attempt(attempt).header.token;
		assert_int_equal(submit(attempt), PASS_RETRY_TOKEN);
		assert_int_equal(rig_backend(), BACKEND_A);
	}
	assert_in_range(left_alone, 30, 70);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(the_integrity_tag_matches_the_samples_of_rfc_9001_and_9369),
		RIG_TEST(a_retry_is_the_servers_own_for_every_version_family_and_length_of_id),
		RIG_TEST(a_retry_token_passes_from_its_address_and_port_for_seconds),
		RIG_TEST(no_changed_bit_of_a_retry_token_passes),
		RIG_TEST(a_tokens_length_may_take_any_number_of_bytes),
		RIG_TEST(
			a_new_token_passes_from_its_addresses_for_an_hour_and_otherwise_gets_a_retry),
		RIG_TEST(all_listed_keys_pass_and_the_first_issues),
		RIG_TEST(
			it_is_on_from_the_first_flight_above_the_rate_until_a_whole_second_is_below),
		RIG_TEST(a_handshake_under_way_goes_on_whatever_its_servers_ids_are),
		RIG_TEST(one_admitted_flight_is_no_door_for_a_flood),
		RIG_TEST(a_servers_id_alone_passes_only_if_it_cannot_be_made_up_and_within_a_limit),
		RIG_TEST(the_clients_of_a_backend_without_the_key_are_left_alone),
		RIG_TEST(a_flood_leaves_nothing_in_the_flow_table),
		RIG_TEST(nothing_answers_what_a_server_would_discard_or_what_is_not_one_host),
		RIG_TEST(other_packets_and_other_services_are_not_concerned),
		RIG_TEST(a_probe_passes_a_server_with_the_key_whose_clock_is_near),
		RIG_TEST(
			copies_of_a_new_token_pass_within_a_limit_and_leave_handshakes_under_way_alone),
		RIG_TEST(a_backend_without_the_key_is_no_door_to_the_others),
	};
	const int failures = cmocka_run_group_tests(tests, NULL, NULL);

	shared_keys_clear(&server_keys);
	return failures;
}
