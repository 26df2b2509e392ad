/* The unkind peer's packets, and the time between them. */
#include "test/unkind/unkind.h"

/* Each link has an ID of its own, while the subject has issued enough. */
static const struct known_cid *cid_for(const struct unkind *unkind, struct via via)
{
	const struct known_cids *cids = &unkind->subject_cids;
	const struct known_cid *found = NULL;

	for (size_t i = 0, skipped = 0; i < cids->count && skipped <= via.link; i++) {
		if (cids->of[i].path_id == via.path) {
			found = &cids->of[i];
			skipped++;
		}
	}
	return found;
}

static void post(struct unkind *unkind)
{
	struct peer *peer = unkind->peer;
	const struct via via = unkind->via;
	const struct known_cid *cid = cid_for(unkind, via);
	uint8_t data[PEER_MAX_DATAGRAM];
	struct writer out = writer_of(data, sizeof(data));

	if (!cid)
		return;
	peer_subject_cid(peer, via.path, 0)->cid = cid->cid;
	peer_seal(peer, via, (struct span){ unkind->payload, unkind->payload_length }, &out);

	const struct sim_datagram datagram = {
		.to_server = !peer->server,
		.client = peer_client_address(peer, via),
		.server = sim_server_address(false),
		.ecn = via.ecn,
		.data = data,
		.length = (size_t)(out.at - data),
	};

	sim_inject(peer->sim, &datagram, unkind->delay_us);
}

void unkind_turn_to(struct unkind *unkind, struct via via)
{
	if (unkind->payload_length)
		post(unkind);
	unkind->payload_length = 0;
	unkind->via = via;
}

void unkind_flush(struct unkind *unkind)
{
	unkind_turn_to(unkind, unkind->paths[unkind->home].via);
}

static bool fits(struct unkind *unkind, const struct frame *frame)
{
	const bool plain = !frame->path_id && frame->type <= FRAME_DATAGRAM;
	struct writer out = writer_of(unkind->payload + unkind->payload_length,
				      MAX_PAYLOAD - unkind->payload_length);

	if (!frame_write(&out, plain ? NULL : unkind->peer->dialect->frames, frame))
		return false;
	unkind->payload_length = (size_t)(out.at - unkind->payload);
	return true;
}

/* A frame that the dialect lacks is left out. */
void unkind_put(struct unkind *unkind, struct frame frame)
{
	if (!frame_format_of(unkind->peer->dialect->frames, frame.type))
		return;
	unkind->types |= frame_bit(frame.type);
	if (fits(unkind, &frame))
		return;
	unkind_turn_to(unkind, unkind->via);
	assert_true(fits(unkind, &frame));
}

bool unkind_step(struct unkind *unkind, uint64_t until_us)
{
	unkind_flush(unkind);
	if (unkind->manners.loss > 0)
		unkind->peer->loses =
			dice_chance(&unkind->dice, unkind->manners.loss) ? ~(frame_set)0 : 0;

	const bool stepped = sim_step(unkind->peer->sim, until_us);

	bounds_update(unkind);
	if (unkind->path_end)
		view_update(unkind);
	return stepped;
}

void unkind_run_for(struct unkind *unkind, uint64_t duration_us)
{
	const uint64_t until_us = unkind->peer->sim->now_us + duration_us;

	while (unkind_step(unkind, until_us))
		continue;
}
