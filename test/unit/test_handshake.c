/* Two handshakes joined back to back. What they put on the wire is checked by the foreign peers
 * of test/interop; here are the rules that no well-behaved peer reaches. */
#include <stdlib.h>

#include "base/util.h"
#include "quic/tls/backend.h"
#include "quic/tls/credentials.h"
#include "quic/wire/errors.h"
#include "test/support/test.h"

struct buffer {
	uint8_t data[4096];
	size_t length;
};

struct side {
	struct handshake *handshake;
	struct handshake_failure failure;
	struct buffer output[LEVEL_EARLY];
	struct buffer peer_params;
	struct buffer ticket;
	struct secret secrets[LEVEL_EARLY + 1][2];
	bool has_secret[LEVEL_EARLY + 1][2];
	uint8_t params;
};

struct pair {
	struct side client;
	struct side server;
};

static bool append(struct buffer *buffer, const uint8_t *data, size_t length)
{
	assert_true(buffer->length + length <= sizeof(buffer->data));
	memcpy(buffer->data + buffer->length, data, length);
	buffer->length += length;
	return true;
}

static bool on_secret(void *owner, enum level level, enum direction direction,
		      const struct secret *secret)
{
	struct side *side = owner;

	assert_false(side->has_secret[level][direction]);
	side->secrets[level][direction] = *secret;
	return side->has_secret[level][direction] = true;
}

static bool on_output(void *owner, enum level level, const uint8_t *data, size_t length)
{
	return append(&((struct side *)owner)->output[level], data, length);
}

static bool on_peer_params(void *owner, const uint8_t *data, size_t length)
{
	return append(&((struct side *)owner)->peer_params, data, length);
}

static size_t on_local_params(void *owner, uint8_t data[MAX_PARAMS_LENGTH])
{
	data[0] = ((struct side *)owner)->params;
	return 1;
}

static void on_ticket(void *owner, const uint8_t *data, size_t length)
{
	append(&((struct side *)owner)->ticket, data, length);
}

static weft_tls *credentials(struct weft_tls_options options)
{
	weft_tls *tls;
	char why[256];

	options.size = sizeof(options);
	options.alpn = options.alpn ? options.alpn : "h3";
	if (weft_tls_new(&options, &tls, why, sizeof(why)))
		fail_msg("%s", why);
	return tls;
}

#define CLIENT(...) credentials((struct weft_tls_options){ .insecure = true, __VA_ARGS__ })
#define SERVER(...) credentials((struct weft_tls_options){ .server = true, __VA_ARGS__ })

static bool feed(struct side *side, enum level level, const void *data, size_t length)
{
	return handshake_feed(side->handshake, level, data, length, &side->failure);
}

/* Takes over both references. */
static struct pair *begin(weft_tls *client, weft_tls *server, const struct buffer *ticket,
			  uint64_t early_context)
{
	static const struct handshake_events events = { on_secret, on_output, on_peer_params,
							on_local_params, on_ticket };
	struct pair *pair = calloc(1, sizeof(*pair));

	assert_non_null(pair);
	pair->client.params = 'c';
	pair->server.params = 's';
	pair->client.handshake = handshake_new(&(struct handshake_options){
		client, &events, &pair->client, "localhost", ticket ? ticket->data : NULL,
		.ticket_length = ticket ? ticket->length : 0 });
	pair->server.handshake = handshake_new(&(struct handshake_options){
		server, &events, &pair->server, .early_context = early_context });
	weft_tls_free(client);
	weft_tls_free(server);
	assert_true(feed(&pair->client, LEVEL_INITIAL, NULL, 0));
	return pair;
}

static void end(struct pair *pair)
{
	handshake_free(pair->client.handshake);
	handshake_free(pair->server.handshake);
	free(pair);
}

static bool deliver(struct side *from, struct side *to, enum level level, size_t piece)
{
	const struct buffer sent = from->output[level];

	from->output[level].length = 0;
	for (size_t at = 0; at < sent.length; at += piece)
		if (!feed(to, level, sent.data + at, min_u64(piece, sent.length - at)))
			return false;
	return true;
}

static bool run_in_pieces(struct pair *pair, size_t piece)
{
	for (enum level level = 0; level < LEVEL_EARLY; level++)
		for (int round = 0; round < 2; round++)
			if (!deliver(&pair->client, &pair->server, level, piece) ||
			    !deliver(&pair->server, &pair->client, level, piece))
				return false;
	return handshake_complete(pair->client.handshake) &&
	       handshake_complete(pair->server.handshake);
}

static bool run(struct pair *pair)
{
	return run_in_pieces(pair, sizeof(struct buffer));
}

