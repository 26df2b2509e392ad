#include "http/client/agent.h"

#include <inttypes.h>
#include <netdb.h>
#include <signal.h>
#include <sys/eventfd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "quic/wire/errors.h"

static int signal_fd = -1;

static void on_signal(int number)
{
	const int cause = errno;

	(void)number;
	eventfd_write(signal_fd, 1);
	errno = cause;
}

static void on_interrupt(struct loop_watch *watch, uint32_t events)
{
	struct agent *agent = CONTAINER_OF(watch, struct agent, signals);

	(void)events;
	agent->interrupted = true;
	loop_unwatch(agent->loop, watch);
}

/* The signals are not blocked, so that they also end a call that waits for a terminal or a FIFO. */
static bool watch_signals(struct agent *agent, struct error *error)
{
	const struct sigaction action = { .sa_handler = on_signal };

	signal_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	agent->signals.ready = on_interrupt;
	if (signal_fd < 0 || !loop_watch(agent->loop, &agent->signals, signal_fd, EPOLLIN))
		return fail_errno(error, "cannot watch for signals");
	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	return true;
}

static bool open_client(struct agent *agent, struct error *error)
{
	struct weft_tls_options tls = agent->options->tls;
	struct client_options client = agent->options->client;
	const char *keylog = getenv("SSLKEYLOGFILE");

	tls.size = sizeof(tls);
	tls.alpn = "h3";
	tls.keylog_file = keylog && *keylog ? keylog : NULL;
	client.endpoint.size = sizeof(client.endpoint);
	client.endpoint.max_paths = MAX_LINKS;
	if (weft_tls_new(&tls, &client.endpoint.tls, error->text, sizeof(error->text)))
		return false;
	agent->client = client_new(agent->loop, &client, error);
	weft_tls_free(client.endpoint.tls);
	return agent->client;
}

bool agent_open(struct agent *agent, const struct agent_options *options,
		const struct h3_handler *handler, struct error *error)
{
	*agent = (struct agent){ .options = options, .loop = loop_new(error) };
	if (!h3_pool_init(&agent->pool, handler, false, 256 * MIB))
		return fail_errno(error, "cannot start");
	return agent->loop && watch_signals(agent, error) && open_client(agent, error) &&
	       (agent->netlink = netlink_open(error));
}

void agent_close(struct agent *agent)
{
	client_free(agent->client);
	if (agent->netlink)
		netlink_close(agent->netlink);
	h3_pool_destroy(&agent->pool);
	loop_free(agent->loop);
	close_fd(&signal_fd);
}

bool agent_resolve(struct agent *agent, struct error *error)
{
	const struct addrinfo hints = { .ai_socktype = SOCK_DGRAM, .ai_flags = AI_NUMERICSERV };
	const struct url *url = agent->options->url;
	struct addrinfo *answers;
	const int result = getaddrinfo(url->host, url->port, &hints, &answers);

	if (result)
		return fail(error, "cannot find %s: %s", url->host, gai_strerror(result));
	for (const struct addrinfo *answer = answers; answer && agent->remote_count < MAX_REMOTES;
	     answer = answer->ai_next)
		if (answer->ai_addrlen <= sizeof(agent->remotes[0]))
			memcpy(&agent->remotes[agent->remote_count++], answer->ai_addr,
			       answer->ai_addrlen);
	freeaddrinfo(answers);
	return true;
}

bool agent_bind(struct agent *agent, const struct link *link, union weft_address *local,
		struct error *error)
{
	*local = link->address;
	return client_bind(agent->client, local, *link->interface ? link->interface : NULL, error);
}

weft_conn *agent_connect(struct agent *agent, const union weft_address *local,
			 const union weft_address *remote, struct h3_session *session,
			 struct error *error)
{
	const struct weft_connect_options options = { .size = sizeof(options),
						      .server_name = agent->options->url->host,
						      .local = *local,
						      .remote = *remote,
						      .user = session };
	weft_conn *conn;
	const int result =
		weft_connect(client_endpoint(agent->client), &options, clock_now_us(), &conn);

	if (!result)
		return conn;
	fail(error, "%s", weft_strerror(result));
	return NULL;
}

void agent_pseudo_fields(const struct url *url, const char *method,
			 struct field fields[REQUEST_PSEUDO_FIELDS])
{
	fields[0] = (struct field){ ":method", method };
	fields[1] = (struct field){ ":scheme", "https" };
	fields[2] = (struct field){ ":authority", url->authority };
	fields[3] = (struct field){ ":path", url->target };
}

unsigned agent_status(const struct h3_stream *stream)
{
	const char *status = fields_get(&stream->fields, ":status");

	return status ? (unsigned)strtoul(status, NULL, 10) : 0;
}

bool agent_fail_unlinked(const struct agent *agent, struct error *error)
{
	const struct address_text remote = address_format_ip(&agent->remotes[0]);

	if (!agent->options->links.count)
		return fail(error, "there is no route to %s", remote.text);
	return fail(
		error,
		"cannot reach %s by --path: it takes an IPv%d address or an interface of this host that is up",
		remote.text, address_is_v6(&agent->remotes[0]) ? 6 : 4);
}

bool agent_fail_closed(const struct weft_close *close, struct error *error)
{
	switch (close->cause) {
	case WEFT_CLOSE_PEER:
		if (!close->application && close->code == CONNECTION_REFUSED)
			return fail(
				error,
				"the server refused the connection (code 0x2): it may be full, so try later");
		if (!close->application && close->code == INVALID_TOKEN)
			return fail(
				error,
				"the server refused its Retry token (code 0xb): the key may have changed, so try again");
		return fail(error, "the server closed the connection with code 0x%" PRIx64 "%s%s",
			    close->code, *close->reason ? ": " : "", close->reason);
	case WEFT_CLOSE_TIMEOUT:
		return fail(error, "timed out: the server does not answer");
	case WEFT_CLOSE_RESET:
		return fail(error, "the server no longer knows the connection");
	case WEFT_CLOSE_VERSION:
		return fail(error, "the server speaks neither QUIC version 1 nor 2");
	default:
		return fail(error, "%s (code 0x%" PRIx64 ")",
			    *close->reason ? close->reason : "the connection failed", close->code);
	}
}

bool agent_fail_aborted(uint64_t code, struct error *error)
{
	if (code == NGHTTP3_H3_MESSAGE_ERROR)
		return fail(error, "a message was malformed, or not of its Content-Length");
	if (code == NGHTTP3_H3_REQUEST_REJECTED)
		return fail(error, "the server turned the request away");
	return fail(error, "the response was cut short with code 0x%" PRIx64, code);
}
