/* What XDP needs to know about a network interface. */
#pragma once

#include <net/if.h>

#include "base/error.h"

struct interface {
	char name[IF_NAMESIZE];
	uint32_t index;
	bool is_ethernet;
	bool is_loopback;
	uint32_t mtu;
	uint32_t rx_queues; /* those in use, as `ethtool -l` shows them */
	uint32_t tx_queues; /* of those, the ones that the stack can send on */
};

bool interface_find(const char *name, struct interface *interface, struct error *error);
/* Up to `most` of the interfaces whose master it is, such as the ports of a bond. */
bool interface_find_ports(const struct interface *interface, struct interface *ports, size_t most,
			  size_t *count, struct error *error);
/* `command` is a struct of linux/ethtool.h, with its `cmd` set. */
bool interface_ethtool(const struct interface *interface, void *command);
/* Whether its XDP program has that name. Without CAP_SYS_ADMIN the answer is no. */
bool interface_runs_xdp(const struct interface *interface, const char *program);
