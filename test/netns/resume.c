/* A program of libweft's users, which keeps its TLS session in a file. It connects, prints whether
 * it resumed, stores the session that it is given, and ends.
 *
 *   resume SERVER_IP CA_FILE LOCAL_IP SESSION_FILE
 */
#include <stdio.h>

#include "examples/sockets.h"

enum { MAX_SESSION_SIZE = 16384 };

struct client {
	const char *session_file;
	bool stored;
};

static void on_session(weft_conn *conn, const uint8_t *data, size_t length)
{
	struct client *client = weft_conn_user(conn);
	FILE *file = fopen(client->session_file, "w");

	if (!file || fwrite(data, length, 1, file) != 1 || fclose(file))
		die(client->session_file, "cannot write");
	client->stored = true;
}

static void on_closed(weft_conn *conn, const struct weft_close *close)
{
	const struct client *client = weft_conn_user(conn);

	if (!client->stored)
		die("the connection ended early", close->reason);
}

static size_t read_session(const char *path, uint8_t session[MAX_SESSION_SIZE])
{
	FILE *file = fopen(path, "r");

	if (!file)
		return 0;

	const size_t length = fread(session, 1, MAX_SESSION_SIZE, file);

	fclose(file);
	return length;
}

int main(int argc, char **argv)
{
	if (argc != 5)
		die("usage", "resume SERVER_IP CA_FILE LOCAL_IP SESSION_FILE");

	const struct weft_tls_options tls = { .size = sizeof(tls),
					      .alpn = "h3",
					      .ca_file = argv[2] };
	const struct weft_callbacks callbacks = { .size = sizeof(callbacks),
						  .session = on_session,
						  .closed = on_closed };
	struct weft_endpoint_options options = { .size = sizeof(options), .callbacks = &callbacks };
	struct weft_conn_info info = { .size = sizeof(info) };
	struct client client = { .session_file = argv[4] };
	struct sockets sockets = { 0 };
	uint8_t session[MAX_SESSION_SIZE];
	const size_t session_length = read_session(client.session_file, session);
	weft_endpoint *endpoint;
	weft_conn *conn;
	char why[256];

	if (weft_tls_new(&tls, &options.tls, why, sizeof(why)) ||
	    weft_endpoint_new(&options, &endpoint, why, sizeof(why)))
		die("cannot start", why);
	sockets_add(&sockets, parse_address(argv[3], "0"));

	const struct weft_connect_options target = {
		.size = sizeof(target),
		.server_name = argv[1],
		.local = sockets.addresses[0],
		.remote = parse_address(argv[1], "443"),
		.session = session_length ? session : NULL,
		.session_length = session_length,
		.user = &client,
	};
	const int error = weft_connect(endpoint, &target, now_us(), &conn);

	if (error)
		die("cannot connect", weft_strerror(error));
	while (!client.stored)
		sockets_turn(&sockets, endpoint);
	weft_conn_get_info(conn, &info);
	puts(info.resumed ? "resumed" : "new");
	weft_endpoint_free(endpoint);
	weft_tls_free(options.tls);
	return 0;
}
