#include <stdlib.h>
#include <unistd.h>

#include "balancer/balancer.h"
#include "balancer/pins.h"
#include "base/log.h"
#include "control/counters.h"
#include "net/bpf_map.h"

#include "decap.skel.h"

#define PROGRAM_NAME "the decapsulation program"

static const char *const VERDICT_NAMES[DECAP_RESULTS] = {
	[DECAP_NOT_OURS] = "pass_not_ours",   [DECAP_DONE] = "decapsulated",
	[DECAP_STRANGER] = "drop_stranger",   [DECAP_NO_SERVICE] = "drop_no_service",
	[DECAP_MALFORMED] = "drop_malformed", [DECAP_CONGESTED] = "drop_congested",
};

struct decap {
	struct attachment attachment;
	struct decap_bpf *bpf;
	struct counter verdicts[DECAP_RESULTS];
};

static bool set_filter(const struct decap_bpf *bpf, const struct tier *tier, struct error *error)
{
	struct ip_prefix *sources = calloc(tier->balancer_count + 1, sizeof(*sources));
	union weft_address *targets =
		calloc(tier->service_count * TIER_MAX_ADDRESSES, sizeof(*targets));
	size_t target_count = 0;
	bool ok = false;

	if (sources && targets) {
		for (size_t i = 0; i < tier->balancer_count; i++)
			sources[i] = ip_prefix_of(&tier->balancers[i].address,
						  tier->balancers[i].length);
		for (size_t s = 0; s < tier->service_count; s++)
			for (size_t a = 0; a < tier->services[s].address_count; a++)
				targets[target_count++] = tier->services[s].addresses[a];
		ok = tunnel_filter_set(bpf_map__fd(bpf->maps.tunnel_sources), sources,
				       tier->balancer_count, bpf_map__fd(bpf->maps.tunnel_targets),
				       targets, target_count, error);
	} else {
		fail(error, "out of memory");
	}
	if (!tier->balancer_count)
		log_warning("the tier file lists no `balancers`, so every tunnel is refused");
	free(sources);
	free(targets);
	return ok;
}

/* The counters go on from the pinned ones, if those have this layout. */
static bool load(struct decap_bpf *bpf, const struct pin_dir *pins, struct error *error)
{
	const int pinned = pin_get(pins, DECAP_VERDICTS_PIN);

	if (pinned >= 0) {
		if (bpf_map_info_of(pinned).value_size ==
		    bpf_map__value_size(bpf->maps.decap_verdicts))
			bpf_map__reuse_fd(bpf->maps.decap_verdicts, pinned);
		close(pinned);
	}
	return bpf_load(bpf->skeleton, PROGRAM_NAME, error);
}

bool decap_loads(struct error *error)
{
	bpf_log_setup();

	struct decap_bpf *bpf = decap_bpf__open();
	const bool loaded =
		bpf ? bpf_load(bpf->skeleton, PROGRAM_NAME, error) : fail(error, "out of memory");

	decap_bpf__destroy(bpf);
	return loaded;
}

static bool apply(struct decap *decap, const struct tier *tier, struct error *error)
{
	struct attachment *attachment = &decap->attachment;
	struct decap_bpf *next = decap_bpf__open();

	if (!next)
		return fail(error, "out of memory");

	const bool ok =
		load(next, &attachment->pins, error) && set_filter(next, tier, error) &&
		attachment_switch(attachment, bpf_program__fd(next->progs.weft_decap), error);
	if (ok && !pin_put(&attachment->pins, DECAP_VERDICTS_PIN,
			   bpf_map__fd(next->maps.decap_verdicts), error))
		log_warning("%s", error->text);
	decap_bpf__destroy(ok ? decap->bpf : next);
	if (ok)
		decap->bpf = next;
	return ok;
}

static bool reload(void *user, struct error *error)
{
	struct decap *decap = user;
	struct tier *tier = attachment_load_tier(decap->attachment.settings, error);
	const bool ok = tier && apply(decap, tier, error);

	tier_free(tier);
	return ok;
}

static struct verdict_report read_verdicts(struct decap *decap)
{
	struct error error;

	if (bpf_counters_read(decap->bpf->maps.decap_verdicts, decap->verdicts, DECAP_RESULTS,
			      &error))
		return (struct verdict_report){ VERDICT_NAMES, decap->verdicts, DECAP_RESULTS };
	log_warning("%s", error.text);
	return (struct verdict_report){ 0 };
}

static json_t *status(void *user, size_t max_connections)
{
	(void)max_connections;
	return with_member(attachment_status(user), "verdicts", verdicts_json(read_verdicts(user)));
}

static void metrics(void *user, struct metrics *out)
{
	verdicts_metrics(read_verdicts(user), out, "weft_decap_packets_total",
			 "weft_decap_bytes_total");
}

bool decap_run(const struct attachment_settings *settings, struct tier *tier, struct error *error)
{
	static const struct daemon_role role = {
		.name = "decap",
		.reload = reload,
		.ready = attachment_ready,
		.status = status,
		.metrics = metrics,
		.handlers = attachment_handlers,
	};
	struct decap decap = { 0 };

	bpf_log_setup();

	const bool ok = attachment_open(&decap.attachment, settings, &role, error) &&
			apply(&decap, tier, error);
	tier_free(tier);
	if (ok)
		daemon_run(decap.attachment.daemon);
	decap_bpf__destroy(decap.bpf);
	attachment_close(&decap.attachment);
	return ok;
}
