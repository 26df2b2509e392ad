/* The streams and their flow control (RFC 9000 sections 2 to 4), as a server and with no
 * connection around them. */
#include <string.h>

#include "quic/stream/stream.h"
#include "test/support/test.h"

#define FRAME(kind, ...) (&(struct frame){ .type = FRAME_##kind, __VA_ARGS__ })
#define TEXT(text) ((struct span){ (const uint8_t *)(text), sizeof(text) - 1 })

enum { RTT_US = 1000, CLIENT_UNI = 2, SERVER_BIDI = 1, SERVER_UNI = 3 };

static const struct limits limits = {
	.initial_max_data = 12,
	.initial_max_stream_data_bidi_local = 8,
	.initial_max_stream_data_bidi_remote = 8,
	.initial_max_stream_data_uni = 8,
	.initial_max_streams_bidi = 2,
	.initial_max_streams_uni = 2,
};

static struct sources sources;
static struct holding holding;
static struct budget budget = { .sources = &sources };
static struct account account = { .budget = &budget, .holding = &holding };
static struct streams streams;
static struct stream_outcome outcome;

static int set_up(void **state __attribute__((unused)))
{
	streams_init(&streams, &(struct streams_config){ .account = &account,
							 .local = &limits,
							 .peer = &limits,
							 .max_stream_window = 16,
							 .max_connection_window = 24,
							 .server = true });
	return !streams_apply_limits(&streams);
}

/* Fails the test if anything stays on the account. */
static int tear_down(void **state __attribute__((unused)))
{
	streams_free(&streams);
	return account.used != 0;
}

static bool receive(const struct frame *frame)
{
	return frame->type == FRAME_STREAM ? streams_on_data(&streams, frame, &outcome)
					   : streams_on_control(&streams, frame, &outcome);
}

static void expect_error(const struct frame *frame, enum transport_error error)
{
	assert_false(receive(frame));
	assert_int_equal(outcome.error, error);
	assert_non_null(outcome.reason);
}

static void expect_delivery(const char *text, bool fin)
{
	assert_int_equal(outcome.event, STREAM_EVENT_DATA);
	assert_int_equal(outcome.data.length, strlen(text));
	assert_memory_equal(outcome.data.data, text, strlen(text));
	assert_int_equal(outcome.fin, fin);
}

static struct sent_frame expect_control(enum frame_type type, uint64_t value)
{
	struct frame frame;

	assert_true(streams_peek_control(&streams, &frame));
	assert_int_equal(frame.type, type);
	assert_int_equal(frame_value(&frame), value);
	streams_pop_control(&streams);
	return (struct sent_frame){ .type = (uint8_t)type, .id = frame.stream_id, .value = value };
}

/* Sends the next STREAM frame, in a packet with so much room for data. */
static struct sent_frame expect_data(uint32_t room, const char *text)
{
	struct stream *stream = streams_next_sender(&streams, NULL, true);
	char data[16] = "";

	assert_non_null(stream);

	struct sent_frame frame = streams_peek_data(&streams, stream);

	frame.fin &= frame.length <= room;
	frame.length = (uint32_t)min_u64(frame.length, room);
	streams_pop_data(&streams, stream, &frame, (uint8_t *)data);
	assert_string_equal(data, text);
	return frame;
}

static struct stream *open_with(const char *text, bool fin)
{
	uint64_t id;

	assert_int_equal(streams_open(&streams, STREAM_UNI, &id), 0);

	struct stream *stream = streams_find(&streams, id);

	assert_int_equal(streams_write(&streams, stream, (const uint8_t *)text, strlen(text), fin),
			 0);
	return stream;
}

TEST(data_is_delivered_once_and_in_order)
{
	assert_true(receive(FRAME(STREAM, .offset = 3, .bytes = TEXT("def"), .fin = true)));
	assert_int_equal(outcome.event, STREAM_EVENT_NONE);
	assert_false(streams_next_data(&streams, &outcome));
	assert_true(receive(FRAME(STREAM, .bytes = TEXT("abc"))));
	expect_delivery("abc", false);
	assert_true(streams_next_data(&streams, &outcome));
	expect_delivery("def", true);
	assert_false(streams_next_data(&streams, &outcome));
	assert_true(receive(FRAME(STREAM, .bytes = TEXT("abc"))));
	assert_int_equal(outcome.event, STREAM_EVENT_NONE);
}

