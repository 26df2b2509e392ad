/* The binary parsers. Each gets every input, and what it accepts must survive being written and
 * read again. */
#include "base/address.h"
#include "net/frame.h"
#include "quic/endpoint.h"
#include "quic/opening/session.h"
#include "quic/opening/token.h"
#include "test/fuzz/fuzz.h"
#include "test/sim/entropy.h"

enum { MAX_INPUT_BYTES = 4096 };

static bool lies_within(struct span part, struct span whole)
{
	return !part.length ||
	       (part.data >= whole.data && part.data + part.length <= whole.data + whole.length);
}

static void fuzz_headers(struct span input)
{
	struct header header;

	while (header_parse(input.data, input.length, input.length % (WEFT_MAX_CID_LENGTH + 1),
			    &header)) {
		REQUIRE(header.length && header.length <= input.length);
		REQUIRE(header.number_offset <= header.length);
		REQUIRE(lies_within(header.dcid, input) && lies_within(header.scid, input) &&
			lies_within(header.token, input));
		input = (struct span){ input.data + header.length, input.length - header.length };
	}
}

static void rewrite_frame(const struct frame_format *dialect, struct frame frame)
{
	struct ack_walk walk =
		frame.ack.encoded.length ? ack_walk_of(&frame.ack) : (struct ack_walk){ 0 };
	struct ranges ranges = { 0 };
	uint8_t bytes[2 * MAX_INPUT_BYTES];
	struct writer out = writer_of(bytes, sizeof(bytes));
	struct frame again;

	for (struct range range; ack_next_range(&walk, &range);) {
		REQUIRE(range.start < range.end && range.end <= frame.ack.largest + 1);
		REQUIRE(ranges_add(&ranges, range.start, range.end));
		REQUIRE(ranges.count == ++frame.ack.range_count);
	}
	frame.ack.ranges = &ranges;
	REQUIRE(frame_write(&out, frame.multipath ? dialect : NULL, &frame));
	ranges_free(&ranges);

	struct reader in = reader_of(bytes, (size_t)(out.at - bytes));

	REQUIRE(frame_read(&in, dialect, &again) && !reader_left(&in));
	REQUIRE(again.type == frame.type && again.fin == frame.fin);
	REQUIRE(!memcmp(again.integers, frame.integers, sizeof(frame.integers)));
	REQUIRE(span_equal(again.bytes, frame.bytes) && again.ack.largest == frame.ack.largest);
}

static void fuzz_frames(struct span input)
{
	static const struct dialect *const dialects[] = {
		&dialect_plain,	   &dialect_draft_21, &dialect_draft_18,
		&dialect_draft_07, &dialect_explicit,
	};
	struct frame frame;

	for (size_t i = 0; i < ARRAY_SIZE(dialects); i++) {
		struct reader in = reader_of(input.data, input.length);

		while (reader_left(&in) && frame_read(&in, dialects[i]->frames, &frame)) {
			REQUIRE(lies_within(frame.bytes, input));
			rewrite_frame(dialects[i]->frames, frame);
		}
	}
}

/* Returns the length of what the parameters encode to, or -1 if they are refused. */
static ptrdiff_t recode_params(struct span input, bool from_server,
			       uint8_t bytes[2 * MAX_INPUT_BYTES])
{
	struct params params = { .limits = limits_default() };
	struct writer out = writer_of(bytes, 2 * MAX_INPUT_BYTES);

	params_add_flag(&params, dialect_draft_21.param_ids[0]);
	if (params_decode(input, from_server, &params))
		return -1;
	params_encode(&out, &params);
	REQUIRE(!out.failed);
	return out.at - bytes;
}

static void fuzz_params(struct span input, bool from_server)
{
	uint8_t first[2 * MAX_INPUT_BYTES];
	uint8_t second[2 * MAX_INPUT_BYTES];
	const ptrdiff_t length = recode_params(input, from_server, first);

	if (length < 0)
		return;
	REQUIRE(recode_params((struct span){ first, (size_t)length }, from_server, second) ==
		length);
	REQUIRE(!memcmp(first, second, (size_t)length));
}

