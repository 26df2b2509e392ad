#include "test/fuzz/connection/replay.h"

#include "base/util.h"
#include "quic/tls/credentials.h"
#include "quic/tls/handshake.h"
#include "quic/wire/header.h"
#include "test/fuzz/fuzz.h"
#include "test/support/wrap.h"

enum { MAX_EVENTS = 40 };

enum kind { INPUT, SECRET, OUTPUT, PEER_PARAMS, LOCAL_PARAMS, TICKET, COMPLETION };

struct event {
	enum kind kind;
	enum level level;
	enum direction direction;
	struct secret secret;
	struct span bytes;
};

/* All that passed between one end and its TLS. */
struct track {
	struct event events[MAX_EVENTS];
	size_t count;
	struct handshake *finished; /* the real one, which still answers questions */
};

struct tape {
	struct track tracks[2]; /* the client's and the server's */
};

/* What the owner holds in place of a handshake. */
struct head {
	struct handshake *real; /* NULL in a replay */
	struct track *track;	/* NULL without a tape */
	const struct handshake_events *events;
	void *owner;
	bool server;
	bool complete;
	size_t next;
	size_t matched; /* bytes of the next event */
};

static struct {
	struct tape *tape;
	bool recording;
	bool is_void;
} deck;

struct tape *replay_record(void)
{
	replay_play(calloc(1, sizeof(struct tape)));
	REQUIRE(deck.tape);
	deck.recording = true;
	return deck.tape;
}

void replay_play(struct tape *tape)
{
	deck.tape = tape;
	deck.recording = deck.is_void = false;
}

void replay_stop(void)
{
	replay_play(NULL);
}

bool replay_is_void(void)
{
	return deck.is_void;
}

/* Recording */

static void record(const struct head *head, struct event event)
{
	REQUIRE(head->track->count < MAX_EVENTS);
	if (event.bytes.length)
		event.bytes.data = copy_exactly(event.bytes.data, event.bytes.length, 0);
	head->track->events[head->track->count++] = event;
}

static bool record_secret(void *owner, enum level level, enum direction direction,
			  const struct secret *secret)
{
	const struct head *head = owner;

	record(head, (struct event){ SECRET, level, direction, *secret, { 0 } });
	return head->events->secret(head->owner, level, direction, secret);
}

static bool record_output(void *owner, enum level level, const uint8_t *data, size_t length)
{
	const struct head *head = owner;

	record(head, (struct event){ OUTPUT, level, .bytes = { data, length } });
	return head->events->output(head->owner, level, data, length);
}

static bool record_peer_params(void *owner, const uint8_t *data, size_t length)
{
	const struct head *head = owner;

	record(head, (struct event){ PEER_PARAMS, .bytes = { data, length } });
	return head->events->peer_params(head->owner, data, length);
}

static size_t record_local_params(void *owner, uint8_t data[MAX_PARAMS_LENGTH])
{
	const struct head *head = owner;
	const size_t length = head->events->local_params(head->owner, data);

	record(head, (struct event){ LOCAL_PARAMS, .bytes = { data, length } });
	return length;
}

static void record_ticket(void *owner, const uint8_t *data, size_t length)
{
	const struct head *head = owner;

	record(head, (struct event){ TICKET, .bytes = { data, length } });
	head->events->ticket(head->owner, data, length);
}

/* Playing */

/* Returns whether the owner did as on the tape. */
static bool raise_event(struct head *head, const struct event *event)
{
	const struct handshake_events *events = head->events;
	const struct span bytes = event->bytes;
	uint8_t params[MAX_PARAMS_LENGTH];

	switch (event->kind) {
	case SECRET:
		return events->secret(head->owner, event->level, event->direction, &event->secret);
	case OUTPUT:
		return events->output(head->owner, event->level, bytes.data, bytes.length);
	case PEER_PARAMS:
		return events->peer_params(head->owner, bytes.data, bytes.length);
	case LOCAL_PARAMS:
		return span_equal(
			bytes, (struct span){ params, events->local_params(head->owner, params) });
	case TICKET:
		events->ticket(head->owner, bytes.data, bytes.length);
		return true;
	default:
		head->complete = true;
		return true;
	}
}

/* Returns whether the tape has these bytes next. They may be cut otherwise than they were. */
static bool play(struct head *head, enum level level, const uint8_t *data, size_t length)
{
	for (; head->next < head->track->count; head->next++) {
		const struct event *event = &head->track->events[head->next];

		if (event->kind != INPUT) {
			if (!raise_event(head, event))
				return false;
			continue;
		}
		if (!length)
			return true;

		const size_t part = min_u64(length, event->bytes.length - head->matched);

		if (level != event->level ||
		    memcmp(data, event->bytes.data + head->matched, part) != 0)
			return false;
		data += part;
		length -= part;
		head->matched += part;
		if (head->matched < event->bytes.length)
			return true;
		head->matched = 0;
	}
	return !length;
}

/* handshake.h */

WRAP(void *, handshake_new, const struct handshake_options *given)
{
	static const struct handshake_events recorders = {
		record_secret,	     record_output, record_peer_params,
		record_local_params, record_ticket,
	};
	struct handshake_options options = *given;
	struct head *head = calloc(1, sizeof(*head));

	REQUIRE(head);
	head->events = given->events;
	head->owner = given->owner;
	head->server = credentials_are_server(given->tls);
	head->track = deck.tape ? &deck.tape->tracks[head->server] : NULL;
	if (deck.recording) {
		options.events = &recorders;
		options.owner = head;
	}
	if (deck.recording || !deck.tape) {
		head->real = __real_handshake_new(&options);
		REQUIRE(head->real);
	}
	return head;
}

WRAP(void, handshake_free, void *handshake)
{
	struct head *head = handshake;

	if (head && head->real && head->track)
		head->track->finished = head->real;
	else if (head)
		__real_handshake_free(head->real);
	free(head);
}

WRAP(bool, handshake_complete, const void *handshake)
{
	const struct head *head = handshake;

	return head->real ? __real_handshake_complete(head->real) : head->complete;
}

WRAP(const struct handshake_result *, handshake_result, const void *handshake)
{
	const struct head *head = handshake;

	return __real_handshake_result(head->real ? head->real : head->track->finished);
}

WRAP(bool, handshake_feed, void *handshake, enum level level, const uint8_t *data, size_t length,
     struct handshake_failure *failure)
{
	struct head *head = handshake;

	/* A server that has finished keeps no state, so the one of the recording serves all. */
	if (!head->real && head->server && head->complete)
		return __real_handshake_feed(head->track->finished, level, data, length, failure);
	if (!head->real) {
		deck.is_void = deck.is_void || !play(head, level, data, length);
		return true;
	}
	if (head->track && length)
		record(head, (struct event){ INPUT, level, .bytes = { data, length } });

	const bool sound = __real_handshake_feed(head->real, level, data, length, failure);

	if (head->track && __real_handshake_complete(head->real))
		record(head, (struct event){ .kind = COMPLETION });
	return sound;
}
