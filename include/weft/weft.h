/* libweft: multipath QUIC that does no I/O.
 *
 * The caller owns the sockets and the clock, and repeats four steps:
 *
 *   weft_endpoint_receive()   for each datagram that arrived
 *   weft_endpoint_expire()    to run the timers that are due
 *   weft_endpoint_send()      until it returns false
 *   weft_endpoint_deadline()  to learn how long it may sleep
 *
 * An endpoint and its connections belong to one thread. Times are microseconds on any monotonic
 * clock. A function that returns int gives 0 or a negative weft_error. A struct that opens with
 * `size` may grow: zero it and set `size` to its sizeof. A zero option takes its default.
 */
#ifndef WEFT_WEFT_H
#define WEFT_WEFT_H

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define WEFT_VERSION "0.2.0"
#define WEFT_NEVER UINT64_MAX
#define WEFT_ANY_PATH UINT32_MAX
#define WEFT_MAX_CID_LENGTH 20
#define WEFT_SECRET_LENGTH 32
#define WEFT_QUIC_V1 0x00000001u
#define WEFT_QUIC_V2 0x6b3343cfu

enum weft_error {
	WEFT_ERR_INVALID = -1, /* a wrong argument */
	WEFT_ERR_MEMORY = -2,
	WEFT_ERR_STATE = -3,	   /* too early or too late for this call */
	WEFT_ERR_NOT_FOUND = -4,   /* no such stream or path */
	WEFT_ERR_BLOCKED = -5,	   /* at a limit: try again after the `unblocked` callback */
	WEFT_ERR_UNSUPPORTED = -6, /* not negotiated, or not in this build */
	WEFT_ERR_TOO_BIG = -7,
	WEFT_ERR_TLS = -8,
};

const char *weft_strerror(int error);

typedef struct weft_tls weft_tls;
typedef struct weft_endpoint weft_endpoint;
typedef struct weft_conn weft_conn;

union weft_address {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

/* Credentials */

struct weft_certificate {
	const char *chain_file; /* PEM, DER, PKCS #7 or PKCS #12, in any order */
	const char *key_file;
};

struct weft_tls_options {
	size_t size;
	bool server;
	bool insecure;		   /* client: accept any certificate */
	bool early_data;	   /* 0-RTT; declined where the TLS back end has none */
	const char *alpn;	   /* comma-separated, best first; required */
	const char *cipher_suites; /* OpenSSL's TLS 1.3 syntax; default: all three of QUIC */
	const char *ca_file;	   /* client; default: the system's trust store */
	const char *keylog_file;   /* secrets are appended in SSLKEYLOGFILE format */
	/* Server: chosen by SNI, the first by default. With none, a self-signed one is made. */
	const struct weft_certificate *certificates;
	size_t certificate_count;
	/* Server: tickets, address tokens and stateless resets are keyed from these. The first
	 * issues and all are accepted, so a tier can share and rotate them. Default: random. */
	const uint8_t (*secrets)[WEFT_SECRET_LENGTH];
	size_t secret_count;
};

/* Credentials are counted references, and may serve endpoints on several threads. On failure,
 * `why` (which may be NULL) names the file and the cause. */
int weft_tls_new(const struct weft_tls_options *options, weft_tls **tls, char *why,
		 size_t why_size);
void weft_tls_free(weft_tls *tls);

/* Events */

enum weft_close_cause {
	WEFT_CLOSE_LOCAL, /* by weft_conn_close(), or because the peer broke a rule */
	WEFT_CLOSE_PEER,
	WEFT_CLOSE_TIMEOUT, /* idle, or the handshake took too long */
	WEFT_CLOSE_RESET,   /* stateless reset */
	WEFT_CLOSE_VERSION, /* no QUIC version in common */
};

struct weft_close {
	enum weft_close_cause cause;
	bool application; /* `code` is the application's, not the transport's */
	uint64_t code;
	const char *reason; /* printable ASCII, never NULL */
};

enum weft_path_state {
	WEFT_PATH_VALIDATING,
	WEFT_PATH_ACTIVE,
	WEFT_PATH_SILENT, /* stopped answering: it is probed, and carries no data until it heals */
	WEFT_PATH_CLOSED,
};

enum weft_path_status {
	WEFT_PATH_AVAILABLE,
	WEFT_PATH_BACKUP,
};

/* Any callback may be NULL. Each may call the weft_conn, weft_stream and weft_path functions, but
 * none of weft_endpoint's four steps. `stream_user` is what weft_stream_set_user() stored. */
struct weft_callbacks {
	size_t size;
	/* Streams can be opened: the handshake is complete, or 0-RTT is in use. A server first
	 * hears of a connection here. */
	void (*connected)(weft_conn *conn);
	/* The last event of a connection that the application knows. The handle and every stream
	 * end with it, without `stream_closed`. */
	void (*closed)(weft_conn *conn, const struct weft_close *close);
	/* A limit that gave WEFT_ERR_BLOCKED has risen. */
	void (*unblocked)(weft_conn *conn);

