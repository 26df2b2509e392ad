/* The balancer's own too-big, and the errors that it passes on. */
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "test/bpf/rig.h"

enum { QUOTE_LENGTH = 504, WHOLE = 0 };

static const struct family {
	const char *client, *service, *router;
	size_t header_size;
	uint8_t too_big_type, too_big_code, echo_type;
} FAMILIES[2] = {
	{ CLIENT_4, SERVICE_4, "203.0.113.1", 20, 3, 4, 8 },
	{ CLIENT_6, SERVICE_6, "2001:db8:f::1", 40, 2, 0, 128 },
};

static struct wire frame, expected;

static void build_packet(const char *from, const struct family *family, size_t ip_length)
{
	rig_quic(&frame, BACKEND_A, ip_length - family->header_size - 8);
	wire_push_udp_ip(&frame, from, family->service, 0);
}

static void assert_largest_packet(const struct family *family, uint32_t mtu,
				  struct wire_link arrival)
{
	struct wire_link back = arrival;

	build_packet(family->client, family, mtu);
	wire_push_link(&frame, arrival);
	assert_int_equal(rig_run(&frame), FORWARD_CID);
	assert_int_equal(rig.out.length, 14 + rig.forwarder->backends[BACKEND_A].next_hop.mtu);

	build_packet(family->client, family, mtu + 1);
	expected = frame;
	expected.length = QUOTE_LENGTH;
	wire_push_icmp(&expected, family->service, family->client, family->too_big_type,
		       family->too_big_code, mtu);
	memcpy(back.macs, arrival.macs + 6, 6);
	memcpy(back.macs + 6, arrival.macs, 6);
	wire_push_link(&expected, back);
	wire_push_link(&frame, arrival);
	assert_int_equal(rig_run(&frame), ANSWER_TOO_BIG);
	assert_wire_equal(&rig.out, &expected);
}

TEST(a_packet_one_byte_too_big_for_the_tunnel_is_answered_with_the_right_mtu)
{
	static const struct {
		const char *keys;
		bool v6;
		uint32_t overhead;
	} TUNNELS[] = {
		{ "forward: gue", false, 28 },	{ "forward: gue", true, 48 },
		{ "forward: ipip", false, 20 }, { "forward: ipip", true, 40 },
		{ "forward: l2", false, 0 },
	};
	struct wire_link tagged = RIG_ARRIVAL;

	tagged.vlans[0] = 100;
	tagged.vlans[1] = 200;
	for (size_t i = 0; i < ARRAY_SIZE(TUNNELS); i++) {
		rig_load_usual(TUNNELS[i].v6, TUNNELS[i].keys);
		for (size_t v6 = 0; v6 < 2; v6++) {
			rig.forwarder->backends[BACKEND_A].next_hop.mtu = RIG_MTU;
			assert_largest_packet(&FAMILIES[v6], RIG_MTU - TUNNELS[i].overhead,
					      RIG_ARRIVAL);
			rig.forwarder->backends[BACKEND_A].next_hop.mtu = 9000;
			assert_largest_packet(&FAMILIES[v6], 9000 - TUNNELS[i].overhead, tagged);
		}
	}
}

TEST(answer_gets_back_the_tag_that_the_nic_stripped)
{
	const struct wire_link bare = RIG_ARRIVAL;
	struct wire_link tagged = bare;

	tagged.vlans[0] = 100;
	rig_load_usual(false, "");
	assert_int_equal(bpf_map__update_elem(rig.forwarder->bpf->maps.stripped_tags, bare.macs + 6,
					      6, tagged.vlans, sizeof(uint16_t), BPF_ANY),
			 0);
	for (size_t v6 = 0; v6 < 2; v6++) {
		static struct wire answer_to_tagged;

		build_packet(v6 ? CLIENT_6 : CLIENT_4, &FAMILIES[v6], RIG_MTU);
		wire_push_link(&frame, tagged);
		assert_int_equal(rig_run(&frame), ANSWER_TOO_BIG);
		answer_to_tagged = rig.out;

		build_packet(v6 ? CLIENT_6 : CLIENT_4, &FAMILIES[v6], RIG_MTU);
		wire_push_link(&frame, bare);
		assert_int_equal(rig_run(&frame), ANSWER_TOO_BIG);
		assert_wire_equal(&rig.out, &answer_to_tagged);
	}
}

TEST(answers_are_limited_to_a_burst_and_one_a_millisecond)
{
	enum { REPEATS = 5000, BURST = 50 };
	uint64_t answers = 0;

	rig_load_usual(false, "");
	build_packet(CLIENT_4, &FAMILIES[0], RIG_MTU);
	wire_push_link(&frame, RIG_ARRIVAL);

	const uint64_t start_us = clock_now_us();
	for (int i = 0; i < REPEATS; i++)
		answers += rig_run(&frame) == ANSWER_TOO_BIG;
	assert_in_range(answers, BURST, BURST + 2 + (clock_now_us() - start_us) / US_PER_MS);
}

TEST(no_answer_goes_to_what_is_not_one_host)
{
	static const char *const SOURCES[] = { "0.0.0.0:1",	    "127.0.0.1:1", "224.0.0.1:1",
					       "255.255.255.255:1", "[::]:1",	   "[ff02::1]:1" };

	rig_load_usual(false, "");
	for (size_t i = 0; i < ARRAY_SIZE(SOURCES); i++) {
		build_packet(SOURCES[i], &FAMILIES[SOURCES[i][0] == '['], RIG_MTU);
		wire_push_link(&frame, RIG_ARRIVAL);
		assert_int_equal(rig_run(&frame), DROP_TOO_BIG);
	}
}

