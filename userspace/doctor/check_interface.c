/* The link and its ports, its MTU, the XDP program that it has, and the modes that Weft's get. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <string.h>

#include "base/fd.h"
#include "doctor/driver.h"
#include "net/netlink.h"
#include "net/xsk_plan.h"

enum { IPV4_HEADER = 20, IPV6_HEADER = 40, UDP_HEADER = 8 };

#define OWN_PROGRAM_PREFIX "weft_"

static void check_link(struct findings *findings, const struct link_info *link)
{
	char master[IF_NAMESIZE];

	if (!link->is_ethernet) {
		findings_add(findings, "link", GRADE_FAILED, "%s is not an Ethernet interface",
			     link->name);
	} else if (!link->up) {
		findings_add(findings, "link", GRADE_FAILED, "%s is down", link->name);
		findings_cure(findings, "ip link set %s up", link->name);
	} else if (!link->running) {
		findings_add(findings, "link", GRADE_FAILED,
			     "%s has no carrier: see to its cable, its peer or its ports",
			     link->name);
	} else if (link->master && if_indextoname(link->master, master)) {
		findings_add(findings, "link", GRADE_NOTE, "%s is up, as a port of %s", link->name,
			     master);
	} else {
		findings_add(findings, "link", GRADE_OK, "%s is up", link->name);
	}
}

uint32_t doctor_tunnel_bytes(const struct tier_service *service, const struct tier_backend *backend)
{
	const uint32_t ip = address_is_v6(&backend->address) ? IPV6_HEADER : IPV4_HEADER;

	if (service->forward == TIER_FORWARD_L2)
		return 0;
	return service->forward == TIER_FORWARD_GUE ? ip + UDP_HEADER : ip;
}

/* What the largest tunnel adds to a packet. Without a tier file, that is GUE over IPv6. */
static uint32_t tunnel_bytes_of(const struct tier *tier)
{
	uint64_t largest = tier ? 0 : IPV6_HEADER + UDP_HEADER;

	for (size_t i = 0; tier && i < tier->service_count; i++) {
		const struct tier_service *service = &tier->services[i];

		for (size_t j = 0; j < service->backend_count; j++)
			largest = max_u64(largest,
					  doctor_tunnel_bytes(service, &service->backends[j]));
	}
	return (uint32_t)largest;
}

enum grade doctor_grade_room(uint32_t room)
{
	if (room >= CLIENT_MTU)
		return GRADE_OK;
	return room >= MIN_CLIENT_MTU ? GRADE_WARNING : GRADE_FAILED;
}

/* `lower` is the device under a VLAN, or else the link itself. `ceiling` is the most that the
 * devices take without losing native XDP. */
static void check_mtu(struct findings *findings, const struct link_info *link,
		      const struct link_info *lower, uint32_t tunnel_bytes, uint32_t ceiling)
{
	const uint32_t room = (uint32_t)sub_or_zero(link->mtu, tunnel_bytes);
	const uint32_t wanted = CLIENT_MTU + tunnel_bytes;
	const uint32_t best = (uint32_t)min_u64(wanted, ceiling);
	struct error limit = { "" };

	if (room < CLIENT_MTU && ceiling < wanted)
		fail(&limit, "; with XDP the device takes no MTU above %u", ceiling);
	findings_add(findings, "mtu", doctor_grade_room(room),
		     "%u, less %u for the tunnel, carries packets of up to %u bytes%s", link->mtu,
		     tunnel_bytes, room, limit.text);
	if (best <= link->mtu)
		return;
	if (lower != link && lower->mtu < best)
		findings_cure(findings, "ip link set %s mtu %u", lower->name, best);
	findings_cure(findings, "ip link set %s mtu %u  # and on the whole way to the backends",
		      link->name, best);
}

/* The ID of the bpf_link that holds the interface's program, or 0 if netlink attached it. */
static uint32_t find_link(uint32_t ifindex, uint32_t program_id)
{
	for (uint32_t id = 0; !bpf_link_get_next_id(id, &id);) {
		struct bpf_link_info info = { 0 };
		uint32_t size = sizeof(info);
		int fd = bpf_link_get_fd_by_id(id);

		bpf_obj_get_info_by_fd(fd, &info, &size);
		close_fd(&fd);
		if (info.type == BPF_LINK_TYPE_XDP && info.xdp.ifindex == ifindex &&
		    info.prog_id == program_id)
			return id;
	}
	return 0;
}

static void report_foreign(struct findings *findings, const struct interface *interface,
			   const struct bpf_prog_info *program, bool generic)
{
	const uint32_t link_id = find_link(interface->index, program->id);

	findings_add(findings, "attached", GRADE_FAILED,
		     "%s runs another's XDP program, %s, and has room for only one",
		     interface->name, program->name);
	if (link_id)
		findings_cure(findings, "bpftool link detach id %u", link_id);
	else
		findings_cure(findings, "ip link set %s %s off", interface->name,
			      generic ? "xdpgeneric" : "xdpdrv");
}

