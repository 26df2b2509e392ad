#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "balancer/entry.h"
#include "balancer/forwarder.h"
#include "balancer/pool.h"
#include "engine/steering.h"
#include "tools/bench/xdp/subject.h"

enum { WORKERS = 4, PATHS = 2 };

static const struct tier_service *service;
static struct cid_codec *codec;
static struct forwarder *forwarder;
static struct steering *steering;
static struct error error;

static void make_cid(size_t backend, uint8_t *cid)
{
	const struct cid_config *config = &service->cid_configs[0];
	uint8_t nonce[CID_MAX_NONCE_LENGTH];

	for (size_t i = 0; i < sizeof(nonce); i++)
		nonce[i] = (uint8_t)lrand48();
	cid_route_write((struct cid_route){ nonce[0] % WORKERS, 0, nonce[1] % PATHS }, nonce);
	if (!codec)
		codec = cid_codec_new(config, NULL);
	if (!codec ||
	    !cid_encode(codec,
			service->backends[steering ? 0 : backend].server_ids[config->id].bytes,
			nonce, cid))
		errx(1, "cannot encode a connection ID");
}

static uint64_t balanced(void)
{
	struct counter verdicts[VERDICT_COUNT];

	if (!bpf_counters_read(forwarder->bpf->maps.verdicts, verdicts, VERDICT_COUNT, &error))
		errx(1, "%s", error.text);
	return verdicts[FORWARD_CID].packets;
}

struct subject subject_balancer(const struct tier *tier)
{
	struct entry entry;

	service = &tier->services[0];
	if (!(forwarder = forwarder_new(tier, NULL, &error)) ||
	    !entry_load(&entry, bpf_program__fd(forwarder->bpf->progs.weft_balance), &error))
		errx(1, "%s", error.text);
	for (size_t i = 0; i < forwarder->backend_count; i++)
		forwarder->backends[i].next_hop.mtu = 1500;
	pools_update(forwarder);
	return (struct subject){ entry.program, .takes_frags = true, .make_cid = make_cid,
				 .routed = balanced };
}

/* Version 1, a destination ID of 8 bytes, a source ID of 5, and no token. */
static void make_initial(size_t backend, uint8_t *header)
{
	(void)backend;
	memcpy(header, (uint8_t[20]){ 0, 0, 0, 1, 8, [13] = 5 }, 20);
	for (size_t i = 5; i < 13; i++)
		header[i] = (uint8_t)lrand48();
}

static uint64_t retried(void)
{
	struct counter outcomes[RETRY_OUTCOME_COUNT];

	if (!bpf_counters_read(forwarder->bpf->maps.retry_outcomes, outcomes, RETRY_OUTCOME_COUNT,
			       &error))
		errx(1, "%s", error.text);
	return outcomes[ANSWER_RETRY].packets;
}

struct subject subject_retry(const struct tier *tier)
{
	struct subject subject = subject_balancer(tier);

	subject.make_cid = make_initial;
	subject.routed = retried;
	subject.takes_initials = true;
	return subject;
}

static uint64_t steered(void)
{
	struct steering_counters counters;
	uint64_t packets = 0;

	if (!steering_read_counters(steering, &counters, &error))
		errx(1, "%s", error.text);
	for (size_t i = 0; i < PATHS; i++)
		packets += counters.paths[i].packets;
	return packets;
}

struct subject subject_steering(const struct tier *tier)
{
	service = &tier->services[0];

	const struct cid_config *config = &service->cid_configs[0];
	struct identity identity = { .balancers[0].length = 32, .balancer_count = 1 };

	identity.configs[config->id] =
		(struct identity_config){ *config, service->backends[0].server_ids[config->id] };
	address_parse(BENCH_BALANCER, &identity.balancers[0].address);
	steering = steering_load(&(struct steering_options){ 0, WORKERS, WORKERS, -1 }, &error);
	if (!steering || !steering_configure(steering, &identity, service->addresses,
					     service->address_count, &error))
		errx(1, "%s", error.text);
	return (struct subject){ steering_xdp_fd(steering), true, true, make_cid,
				 .routed = steered };
}
