/* Copes with a NIC that strips VLAN tags before XDP sees them. In native mode, an answer needs its
 * tag back, which the map `stripped_tags` has by the neighbour's address. In generic mode, the tag
 * stays with the packet and would go out beside that of the next hop, so stripping is turned off.
 */
#pragma once

#include "balancer/attachment.h"
#include "balancer/forwarder.h"

/* For a new configuration, and for when links, routes or neighbours have changed. */
void vlans_follow(const struct forwarder *forwarder, const struct attachment *attachment);