	/* The next bytes of a stream, valid during the call. The peer may send more as they are
	 * passed to weft_stream_consume(). */
	void (*stream_data)(weft_conn *conn, uint64_t stream_id, void *stream_user,
			    const uint8_t *data, size_t length, bool fin);
	/* The oldest `length` written bytes are acknowledged, and their memory is free again. */
	void (*stream_acked)(weft_conn *conn, uint64_t stream_id, void *stream_user,
			     uint64_t length);
	/* Less than 64 KB of what was written is still unsent. Called once after each write. */
	void (*stream_writable)(weft_conn *conn, uint64_t stream_id, void *stream_user);
	/* The peer gave up sending. */
	void (*stream_reset)(weft_conn *conn, uint64_t stream_id, void *stream_user, uint64_t code);
	/* The peer gave up reading. The stream is reset, and all written memory is free again. */
	void (*stream_stopped)(weft_conn *conn, uint64_t stream_id, void *stream_user,
			       uint64_t code);
	/* Both directions are over. Never called from inside a weft_stream function. */
	void (*stream_closed)(weft_conn *conn, uint64_t stream_id, void *stream_user);

	/* A path changed its state, or became active on new addresses. */
	void (*path_changed)(weft_conn *conn, uint32_t path_id, enum weft_path_state state);
	void (*datagram)(weft_conn *conn, const uint8_t *data, size_t length);
	/* Client: what a later weft_connect() needs to resume. It holds keys. Keep the latest. */
	void (*session)(weft_conn *conn, const uint8_t *data, size_t length);
};

/* What an endpoint asks of its host. Any may be NULL. */
struct weft_hooks {
	size_t size;
	void *user;
	/* Writes a fresh connection ID and returns its length, or a negative error. Only a client
	 * with one connection may use the length 0. Default: 8 random bytes. */
	int (*new_cid)(void *user, uint32_t path_id, uint8_t cid[WEFT_MAX_CID_LENGTH]);
	/* A short-header packet matched no connection, and `bytes` follow its first octet. Returns
	 * the length of the connection ID there if it cannot be alive elsewhere, which allows a
	 * stateless reset, and otherwise 0. Default: 8 without `new_cid`, and 0 with it. */
	size_t (*dead_cid)(void *user, const uint8_t *bytes, size_t length);
	/* Default: OpenSSL's generator. For simulation only: this is not used for keys. */
	void (*random)(void *user, uint8_t *bytes, size_t length);
	/* A qlog trace (JSON-SEQ) for each connection: `qlog_open` gets the original connection ID
	 * in hex and returns a sink, or NULL for no trace. */
	void *(*qlog_open)(void *user, const char *id, bool server);
	void (*qlog_write)(void *sink, const char *text, size_t length);
	void (*qlog_close)(void *sink);
};

/* Endpoints */

struct weft_endpoint_options {
	size_t size;
	weft_tls *tls; /* decides whether this is a server or a client */
	const struct weft_callbacks *callbacks;
	const struct weft_hooks *hooks;
	void *user; /* each connection's user pointer until weft_conn_set_user() */

	const char *multipath;	/* dialects, best first, or "off"; default "draft-21,draft-18" */
	const char *congestion; /* "cubic", "newreno", "bbr", "lia" or "olia" */
	const char *scheduler;	/* "earliest", "lowest-rtt", "round-robin" or "redundant" */
	uint32_t version;	/* the preferred QUIC version; both are accepted; default 1 */

	uint64_t idle_timeout_us;      /* 30 s */
	uint64_t handshake_timeout_us; /* 10 s */
	uint64_t keep_alive_us;	       /* none */

	uint32_t max_paths;		/* open at once on a connection: 16, and at most 64 */
	uint32_t max_streams_bidi;	/* that the peer has open at once: 100 */
	uint32_t max_streams_uni;	/* 16 */
	uint32_t max_udp_payload;	/* the ceiling of MTU discovery: 1472 */
	uint32_t max_datagram_frame;	/* DATAGRAM frames are refused by default */
	uint64_t max_stream_window;	/* the ceiling of window tuning: 16 MB */
	uint64_t max_connection_window; /* 24 MB */

