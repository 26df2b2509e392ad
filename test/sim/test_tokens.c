/* Address validation in the handshake: Retry, NEW_TOKEN and the amplification limit (RFC 9000
 * sections 8.1 and 17.2.5). */
#include <time.h>

#include "quic/opening/token.h"
#include "test/sim/peer.h"

static time_t wall_time_s = 1800000000;

/* Tokens age by this clock, which stands in for the C library's. */
time_t time(time_t *copy)
{
	return copy ? *copy = wall_time_s : wall_time_s;
}

static const uint8_t KEYS[][RETRY_KEY_LENGTH] = { "the old key.....", "the new key.....",
						  "the old key....." };
static size_t shared_key_count;

/* Runs a test again, with a server that shares its keys with balancers. */
#define WITH_SHARED_KEYS(name)                                                    \
	{                                                                         \
#name ", with shared keys", name, share_keys, share_no_keys, NULL \
	}

static int share_keys(void **state)
{
	(void)state;
	shared_key_count = 1;
	return 0;
}

static int share_no_keys(void **state)
{
	(void)state;
	shared_key_count = 0;
	return 0;
}

static struct peer *client_of_retrying_server(const char *dialect)
{
	struct peer *peer = peer_client(dialect, OPTIONS(.always_retry = true));

	assert_true(token_share_keys(peer->subject.endpoint, KEYS, shared_key_count));
	return peer;
}

static struct peer *retried_client(void)
{
	struct peer *peer = client_of_retrying_server("off");

	peer_begin(peer);
	peer_wait(peer);
	return peer;
}

TEST(retry_keeps_no_state_and_is_confirmed_by_tls)
{
	struct peer *peer = retried_client();
	const struct params *params = &peer->conn.subject_params;
	const size_t length = peer->datagram_length - TAG_LENGTH;
	uint8_t tag[TAG_LENGTH];

	assert_int_equal(subject_stats(peer).connections, 0);
	assert_true(retry_tag(WEFT_QUIC_V1, peer->conn.original_dcid.bytes,
			      peer->conn.original_dcid.length, peer->datagram, length, tag));
	assert_memory_equal(tag, peer->datagram + length, TAG_LENGTH);
	peer_follow_retry(peer);
	assert_true(subject_info(peer_finish(peer)).retried);
	assert_true(span_equal(cid_span(&params->original_dcid.cid),
			       cid_span(&peer->conn.original_dcid)));
	assert_true(
		span_equal(cid_span(&params->retry_scid.cid), cid_span(&peer->conn.keyed_dcid)));
	peer_free(peer);
}

TEST(retry_token_holds_for_one_address_port_version_and_moment)
{
	for (int i = 0; i < 4; i++) {
		struct peer *peer = retried_client();

		peer->via.link = i == 0;
		peer->via.port = i == 1;
		peer->version = i == 2 ? WEFT_QUIC_V2 : WEFT_QUIC_V1;
		wall_time_s += i == 3 ? 11 : 0;
		peer_follow_retry(peer);
		ASSERT_REFUSED(peer, INVALID_TOKEN);
	}
}

/* Connects again with a token, and returns whether it spared the client a Retry. */
static bool is_honoured(struct peer *peer, struct span token, uint8_t link)
{
	const uint64_t retries = subject_stats(peer).retries_sent;

	peer_start_over(peer);
	peer->token = token;
	peer->via = VIA(.link = link, .port = 7);
	peer_begin(peer);
	peer_wait(peer);
	assert_int_equal(peer->conn.confirmed, subject_stats(peer).retries_sent == retries);
	return peer->conn.confirmed;
}

static struct span take_token(struct peer *peer, uint8_t *copy)
{
	const struct span token = peer_await(peer, FRAME_NEW_TOKEN)->frame.bytes;

	return (struct span){ memcpy(copy, token.data, token.length), token.length };
}

TEST(new_token_holds_for_its_address_and_an_hour)
{
	struct peer *peer = retried_client();
	uint8_t copy[PEER_MAX_DATAGRAM];

	peer_follow_retry(peer);

	const struct span token = take_token(peer, copy);

	assert_true(is_honoured(peer, token, 0));
	assert_false(is_honoured(peer, token, 1));
	assert_false(is_honoured(peer, TEXT("of another server"), 0));
	copy[token.length / 2] ^= 1;
	assert_false(is_honoured(peer, token, 0));
	copy[token.length / 2] ^= 1;
	wall_time_s += 3601;
	assert_false(is_honoured(peer, token, 0));
	peer_free(peer);
}

TEST(token_holds_for_every_validated_path)
{
	struct peer *peer = client_of_retrying_server("draft-21");
	uint8_t copy[PEER_MAX_DATAGRAM];

	peer_begin(peer);
	peer_wait(peer);
	peer_follow_retry(peer);
	peer_finish(peer);
	peer_forget(peer);
	peer_open_path(peer, 1);

	const struct span token = take_token(peer, copy);

	assert_true(is_honoured(peer, token, 0));
	assert_true(is_honoured(peer, token, 1));
	assert_false(is_honoured(peer, token, 2));
	peer_free(peer);
}

/* Returns a token from NEW_TOKEN, which was issued before the server took `count` other keys. */
static struct span token_from_before(struct peer *peer, size_t first_key, size_t count)
{
	static uint8_t copy[PEER_MAX_DATAGRAM];

	peer_follow_retry(peer);

	const struct span token = take_token(peer, copy);

	assert_true(token_share_keys(peer->subject.endpoint, KEYS + first_key, count));
	return token;
}

