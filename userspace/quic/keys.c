#include "quic/keys.h"

#include "quic/conn.h"

enum {
	UPDATE_PTOS = 3,
	CLOSING_RESERVE = 8192, /* packets that a key keeps for its last train and for closing */
};

void key_pair_free(struct key_pair *pair)
{
	packet_key_free(pair->packet);
	header_key_free(pair->header);
	*pair = (struct key_pair){ 0 };
}

bool key_pair_make(struct key_pair *pair, uint32_t version, const struct secret *secret)
{
	key_pair_free(pair);
	pair->packet = packet_key_new(version, secret);
	pair->header = header_key_new(version, secret);
	if (!pair->packet || !pair->header)
		key_pair_free(pair);
	return pair->packet != NULL;
}

bool key_pair_make_initial(struct key_pair *pair, uint32_t version, struct span dcid,
			   bool of_server)
{
	struct secret secret;

	return secret_initial(version, dcid.data, dcid.length, of_server, &secret) &&
	       key_pair_make(pair, version, &secret);
}

static struct packet_key *step(const weft_conn *conn, struct secret *secret)
{
	return secret_update(conn->version, secret) ? packet_key_new(conn->version, secret) : NULL;
}

bool keys_install(weft_conn *conn, enum direction direction, const struct secret *secret)
{
	struct keys *keys = &conn->keys;

	if (direction == DIRECTION_WRITE) {
		keys->write_secret = *secret;
		return key_pair_make(&keys->write, conn->version, secret);
	}
	keys->next_secret = *secret;
	keys->next = step(conn, &keys->next_secret);
	return keys->next && key_pair_make(&keys->read, conn->version, secret);
}

void keys_free(struct keys *keys)
{
	key_pair_free(&keys->read);
	key_pair_free(&keys->write);
	packet_key_free(keys->previous);
	packet_key_free(keys->next);
	explicit_bzero(keys, sizeof(*keys));
}

static bool update_write_key(weft_conn *conn)
{
	struct keys *keys = &conn->keys;
	struct packet_key *key = step(conn, &keys->write_secret);

	if (!key)
		return conn_out_of_memory(conn);
	packet_key_free(keys->write.packet);
	keys->write.packet = key;
	keys->write_generation++;
	keys->may_update_at_us = WEFT_NEVER;
	keys->sealed = 0;
	keys->update_wanted = false;
	return true;
}

static bool update_read_key(weft_conn *conn)
{
	struct keys *keys = &conn->keys;

	/* The peer cannot have had an acknowledgement for its last update (RFC 9001 6.2). */
	if (keys->read_generation && keys->write_generation == keys->read_generation &&
	    !keys->sealed)
		return conn_fail(conn, KEY_UPDATE_ERROR, "the keys were updated twice in a row");

	struct packet_key *key = step(conn, &keys->next_secret);

	if (!key)
		return conn_out_of_memory(conn);
	packet_key_free(keys->previous);
	keys->previous = keys->read.packet;
	keys->read.packet = keys->next;
	keys->next = key;
	keys->read_generation++;
	keys->previous_until_us = conn_now(conn) + UPDATE_PTOS * paths_longest_pto_us(conn);
	return keys->write_generation == keys->read_generation || update_write_key(conn);
}

/* The other phase is the previous one for a packet that is older than the present generation is
 * in its space, and the next one otherwise. */
static uint64_t generation_of(const struct keys *keys, const struct space *space, uint64_t number,
			      bool phase)
{
	if (phase == (keys->read_generation & 1))
		return keys->read_generation;
	if (keys->previous &&
	    (space->key_generation < keys->read_generation || number < space->key_generation_from))
		return keys->read_generation - 1;
	return keys->read_generation + 1;
}

bool keys_open(weft_conn *conn, struct space *space, uint64_t number, uint8_t *packet,
	       size_t header_length, size_t payload_length)
{
	struct keys *keys = &conn->keys;
	struct packet_key *const choices[] = { keys->previous, keys->read.packet, keys->next };
	const uint64_t generation =
		generation_of(keys, space, number, packet[0] & HEADER_KEY_PHASE);

	if (!packet_open(choices[generation + 1 - keys->read_generation], space->receive_id, number,
			 packet, header_length, payload_length)) {
		if (++keys->forged > suite_info(keys->write_secret.suite)->integrity_limit)
			conn_fail(conn, AEAD_LIMIT_REACHED, "too many forged packets");
		return false;
	}
	if (generation > space->key_generation) {
		if (number < space->received_end)
			return conn_fail(conn, KEY_UPDATE_ERROR, "a later packet had older keys");
		space->key_generation = generation;
		space->key_generation_from = number;
	} else if (generation == space->key_generation) {
		space->key_generation_from = min_u64(space->key_generation_from, number);
	}
	return generation <= keys->read_generation || update_read_key(conn);
}

void keys_before_sending(weft_conn *conn)
{
	struct keys *keys = &conn->keys;
	const uint64_t limit = suite_info(keys->write_secret.suite)->confidentiality_limit;

	if (conn->opening || (!keys->update_wanted && keys->sealed < limit / 2))
		return;
	if (keys->may_update_at_us <= conn_now(conn) &&
	    keys->write_generation == keys->read_generation)
		update_write_key(conn);
	else if (keys->sealed + CLOSING_RESERVE >= limit)
		conn_fail(conn, AEAD_LIMIT_REACHED, "the keys are used up");

	/* An update is over only when it is acknowledged, and a receiver may have sent nothing
	 * that asks for that. */
	struct path *path = paths_best(conn);

	if (path && keys->may_update_at_us == WEFT_NEVER)
		flight_elicit(&path->flight);
}

void keys_on_ack(weft_conn *conn, uint8_t generation)
{
	struct keys *keys = &conn->keys;

	if (keys->may_update_at_us == WEFT_NEVER && generation == (uint8_t)keys->write_generation)
		keys->may_update_at_us = conn_now(conn) + UPDATE_PTOS * paths_longest_pto_us(conn);
}

uint64_t keys_deadline(const weft_conn *conn)
{
	const struct keys *keys = &conn->keys;

	return min_u64(keys->previous ? keys->previous_until_us : WEFT_NEVER,
		       keys->update_wanted ? conn_future(conn, keys->may_update_at_us)
					   : WEFT_NEVER);
}

void keys_expire(weft_conn *conn)
{
	struct keys *keys = &conn->keys;

	if (keys->previous_until_us <= conn_now(conn)) {
		packet_key_free(keys->previous);
		keys->previous = NULL;
	}
}

int weft_conn_update_keys(weft_conn *conn)
{
	if (conn->state != CONN_OPEN)
		return WEFT_ERR_STATE;
	conn->keys.update_wanted = true;
	conn_wake(conn);
	return 0;
}