	uint32_t max_connections; /* 100,000 */
	uint32_t max_handshakes;  /* in progress: 4,096 */
	uint32_t retry_threshold; /* handshakes in progress from which Retry is sent: 1,024 */
	bool always_retry;
	uint64_t max_buffered_bytes; /* held for peers, beyond 32 KB for each connection: 256 MB */

	bool no_migration;		 /* server: send disable_active_migration */
	union weft_address preferred_v4; /* server: preferred_address */
	union weft_address preferred_v6;
};

struct weft_datagram {
	uint8_t *data; /* decrypted in place */
	size_t length;
	const union weft_address *local;
	const union weft_address *remote;
	uint8_t ecn; /* the two bits of the IP header */
};

/* Datagrams of one size (the last may be shorter) between two addresses, as UDP GSO takes them. */
struct weft_train {
	/* In: datagrams go back to back into `buffer`, or, if `frames` is set, each to its own
	 * frames[i]. `capacity` is the size of the buffer, or of each frame: at least 1200. */
	uint8_t *buffer;
	uint8_t *const *frames;
	size_t capacity;
	size_t max_count; /* the number of `frames`; for `buffer`, 0 becomes 1 */
	/* Out */
	size_t count;
	size_t segment_size;
	size_t length; /* of all datagrams together */
	union weft_address local;
	union weft_address remote;
	uint8_t ecn;
};

struct weft_endpoint_stats {
	size_t size;
	uint64_t connections;	 /* now, with those that are opening or closing */
	uint64_t handshakes;	 /* now */
	uint64_t buffered_bytes; /* now, of max_buffered_bytes */
	uint64_t connections_accepted;
	uint64_t connections_refused;
	uint64_t handshakes_failed;
	uint64_t datagrams_received;
	uint64_t datagrams_sent;
	uint64_t datagrams_dropped;
	uint64_t bytes_received;
	uint64_t bytes_sent;
	uint64_t packets_lost;
	uint64_t retries_sent;
	uint64_t resets_sent;
	uint64_t evicted_for_buffers;	  /* connections closed so that others had memory */
	uint64_t packets_refused;	  /* not acknowledged, as a frame found no memory */
	uint64_t evicted_for_connections; /* closed to admit a client whose source held fewer */
	uint64_t evicted_for_handshakes;
};

/* On failure, `why` (which may be NULL) names the option and the cause. */
int weft_endpoint_new(const struct weft_endpoint_options *options, weft_endpoint **endpoint,
		      char *why, size_t why_size);
/* Connections that are still open get `closed`; their peers are not told. */
void weft_endpoint_free(weft_endpoint *endpoint);

void weft_endpoint_receive(weft_endpoint *endpoint, const struct weft_datagram *datagram,
			   uint64_t now_us);
void weft_endpoint_expire(weft_endpoint *endpoint, uint64_t now_us);
/* When it returns false, errno is EAGAIN if there is nothing to send, and EINVAL if the train has
 * no room for a datagram of 1200 bytes. */
bool weft_endpoint_send(weft_endpoint *endpoint, struct weft_train *train, uint64_t now_us);
/* When to call weft_endpoint_expire() and weft_endpoint_send() next: 0 if there may be something
 * to send now, WEFT_NEVER if nothing is pending. */
uint64_t weft_endpoint_deadline(const weft_endpoint *endpoint);

/* New handshakes use `tls`. */
int weft_endpoint_set_tls(weft_endpoint *endpoint, weft_tls *tls);
/* A server that does not accept ignores new clients, so that they can find its successor. */
void weft_endpoint_set_accepting(weft_endpoint *endpoint, bool accepting);
/* Replaces every issued connection ID with a fresh one from `new_cid` (Retire Prior To). */
void weft_endpoint_renew_cids(weft_endpoint *endpoint);
/* Walks the connections that the application knows, from NULL to NULL. */
weft_conn *weft_endpoint_next_conn(weft_endpoint *endpoint, weft_conn *previous);
void weft_endpoint_get_stats(const weft_endpoint *endpoint, struct weft_endpoint_stats *stats);

/* Connections */

struct weft_connect_options {
	size_t size;
	const char
		*server_name; /* a host name or an IP address, which the certificate must match */
	union weft_address local;
	union weft_address remote;
	const uint8_t *session; /* from the `session` callback; ignored if stale */
	size_t session_length;
	void *user;
};

struct weft_conn_info {
	size_t size;
	uint32_t version;
	bool handshake_complete; /* until it is, received data is 0-RTT and may be a replay */
	bool resumed;
	bool early_data; /* 0-RTT was accepted */
	bool retried;
	const char *multipath; /* the dialect, or NULL; strings last as long as the connection */
	const char *alpn;
	const char *server_name; /* or NULL */
	const char *cipher_suite;
	uint64_t key_updates;
	uint64_t stream_bytes_sent;	  /* each byte once */
	uint64_t stream_bytes_resent;	  /* after a loss */
	uint64_t stream_bytes_duplicated; /* while an earlier copy was in flight */
	size_t max_datagram_length;	  /* for weft_conn_send_datagram(); 0 if not negotiated */
};

int weft_connect(weft_endpoint *endpoint, const struct weft_connect_options *options,
		 uint64_t now_us, weft_conn **conn);
/* `closed` follows from a later step of the endpoint, and no other event comes before it. */
void weft_conn_close(weft_conn *conn, uint64_t code, const char *reason);
void weft_conn_set_user(weft_conn *conn, void *user);
void *weft_conn_user(const weft_conn *conn);
void weft_conn_get_info(const weft_conn *conn, struct weft_conn_info *info);
/* Changes the packet keys as soon as the rules allow. */
int weft_conn_update_keys(weft_conn *conn);
/* Copies one unreliable datagram (RFC 9221) into a queue of at most 128. */
int weft_conn_send_datagram(weft_conn *conn, const uint8_t *data, size_t length);

/* Streams */

int weft_stream_open(weft_conn *conn, bool bidirectional, uint64_t *stream_id);
int weft_stream_set_user(weft_conn *conn, uint64_t stream_id, void *stream_user);
/* Queues `data` without copying it. It must stay unchanged until `stream_acked` covers it, the
 * stream is reset or stopped, or the connection is closed. */
int weft_stream_write(weft_conn *conn, uint64_t stream_id, const uint8_t *data, size_t length,
		      bool fin);
/* Bytes that are never consumed are credited when the stream closes. */
int weft_stream_consume(weft_conn *conn, uint64_t stream_id, size_t length);
int weft_stream_reset(weft_conn *conn, uint64_t stream_id, uint64_t code);
int weft_stream_stop(weft_conn *conn, uint64_t stream_id, uint64_t code);
/* Sends the stream on that path alone while the path is active. WEFT_ANY_PATH undoes it. */
int weft_stream_set_path(weft_conn *conn, uint64_t stream_id, uint32_t path_id);

/* Paths */

struct weft_path_info {
	size_t size;
	uint32_t id;
	enum weft_path_state state;
	enum weft_path_status status;	   /* ours */
	enum weft_path_status peer_status; /* the peer's */
	union weft_address local;
	union weft_address remote;
	bool ecn;     /* validated */
	uint32_t mtu; /* as UDP payload */
	uint64_t rtt_us;
	uint64_t min_rtt_us;
	uint64_t window;
	uint64_t bytes_in_flight;
	uint64_t bytes_sent; /* whole packets */
	uint64_t bytes_received;
	uint64_t packets_sent;
	uint64_t packets_received;
	uint64_t packets_lost;
};

/* Client, once `connected`. A NULL `remote` means the server's address on the first path. */
int weft_path_open(weft_conn *conn, const union weft_address *local,
		   const union weft_address *remote, uint32_t *path_id);
/* Abandoning the last path closes the connection. */
int weft_path_abandon(weft_conn *conn, uint32_t path_id);
int weft_path_set_status(weft_conn *conn, uint32_t path_id, enum weft_path_status status);
/* Client: moves a path to another local address under a fresh connection ID; with the same
 * address, only the connection ID changes. This needs no multipath. */
int weft_path_migrate(weft_conn *conn, uint32_t path_id, const union weft_address *local);
/* Stores up to `capacity` IDs of paths that are not closed, and returns how many there are. */
size_t weft_conn_list_paths(const weft_conn *conn, uint32_t *path_ids, size_t capacity);
/* A closed path can still be read during its `path_changed` event and during `closed`. */
int weft_path_get_info(const weft_conn *conn, uint32_t path_id, struct weft_path_info *info);

#ifdef __cplusplus
}
#endif

#endif
