/* What the unkind peer knows of the connection, all from the subject's frames. */
#include "quic/dispatch.h"
#include "test/unkind/unkind.h"

enum { ACK_RANGES = 32, CIDS_IN_SHARED_SEQUENCE = 3 };

struct known_stream *view_stream(struct unkind *unkind, uint64_t id)
{
	struct known_stream *stream = &unkind->streams[id & 3][(id >> 2) % KNOWN_STREAMS];
	const struct limits *ours = &unkind->peer->params.limits;

	if (!stream->exists || stream->id < id)
		*stream = (struct known_stream){
			.id = id,
			.exists = true,
			/* The subject gives all types of stream the same. */
			.limit = unkind->peer->conn.subject_params.limits
					 .initial_max_stream_data_uni,
			.granted = ours->initial_max_stream_data_uni,
		};
	return stream;
}

/* Connection IDs */

static uint32_t sequence_owner(const struct unkind *unkind, uint64_t path_id)
{
	return unkind->peer->dialect->one_sequence ? 0 : (uint32_t)path_id;
}

static void add_cid(struct known_cids *cids, struct known_cid cid)
{
	assert_true(cids->count < KNOWN_CIDS);
	cids->of[cids->count++] = cid;
}

void view_drop_cid(struct known_cids *cids, size_t index)
{
	memmove(&cids->of[index], &cids->of[index + 1],
		(--cids->count - index) * sizeof(*cids->of));
}

size_t view_count_cids(const struct known_cids *cids, uint32_t path_id)
{
	size_t count = 0;

	for (size_t i = 0; i < cids->count; i++)
		count += cids->of[i].path_id == path_id;
	return count;
}

static void drop_our_cids(struct unkind *unkind, uint32_t owner, struct range sequences)
{
	struct known_cids *cids = &unkind->our_cids;

	for (size_t i = cids->count; i-- > 0;)
		if (sequence_owner(unkind, cids->of[i].path_id) == owner &&
		    cids->of[i].sequence >= sequences.start && cids->of[i].sequence < sequences.end)
			view_drop_cid(cids, i);
}

static uint64_t cid_limit(const struct unkind *unkind)
{
	return unkind->peer->conn.subject_params.limits.active_connection_id_limit;
}

void view_issue_cid(struct unkind *unkind, uint32_t path_id, bool retires_all)
{
	const uint32_t owner = sequence_owner(unkind, path_id);
	struct known_path *path = &unkind->paths[owner];
	struct known_cids *cids = &unkind->our_cids;
	uint64_t active = 1;

	if (unkind->peer->has_no_cid || cids->count == KNOWN_CIDS)
		return;
	for (size_t i = cids->count; i-- > 0;)
		if (sequence_owner(unkind, cids->of[i].path_id) == owner &&
		    (retires_all || ++active > cid_limit(unkind)))
			path->retire_prior_to =
				max_u64(path->retire_prior_to, cids->of[i].sequence + 1);
	drop_our_cids(unkind, owner, (struct range){ 0, path->retire_prior_to });
	add_cid(cids, (struct known_cid){ .path_id = path_id, .sequence = path->next_sequence });
	unkind_put(unkind, peer_new_cid(unkind->peer, path_id, path->next_sequence++,
					path->retire_prior_to));
}

void view_replace_cids(struct unkind *unkind)
{
	const struct dialect *dialect = unkind->peer->dialect;
	const uint64_t wanted = dialect->one_sequence && !dialect->one_space
					? CIDS_IN_SHARED_SEQUENCE
					: cid_limit(unkind);

	for (uint32_t id = 0; id < unkind->path_end; id++) {
		if (!unkind->paths[id].used || unkind->paths[id].abandoned)
			continue;
		for (size_t count = view_count_cids(&unkind->our_cids, id); count < wanted; count++)
			if (!dialect->one_sequence || unkind->our_cids.count < cid_limit(unkind))
				view_issue_cid(unkind, id, false);
	}
}

static void on_new_cid(struct unkind *unkind, const struct frame *frame)
{
	struct ranges *heard =
		&unkind->paths[sequence_owner(unkind, frame->path_id)].heard_sequences;

	if (ranges_contains(heard, frame->sequence) || unkind->paths[frame->path_id].abandoned)
		return;
	assert_true(ranges_add(heard, frame->sequence, frame->sequence + 1));
	add_cid(&unkind->subject_cids,
		(struct known_cid){ (uint32_t)frame->path_id, frame->sequence,
				    cid_from(frame->bytes) });
	unkind->path_end = (uint32_t)max_u64(unkind->path_end, frame->path_id + 1);
}

/* Paths */

void view_abandon(struct unkind *unkind, uint32_t path_id)
{
	struct known_cids *cids = &unkind->subject_cids;

	unkind->paths[path_id].abandoned = true;
	for (uint32_t id = 0; id < unkind->path_end && unkind->paths[unkind->home].abandoned; id++)
		if (unkind->paths[id].used && !unkind->paths[id].abandoned)
			unkind->home = id;
	if (unkind->via.path == path_id)
		unkind_flush(unkind);
	for (size_t i = cids->count; i-- > 0;)
		if (cids->of[i].path_id == path_id)
			view_drop_cid(cids, i);
	if (!unkind->peer->dialect->closes_by_retiring)
		drop_our_cids(unkind, path_id, (struct range){ 0, UINT64_MAX });
	unkind_put(unkind, FRAME(PATH_ABANDON, .path_id = path_id));
}

