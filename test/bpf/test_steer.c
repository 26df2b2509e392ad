/* The server's XDP program. A test run has no AF_XDP sockets, so test/netns follows redirects. */
#include <bpf/bpf.h>
#include <string.h>
#include <unistd.h>

#include "base/address.h"
#include "cid/issuer.h"
#include "engine/steering.h"
#include "test/support/test.h"

#define CLIENT "198.51.100.7:50000"
#define SERVICE "192.0.2.100:443"
#define BALANCER "10.0.2.2:49152"
#define BACKEND "10.0.2.3:6080"
#define KEY 1, 2, 3

enum { GENERATION = 5, PATH_ID = 9, HEADROOM = 2 * FRAME_MAX_HEADERS };

struct sample {
	uint8_t room[HEADROOM + 2000];
	uint8_t *start;
	uint8_t *end;
};

static struct cid_config config;
static const uint8_t own_id[CID_MAX_SERVER_ID_LENGTH] = { 1 },
		     other_id[CID_MAX_SERVER_ID_LENGTH] = { 2 };
static struct steering *steering;
static struct steering_counters counters;
static struct error error;

static union weft_address address_of(const char *text)
{
	union weft_address address;

	assert_true(address_parse(text, &address));
	return address;
}

static void configure(const char *balancer)
{
	const union weft_address service = address_of(SERVICE);
	const struct identity identity = {
		.configs[2] = { config, { (uint8_t)config.server_id_length, { 1 } } },
		.own_key = { KEY },
		.balancers = { { address_of(balancer), 32 } },
		.balancer_count = 1,
	};

	assert_true(steering_configure(steering, &identity, &service, 1, &error));
}

static void load(int sockets_map_fd)
{
	if (geteuid())
		skip();
	steering = steering_load(&(struct steering_options){ GENERATION, 2, true, sockets_map_fd },
				 &error);
	if (!steering)
		fail_msg("%s", error.text);
	memset(&counters, 0, sizeof(counters));
	config = (struct cid_config){ 2, 4, 12, CID_LAYOUT_WEFT, true, { KEY } };
	configure(BALANCER);
}

static void wrap(struct sample *sample, uint8_t *payload, const char *from, const char *to)
{
	const struct weft_train train = { .local = address_of(from), .remote = address_of(to) };

	sample->start = frame_wrap(payload, (size_t)(sample->end - payload), &train,
				   &(struct frame_macs){ 0 });
}

static void build(struct sample *sample, const uint8_t *server_id, uint8_t generation,
		  const char *to, size_t length)
{
	struct cid_issuer *issuer = cid_issuer_new(&config, server_id, config.key, 1, generation);
	uint8_t *payload = memset(sample->room + HEADROOM, 0x40, length);

	assert_true(cid_issue(issuer, PATH_ID, payload + 1));
	cid_issuer_free(issuer);
	sample->end = payload + length;
	wrap(sample, payload, CLIENT, to);
}

static void tunnel(struct sample *sample, const char *from)
{
	wrap(sample, sample->start + ETH_HLEN, from, BACKEND);
}

/* Also checks that no other verdict was counted. Returns the length of the frame that is left. */
static size_t expect(const struct sample *sample, const char *verdict, enum xdp_action action)
{
	const struct steering_counters before = counters;
	struct bpf_test_run_opts run = { .sz = sizeof(run),
					 .data_in = sample->start,
					 .data_size_in = (uint32_t)(sample->end - sample->start) };

	assert_int_equal(bpf_prog_test_run_opts(steering_xdp_fd(steering), &run), 0);
	assert_int_equal(run.retval, action);
	assert_true(steering_read_counters(steering, &counters, &error));
	for (size_t i = 0; i < STEER_VERDICT_COUNT; i++)
		assert_int_equal(counters.verdicts[i].packets - before.verdicts[i].packets,
				 !strcmp(steer_verdict_names[i], verdict));
	return run.data_size_out;
}

TEST(own_ids_are_counted_by_path_and_another_generations_go_to_the_kernel)
{
	struct sample sample;

	load(-1);
	build(&sample, own_id, GENERATION, SERVICE, 100);
	expect(&sample, "pass_to_socket", XDP_PASS);
	build(&sample, own_id, GENERATION - 1, SERVICE, 100);
	expect(&sample, "pass_other_generation", XDP_PASS);
	build(&sample, other_id, GENERATION - 1, SERVICE, 100);
	expect(&sample, "pass_to_socket", XDP_PASS);
	assert_int_equal(counters.paths[PATH_ID].packets, 2);
	steering_free(steering);
}

TEST(the_hosts_traffic_and_frames_too_long_for_af_xdp_go_to_the_kernel)
{
	struct sample sample;

	load(-1);
	build(&sample, own_id, GENERATION, "192.0.2.100:53", 100);
	expect(&sample, "pass_not_ours", XDP_PASS);
	tunnel(&sample, "10.0.2.66:1");
	assert_int_equal(expect(&sample, "pass_not_ours", XDP_PASS), sample.end - sample.start);
	build(&sample, own_id, GENERATION, SERVICE, 1900);
	expect(&sample, "pass_unusual", XDP_PASS);
	steering_free(steering);
}