/* A router's too-big about the reply in `frame`, quoting so many bytes past its IP header. */
static enum verdict run_error(const struct family *family, const char *client, size_t quoted)
{
	wire_push_udp_ip(&frame, family->service, client, 0);
	if (quoted != WHOLE)
		frame.length = family->header_size + quoted;
	wire_push_icmp(&frame, family->router, family->service, family->too_big_type,
		       family->too_big_code, 1280);
	expected = frame;
	wire_push_link(&frame, RIG_ARRIVAL);
	return rig_run(&frame);
}

static void build_handshake_reply(size_t backend)
{
	uint8_t cid[CID_MAX_LENGTH];

	wire_long_header(&frame, (const uint8_t *)"client", 6, cid,
			 rig_cid(backend, (struct cid_route){ 0 }, cid), 301);
}

TEST(an_error_that_quotes_the_servers_id_goes_to_that_server_whole)
{
	rig_load_usual(true, "");
	for (size_t v6 = 0; v6 < 2; v6++) {
		build_handshake_reply(BACKEND_B);
		assert_int_equal(run_error(&FAMILIES[v6], FAMILIES[v6].client, WHOLE),
				 FORWARD_ICMP_CID);
		assert_int_equal(rig_backend(), BACKEND_B);
		build_handshake_reply(BACKEND_LOST);
		assert_int_equal(run_error(&FAMILIES[v6], FAMILIES[v6].client, WHOLE),
				 DROP_ICMP_UNATTRIBUTED);

		build_handshake_reply(BACKEND_A);
		assert_int_equal(run_error(&FAMILIES[v6], FAMILIES[v6].client, WHOLE),
				 FORWARD_ICMP_CID);
		wire_push_udp(&expected, "[" BALANCER_6 "]:49152", "[" BACKEND_A_6 "]:6080");
		wire_push_ip(&expected, (struct wire_ip){ BALANCER_6, BACKEND_A_6, IPPROTO_UDP,
							  .flow_label = 49152 });
		wire_push_link(&expected, rig_departure(BACKEND_A));
		assert_wire_equal(&rig.out, &expected);
	}
}

/* The error comes first, so the balancer has never seen the flow. */
static void assert_errors_follow_flows(enum verdict once_seen)
{
	for (int port = 1000; port < 1040; port++) {
		const struct family *family = &FAMILIES[port % 2];
		char client[64];

		snprintf(client, sizeof(client), port % 2 ? "[2001:db8::7]:%d" : "198.51.100.7:%d",
			 port);
		wire_short_header(&frame, (const uint8_t *)"client", 6, 300);
		assert_int_equal(run_error(family, client, WHOLE), FORWARD_ICMP_HASH);

		const size_t backend = rig_backend();
		wire_long_header(&frame, NULL, 0, NULL, 0, 1200);
		wire_push_udp_ip(&frame, client, family->service, 0);
		wire_push_link(&frame, RIG_ARRIVAL);
		assert_int_equal(rig_run(&frame), FORWARD_HASH_LONG_HEADER);
		assert_int_equal(rig_backend(), backend);

		build_handshake_reply(!backend);
		assert_int_equal(run_error(family, client, 8), once_seen);
		assert_int_equal(rig_backend(), backend);
	}
}

TEST(an_error_without_an_id_goes_where_the_flows_first_packet_would)
{
	rig_load_usual(false, "");
	assert_errors_follow_flows(FORWARD_ICMP_HASH);
	rig_load_usual(false, "flow-table: 100");
	assert_errors_follow_flows(FORWARD_ICMP_FLOW);
}

TEST(an_error_that_quotes_no_ports_or_another_sender_is_counted_and_dropped)
{
	rig_load_usual(false, "");
	for (size_t v6 = 0; v6 < 2; v6++) {
		const struct family *family = &FAMILIES[v6];

		build_handshake_reply(BACKEND_A);
		assert_int_equal(run_error(family, family->client, 3), DROP_ICMP_UNATTRIBUTED);
		build_handshake_reply(BACKEND_A);
		wire_push_udp_ip(&frame, family->client, family->service, 0);
		wire_push_icmp(&frame, family->router, family->service, family->too_big_type, 0,
			       1280);
		wire_push_link(&frame, RIG_ARRIVAL);
		assert_int_equal(rig_run(&frame), DROP_ICMP_UNATTRIBUTED);
	}
}

TEST(pings_and_errors_about_other_ports_go_to_the_kernel)
{
	rig_load_usual(false, "");
	for (size_t v6 = 0; v6 < 2; v6++) {
		struct family family = FAMILIES[v6];

		frame.length = 0;
		wire_push_icmp(&frame, family.client, family.service, family.echo_type, 0, 0);
		wire_push_link(&frame, RIG_ARRIVAL);
		assert_int_equal(rig_run(&frame), PASS_NOT_OURS);
		family.service = v6 ? "[2001:db8:5::100]:53" : "192.0.2.100:53";
		build_handshake_reply(BACKEND_A);
		assert_int_equal(run_error(&family, family.client, WHOLE), PASS_NOT_OURS);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(a_packet_one_byte_too_big_for_the_tunnel_is_answered_with_the_right_mtu),
		RIG_TEST(answer_gets_back_the_tag_that_the_nic_stripped),
		RIG_TEST(answers_are_limited_to_a_burst_and_one_a_millisecond),
		RIG_TEST(no_answer_goes_to_what_is_not_one_host),
		RIG_TEST(an_error_that_quotes_the_servers_id_goes_to_that_server_whole),
		RIG_TEST(an_error_without_an_id_goes_where_the_flows_first_packet_would),
		RIG_TEST(an_error_that_quotes_no_ports_or_another_sender_is_counted_and_dropped),
		RIG_TEST(pings_and_errors_about_other_ports_go_to_the_kernel),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