TEST(frame_that_breaks_a_rule_is_a_connection_error)
{
	expect_error(FRAME(STREAM, .stream_id = 8), STREAM_LIMIT_ERROR);
	expect_error(FRAME(STREAM, .stream_id = SERVER_BIDI), STREAM_STATE_ERROR);
	expect_error(FRAME(STOP_SENDING, .stream_id = CLIENT_UNI), STREAM_STATE_ERROR);
	expect_error(FRAME(STREAM_DATA_BLOCKED, .stream_id = SERVER_UNI), STREAM_STATE_ERROR);
	expect_error(FRAME(MAX_STREAMS_UNI, .limit = MAX_STREAM_COUNT + 1), FRAME_ENCODING_ERROR);
	expect_error(FRAME(STREAMS_BLOCKED_UNI, .limit = MAX_STREAM_COUNT + 1),
		     FRAME_ENCODING_ERROR);
	expect_error(FRAME(STREAM, .offset = 9), FLOW_CONTROL_ERROR);
	assert_true(receive(FRAME(STREAM, .offset = 8, .fin = true)));
	expect_error(FRAME(RESET_STREAM, .offset = 7), FINAL_SIZE_ERROR);
	expect_error(FRAME(STREAM, .stream_id = 4, .offset = 5), FLOW_CONTROL_ERROR);
}

TEST(stream_that_finds_no_room_is_refused_without_an_error)
{
	account_resize(&account, 0, ACCOUNT_RESERVE);
	assert_false(receive(FRAME(STREAM, .bytes = TEXT("a"))));
	assert_int_equal(outcome.error, NO_ERROR);
	account_resize(&account, ACCOUNT_RESERVE, 0);
	assert_true(receive(FRAME(STREAM, .bytes = TEXT("a"))));
	expect_delivery("a", false);
}

TEST(consumed_data_earns_credit_and_only_the_newest_limit_is_sent_again)
{
	assert_true(receive(FRAME(STREAM, .bytes = TEXT("abcdefgh"))));

	struct stream *stream = outcome.stream;

	assert_false(streams_credit_is_due(&streams, stream));
	assert_int_equal(streams_consume(&streams, stream, 9), WEFT_ERR_INVALID);
	assert_int_equal(streams_consume(&streams, stream, 2), 0);
	assert_true(streams_credit_is_due(&streams, stream));
	streams_grant_credit(&streams, stream, RTT_US, 1);
	assert_true(streams_take_changed(&streams));
	assert_false(streams_take_changed(&streams));
	expect_control(FRAME_MAX_DATA, 2 + 24);

	const struct sent_frame older = expect_control(FRAME_MAX_STREAM_DATA, 2 + 16);

	assert_int_equal(streams_consume(&streams, stream, 4), 0);
	streams_grant_credit(&streams, stream, RTT_US, 2);

	const struct sent_frame newer = expect_control(FRAME_MAX_STREAM_DATA, 6 + 16);

	streams_on_control_lost(&streams, &older);
	assert_false(streams_have_control(&streams));
	streams_on_control_lost(&streams, &newer);
	expect_control(FRAME_MAX_STREAM_DATA, 6 + 16);
}

TEST(reset_stream_is_credited_and_replaced)
{
	assert_true(
		receive(FRAME(RESET_STREAM, .stream_id = CLIENT_UNI + 4, .offset = 8, .code = 7)));
	assert_int_equal(outcome.event, STREAM_EVENT_RESET);
	assert_int_equal(outcome.code, 7);
	assert_ptr_equal(streams_next_eventful(&streams), outcome.stream);
	assert_true(stream_is_closed(outcome.stream));
	streams_remove(&streams, outcome.stream);
	streams_grant_credit(&streams, NULL, RTT_US, 1);
	streams_grant_streams(&streams);
	expect_control(FRAME_MAX_DATA, 8 + 24);
	expect_control(FRAME_MAX_STREAMS_UNI, 3);
	assert_true(receive(FRAME(STREAM, .stream_id = CLIENT_UNI + 4)));
	assert_null(outcome.stream);
}

