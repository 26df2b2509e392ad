/* The daemon's side of bpf/retry.h: its tables, its clock, and which backends have the key. */
#pragma once

#include "balancer/forwarder.h"

/* Before the program is loaded, and after. Every backend starts as if it had the key. */
void retry_size_maps(const struct forwarder *forwarder);
bool retry_fill_maps(const struct forwarder *forwarder, struct error *error);

/* The program reads a monotonic clock, and follows a step of the wall clock only by this call. */
void retry_set_clock(const struct forwarder *forwarder);
/* Whether the service with that index is sending Retry. */
bool retry_is_active(const struct forwarder *forwarder, uint32_t index);

/* Writes what a health probe from `source` carries, or nothing in a service without `retry`. */
void retry_probe_token(const struct forwarder *forwarder, const struct backend *backend,
		       const union weft_address *source, uint8_t token[sizeof(struct retry_token)]);
/* Takes what the backend's answer to that probe showed. */
void retry_note_key(const struct forwarder *forwarder, struct backend *backend, bool has_key);
