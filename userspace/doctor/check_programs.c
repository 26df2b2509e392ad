/* Loads Weft's programs as the daemons do, with maps of their own, and attaches none. */
#include "balancer/balancer.h"
#include "balancer/egress.h"
#include "balancer/entry.h"
#include "balancer/forwarder.h"
#include "doctor/doctor.h"
#include "engine/steering.h"

static bool balancer_loads(const struct tier *tier, struct error *error)
{
	struct tier_backend backend = { .name = "backend", .weight = 1 };
	struct tier_service service = { .name = "service",
					.backends = &backend,
					.backend_count = 1 };
	const struct tier least = { .services = &service, .service_count = 1 };
	struct forwarder *forwarder =
		forwarder_new(tier && tier->service_count ? tier : &least, NULL, error);
	struct entry entry = NO_ENTRY;
	const bool loaded =
		forwarder &&
		entry_load(&entry, bpf_program__fd(forwarder->bpf->progs.weft_balance), error);

	entry_close(&entry);
	forwarder_free(forwarder);
	return loaded && egress_loads(error);
}

static bool steering_loads(struct error *error)
{
	const struct steering_options options = { .worker_count = SERVE_MAX_WORKERS,
						  .with_xdp = true,
						  .sockets_map_fd = -1 };
	struct steering *steering = steering_load(&options, error);
	const bool loaded = steering;

	steering_free(steering);
	return loaded;
}

void doctor_check_programs(struct findings *findings, const struct patient *patient)
{
	const bool only_serves = patient->server.backend;
	const size_t before = findings->count;
	struct error error;

	if (!steering_loads(&error))
		findings_add(findings, "bpf", GRADE_FAILED, "%s", error.text);
	if (!only_serves && !balancer_loads(patient->server.tier, &error))
		findings_add(findings, "bpf", GRADE_FAILED, "%s", error.text);
	if (!only_serves && !decap_loads(&error))
		findings_add(findings, "bpf", GRADE_FAILED, "%s", error.text);
	if (findings->count == before)
		findings_add(findings, "bpf", GRADE_OK, "the programs of `weft serve`%s load",
			     only_serves ? "" : ", `weft lb` and `weft decap`");
}
