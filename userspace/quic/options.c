/* An endpoint's options: their defaults, their bounds, and the transport parameters they imply. */
#include <inttypes.h>
#include <stdio.h>

#include "base/address.h"
#include "base/sized.h"
#include "quic/congestion/congestion.h"
#include "quic/endpoint.h"
#include "quic/path/slot.h"
#include "quic/schedule/schedule.h"

#define INITIAL_STREAM_WINDOW MIB
#define INITIAL_CONNECTION_WINDOW (3 * MIB / 2)
#define MAX_WINDOW (1024 * MIB)
#define MAX_TIMEOUT_US (86400 * US_PER_S)

enum {
	MAX_CONCURRENT_STREAMS = 65536,
	MAX_UDP_PAYLOAD = 16384,
};

#define DEFAULT(option, value) ((option) = (option) ? (option) : (value))

static void fill_defaults(struct weft_endpoint_options *options)
{
	DEFAULT(options->version, WEFT_QUIC_V1);
	DEFAULT(options->idle_timeout_us, 30 * US_PER_S);
	DEFAULT(options->handshake_timeout_us, 10 * US_PER_S);
	DEFAULT(options->max_paths, 16);
	DEFAULT(options->max_streams_bidi, 100);
	DEFAULT(options->max_streams_uni, 16);
	DEFAULT(options->max_udp_payload, 1472);
	DEFAULT(options->max_stream_window, 16 * MIB);
	DEFAULT(options->max_connection_window, 24 * MIB);
	DEFAULT(options->max_connections, 100000);
	DEFAULT(options->max_handshakes, 4096);
	DEFAULT(options->retry_threshold,
		options->max_handshakes - options->max_handshakes * 3 / 4);
	DEFAULT(options->max_buffered_bytes, 256 * MIB);
}

static bool check_bounds(const struct weft_endpoint_options *options, char *why, size_t why_size)
{
#define BOUND(option, min, max)                    \
	{                                          \
#option, options->option, min, max \
	}
	const struct {
		const char *name;
		uint64_t value;
		uint64_t min;
		uint64_t max;
	} bounds[] = {
		BOUND(idle_timeout_us, US_PER_MS, MAX_TIMEOUT_US),
		BOUND(handshake_timeout_us, US_PER_MS, MAX_TIMEOUT_US),
		BOUND(keep_alive_us, 0, MAX_TIMEOUT_US),
		BOUND(max_paths, 1, MAX_PATHS),
		BOUND(max_streams_bidi, 1, MAX_CONCURRENT_STREAMS),
		BOUND(max_streams_uni, 1, MAX_CONCURRENT_STREAMS),
		BOUND(max_udp_payload, MIN_DATAGRAM_SIZE, MAX_UDP_PAYLOAD),
		BOUND(max_stream_window, 1, MAX_WINDOW),
		BOUND(max_connection_window, 1, MAX_WINDOW),
	};
#undef BOUND

	for (size_t i = 0; i < ARRAY_SIZE(bounds); i++) {
		if (bounds[i].value < bounds[i].min || bounds[i].value > bounds[i].max) {
			snprintf(why, why_size,
				 "%s is %" PRIu64 ", but must be from %" PRIu64 " to %" PRIu64,
				 bounds[i].name, bounds[i].value, bounds[i].min, bounds[i].max);
			return false;
		}
	}
	return true;
}

static bool check_choices(const weft_endpoint *endpoint, char *why, size_t why_size)
{
	const struct weft_endpoint_options *options = &endpoint->options;

	if (!options->tls)
		snprintf(why, why_size, "tls is missing: make it with weft_tls_new()");
	else if (!version_is_supported(options->version))
		snprintf(why, why_size, "QUIC version 0x%08" PRIx32 " is unknown",
			 options->version);
	else if (!endpoint->congestion)
		snprintf(
			why, why_size,
			"congestion controller \"%s\" is unknown: use cubic, newreno, bbr, lia or olia",
			options->congestion);
	else if (!endpoint->scheduler)
		snprintf(
			why, why_size,
			"scheduler \"%s\" is unknown: use earliest, lowest-rtt, round-robin or redundant",
			options->scheduler);
	else if (address_is_v6(&options->preferred_v4) ||
		 options->preferred_v6.any.sa_family == AF_INET)
		snprintf(why, why_size, "a preferred address is of the wrong family");
	else
		return true;
	return false;
}

static struct limits limits_of(const struct weft_endpoint_options *options, bool server)
{
	const uint64_t stream_window = min_u64(INITIAL_STREAM_WINDOW, options->max_stream_window);
	struct limits limits = limits_default();

	limits.max_idle_timeout_ms = options->idle_timeout_us / US_PER_MS;
	limits.initial_max_data =
		min_u64(INITIAL_CONNECTION_WINDOW, options->max_connection_window);
	limits.initial_max_stream_data_bidi_local = stream_window;
	limits.initial_max_stream_data_bidi_remote = stream_window;
	limits.initial_max_stream_data_uni = stream_window;
	limits.initial_max_streams_bidi = options->max_streams_bidi;
	limits.initial_max_streams_uni = options->max_streams_uni;

	limits.max_datagram_frame_size = options->max_datagram_frame;
	limits.disable_active_migration = server && options->no_migration;
	limits.grease_quic_bit = true;
	return limits;
}

bool endpoint_configure(weft_endpoint *endpoint, const struct weft_endpoint_options *given,
			char *why, size_t why_size)
{
	struct weft_endpoint_options *options = &endpoint->options;

	sized_import(options, sizeof(*options), given);
	if (!SIZED_CHECK(struct weft_endpoint_options, preferred_v6, given, why, why_size) ||
	    !SIZED_CHECK(struct weft_callbacks, session, options->callbacks, why, why_size) ||
	    !SIZED_CHECK(struct weft_hooks, qlog_close, options->hooks, why, why_size))
		return false;
	sized_import(&endpoint->callbacks, sizeof(endpoint->callbacks), options->callbacks);
	sized_import(&endpoint->hooks, sizeof(endpoint->hooks), options->hooks);
	fill_defaults(options);
	endpoint->congestion = congestion_find(options->congestion);
	endpoint->scheduler = scheduler_find(options->scheduler);
	if (!check_choices(endpoint, why, why_size) || !check_bounds(options, why, why_size) ||
	    !dialect_parse_offer(options->multipath, &endpoint->offer, why, why_size))
		return false;

	endpoint->tls = credentials_hold(options->tls);
	endpoint->server = credentials_are_server(endpoint->tls);
	endpoint->limits = limits_of(options, endpoint->server);
	endpoint->limits.active_connection_id_limit =
		dialect_cid_limit(&endpoint->offer, options->max_paths);
	return true;
}