static struct buffer ticket_from(weft_tls *client, weft_tls *server)
{
	struct pair *pair = begin(client, server, NULL, 0);

	assert_true(run(pair));

	const struct buffer ticket = pair->client.ticket;

	assert_true(ticket.length);
	end(pair);
	return ticket;
}

static struct handshake_result resume(weft_tls *client, weft_tls *server,
				      const struct buffer *ticket, uint64_t early_context)
{
	struct pair *pair = begin(client, server, ticket, early_context);

	assert_true(run(pair));

	const struct handshake_result result = *handshake_result(pair->server.handshake);

	assert_int_equal(handshake_result(pair->client.handshake)->resumed, result.resumed);
	assert_int_equal(handshake_result(pair->client.handshake)->early_data, result.early_data);
	assert_int_equal(pair->server.has_secret[LEVEL_EARLY][DIRECTION_READ], result.early_data);
	end(pair);
	return result;
}

TEST(each_suite_agrees_on_secrets_however_the_bytes_are_cut)
{
	for (enum suite suite = 0; suite < SUITES; suite++) {
		struct pair *pair =
			begin(CLIENT(.cipher_suites = suite_info(suite)->name, .alpn = "a,b,c"),
			      SERVER(.alpn = "z,c,b"), NULL, 0);

		assert_true(run_in_pieces(pair, 1 + 100 * suite));
		for (enum level level = LEVEL_HANDSHAKE; level <= LEVEL_APPLICATION; level++)
			for (enum direction way = 0; way < 2; way++) {
				assert_true(pair->client.has_secret[level][way]);
				assert_int_equal(pair->client.secrets[level][way].suite, suite);
				assert_memory_equal(&pair->client.secrets[level][way],
						    &pair->server.secrets[level][!way],
						    sizeof(struct secret));
			}
		assert_memory_equal(pair->client.peer_params.data, "s", 2);
		assert_memory_equal(pair->server.peer_params.data, "c", 2);
		assert_string_equal(handshake_result(pair->client.handshake)->alpn, "c");
		assert_string_equal(handshake_result(pair->server.handshake)->server_name,
				    "localhost");
		end(pair);
	}
}

TEST(client_can_acknowledge_before_the_servers_flight_is_whole)
{
	struct pair *pair = begin(CLIENT(), SERVER(), NULL, 0);

	assert_true(deliver(&pair->client, &pair->server, LEVEL_INITIAL, 1000));
	assert_false(pair->server.has_secret[LEVEL_APPLICATION][DIRECTION_READ]);
	assert_true(deliver(&pair->server, &pair->client, LEVEL_INITIAL, 1000));
	assert_true(pair->client.has_secret[LEVEL_HANDSHAKE][DIRECTION_WRITE]);
	end(pair);
}

TEST(hello_retry_request_asks_for_parameters_once)
{
	weft_tls *server = SERVER();

	assert_true(SSL_CTX_set1_groups_list(server->context, "P-384"));

	struct pair *pair = begin(CLIENT(), server, NULL, 0);

	assert_true(run(pair));
	assert_memory_equal(pair->server.peer_params.data, "c", 2);
	end(pair);
}

static void expect_failure(struct pair *pair, const struct side *side, uint64_t code,
			   const char *words)
{
	assert_int_equal(side->failure.code, code);
	if (!strstr(side->failure.reason, words))
		fail_msg("\"%s\" lacks \"%s\"", side->failure.reason, words);
	end(pair);
}

TEST(untrusted_certificate_is_refused)
{
	struct pair *pair = begin(credentials((struct weft_tls_options){ 0 }), SERVER(), NULL, 0);

	assert_false(run(pair));
	expect_failure(pair, &pair->client, CRYPTO_ERROR + SSL_AD_UNKNOWN_CA, "self-signed");
}

TEST(protocol_in_common_is_required)
{
	struct pair *pair = begin(CLIENT(.alpn = "other"), SERVER(), NULL, 0);

	assert_false(run(pair));
	expect_failure(pair, &pair->server, CRYPTO_ERROR + SSL_AD_NO_APPLICATION_PROTOCOL,
		       "application protocol");

	weft_tls *server = SERVER();

	SSL_CTX_set_alpn_select_cb(server->context, NULL, NULL);
	pair = begin(CLIENT(), server, NULL, 0);
	assert_false(run(pair));
	expect_failure(pair, &pair->server, CRYPTO_ERROR + SSL_AD_NO_APPLICATION_PROTOCOL,
		       "was agreed");
}

/* Gives the extension that starts with these bytes a type that nobody knows. */
static struct pair *run_without_extension(const char *start, size_t length)
{
	struct pair *pair = begin(CLIENT(), SERVER(), NULL, 0);
	struct buffer *hello = &pair->client.output[LEVEL_INITIAL];
	uint8_t *extension = memmem(hello->data, hello->length, start, length);

