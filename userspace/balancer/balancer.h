/* The daemons behind `weft lb` and `weft decap`. */
#pragma once

#include "balancer/attachment.h"
#include "config/tier.h"

/* Both take over `tier`, and run until they are told to stop. False means that the start failed,
 * and whatever was on the interface before is still there. */
bool balancer_run(const struct attachment_settings *settings, struct tier *tier,
		  struct error *error);
bool decap_run(const struct attachment_settings *settings, struct tier *tier, struct error *error);
/* Whether the kernel takes the program of `weft decap`. */
bool decap_loads(struct error *error);