/* The input is never a token itself. Sealed, it reaches the code behind the seal. */
static void fuzz_tokens(struct span input)
{
	static weft_endpoint endpoint;
	const union weft_address client = address_from_ip((const uint8_t[]){ 192, 0, 2, 9 }, 4, 9);
	struct header initial = { .version = WEFT_QUIC_V1, .token = input };
	uint8_t plain[MAX_TOKEN_LENGTH - TOKEN_OVERHEAD];
	uint8_t token[MAX_TOKEN_LENGTH];
	struct writer out = writer_of(plain, sizeof(plain));
	struct cid original = { 0 };

	if (!endpoint.tls) {
		sim_entropy_seed(1);
		endpoint.tls = sim_credentials(true);
	}
	REQUIRE(token_check(&endpoint, &client, &initial, &original) == TOKEN_NONE);

	/* Of any kind, with a version and a time that hold, and half the time an address too. */
	write_uint(&out, input.length % 3, 1);
	write_uint(&out, initial.version, 4);
	write_uint(&out, credentials_wall_time_s(), 8);
	if (input.length % 2) {
		write_cid(&out, (struct span){ (const uint8_t *)&client.v4.sin_addr, 4 });
		write_uint(&out, address_port(&client), 2);
	}
	write_bytes(&out, input.data, min_u64(input.length, writer_left(&out)));
	initial.token =
		(struct span){ token, credentials_seal_token(endpoint.tls, plain,
							     (size_t)(out.at - plain), token) };
	token_check(&endpoint, &client, &initial, &original);
	REQUIRE(original.length <= WEFT_MAX_CID_LENGTH);
}

static void fuzz_session(struct span input)
{
	struct resumption resumption;

	if (session_read(input, "a", &resumption))
		REQUIRE(lies_within(resumption.ticket, input) &&
			lies_within(resumption.token, input));
}

static void fuzz_link_layer(struct span input,
			    bool (*parse)(uint8_t *, size_t, struct parsed_frame *))
{
	uint8_t *copy = copy_exactly(input.data, input.length, 0);
	struct parsed_frame parsed;

	if (parse(copy, input.length, &parsed)) {
		REQUIRE(lies_within((struct span){ parsed.datagram.data, parsed.datagram.length },
				    (struct span){ copy, input.length }));
		REQUIRE(address_is_set(&parsed.remote) &&
			parsed.local.any.sa_family == parsed.remote.any.sa_family);
	}
	free(copy);
}

/* A sound frame around the input, with two bytes of its headers changed as the input says. */
static void fuzz_near_frame(struct span input)
{
	static const uint8_t ips[2][16] = { { 32, 1, 13, 184 }, { 32, 1, 13, 185 } };
	struct reader in = reader_of(input.data, input.length);
	const size_t ip_length = read_uint(&in, 1) & 1 ? 16 : 4;
	const struct weft_train train = { .local = address_from_ip(ips[0], ip_length, 443),
					  .remote = address_from_ip(ips[1], ip_length, 9) };
	uint8_t bytes[FRAME_MAX_HEADERS + MAX_INPUT_BYTES];
	uint8_t *payload = memcpy(bytes + FRAME_MAX_HEADERS, input.data, input.length);
	uint8_t *frame = frame_wrap(payload, input.length, &train, &(struct frame_macs){ 0 });
	const size_t headers = (size_t)(payload - frame);
	struct parsed_frame parsed;

	REQUIRE(!input.length ||
		(frame_parse(frame, headers + input.length, &parsed) &&
		 parsed.datagram.data == payload && parsed.datagram.length == input.length));
	for (int i = 0; i < 2; i++) {
		const size_t at = read_uint(&in, 1) % headers;

		frame[at] ^= (uint8_t)read_uint(&in, 1);
	}
	fuzz_link_layer(
		(struct span){ frame, sub_or_zero(headers + input.length, read_uint(&in, 1)) },
		frame_parse);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct span input = { data, min_u64(size, MAX_INPUT_BYTES) };

	fuzz_headers(input);
	fuzz_frames(input);
	fuzz_params(input, false);
	fuzz_params(input, true);
	fuzz_tokens(input);
	fuzz_session(input);
	fuzz_link_layer(input, frame_parse);
	fuzz_link_layer(input, frame_parse_ip);
	fuzz_near_frame(input);
	return 0;
}