	assert_non_null(extension);
	extension[0] = 0x7a;
	assert_false(run(pair));
	return pair;
}

TEST(client_hello_needs_alpn_and_transport_parameters)
{
	struct pair *pair = run_without_extension("\x00\x10\x00\x05\x00\x03\x02h3", 9);

	expect_failure(pair, &pair->server, CRYPTO_ERROR + SSL_AD_NO_APPLICATION_PROTOCOL,
		       "names no");
	pair = run_without_extension("\x00\x39\x00\x01\x63", 5);
	expect_failure(pair, &pair->server, CRYPTO_ERROR + SSL_AD_MISSING_EXTENSION, "parameters");
}

TEST(client_hello_with_a_session_id_is_refused)
{
	enum { SESSION_ID_AT = MESSAGE_HEADER_LENGTH + 2 + 32 };
	struct pair *pair = begin(CLIENT(), SERVER(), NULL, 0);
	struct buffer *hello = &pair->client.output[LEVEL_INITIAL];
	const size_t body = ++hello->length - MESSAGE_HEADER_LENGTH;

	memmove(hello->data + SESSION_ID_AT + 1, hello->data + SESSION_ID_AT,
		hello->length - SESSION_ID_AT);
	hello->data[SESSION_ID_AT] = 1;
	hello->data[2] = (uint8_t)(body >> 8);
	hello->data[3] = (uint8_t)body;
	assert_false(run(pair));
	expect_failure(pair, &pair->server, PROTOCOL_VIOLATION, "middlebox");
}

TEST(messages_are_bounded_and_end_with_their_level)
{
	struct pair *pair = begin(CLIENT(), SERVER(), NULL, 0);

	assert_false(feed(&pair->server, LEVEL_INITIAL, "\x01\x00\x40\x00", 4));
	expect_failure(pair, &pair->server, CRYPTO_BUFFER_EXCEEDED, "too long");

	pair = begin(CLIENT(), SERVER(), NULL, 0);
	pair->client.output[LEVEL_INITIAL].length++;
	assert_false(run(pair));
	expect_failure(pair, &pair->server, PROTOCOL_VIOLATION, "past a change of keys");
}

TEST(only_tickets_follow_the_handshake)
{
	static const uint8_t key_update[] = { SSL3_MT_KEY_UPDATE, 0, 0, 1, 0 };
	static const uint8_t request[] = { SSL3_MT_CERTIFICATE_REQUEST, 0, 0, 0 };
	struct pair *pair = begin(CLIENT(), SERVER(), NULL, 0);

	assert_true(run(pair));
	assert_false(feed(&pair->server, LEVEL_APPLICATION, key_update, sizeof(key_update)));
	assert_int_equal(pair->server.failure.code, 0x10a);
	assert_false(feed(&pair->client, LEVEL_APPLICATION, key_update, sizeof(key_update)));
	expect_failure(pair, &pair->client, 0x10a, "other than a ticket");

	pair = begin(CLIENT(), SERVER(), NULL, 0);
	assert_true(run(pair));
	assert_false(feed(&pair->client, LEVEL_APPLICATION, request, sizeof(request)));
	expect_failure(pair, &pair->client, PROTOCOL_VIOLATION, "requested");
}

static const uint8_t shared[2][WEFT_SECRET_LENGTH] = { "newer", "older" };

#define TIER_SERVER(first, count, ...) \
	SERVER(.secrets = shared + (first), .secret_count = (count), __VA_ARGS__)

TEST(tickets_work_wherever_their_secret_is_listed)
{
	const struct buffer ticket = ticket_from(CLIENT(), TIER_SERVER(1, 1, ));
	struct buffer garbled = ticket;

	garbled.data[0] ^= 1;
	assert_true(resume(CLIENT(), TIER_SERVER(0, 2, ), &ticket, 0).resumed);
	assert_false(resume(CLIENT(), TIER_SERVER(0, 1, ), &ticket, 0).resumed);
	assert_false(resume(CLIENT(), TIER_SERVER(0, 2, ), &garbled, 0).resumed);
}

TEST(unverified_session_does_not_let_a_careful_client_skip_the_certificate)
{
	const struct buffer ticket = ticket_from(CLIENT(), TIER_SERVER(0, 1, ));
	struct pair *pair =
		begin(credentials((struct weft_tls_options){ 0 }), TIER_SERVER(0, 1, ), &ticket, 0);

	assert_false(run(pair));
	expect_failure(pair, &pair->client, CRYPTO_ERROR + SSL_AD_UNKNOWN_CA, "refused");
}

