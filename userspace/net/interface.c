#include "net/interface.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if_arp.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>

#include "base/fd.h"
#include "net/netlink.h"

bool interface_ethtool(const struct interface *interface, void *command)
{
	struct ifreq request = { .ifr_data = command };
	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	memcpy(request.ifr_name, interface->name, sizeof(request.ifr_name));

	const bool answered = fd >= 0 && ioctl(fd, SIOCETHTOOL, &request) >= 0;
	close_fd(&fd);
	return answered;
}

/* A driver's channels may include queues that it keeps for XDP. Only sysfs tells. */
static uint32_t count_stack_queues(const char *name, uint32_t channels)
{
	for (uint32_t count = channels; count; count--) {
		char path[64];

		snprintf(path, sizeof(path), "/sys/class/net/%s/queues/tx-%u", name, count - 1);
		if (!access(path, F_OK))
			return count;
	}
	return channels;
}

bool interface_find(const char *name, struct interface *interface, struct error *error)
{
	struct ethtool_channels channels = { .cmd = ETHTOOL_GCHANNELS };
	struct ifreq request = { 0 };

	*interface = (struct interface){ .index = if_nametoindex(name) };
	if (!interface->index)
		return fail(error, "there is no interface named %s", name);
	snprintf(interface->name, sizeof(interface->name), "%s", name);
	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);

	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	const bool found = fd >= 0 && !ioctl(fd, SIOCGIFHWADDR, &request);
	interface->is_ethernet = request.ifr_hwaddr.sa_family == ARPHRD_ETHER;
	interface->is_loopback = request.ifr_hwaddr.sa_family == ARPHRD_LOOPBACK;
	if (found && !ioctl(fd, SIOCGIFMTU, &request))
		interface->mtu = (uint32_t)request.ifr_mtu;
	/* A driver that does not answer has one queue. */
	if (found)
		interface_ethtool(interface, &channels);
	interface->rx_queues = (uint32_t)max_u64(channels.combined_count + channels.rx_count, 1);
	interface->tx_queues = count_stack_queues(
		interface->name, (uint32_t)max_u64(channels.combined_count + channels.tx_count, 1));
	close_fd(&fd);
	return found || fail_errno(error, "cannot ask about %s", name);
}

bool interface_find_ports(const struct interface *interface, struct interface *ports, size_t most,
			  size_t *count, struct error *error)
{
	struct if_nameindex *all = if_nameindex();
	struct netlink *netlink = all ? netlink_open(error) : NULL;
	struct link_info link;

	*count = 0;
	if (!all)
		return fail_errno(error, "cannot list the interfaces");
	for (const struct if_nameindex *each = all; netlink && each->if_index && *count < most;
	     each++)
		if (netlink_get_link(netlink, each->if_index, &link) &&
		    link.master == interface->index &&
		    interface_find(link.name, &ports[*count], error))
			(*count)++;
	if_freenameindex(all);
	if (!netlink)
		return false;
	netlink_close(netlink);
	return true;
}

bool interface_runs_xdp(const struct interface *interface, const char *program)
{
	struct bpf_prog_info info = { 0 };
	uint32_t size = sizeof(info), id = 0;

	if (bpf_xdp_query_id((int)interface->index, 0, &id) || !id)
		return false;

	int fd = bpf_prog_get_fd_by_id(id);
	if (fd >= 0)
		bpf_obj_get_info_by_fd(fd, &info, &size);
	close_fd(&fd);
	return !strcmp(info.name, program);
}
