#include "test/bpf/rig.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "balancer/pool.h"

struct rig rig;
const struct wire_link RIG_ARRIVAL = { .macs = { 2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1 } };

static struct counter counted[VERDICT_COUNT];
static struct error error;

static struct tier *tier_of(const char *services_yaml)
{
	char path[] = "/tmp/weft-tier-XXXXXX";
	const int fd = mkstemp(path);

	assert_true(fd >= 0 && dprintf(fd, "version: 1\nservices:\n%s", services_yaml) > 0);
	close(fd);

	struct tier *tier = tier_load(path, &error);
	unlink(path);
	if (!tier)
		fail_msg("%s", error.text);
	return tier;
}

struct wire_link rig_departure(size_t backend)
{
	return (struct wire_link){ .macs = { 6, 0, 0, 0, (uint8_t)(backend >> 8), (uint8_t)backend,
					     2, 0, 0, 0, 0, 2 } };
}

size_t rig_backend(void)
{
	assert_int_equal(rig.out.bytes[0], 6);
	return wire_u16(&rig.out, 4);
}

static void give_next_hop(struct backend *backend, struct wire_link link)
{
	const bool v6 = address_of_ip(&backend->address, 0).any.sa_family == AF_INET6;
	union weft_address source;

	assert_true(address_parse_ip(v6 ? BALANCER_6 : BALANCER_4, &source));
	backend->next_hop.tunnel_source = ip_address_of(&source);
	memcpy(backend->next_hop.destination_mac, link.macs, 6);
	memcpy(backend->next_hop.source_mac, link.macs + 6, 6);
	backend->next_hop.mtu = RIG_MTU;
}

static void read_verdicts(struct counter *counters)
{
	assert_true(bpf_counters_read(rig.forwarder->bpf->maps.verdicts, counters, VERDICT_COUNT,
				      &error));
}

/* Rate limits and the flow table's free lists are per CPU. */
static void stay_on_this_cpu(void)
{
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET((size_t)sched_getcpu(), &cpus);
	assert_int_equal(sched_setaffinity(0, sizeof(cpus), &cpus), 0);
}

void rig_load(const char *services_yaml)
{
	struct kept_maps kept = { 0 };

	if (geteuid())
		skip();
	stay_on_this_cpu();
	if (rig.forwarder)
		kept = (struct kept_maps){ bpf_map__fd(rig.forwarder->bpf->maps.verdicts),
					   bpf_map__fd(rig.forwarder->bpf->maps.path_counters),
					   bpf_map__fd(rig.forwarder->bpf->maps.flows),
					   bpf_map__fd(rig.forwarder->bpf->maps.retry_outcomes) };

	struct tier *tier = tier_of(services_yaml);
	struct forwarder *forwarder = forwarder_new(tier, rig.forwarder ? &kept : NULL, &error);
	if (!forwarder)
		fail_msg("%s", error.text);
	rig_teardown(NULL);
	rig.tier = tier;
	rig.forwarder = forwarder;
	for (size_t i = 0; i < forwarder->backend_count; i++)
		give_next_hop(&forwarder->backends[i], rig_departure(i));
	assert_true(pools_update(forwarder));
	read_verdicts(counted);
}

void rig_load_usual(bool v6_backends, const char *keys)
{
	char text[1024];

	snprintf(text, sizeof(text),
		 "- {name: www, addresses: ['" SERVICE_4 "', '" SERVICE_6 "'],\n"
		 "   cid-configs: [{config-id: 0, server-id-length: 4, nonce-length: 12,\n"
		 "     nonce-layout: weft, cid-key: 8f95f09245765f80256934e50c66207f}],\n"
		 "   backends: [{name: a, server-id: '0000000a', address: '%s'},\n"
		 "     {name: b, server-id: '0000000b', address: '%s'},\n"
		 "     {name: lost, server-id: '0000000c', state: gone}], %s}\n",
		 v6_backends ? BACKEND_A_6 : BACKEND_A_4, v6_backends ? "fd00:2::12" : "10.0.2.12",
		 keys);
	rig_load(text);
}

int rig_teardown(void **state)
{
	(void)state;
	forwarder_free(rig.forwarder);
	tier_free(rig.tier);
	rig.forwarder = NULL;
	rig.tier = NULL;
	return 0;
}

size_t rig_cid(size_t backend, struct cid_route route, uint8_t cid[CID_MAX_LENGTH])
{
	const struct tier_service *service = &rig.tier->services[0];
	const struct cid_config *config = &service->cid_configs[0];
	struct cid_codec *codec = cid_codec_new(config, NULL);
	uint8_t nonce[CID_MAX_NONCE_LENGTH] = { 0 };

	cid_route_write(route, nonce);
	assert_true(codec &&
		    cid_encode(codec, service->backends[backend].server_ids[config->id].bytes,
			       nonce, cid));
	cid_codec_free(codec);
	return cid_length(config);
}

void rig_quic(struct wire *wire, size_t backend, size_t length)
{
	uint8_t cid[CID_MAX_LENGTH];

	wire_short_header(wire, cid, rig_cid(backend, (struct cid_route){ 0 }, cid), length);
}

void rig_address(struct wire *wire, bool v6)
{
	wire_push_udp_ip(wire, v6 ? CLIENT_6 : CLIENT_4, v6 ? SERVICE_6 : SERVICE_4, 0);
	wire_push_link(wire, RIG_ARRIVAL);
}

enum verdict rig_run(const struct wire *frame)
{
	const uint32_t action =
		wire_run(bpf_program__fd(rig.forwarder->bpf->progs.weft_balance), frame, &rig.out);
	struct counter now[VERDICT_COUNT];
	enum verdict verdict = VERDICT_COUNT;
	uint64_t packets = 0;

	read_verdicts(now);
	for (enum verdict each = 0; each < VERDICT_COUNT; each++) {
		packets += now[each].packets - counted[each].packets;
		if (now[each].packets != counted[each].packets)
			verdict = each;
		counted[each] = now[each];
	}
	assert_int_equal(packets, 1);
	if (verdict == PASS_NOT_OURS) {
		assert_int_equal(action, XDP_PASS);
		assert_wire_equal(&rig.out, frame);
	} else {
		assert_int_equal(action, verdict >= DROP_TOO_BIG ? XDP_DROP : XDP_TX);
	}
	return verdict;
}
