/* Prints the nanoseconds of CPU time that the transport takes to answer an Initial packet with a
 * Retry. Receiving and sending are left out, so a real server takes longer. With "shared", it has
 * the keys of a service's `retry`. */
#include <err.h>
#include <stdio.h>
#include <time.h>

#include "base/address.h"
#include "quic/opening/token.h"

enum { PACKETS = 100000 };

static weft_endpoint *retrying_server(bool shares_keys)
{
	static const uint8_t KEYS[1][RETRY_KEY_LENGTH] = { { 1 } };
	const struct weft_tls_options tls = { .size = sizeof(tls), .server = true, .alpn = "h3" };
	struct weft_endpoint_options options = { .size = sizeof(options), .always_retry = true };
	weft_endpoint *endpoint;
	char why[200] = "cannot share the keys";

	if (weft_tls_new(&tls, &options.tls, why, sizeof(why)) ||
	    weft_endpoint_new(&options, &endpoint, why, sizeof(why)) ||
	    !token_share_keys(endpoint, KEYS, shares_keys))
		errx(1, "%s", why);
	return endpoint;
}

int main(int argc, char **argv)
{
	weft_endpoint *endpoint = retrying_server(argc > 1 && !strcmp(argv[1], "shared"));
	const struct header header = { PACKET_INITIAL, WEFT_QUIC_V1, span_of_text("first ID"),
				       .scid = span_of_text("its ID") };
	static uint8_t initial[MIN_DATAGRAM_SIZE], reply[MIN_DATAGRAM_SIZE];
	struct writer out = writer_of(initial, sizeof(initial));
	union weft_address local, remote;
	const struct weft_datagram datagram = { initial, sizeof(initial), &local, &remote, 0 };
	struct weft_train train = { .buffer = reply, .capacity = sizeof(reply), .max_count = 1 };
	struct weft_endpoint_stats stats = { .size = sizeof(stats) };

	header_write_long(&out, &header, 1);
	header_set_length(out.at, writer_left(&out));
	address_parse("192.0.2.1:443", &local);
	address_parse("198.51.100.1:50000", &remote);

	const clock_t start = clock();
	for (uint32_t i = 0; i < PACKETS; i++) {
		remote.v4.sin_addr.s_addr = htonl(0x64400000 + i);
		weft_endpoint_receive(endpoint, &datagram, 1);
		weft_endpoint_send(endpoint, &train, 1);
	}

	const double spent_ns = (double)(clock() - start) * 1e9 / CLOCKS_PER_SEC;
	weft_endpoint_get_stats(endpoint, &stats);
	if (stats.retries_sent != PACKETS)
		errx(1, "the packets were not answered with Retry");
	printf("%.2f\n", spent_ns / PACKETS);
	return 0;
}
