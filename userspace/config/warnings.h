/* Logs what a tier file may say, but seldom means. */
#pragma once

#include "config/tier.h"

/* For `weft check`, and for a daemon at its start and at each reload. `tier` may be NULL. */
void tier_warn(const struct tier *tier);
/* What would stop a server that has no flags to override it. A server knows its flags, and either
 * refuses to start or has nothing to warn of. */
void tier_warn_about_serve(const struct tier *tier);