TEST(tokens_hold_while_their_shared_key_is_listed)
{
	struct peer *peer = retried_client();

	assert_true(token_share_keys(peer->subject.endpoint, KEYS + 1, 2));

	const struct span token = token_from_before(peer, 0, 2);

	assert_true(is_honoured(peer, token, 0));
	assert_true(token_share_keys(peer->subject.endpoint, KEYS, 1));
	assert_false(is_honoured(peer, token, 0));
	assert_true(token_share_keys(peer->subject.endpoint, KEYS + 1, 1));
	peer_follow_retry(peer);
	ASSERT_REFUSED(peer, INVALID_TOKEN);
}

TEST(sealed_tokens_hold_after_keys_are_shared)
{
	struct peer *peer = retried_client();

	assert_true(is_honoured(peer, token_from_before(peer, 0, 1), 0));
	peer_free(peer);
}

TEST(unvalidated_client_gets_three_times_its_bytes)
{
	struct peer *peer = peer_client("off", NULL);

	peer_begin(peer);
	peer->holds_crypto = peer->withholds_acks = true;
	sim_run_for(peer->sim, 5 * US_PER_S);
	assert_in_range(peer->bytes_heard[0], 2 * MIN_DATAGRAM_SIZE, 3 * MIN_DATAGRAM_SIZE);

	/* Any datagram lifts the limit, and the server goes on. */
	PEER_SEND_VIA(peer, VIA(.initial = true), FRAME(PADDING));
	sim_run_for(peer->sim, 20 * US_PER_S);
	assert_in_range(peer->bytes_heard[0], 3 * MIN_DATAGRAM_SIZE + 1, 6 * MIN_DATAGRAM_SIZE);
	assert_int_equal(subject_stats(peer).connections, 0);
	peer_free(peer);
}

static void send_retry(struct peer *peer, struct span scid, struct span token, uint8_t damage)
{
	const struct cid *original = &peer->conn.original_dcid;
	const struct header header = { .type = PACKET_RETRY,
				       .version = WEFT_QUIC_V1,
				       .dcid = cid_span(&peer_subject_cid(peer, 0, 0)->cid),
				       .scid = scid,
				       .token = token };
	uint8_t data[PEER_MAX_DATAGRAM];
	struct writer out = writer_of(data, sizeof(data));

	header_write_long(&out, &header, 1);

	const size_t length = (size_t)(out.at - data);

	assert_true(
		retry_tag(WEFT_QUIC_V1, original->bytes, original->length, data, length, out.at));
	*out.at ^= damage;
	peer_post_datagram(peer, peer->via, (struct span){ data, length + TAG_LENGTH });
	peer_wait(peer);
}

/* A server that has sent a client one Retry, and has not answered its second attempt. */
static struct peer *retrying_server(void)
{
	struct peer *peer = peer_server("off", NULL);
	struct header initial;

	peer->loses = frame_bit(FRAME_CRYPTO);
	peer_begin(peer);
	peer_wait(peer);
	send_retry(peer, TEXT("new id"), TEXT("token"), 1);
	send_retry(peer, TEXT("new id"), TEXT(""), 0);
	send_retry(peer, cid_span(&peer->conn.original_dcid), TEXT("token"), 0);
	assert_int_equal(peer->datagrams_heard, 1);

	peer_forget(peer);
	peer->conn.keyed_dcid = cid_from(TEXT("new id"));
	send_retry(peer, TEXT("new id"), TEXT("token"), 0);
	assert_true(header_parse(peer->datagram, peer->datagram_length, 0, &initial));
	assert_true(span_equal(initial.dcid, TEXT("new id")) &&
		    span_equal(initial.token, TEXT("token")));
	assert_true(peer_await(peer, FRAME_CRYPTO)->number > 0);

	send_retry(peer, TEXT("third id"), TEXT("token"), 0);
	assert_int_equal(peer->datagrams_heard, 2);
	peer->loses = 0;
	return peer;
}

TEST(client_follows_one_sound_retry)
{
	struct peer *peer = retrying_server();

	peer->conn.retried = true;
	assert_true(subject_info(peer_finish(peer)).retried);
	peer_free(peer);
}

TEST(client_refuses_a_retry_that_the_server_does_not_confirm)
{
	struct peer *peer = retrying_server();

	SIM_AWAIT(peer->sim, peer->subject.closed);
	ASSERT_REFUSED(peer, TRANSPORT_PARAMETER_ERROR);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(retry_keeps_no_state_and_is_confirmed_by_tls),
		cmocka_unit_test(retry_token_holds_for_one_address_port_version_and_moment),
		cmocka_unit_test(new_token_holds_for_its_address_and_an_hour),
		cmocka_unit_test(token_holds_for_every_validated_path),
		WITH_SHARED_KEYS(retry_keeps_no_state_and_is_confirmed_by_tls),
		WITH_SHARED_KEYS(retry_token_holds_for_one_address_port_version_and_moment),
		WITH_SHARED_KEYS(new_token_holds_for_its_address_and_an_hour),
		WITH_SHARED_KEYS(token_holds_for_every_validated_path),
		WITH_SHARED_KEYS(tokens_hold_while_their_shared_key_is_listed),
		cmocka_unit_test(sealed_tokens_hold_after_keys_are_shared),
		cmocka_unit_test(unvalidated_client_gets_three_times_its_bytes),
		cmocka_unit_test(client_follows_one_sound_retry),
		cmocka_unit_test(client_refuses_a_retry_that_the_server_does_not_confirm),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
