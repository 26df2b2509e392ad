/* The set of streams: their IDs, their opening and closing, and the limits on their number. */
#include "quic/stream/internal.h"

static bool is_ours(const struct streams *streams, uint64_t id)
{
	return (id & 1) == streams->config.server;
}

bool streams_has_direction(const struct streams *streams, uint64_t id, enum direction direction)
{
	return stream_kind(id) == STREAM_BIDI ||
	       is_ours(streams, id) == (direction == DIRECTION_WRITE);
}

static uint64_t stream_id_of(uint64_t index, enum stream_kind kind, bool from_server)
{
	return index << 2 | (uint64_t)kind << 1 | from_server;
}

/* The factor is random, so that a peer cannot keep open just the streams that share a bucket. */
static uint32_t hash_of(const struct streams *streams, uint64_t id)
{
	return (uint32_t)(id * (streams->config.hash_seed | 1) >> 32);
}

static size_t table_bytes(const struct streams *streams)
{
	return streams->table.bucket_count * sizeof(*streams->table.buckets);
}

static enum frame_type frame_of_kind(enum frame_type bidi_type, enum stream_kind kind)
{
	return (enum frame_type)(bidi_type + (unsigned int)kind);
}

static uint64_t initial_send_limit(const struct streams *streams, uint64_t id)
{
	if (stream_kind(id) == STREAM_UNI)
		return streams->config.peer->initial_max_stream_data_uni;
	return is_ours(streams, id) ? streams->config.peer->initial_max_stream_data_bidi_remote
				    : streams->config.peer->initial_max_stream_data_bidi_local;
}

static struct stream *stream_new(struct streams *streams, uint64_t id)
{
	struct stream *stream = account_malloc(streams->config.account, sizeof(*stream));
	const size_t table_before = table_bytes(streams);

	if (!stream)
		return NULL;
	*stream = (struct stream){
		.id = id,
		.sending.state = streams_has_direction(streams, id, DIRECTION_WRITE) ? SENDING_OPEN
										     : SENDING_DONE,
		.sending.path_id = WEFT_ANY_PATH,
		.sending.limit = initial_send_limit(streams, id),
		.receiving.state = streams_has_direction(streams, id, DIRECTION_READ)
					   ? RECEIVING_OPEN
					   : RECEIVING_DONE,
		.receiving.window = window_of(streams->config.local->initial_max_stream_data_uni),
	};
	if (!table_insert(&streams->table, &stream->entry, hash_of(streams, id))) {
		account_free(streams->config.account, stream, sizeof(*stream));
		return NULL;
	}
	account_resize(streams->config.account, table_before, table_bytes(streams));
	list_append(&streams->all, &stream->link);
	list_init(&stream->queue);
	list_init(&stream->control);
	list_init(&stream->event);
	streams->awaiting_count += stream_kind(id) == STREAM_BIDI;
	return stream;
}

static void stream_free(struct streams *streams, struct stream *stream)
{
	sending_free(streams, stream);
	receiving_free(streams, stream);
	table_remove(&streams->table, &stream->entry);
	list_remove(&stream->link);
	list_remove(&stream->control);
	list_remove(&stream->event);
	account_free(streams->config.account, stream, sizeof(*stream));
}

void streams_init(struct streams *streams, const struct streams_config *config)
{
	*streams = (struct streams){
		.config = *config,
		.theirs[STREAM_BIDI].limit = config->local->initial_max_streams_bidi,
		.theirs[STREAM_UNI].limit = config->local->initial_max_streams_uni,
		.window = window_of(config->local->initial_max_data),
	};
	list_init(&streams->all);
	list_init(&streams->urgent);
	list_init(&streams->fresh);
	list_init(&streams->control);
	list_init(&streams->eventful);
}

void streams_free(struct streams *streams)
{
	LIST_FOR_EACH (node, &streams->all)
		stream_free(streams, CONTAINER_OF(node, struct stream, link));
	account_resize(streams->config.account, table_bytes(streams), 0);
	table_free(&streams->table);
}

bool streams_apply_limits(struct streams *streams)
{
	streams->ours[STREAM_BIDI].limit = streams->config.peer->initial_max_streams_bidi;
	streams->ours[STREAM_UNI].limit = streams->config.peer->initial_max_streams_uni;
	streams->send_limit = streams->config.peer->initial_max_data;
	LIST_FOR_EACH (node, &streams->all) {
		struct stream *stream = CONTAINER_OF(node, struct stream, link);
		const uint64_t limit = initial_send_limit(streams, stream->id);

		if (min_u64(stream->sending.outbox.next, stream->sending.size) > limit)
			return false;
		sending_set_limit(streams, stream, limit);
	}
	return streams->sent <= streams->send_limit &&
	       streams->ours[STREAM_BIDI].opened <= streams->ours[STREAM_BIDI].limit &&
	       streams->ours[STREAM_UNI].opened <= streams->ours[STREAM_UNI].limit;
}