TEST(tunnels_are_taken_only_from_a_balancer_and_only_for_the_service)
{
	struct sample sample;

	load(-1);
	build(&sample, own_id, GENERATION, "10.0.2.3:22", 100);
	tunnel(&sample, BALANCER);
	expect(&sample, "drop_no_service", XDP_DROP);
	build(&sample, own_id, GENERATION, SERVICE, 100);

	const size_t inner_length = (size_t)(sample.end - sample.start);
	tunnel(&sample, BALANCER);
	assert_int_equal(expect(&sample, "pass_to_socket", XDP_PASS), inner_length);
	sample.end--;
	expect(&sample, "drop_malformed", XDP_DROP);
	sample.end++;
	configure("10.0.2.66:1");
	expect(&sample, "drop_stranger", XDP_DROP);
	steering_free(steering);
}

/* Without a key, only the nonce is enciphered, and it starts at an odd offset. */
TEST(the_nonce_is_read_at_every_length_with_a_key_and_without)
{
	struct sample sample;
	uint64_t own = 0;

	load(-1);
	for (uint32_t nonce = CID_MIN_WEFT_NONCE_LENGTH; nonce <= CID_MAX_NONCE_LENGTH; nonce++)
		for (uint32_t id_length = 1; id_length + nonce < CID_MAX_LENGTH; id_length++)
			for (int keyed = 0; keyed < 2; keyed++) {
				config = (struct cid_config){ 2,     id_length,
							      nonce, CID_LAYOUT_WEFT,
							      keyed, { KEY } };
				configure(BALANCER);
				build(&sample, own_id, GENERATION, SERVICE,
				      1 + cid_length(&config));
				expect(&sample, "pass_to_socket", XDP_PASS);
				build(&sample, own_id, GENERATION + 1, SERVICE, 100);
				expect(&sample, "pass_other_generation", XDP_PASS);
				assert_int_equal(counters.paths[PATH_ID].packets, own += 2);
			}
	steering_free(steering);
}

TEST(no_truncated_frame_is_steered)
{
	struct sample sample;

	load(-1);
	for (int tunnelled = 0; tunnelled < 2; tunnelled++) {
		build(&sample, own_id, GENERATION, SERVICE, 40);
		if (tunnelled)
			tunnel(&sample, BALANCER);

		/* Until it shows a port, it may be the host's. */
		const uint8_t *payload = sample.start + ETH_HLEN + 20 + 8;
		while (--sample.end >= sample.start + ETH_HLEN) {
			if (sample.end < payload)
				expect(&sample, "pass_not_ours", XDP_PASS);
			else if (tunnelled && sample.end >= payload + 20 &&
				 sample.end < payload + 28)
				expect(&sample, "drop_no_service", XDP_DROP);
			else
				expect(&sample, "drop_malformed", XDP_DROP);
		}
	}
	steering_free(steering);
}

static uint32_t id_of(int map_fd)
{
	struct bpf_map_info info = { 0 };

	assert_int_equal(bpf_obj_get_info_by_fd(map_fd, &info, &(uint32_t){ sizeof(info) }), 0);
	return info.id;
}

TEST(a_predecessors_map_is_shared_only_if_it_has_the_same_layout)
{
	for (uint32_t extra = 0; extra <= 4; extra += 4) {
		const int fd = bpf_map_create(BPF_MAP_TYPE_SOCKHASH, NULL,
					      (uint32_t)sizeof(struct steer_socket_key) + extra,
					      sizeof(uint64_t), 16, NULL);

		load(fd);
		assert_int_equal(id_of(steering_sockets_map_fd(steering)) == id_of(fd), !extra);
		steering_free(steering);
		close(fd);
	}
}

TEST(a_full_map_is_an_error_that_names_it)
{
	const int fd = bpf_map_create(BPF_MAP_TYPE_SOCKHASH, "steer_sockets",
				      sizeof(struct steer_socket_key), sizeof(uint64_t), 1, NULL);
	const union weft_address loopback = address_of("127.0.0.1:0");
	struct udp_socket sockets[2];

	load(fd);
	for (uint32_t i = 0; i < 2; i++) {
		assert_true(udp_open(&sockets[i], &loopback, &(struct udp_options){ 0 }, &error));
		assert_int_equal(steering_add_socket(steering, i, &sockets[i], &error), i == 0);
	}
	assert_non_null(strstr(error.text, "steer_sockets is full"));
	udp_close(&sockets[0]);
	udp_close(&sockets[1]);
	steering_free(steering);
	close(fd);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
			own_ids_are_counted_by_path_and_another_generations_go_to_the_kernel),
		cmocka_unit_test(the_hosts_traffic_and_frames_too_long_for_af_xdp_go_to_the_kernel),
		cmocka_unit_test(tunnels_are_taken_only_from_a_balancer_and_only_for_the_service),
		cmocka_unit_test(the_nonce_is_read_at_every_length_with_a_key_and_without),
		cmocka_unit_test(no_truncated_frame_is_steered),
		cmocka_unit_test(a_predecessors_map_is_shared_only_if_it_has_the_same_layout),
		cmocka_unit_test(a_full_map_is_an_error_that_names_it),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