/* Reading a program's name takes CAP_SYS_ADMIN. Returns whether Weft's runs in generic mode. */
static bool check_attached(struct findings *findings, const struct interface *interface)
{
	struct bpf_xdp_query_opts query = { .sz = sizeof(query) };
	struct bpf_prog_info program = { 0 };
	uint32_t size = sizeof(program);

	if (bpf_xdp_query((int)interface->index, 0, &query) ||
	    !(query.drv_prog_id || query.skb_prog_id)) {
		findings_add(findings, "attached", GRADE_OK, "no XDP program on %s",
			     interface->name);
		return false;
	}

	const bool generic = !query.drv_prog_id;
	int fd = bpf_prog_get_fd_by_id(generic ? query.skb_prog_id : query.drv_prog_id);
	const bool named = fd >= 0 && !bpf_obj_get_info_by_fd(fd, &program, &size);

	close_fd(&fd);
	if (named && strncmp(program.name, OWN_PROGRAM_PREFIX, strlen(OWN_PROGRAM_PREFIX)) != 0) {
		report_foreign(findings, interface, &program, generic);
		return false;
	}
	findings_add(findings, "attached", GRADE_NOTE, "%s runs in %s mode%s",
		     named ? program.name : "an XDP program", generic ? "generic" : "native",
		     named ? "; it is Weft's, and the next daemon of its kind takes it over"
			   : "; only root can tell whether it is Weft's");
	return named && generic;
}

static uint32_t max_mtu_of(struct netlink *netlink, uint32_t ifindex)
{
	struct link_info link;

	return netlink_get_link(netlink, ifindex, &link) && link.max_mtu ? link.max_mtu
									 : UINT32_MAX;
}

/* A bond lends a native program to its ports, so their drivers decide. Lowers `ceiling` to the
 * MTU that all of them take. */
static enum forecast judge_ports(struct findings *findings, struct netlink *netlink,
				 const struct xsk_wish *wish, const struct driver *bond,
				 uint32_t *ceiling)
{
	enum forecast forecast = FORECAST_ZERO_COPY;

	if (!bond->mode_has_xdp) {
		findings_add(findings, "xdp", GRADE_WARNING,
			     "not in this bonding mode or hash policy, so it runs in the slower "
			     "generic mode");
		return FORECAST_GENERIC;
	}
	for (const struct interface *port = wish->ports; port < wish->ports + wish->port_count;
	     port++) {
		struct driver driver;

		check_attached(findings, port);
		driver_ask(port, &driver);
		driver.bond = wish->interface.name;
		driver.max_mtu = max_mtu_of(netlink, port->index);
		driver.runs_xdp |= bond->runs_xdp;
		forecast = (enum forecast)min_u64(forecast, driver_judge(&driver, port, findings));
		*ceiling = (uint32_t)min_u64(*ceiling,
					     min_u64(driver.max_mtu, driver_max_xdp_mtu(&driver)));
	}
	return forecast;
}

/* By the plan that a server makes. Binding a queue to try it would disturb the traffic there. */
static void check_af_xdp_mode(struct findings *findings, struct xsk_wish *wish)
{
	static struct xsk_plan plan;

	wish->mode = findings->forecast == FORECAST_GENERIC ? XDP_MODE_GENERIC : XDP_MODE_NATIVE;
	wish->worker_count = 1;
	xsk_plan_make(&plan, wish);
	if (findings->forecast != FORECAST_ZERO_COPY) {
		findings_add(findings, "zero-copy", GRADE_NOTE,
			     "not %s, so a server gets AF_XDP in copy mode, and sends with UDP GSO",
			     wish->mode == XDP_MODE_GENERIC ? "in generic mode" : "on this device");
	} else if (plan.queues[0].tries_zero_copy) {
		findings_add(findings, "zero-copy", GRADE_OK,
			     "a server gets AF_XDP in zero-copy mode");
	} else {
		findings->forecast = FORECAST_NATIVE;
		findings_add(findings, "zero-copy", GRADE_WARNING,
			     "not with an MTU above %d, so a server gets AF_XDP in copy mode",
			     XSK_MAX_ZERO_COPY_MTU);
		findings_cure(findings, "ip link set %s mtu %d", wish->interface.name,
			      XSK_MAX_ZERO_COPY_MTU);
	}
}

static void examine(struct findings *findings, struct netlink *netlink, struct xsk_wish *wish,
		    const struct link_info *link, uint32_t tunnel_bytes)
{
	const struct interface *interface = &wish->interface;
	struct link_info parent;
	struct driver driver;

	check_link(findings, link);
	driver_ask(interface, &driver);
	driver.max_mtu = max_mtu_of(netlink, interface->index);

	const bool on_parent =
		link->vlan_parent && netlink_get_link(netlink, link->vlan_parent, &parent);
	const bool stays_generic = check_attached(findings, interface);
	uint32_t ceiling = (uint32_t)min_u64(
		max_mtu_of(netlink, on_parent ? link->vlan_parent : interface->index),
		driver_max_xdp_mtu(&driver));

	findings->forecast = driver_is(&driver, "bonding") && wish->port_count
				     ? judge_ports(findings, netlink, wish, &driver, &ceiling)
				     : driver_judge(&driver, interface, findings);
	if (stays_generic && findings->forecast > FORECAST_UNKNOWN)
		findings_add(findings, "mode", GRADE_WARNING,
			     "a successor inherits generic mode; for native mode, stop the daemon "
			     "and detach its program first");
	if (stays_generic)
		findings->forecast = FORECAST_GENERIC;
	if (findings->forecast != FORECAST_UNKNOWN)
		check_af_xdp_mode(findings, wish);
	check_mtu(findings, link, on_parent ? &parent : link, tunnel_bytes, ceiling);
}

bool doctor_check_interface(struct findings *findings, const struct patient *patient,
			    struct error *error)
{
	struct netlink *netlink = netlink_open(error);
	struct link_info link;
	struct xsk_wish wish;

	if (!netlink)
		return false;

	const bool found = xsk_wish_init(&wish, patient->interface.name, XDP_MODE_NATIVE, error) &&
			   (netlink_get_link(netlink, patient->interface.index, &link) ||
			    fail_errno(error, "cannot ask about %s", patient->interface.name));

	if (found)
		examine(findings, netlink, &wish, &link, tunnel_bytes_of(patient->server.tier));
	netlink_close(netlink);
	return found;
}