struct stream *streams_find(const struct streams *streams, uint64_t id)
{
	for (struct table_entry *entry = table_chain(&streams->table, hash_of(streams, id)); entry;
	     entry = entry->next)
		if (CONTAINER_OF(entry, struct stream, entry)->id == id)
			return CONTAINER_OF(entry, struct stream, entry);
	return NULL;
}

bool stream_of_frame(struct streams *streams, uint64_t id, enum direction direction,
		     struct stream_outcome *outcome)
{
	const enum stream_kind kind = stream_kind(id);
	struct stream_count *theirs = &streams->theirs[kind];
	const uint64_t index = id >> 2;

	if (!streams_has_direction(streams, id, direction))
		return stream_fail(outcome, STREAM_STATE_ERROR, "the stream does not go that way");
	outcome->stream = streams_find(streams, id);
	if (outcome->stream)
		return true;
	if (is_ours(streams, id))
		return index < streams->ours[kind].opened ||
		       stream_fail(outcome, STREAM_STATE_ERROR, "the stream has not been opened");
	if (index >= theirs->limit)
		return stream_fail(outcome, STREAM_LIMIT_ERROR, "too many streams");
	if (index >= theirs->opened &&
	    !account_allows(streams->config.account,
			    (index + 1 - theirs->opened) * sizeof(struct stream)))
		return false;
	for (; theirs->opened <= index; theirs->opened++) {
		outcome->stream = stream_new(
			streams, stream_id_of(theirs->opened, kind, !streams->config.server));
		if (!outcome->stream)
			return stream_fail(outcome, INTERNAL_ERROR, "out of memory");
	}
	return true;
}

static uint64_t concurrent_limit(const struct streams *streams, enum stream_kind kind)
{
	return kind == STREAM_BIDI ? streams->config.local->initial_max_streams_bidi
				   : streams->config.local->initial_max_streams_uni;
}

/* Closed streams are replaced in batches, unless the peer is about to run out. */
static void grant_streams(struct streams *streams, enum stream_kind kind)
{
	struct stream_count *theirs = &streams->theirs[kind];
	const uint64_t concurrent = concurrent_limit(streams, kind);
	const uint64_t owed = streams->theirs_closed[kind] + concurrent - theirs->limit;

	if (owed && owed >= theirs->limit - theirs->opened) {
		theirs->limit += owed;
		streams_want_frame(streams, frame_of_kind(FRAME_MAX_STREAMS_BIDI, kind));
	}
}

void streams_grant_streams(struct streams *streams)
{
	grant_streams(streams, STREAM_BIDI);
	grant_streams(streams, STREAM_UNI);
}

struct stream *streams_next_eventful(struct streams *streams)
{
	if (list_empty(&streams->eventful))
		return NULL;

	struct stream *stream = CONTAINER_OF(streams->eventful.next, struct stream, event);

	list_remove(&stream->event);
	receiving_settle(&stream->receiving, streams->config.account);
	return stream;
}

void streams_remove(struct streams *streams, struct stream *stream)
{
	streams->theirs_closed[stream_kind(stream->id)] += !is_ours(streams, stream->id);
	stream_free(streams, stream);
}

void streams_trim(struct streams *streams)
{
	LIST_FOR_EACH_ITEM (struct stream, stream, &streams->all)
		sending_trim(&stream->sending, streams->config.account);
}

bool streams_on_max_streams(struct streams *streams, const struct frame *frame,
			    struct stream_outcome *outcome)
{
	struct stream_count *ours = &streams->ours[frame->type - FRAME_MAX_STREAMS_BIDI];

	if (frame->limit > MAX_STREAM_COUNT)
		return stream_fail(outcome, FRAME_ENCODING_ERROR, "MAX_STREAMS is above 2^60");
	if (frame->limit > ours->limit) {
		ours->limit = frame->limit;
		ours->blocked_told = false;
		outcome->event = STREAM_EVENT_MORE_STREAMS;
	}
	return true;
}

int streams_open(struct streams *streams, enum stream_kind kind, uint64_t *stream_id)
{
	struct stream_count *ours = &streams->ours[kind];
	const uint64_t id = stream_id_of(ours->opened, kind, streams->config.server);

	if (ours->opened == ours->limit) {
		if (!ours->blocked_told)
			streams_want_frame(streams,
					   frame_of_kind(FRAME_STREAMS_BLOCKED_BIDI, kind));
		ours->blocked_told = true;
		return WEFT_ERR_BLOCKED;
	}
	if (!stream_new(streams, id))
		return WEFT_ERR_MEMORY;
	ours->opened++;
	*stream_id = id;
	return 0;
}