static void respond(struct unkind *unkind, const struct heard *challenge)
{
	const struct via via = challenge->via;

	unkind_turn_to(unkind, VIA(.path = via.path, .link = via.link, .port = via.port,
				   .size = MIN_DATAGRAM_SIZE));
	unkind_put(unkind, FRAME(PATH_RESPONSE, .bytes = challenge->frame.bytes));
	unkind_flush(unkind);
}

static void acknowledge(struct unkind *unkind, uint32_t path_id)
{
	const struct peer_space *space = peer_space(unkind->peer, VIA(.path = path_id));
	const struct ranges *received = &space->received;
	struct frame ack = FRAME(ACK_ECN, .path_id = path_id, .ack.ranges = received);

	unkind->paths[path_id].owes_ack = false;
	if (!received->count)
		return;
	ack.ack.largest = ranges_at(received, received->count - 1).end - 1;
	ack.ack.range_count = (uint32_t)min_u64(received->count, ACK_RANGES);
	memcpy(ack.ack.ecn, space->ecn, sizeof(space->ecn));
	unkind_put(unkind, ack);
}

/* Hearing */

static void raise_to(uint64_t *value, uint64_t news)
{
	*value = max_u64(*value, news);
}

static void on_frame(struct unkind *unkind, const struct heard *heard)
{
	const struct frame *frame = &heard->frame;
	const bool server = unkind->peer->server;
	struct known_stream *stream;

	switch (frame->type) {
	case FRAME_STREAM:
		stream = view_stream(unkind, frame->stream_id);
		if (stream->id == frame->stream_id)
			raise_to(&stream->heard, frame->offset + frame->bytes.length);
		break;
	case FRAME_MAX_STREAM_DATA:
		stream = view_stream(unkind, frame->stream_id);
		if (stream->id == frame->stream_id)
			raise_to(&stream->limit, frame->limit);
		break;
	case FRAME_MAX_DATA:
		raise_to(&unkind->data_limit, frame->limit);
		break;
	case FRAME_MAX_STREAMS_BIDI:
		raise_to(&unkind->stream_counts[server], frame->limit);
		break;
	case FRAME_MAX_STREAMS_UNI:
		raise_to(&unkind->stream_counts[2 + server], frame->limit);
		break;
	case FRAME_NEW_CID:
		on_new_cid(unkind, frame);
		break;
	case FRAME_RETIRE_CID:
		drop_our_cids(unkind, sequence_owner(unkind, frame->path_id),
			      (struct range){ frame->sequence, frame->sequence + 1 });
		if (unkind->manners.replaces_cids)
			view_replace_cids(unkind);
		break;
	case FRAME_PATH_CHALLENGE:
		if (unkind->manners.responds)
			respond(unkind, heard);
		break;
	case FRAME_PATH_ABANDON:
		if (!unkind->paths[frame->path_id].abandoned)
			view_abandon(unkind, (uint32_t)frame->path_id);
		break;
	default:
		break;
	}
}

void view_update(struct unkind *unkind)
{
	struct peer *peer = unkind->peer;

	if (list_empty(&peer->heard))
		return;
	FOR_EACH_HEARD (heard, peer) {
		struct known_path *path = &unkind->paths[heard->via.path];

		if (heard->via.initial || heard->via.handshake ||
		    heard->frame.path_id >= PEER_PATHS)
			continue;
		path->owes_ack |= dispatch_elicits(heard->frame.type);
		raise_to(&unkind->heard_generation, heard->generation);
		if (peer->server) {
			path->used = true;
			path->via.link = heard->via.link;
		}
		on_frame(unkind, heard);
	}
	peer_forget(peer);
	for (uint32_t id = 0; id < unkind->path_end && unkind->manners.acknowledges; id++)
		if (unkind->paths[id].owes_ack)
			acknowledge(unkind, id);
	unkind_flush(unkind);
}

void view_begin(struct unkind *unkind)
{
	struct peer *peer = unkind->peer;
	const struct limits *limits = &peer->conn.subject_params.limits;

	peer->withholds_acks = peer->withholds_responses = true;
	for (uint32_t id = 0; id < PEER_PATHS; id++)
		unkind->paths[id].via = VIA_PATH(id);
	unkind->paths[0].used = true;
	unkind->paths[0].next_sequence = 1;
	unkind->path_end = 1;
	add_cid(&unkind->our_cids, (struct known_cid){ 0 });
	add_cid(&unkind->subject_cids,
		(struct known_cid){ .cid = peer->conn.subject_params.initial_scid.cid });
	unkind->stream_counts[peer->server] = limits->initial_max_streams_bidi;
	unkind->stream_counts[2 + peer->server] = limits->initial_max_streams_uni;
	unkind->data_limit = limits->initial_max_data;
	unkind->granted = peer->params.limits;
	view_update(unkind);
}

void view_free(struct unkind *unkind)
{
	for (size_t id = 0; id < PEER_PATHS; id++)
		ranges_free(&unkind->paths[id].heard_sequences);
}
