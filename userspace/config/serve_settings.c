#include "config/serve_settings.h"

#define SERVE(name, kind, ...) SETTING(name, kind, struct serve_settings, __VA_ARGS__)

const struct setting serve_settings_table[] = {
	SERVE("config", PATH, config, "FILE", "the tier file"),
	SERVE("backend", TEXT, backend, "NAME",
	      "the backend that this server is: NAME, or SERVICE/NAME"),
	SERVE("listen", ADDRESS, listen, "ADDR:PORT", "serve here, outside any tier"),
	SERVE("interface", TEXT, interface, "IF", "the interface to attach XDP to"),
	DAEMON_SETTINGS(struct serve_settings),
	SERVE("takeover", FLAG, takeover, NULL, "replace the server on the same control socket"),
	SERVE("drain-timeout", DURATION, drain_timeout_us, "TIME",
	      "how long connections may go on after SIGTERM or a takeover", .preset = "60s"),
	SERVE("user", TEXT, user, "NAME", "become this user after the start"),

	SERVE("workers", NUMBER, workers, "N", "the number of worker threads", .min = 1,
	      .max = SERVE_MAX_WORKERS),
	SERVE("cpus", TEXT, cpus, "LIST", "pin the workers to these CPUs in turn, such as 2-5,8"),
	SERVE("busy-poll", DURATION, busy_poll_us, "TIME",
	      "poll for this long before sleeping, such as 50us", .max = US_PER_S),
	SERVE("coalesce", DURATION, coalesce_us, "TIME",
	      "while packets stream, let them gather for up to this long", .preset = "250us",
	      .max = 10 * US_PER_MS),
	SERVE("rx", CHOICE, rx, "auto|xdp|socket", "receive by AF_XDP or by UDP sockets",
	      .preset = "auto"),
	SERVE("tx", CHOICE, tx, "auto|xdp|socket", "send by AF_XDP or by UDP sockets",
	      .preset = "auto"),

	SERVE("cert", PATHS, certs, "FILE",
	      "a certificate with its chain; of several, the client's server name chooses one",
	      .of_keys = true),
	SERVE("key", PATHS, keys, "FILE", "the private key of each certificate, in the same order",
	      .of_keys = true),
	SERVE("secrets-file", PATH, secrets_file, "FILE",
	      "the tier's secrets for tickets, tokens and resets, from `weft keygen --secret`",
	      .of_keys = true),
	SERVE("early-data", FLAG, early_data, NULL, "accept 0-RTT, which needs OpenSSL 3.5"),

	SERVE("root", PATH, root, "DIR", "serve the files in this folder"),
	SERVE("origin", TEXT, origin, "URL", "pass requests on to this HTTP/1.1 server"),
	SERVE("origin-cacert", PATH, origin_cacert, "FILE",
	      "the authorities to trust for an https origin"),
	SERVE("origin-timeout", DURATION, origin_timeout_us, "TIME",
	      "how long the origin may stay silent", .preset = "60s", .min = US_PER_MS),
	SERVE("access-log", PATH, access_log, "FILE",
	      "append a line for each request; - is standard output"),

	SERVE("multipath", TEXT, multipath, "DIALECT,...|off",
	      "the multipath dialects to accept, best first"),
	SERVE("cc", TEXT, congestion, "NAME",
	      "congestion control: cubic, newreno, bbr, lia or olia"),
	SERVE("scheduler", TEXT, scheduler, "NAME",
	      "earliest, lowest-rtt, round-robin or redundant"),
	SERVE("idle-timeout", DURATION, idle_timeout_us, "TIME",
	      "close a connection that is silent for this long", .preset = "30s", .min = US_PER_MS),
	SERVE("max-paths", NUMBER, max_paths, "N", "paths open at once on a connection", .min = 1,
	      .max = 64),
	SERVE("max-streams", NUMBER, max_streams, "N", "requests open at once on a connection",
	      .min = 1),
	SERVE("max-udp-payload", NUMBER, max_udp_payload, "BYTES", "the ceiling of MTU discovery",
	      .min = 1200, .max = 65527),
	SERVE("max-connections", NUMBER, max_connections, "N", "connections at once", .min = 1),
	SERVE("max-handshakes", NUMBER, max_handshakes, "N", "handshakes in progress", .min = 1),
	SERVE("retry-threshold", NUMBER, retry_threshold, "N",
	      "handshakes in progress from which new clients get a Retry", .min = 1),
	SERVE("always-retry", FLAG, always_retry, NULL, "send every new client a Retry"),
	SERVE("max-buffered-bytes", SIZE, max_buffered_bytes, "SIZE",
	      "bytes held for clients, beyond 32 KB for each connection", .min = 1),
	{ 0 },
};

_Static_assert(ARRAY_SIZE(serve_settings_table) <= MAX_SETTINGS, "a setting_set is too narrow");

bool serve_settings_overlay(struct serve_settings *settings, const struct serve_settings *over,
			    setting_set given, struct error *error)
{
	static const char *const rivals[][2] = { { "backend", "listen" }, { "root", "origin" } };
	const struct setting *table = serve_settings_table;

	for (size_t i = 0; i < ARRAY_SIZE(rivals); i++) {
		const setting_set both =
			setting_bit(table, rivals[i][0]) | setting_bit(table, rivals[i][1]);

		if ((given & both) == both)
			return fail(error, "%s and %s exclude each other: give one of them",
				    rivals[i][0], rivals[i][1]);
		if (given & both)
			given |= both;
	}
	settings_copy(table, given, over, settings);
	return true;
}
