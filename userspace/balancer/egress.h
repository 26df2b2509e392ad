/* The interfaces that the balancer sends by: its own, and those that it redirects to. Gets each to
 * take frames from XDP, finds out whether it does, and counts those that it refuses. */
#pragma once

#include "balancer/attachment.h"

struct egress;

/* `attachment` must outlive the result. */
struct egress *egress_new(const struct attachment *attachment, struct error *error);
void egress_free(struct egress *egress);
/* Whether the kernel takes the programs that a balancer cannot do without. It attaches none. */
bool egress_loads(struct error *error);

/* For an interface to redirect to, which is watched from then on. Until the balancer's program is
 * attached, the answer is yes. */
bool egress_takes_frames(struct egress *egress, uint32_t ifindex);
/* Stops watching those that nobody has asked about since the last call. */
void egress_forget_unused(struct egress *egress);
/* For when links have changed. */
void egress_find_own_ports(struct egress *egress);
/* Judges each by what it has sent since the last call, or else by a probe. Returns whether any
 * answer has changed. */
bool egress_check(struct egress *egress);

/* False while the balancer's own interface refuses. */
bool egress_ready(const struct egress *egress, struct error *why_not);
/* Takes over `status`, and returns it with more members. */
json_t *egress_status(const struct egress *egress, json_t *status);
void egress_metrics(const struct egress *egress, struct metrics *metrics);
