/* What a peer may cost. Steps and wake-ups are paid for as the traffic goes, and what is not spent
 * is not saved: a long cheap run cannot hide a dear one. It is the debt that is bounded. */
#include "test/unkind/meter.h"
#include "test/unkind/unkind.h"

enum {
	STEPS_PER_BYTE_RECEIVED = 100,
	STEPS_PER_BYTE_SENT = 10,
	/* For each datagram received and each wake-up. A scheduler that looks for data to copy
	 * weighs each path against each other one. */
	STEPS_PER_TURN = 2000,
	STEPS_PER_PAIR_OF_PATHS = 100,
	HEAP_PER_BYTE_RECEIVED = 16,
	/* In millionths of a wake-up. */
	WAKE_UP = 1000000,
	WAKE_UPS_PER_BYTE_RECEIVED = WAKE_UP / 20,
	WAKE_UPS_PER_BYTE_SENT = WAKE_UP / 1000, /* the pacer */
	WAKE_UPS_PER_US = 20,			 /* each path is probed once a second */
};

static const struct {
	const char *name;
	uint64_t max;
} bounds[BOUND_COUNT] = {
	[BOUND_STEPS] = { "steps beyond what the bytes pay for", 2000000 },
	[BOUND_WAKE_UPS] = { "wake-ups beyond what the bytes pay for", 300 },
	[BOUND_HEAP] = { "bytes of heap beyond what the bytes pay for", 128 * KIB },
	[BOUND_ACCOUNT] = { "bytes of heap that are on no account", 128 * KIB },
	[BOUND_HANDSHAKE] = { "ms for which a handshake holds its place", 10100 },
	/* The idle timeout, which the first packet sent restarts (RFC 9000 10.1). */
	[BOUND_LIFETIME] = { "ms for which a connection outlives its peer", 61000 },
	[BOUND_PROBES] = { "probes without a response", 0 },
	[BOUND_CHATTER] = { "datagrams once all is said", 20 },
	[BOUND_STARVATION] = { "bytes of one stream while another waits", 400 * KIB },
};

static struct {
	uint64_t value;
	uint64_t seed;
} records[BOUND_COUNT];

void bounds_note(struct unkind *unkind, enum bound bound, uint64_t value)
{
	unkind->worst[bound] = max_u64(unkind->worst[bound], value);
	if (value > records[bound].value) {
		records[bound].value = value;
		records[bound].seed = unkind->seed;
	}
}

static uint64_t steps_per_turn(const struct unkind *unkind)
{
	const weft_conn *conn = unkind->peer->subject.conn;
	const uint64_t paths = conn ? weft_conn_list_paths(conn, NULL, 0) : 0;

	return STEPS_PER_TURN + STEPS_PER_PAIR_OF_PATHS * paths * paths;
}

void bounds_update(struct unkind *unkind)
{
	const uint64_t now_us = unkind->peer->sim->now_us;
	const struct weft_endpoint_stats stats = subject_stats(unkind->peer);
	const uint64_t heap_bytes = meter.heap_bytes > 0 ? (uint64_t)meter.heap_bytes : 0;

	unkind->bytes_received += meter.bytes_received;
	unkind->step_debt = sub_or_zero(
		unkind->step_debt + meter.steps,
		STEPS_PER_BYTE_RECEIVED * meter.bytes_received +
			STEPS_PER_BYTE_SENT * meter.bytes_sent +
			steps_per_turn(unkind) * (meter.datagrams_received + meter.wake_ups));
	unkind->wake_up_debt =
		sub_or_zero(unkind->wake_up_debt + WAKE_UP * meter.wake_ups,
			    WAKE_UPS_PER_BYTE_RECEIVED * meter.bytes_received +
				    WAKE_UPS_PER_BYTE_SENT * meter.bytes_sent +
				    WAKE_UPS_PER_US * (now_us - unkind->checked_at_us));
	/* A client's lasts until it is confirmed, and holds a place that nobody else wants. */
	if (unkind->handshake_from_us && !unkind->peer->server)
		bounds_note(unkind, BOUND_HANDSHAKE,
			    (now_us - unkind->handshake_from_us) / US_PER_MS);
	if (!stats.handshakes || !unkind->handshake_from_us)
		unkind->handshake_from_us = stats.handshakes ? now_us : 0;
	unkind->checked_at_us = now_us;
	meter = (struct meter){ .heap_bytes = meter.heap_bytes };

	bounds_note(unkind, BOUND_STEPS, unkind->step_debt);
	bounds_note(unkind, BOUND_WAKE_UPS, unkind->wake_up_debt / WAKE_UP);
	bounds_note(unkind, BOUND_HEAP,
		    sub_or_zero(heap_bytes, HEAP_PER_BYTE_RECEIVED * unkind->bytes_received));
	bounds_note(unkind, BOUND_ACCOUNT, sub_or_zero(heap_bytes, stats.buffered_bytes));
}

bool bounds_hold(const struct unkind *unkind, enum bound bound)
{
	return unkind->worst[bound] <= bounds[bound].max;
}

static void print_bound(enum bound bound, uint64_t seed, uint64_t value)
{
	print_message("seed %ju: %ju %s, of at most %ju\n", (uintmax_t)seed, (uintmax_t)value,
		      bounds[bound].name, (uintmax_t)bounds[bound].max);
}

bool bounds_report(const struct unkind *unkind)
{
	bool all_hold = true;

	for (enum bound bound = 0; bound < BOUND_COUNT; bound++) {
		if (!bounds_hold(unkind, bound)) {
			print_bound(bound, unkind->seed, unkind->worst[bound]);
			all_hold = false;
		}
	}
	return all_hold;
}

void bounds_summarize(void)
{
	print_message("The worst of each:\n");
	for (enum bound bound = 0; bound < BOUND_COUNT; bound++)
		print_bound(bound, records[bound].seed, records[bound].value);
}
