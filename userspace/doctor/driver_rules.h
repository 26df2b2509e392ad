/* The terms on which common drivers take XDP. They tell them only by refusing a program, and to
 * try one would reset their queues, so these come from their source in Linux 6.12. */
#pragma once

#include "doctor/driver.h"

struct driver_rules {
	const char *name;
	uint64_t xdp_in_6_1; /* enum driver_xdp, for the kernels that do not tell */
	uint32_t max_mtu;    /* without RX_SG, and with pages of 4 KiB; 0 for no known limit */
	/* XDP sends on queues of its own, one for each that receives. */
	bool half_the_queues;
	/* It claims no XDP while too many queues are in use. */
	bool hides_xdp;
	/* It turns LRO and hardware GRO off for XDP, where others refuse the program. */
	bool stops_merging;
	/* Zero-copy needs a chunk that holds the device's largest MTU, whichever is set. */
	bool chunk_holds_max_mtu;
};

/* For a driver that is not listed, all zeros. */
const struct driver_rules *driver_rules_of(const struct driver *driver);
