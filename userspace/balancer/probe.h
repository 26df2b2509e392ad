/* The two ways to ask a backend whether it is alive. Neither blocks, and health.c keeps the time.
 */
#pragma once

#include "balancer/forwarder.h"
#include "engine/loop.h"

/* A packet of a reserved QUIC version, to the service's address through the tunnel. Any QUIC server
 * answers it with Version Negotiation (RFC 8999 6), which echoes the ticket. In a service with
 * `retry` it also carries a token, and the answer says whether the server accepts that. */
struct quic_prober;

struct probe_ticket {
	uint32_t backend;
	uint32_t secret;
};

/* `watch` becomes ready when there are answers to take. */
struct quic_prober *quic_prober_new(const struct forwarder *forwarder, uint32_t ifindex,
				    struct loop *loop, struct loop_watch *watch,
				    struct error *error);
void quic_prober_free(struct quic_prober *prober);
/* A probe that cannot be sent just gets no answer. */
void quic_prober_send(struct quic_prober *prober, struct probe_ticket ticket,
		      const union weft_address *source, const union weft_address *service);
/* False when there is none for now. */
bool quic_prober_take(struct quic_prober *prober, struct probe_ticket *ticket,
		      bool *token_accepted);

/* A GET to the backend's own address, which passes with a status of 2xx or 3xx. */
struct http_prober;

#define HTTP_PROBES_AT_ONCE 256

struct http_prober *http_prober_new(void);
void http_prober_free(struct http_prober *prober);
size_t http_prober_pending(const struct http_prober *prober);
/* Each probe that starts gives one result, within the timeout of `health`. */
bool http_prober_start(struct http_prober *prober, uint32_t backend,
		       const union weft_address *address, const struct tier_health *health);
/* Moves the probes on, and is false when none has finished. `failure` is NULL for a pass. */
bool http_prober_take(struct http_prober *prober, uint32_t *backend, const char **failure);