TEST(sender_stops_at_each_limit_and_says_so)
{
	uint64_t id;

	open_with("abcdefghij", false);
	open_with("ABCDEF", false);
	assert_int_equal(streams_open(&streams, STREAM_UNI, &id), WEFT_ERR_BLOCKED);
	expect_data(15, "abcdefgh");
	expect_data(15, "ABCD");
	assert_true(streams_are_blocked(&streams));
	assert_null(streams_next_sender(&streams, NULL, true));
	expect_control(FRAME_DATA_BLOCKED, 12);
	expect_control(FRAME_STREAMS_BLOCKED_UNI, 2);
	expect_control(FRAME_STREAM_DATA_BLOCKED, 8);
	assert_true(receive(FRAME(MAX_DATA, .limit = 100)));
	expect_data(15, "EF");
	assert_true(receive(FRAME(MAX_STREAM_DATA, .stream_id = SERVER_UNI, .limit = 100)));
	expect_data(15, "ij");
	assert_true(receive(FRAME(MAX_STREAMS_UNI, .limit = 3)));
	assert_int_equal(outcome.event, STREAM_EVENT_MORE_STREAMS);
	assert_int_equal(streams_open(&streams, STREAM_UNI, &id), 0);
}

TEST(streams_take_turns_and_lost_data_goes_first)
{
	const struct stream *first = open_with("abcd", false);
	const struct stream *second = open_with("ABCD", false);

	expect_data(2, "ab");
	streams_rotate(&streams);

	const struct sent_frame lost = expect_data(2, "AB");

	streams_rotate(&streams);
	assert_true(streams_on_data_lost(&streams, &lost));
	assert_ptr_equal(streams_next_sender(&streams, second, true), first);
	assert_null(streams_next_sender(&streams, second, false));
	expect_data(15, "AB");
	expect_data(15, "cd");
	assert_int_equal(streams.resent, 2);
}

TEST(data_is_released_in_order_and_the_acknowledged_fin_closes_the_stream)
{
	struct stream *stream = open_with("abcd", true);
	const struct sent_frame head = expect_data(2, "ab");
	const struct sent_frame tail = expect_data(2, "cd");

	assert_true(tail.fin);
	assert_true(streams_on_data_acked(&streams, &tail));
	assert_null(streams_next_eventful(&streams));
	assert_false(streams_may_copy(&streams, &tail));
	assert_true(streams_may_copy(&streams, &head));
	assert_true(streams_on_data_acked(&streams, &head));
	assert_ptr_equal(streams_next_eventful(&streams), stream);
	assert_int_equal(streams_release_acked(&streams, stream), 4);
	assert_true(stream_is_closed(stream));
}

TEST(stop_sending_resets_the_stream_at_what_was_sent)
{
	const struct stream *stream = open_with("abcd", false);

	expect_data(3, "abc");
	assert_true(receive(FRAME(STOP_SENDING, .stream_id = SERVER_UNI, .code = 5)));
	assert_int_equal(outcome.event, STREAM_EVENT_STOPPED);
	assert_int_equal(outcome.code, 5);
	assert_false(streams_have_data(&streams));

	const struct sent_frame reset = expect_control(FRAME_RESET_STREAM, 3);

	assert_false(stream_is_closed(stream));
	streams_on_reset_acked(&streams, &reset);
	assert_true(stream_is_closed(stream));
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		CASE(data_is_delivered_once_and_in_order),
		CASE(frame_that_breaks_a_rule_is_a_connection_error),
		CASE(stream_that_finds_no_room_is_refused_without_an_error),
		CASE(consumed_data_earns_credit_and_only_the_newest_limit_is_sent_again),
		CASE(reset_stream_is_credited_and_replaced),
		CASE(sender_stops_at_each_limit_and_says_so),
		CASE(streams_take_turns_and_lost_data_goes_first),
		CASE(data_is_released_in_order_and_the_acknowledged_fin_closes_the_stream),
		CASE(stop_sending_resets_the_stream_at_what_was_sent),
	};

	if (!sources_join(&sources, &holding, NULL))
		return 1;
	return cmocka_run_group_tests(tests, NULL, NULL);
}
