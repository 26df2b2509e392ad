/* What a network driver says about itself, through ethtool and netlink, and what follows from it.
 */
#pragma once

#include <linux/ethtool.h>

#include "doctor/doctor.h"

enum driver_xdp {
	DRIVER_XDP_BASIC = 1 << 0,
	DRIVER_XDP_REDIRECT = 1 << 1,
	DRIVER_XDP_ZERO_COPY = 1 << 3,
	DRIVER_XDP_RX_SG = 1 << 5, /* frames of several buffers, which Weft's programs take */
};

struct feature {
	bool on;
	bool changeable;
};

/* Whatever the driver does not tell is zero. */
struct driver {
	struct ethtool_drvinfo info;
	struct ethtool_channels channels;
	const char *bond;      /* whose port it is, or NULL */
	uint32_t max_mtu;      /* of the device */
	bool tells_xdp;	       /* as all do from Linux 6.3 on */
	uint64_t xdp;	       /* enum driver_xdp */
	bool runs_xdp;	       /* a program is attached in native mode */
	bool bypasses_dma_api; /* of virtio_net */
	bool mode_has_xdp;     /* of a bond */
	struct feature large_receive;
	struct feature hardware_gro;
	struct feature send_checksums;
	bool hash_ignores_ports[2]; /* of UDP over IPv4, and over IPv6 */
};

/* Leaves `bond` and `max_mtu` to the caller. */
void driver_ask(const struct interface *interface, struct driver *driver);
bool driver_is(const struct driver *driver, const char *name);
/* Zero-copy means that the driver has it, whatever the MTU. */
enum forecast driver_judge(const struct driver *driver, const struct interface *interface,
			   struct findings *findings);
/* The largest MTU at which it has native XDP, or UINT32_MAX if no such limit matters. */
uint32_t driver_max_xdp_mtu(const struct driver *driver);
