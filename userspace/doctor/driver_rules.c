#include "doctor/driver_rules.h"

enum {
	NATIVE = DRIVER_XDP_BASIC | DRIVER_XDP_REDIRECT,
	ZERO_COPY = NATIVE | DRIVER_XDP_ZERO_COPY,
	/* What is left of a page after XDP's headroom and the kernel's skb_shared_info. */
	PAGE_ROOM = 4096 - 256 - 320,
	INTEL_BUFFER = 3072,
};

/* What is taken from a buffer is the Ethernet header, and the tags, check sequence and padding
 * that the driver allows for. */
static const struct driver_rules listed[] = {
	{ "bnxt_en", NATIVE | DRIVER_XDP_RX_SG, .stops_merging = true },
	{ "ena", NATIVE, .max_mtu = PAGE_ROOM - 22, .half_the_queues = true, .hides_xdp = true },
	{ "gve", .max_mtu = 2048 - 16, .half_the_queues = true, .chunk_holds_max_mtu = true },
	{ "hv_netvsc", NATIVE, .max_mtu = PAGE_ROOM - 14 },
	{ "i40e", ZERO_COPY, .max_mtu = INTEL_BUFFER - 26 },
	{ "ice", ZERO_COPY, .max_mtu = INTEL_BUFFER - 26 },
	{ "igb", NATIVE, .max_mtu = INTEL_BUFFER - 26 },
	{ "igc", ZERO_COPY, .max_mtu = 1500 },
	{ "ixgbe", ZERO_COPY, .max_mtu = INTEL_BUFFER - 26 },
	{ "mlx4_en", NATIVE, .max_mtu = PAGE_ROOM - 22 },
	{ "mlx5_core", ZERO_COPY, .max_mtu = PAGE_ROOM - 22 },
	{ "veth", .xdp_in_6_1 = NATIVE | DRIVER_XDP_RX_SG },
	{ "virtio_net", NATIVE, .max_mtu = PAGE_ROOM - 14, .stops_merging = true },
	{ "vmxnet3", .max_mtu = PAGE_ROOM - 26, .stops_merging = true },
	/* These have no XDP in Linux 6.1, and no terms that are known. */
	{ .name = "802.1Q VLAN Support" },
	{ .name = "bridge" },
	{ .name = "e1000" },
	{ .name = "e1000e" },
	{ .name = "iavf" },
	{ .name = "r8169" },
	{ .name = "tg3" },
};

const struct driver_rules *driver_rules_of(const struct driver *driver)
{
	static const struct driver_rules none;

	for (size_t i = 0; i < ARRAY_SIZE(listed); i++)
		if (driver_is(driver, listed[i].name))
			return &listed[i];
	return &none;
}
