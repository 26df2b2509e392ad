/* What a balancer needs: a route to each backend, with room for the tunnel, from an address that
 * servers accept. */
#include "balancer/next_hop.h"
#include "doctor/doctor.h"

/* Of each kind of fault, one backend is named: the first, or the one with the least room. */
struct fault {
	size_t count;
	const struct tier_service *service;
	const struct tier_backend *backend;
	struct way way;
	uint32_t room;
};

struct survey {
	size_t count;
	struct fault unreachable, refused, narrow;
};

static void note(struct fault *fault, struct fault found)
{
	found.count = fault->count + 1;
	if (!fault->count || found.room < fault->room)
		*fault = found;
	fault->count = found.count;
}

static void survey_backend(struct survey *survey, const struct patient *patient,
			   struct netlink *netlink, const struct tier_service *service,
			   const struct tier_backend *backend)
{
	struct fault found = { .service = service, .backend = backend };

	survey->count++;
	found.way = next_hop_way(patient->server.tier, netlink, patient->interface.index,
				 &backend->address, forwarder_tunnel_to(service, backend));
	if (found.way.obstacle) {
		note(&survey->unreachable, found);
		return;
	}
	if (address_is_set(&found.way.refused_source))
		note(&survey->refused, found);
	found.room = (uint32_t)sub_or_zero(found.way.mtu, doctor_tunnel_bytes(service, backend));

	/* The MTU of the balancer's own interface has a check to itself. */
	const bool own = found.way.link.index == patient->interface.index &&
			 found.way.mtu == found.way.link.mtu;

	if (!own && found.room < CLIENT_MTU)
		note(&survey->narrow, found);
}

static struct error subject_of(const struct fault *fault)
{
	struct error subject;

	fail(&subject, "backend %s/%s (%s)", fault->service->name, fault->backend->name,
	     address_format_ip(&fault->backend->address).text);
	if (fault->count > 1)
		fail(&subject, "%s, one of %zu,", subject.text, fault->count);
	return subject;
}

static void report_narrow(struct findings *findings, const struct fault *fault)
{
	const struct way *way = &fault->way;
	const bool by_route = way->mtu < way->link.mtu;
	const uint32_t wanted = CLIENT_MTU + doctor_tunnel_bytes(fault->service, fault->backend);

	findings_add(findings, "route-mtu", doctor_grade_room(fault->room),
		     "%s is routed by %s, where %s MTU of %u carries packets of up to %u bytes",
		     subject_of(fault).text, way->link.name, by_route ? "the route's own" : "an",
		     way->mtu, fault->room);
	if (!by_route && (!way->link.max_mtu || wanted <= way->link.max_mtu))
		findings_cure(findings,
			      "ip link set %s mtu %u  # and on the whole way to the backends",
			      way->link.name, wanted);
}

void doctor_check_balancer(struct findings *findings, const struct patient *patient,
			   struct netlink *netlink)
{
	const struct tier *tier = patient->server.tier;
	struct survey survey = { 0 };

	for (size_t i = 0; i < tier->service_count; i++) {
		const struct tier_service *service = &tier->services[i];

		for (size_t j = 0; j < service->backend_count; j++)
			if (service->backends[j].state != TIER_BACKEND_GONE)
				survey_backend(&survey, patient, netlink, service,
					       &service->backends[j]);
	}
	if (survey.unreachable.count)
		findings_add(findings, "routes", GRADE_FAILED,
			     "%s cannot be reached from a balancer here: %s",
			     subject_of(&survey.unreachable).text, survey.unreachable.way.obstacle);
	else if (survey.count)
		findings_add(findings, "routes", GRADE_OK,
			     "a balancer here has a route to every backend");
	if (survey.refused.count)
		findings_add(findings, "source", GRADE_FAILED,
			     "%s would refuse tunnels from %s; add that to `balancers`",
			     subject_of(&survey.refused).text,
			     address_format_ip(&survey.refused.way.refused_source).text);
	if (survey.narrow.count)
		report_narrow(findings, &survey.narrow);
}