TEST(early_data_is_accepted_once_by_its_issuer_if_the_back_end_has_it)
{
	weft_tls *client = CLIENT(.early_data = true);
	weft_tls *server = TIER_SERVER(0, 1, .early_data = true);
	const struct buffer ticket =
		ticket_from(credentials_hold(client), credentials_hold(server));
	const struct {
		weft_tls *server;
		uint64_t context;
		bool accepted;
	} attempts[] = {
		{ TIER_SERVER(0, 1, .early_data = true), 0, false },
		{ credentials_hold(server), 1, false },
		{ credentials_hold(server), 0, BACKEND_IS_NATIVE },
		{ server, 0, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(attempts); i++) {
		const struct handshake_result result = resume(
			credentials_hold(client), attempts[i].server, &ticket, attempts[i].context);

		assert_true(result.resumed);
		assert_int_equal(result.early_data, attempts[i].accepted);
	}
	weft_tls_free(client);
}

TEST(tokens_open_wherever_their_secret_is_listed)
{
	weft_tls *servers[] = { TIER_SERVER(1, 1, ), TIER_SERVER(0, 2, ), TIER_SERVER(0, 1, ) };
	uint8_t token[3 + TOKEN_OVERHEAD];
	uint8_t plain[sizeof(token)];

	assert_int_equal(credentials_seal_token(servers[0], (const uint8_t *)"abc", 3, token),
			 sizeof(token));
	assert_int_equal(credentials_open_token(servers[1], token, sizeof(token), plain), 3);
	assert_memory_equal(plain, "abc", 3);
	assert_int_equal(credentials_open_token(servers[2], token, sizeof(token), plain), 0);
	for (size_t i = 0; i < sizeof(token); i++) {
		assert_int_equal(credentials_open_token(servers[0], token, i, plain), 0);
		token[i] ^= 1;
		assert_int_equal(credentials_open_token(servers[0], token, sizeof(token), plain),
				 0);
		token[i] ^= 1;
	}
	for (size_t i = 0; i < ARRAY_SIZE(servers); i++)
		weft_tls_free(servers[i]);
}

TEST(bad_options_name_their_cause)
{
	static const struct weft_certificate absent = { "/none/chain", "/none/key" };
	static const struct weft_certificate empty = { "/dev/null", "/dev/null" };
	static const struct {
		struct weft_tls_options options;
		const char *words;
	} cases[] = {
		{ { .alpn = NULL }, "alpn must list" },
		{ { .alpn = "a,,b" }, "alpn must list" },
		{ { .alpn = "a", .cipher_suites = "TLS_AES_128_CCM_SHA256" }, "suites that QUIC" },
		{ { .alpn = "a", .cipher_suites = "" }, "suites that QUIC" },
		{ { .alpn = "a", .ca_file = "/none/ca" }, "/none/ca: No such file" },
		{ { .alpn = "a", .keylog_file = "/none/log" }, "/none/log: No such file" },
		{ { .alpn = "a", .secret_count = 9 }, "9 secrets" },
		{ { .alpn = "a", .server = true, .certificates = &absent, .certificate_count = 1 },
		  "/none/chain: No such file" },
		{ { .alpn = "a", .server = true, .certificates = &empty, .certificate_count = 1 },
		  "a certificate from /dev/null: it is empty" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct weft_tls_options options = cases[i].options;
		weft_tls *tls;
		char why[256];

		options.size = sizeof(options);
		assert_int_equal(weft_tls_new(&options, &tls, why, sizeof(why)), WEFT_ERR_TLS);
		if (!strstr(why, cases[i].words))
			fail_msg("\"%s\" lacks \"%s\"", why, cases[i].words);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_suite_agrees_on_secrets_however_the_bytes_are_cut),
		cmocka_unit_test(client_can_acknowledge_before_the_servers_flight_is_whole),
		cmocka_unit_test(hello_retry_request_asks_for_parameters_once),
		cmocka_unit_test(untrusted_certificate_is_refused),
		cmocka_unit_test(protocol_in_common_is_required),
		cmocka_unit_test(client_hello_needs_alpn_and_transport_parameters),
		cmocka_unit_test(client_hello_with_a_session_id_is_refused),
		cmocka_unit_test(messages_are_bounded_and_end_with_their_level),
		cmocka_unit_test(only_tickets_follow_the_handshake),
		cmocka_unit_test(tickets_work_wherever_their_secret_is_listed),
		cmocka_unit_test(
			unverified_session_does_not_let_a_careful_client_skip_the_certificate),
		cmocka_unit_test(early_data_is_accepted_once_by_its_issuer_if_the_back_end_has_it),
		cmocka_unit_test(tokens_open_wherever_their_secret_is_listed),
		cmocka_unit_test(bad_options_name_their_cause),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
