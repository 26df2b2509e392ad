/* The link, its MTU, and the XDP program that it already has. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <string.h>

#include "base/fd.h"
#include "doctor/driver.h"
#include "net/netlink.h"

/* What clients can send, and the least that QUIC over IPv6 needs to connect at all. */
enum { CLIENT_MTU = 1500, MIN_CLIENT_MTU = 1280 };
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

/* What the largest tunnel adds to a packet. Without a tier file, that is GUE over IPv6. */
static uint32_t tunnel_bytes_of(const struct tier *tier)
{
	uint64_t largest = tier ? 0 : IPV6_HEADER + UDP_HEADER;

	for (size_t i = 0; tier && i < tier->service_count; i++) {
		const struct tier_service *service = &tier->services[i];
		const uint64_t udp = service->forward == TIER_FORWARD_GUE ? UDP_HEADER : 0;

		for (size_t j = 0;
		     service->forward != TIER_FORWARD_L2 && j < service->backend_count; j++)
			largest =
				max_u64(largest, udp + (address_is_v6(&service->backends[j].address)
								? IPV6_HEADER
								: IPV4_HEADER));
	}
	return (uint32_t)largest;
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
	findings_add(findings, "mtu",
		     room >= CLIENT_MTU	      ? GRADE_OK
		     : room >= MIN_CLIENT_MTU ? GRADE_WARNING
					      : GRADE_FAILED,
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
	findings_add(findings, "attached", GRADE_NOTE,
		     "%s runs in %s mode, and there is room for one: `weft detach` removes Weft's",
		     named ? program.name : "an XDP program", generic ? "generic" : "native");
	return named && generic;
}

static uint32_t max_mtu_of(const struct link_info *link)
{
	return link->max_mtu ? link->max_mtu : UINT32_MAX;
}

static void examine(struct findings *findings, const struct patient *patient,
		    const struct link_info *link, const struct link_info *lower)
{
	struct driver driver;

	check_link(findings, link);

	const bool stays_generic = check_attached(findings, &patient->interface);

	driver_ask(&patient->interface, &driver);
	driver.mtu = link->mtu;
	findings->forecast = driver_judge(&driver, &patient->interface, findings);
	check_mtu(findings, link, lower, tunnel_bytes_of(patient->server.tier),
		  (uint32_t)min_u64(max_mtu_of(lower), driver_max_xdp_mtu(&driver)));
	if (stays_generic && findings->forecast > FORECAST_UNKNOWN)
		findings_add(findings, "mode", GRADE_WARNING,
			     "a successor inherits generic mode; for native mode, stop the daemon "
			     "and detach its program first");
	if (stays_generic)
		findings->forecast = FORECAST_GENERIC;
}

bool doctor_check_interface(struct findings *findings, const struct patient *patient,
			    struct error *error)
{
	struct netlink *netlink = netlink_open(error);
	struct link_info link, parent;

	if (!netlink)
		return false;

	const bool found = netlink_get_link(netlink, patient->interface.index, &link) ||
			   fail_errno(error, "cannot ask about %s", patient->interface.name);

	if (found)
		examine(findings, patient, &link,
			link.vlan_parent && netlink_get_link(netlink, link.vlan_parent, &parent)
				? &parent
				: &link);
	netlink_close(netlink);
	return found;
}
