/* The server's state and counters, for `weft status` and for Prometheus. */
#include <string.h>

#include "base/address.h"
#include "base/log.h"
#include "control/counters.h"
#include "server/draining.h"
#include "server/state.h"
#include "server/validity.h"

/* A worker stands still while it lists its connections, each with at most so many paths. */
enum { MAX_PATHS = 64 };

/* A number in struct worker_stats. */
struct figure {
	const char *name;
	size_t offset;
	bool gauge;
	const char *help;
};

#define STAT(member) offsetof(struct worker_stats, member)

static const struct figure figures[] = {
	{ "connections", STAT(endpoint.connections), true,
	  "Connections, with those that are opening or closing." },
	{ "handshakes", STAT(endpoint.handshakes), true, "Handshakes in progress." },
	{ "buffered_bytes", STAT(endpoint.buffered_bytes), true,
	  "Bytes held for clients, beyond 32 KB for each connection." },
	{ "evicted_for_connections", STAT(endpoint.evicted_for_connections), false,
	  "Connections closed because the worker was full and their address held the most." },
	{ "evicted_for_handshakes", STAT(endpoint.evicted_for_handshakes), false,
	  "Handshakes ended because no more could begin and their address held the most." },
	{ "evicted_for_buffers", STAT(endpoint.evicted_for_buffers), false,
	  "Connections closed because the buffers were full and their address held the most." },
	{ "packets_refused", STAT(endpoint.packets_refused), false,
	  "Packets not acknowledged because a frame found no memory." },
	{ "packets_received", STAT(endpoint.datagrams_received), false, "Datagrams received." },
	{ "packets_sent", STAT(endpoint.datagrams_sent), false, "Datagrams sent." },
	{ "bytes_received", STAT(endpoint.bytes_received), false,
	  "Bytes of UDP payload received." },
	{ "bytes_sent", STAT(endpoint.bytes_sent), false, "Bytes of UDP payload sent." },
	{ "packets_lost", STAT(endpoint.packets_lost), false, "Packets sent and declared lost." },
	{ "connections_accepted", STAT(endpoint.connections_accepted), false,
	  "Connections accepted." },
	{ "connections_refused", STAT(endpoint.connections_refused), false,
	  "Connections refused at a limit." },
	{ "handshakes_failed", STAT(endpoint.handshakes_failed), false,
	  "Handshakes that failed or timed out." },
	{ "retries_sent", STAT(endpoint.retries_sent), false, "Retry packets sent." },
	{ "resets_sent", STAT(endpoint.resets_sent), false, "Stateless resets sent." },
	{ "received_by_xdp", STAT(in.by_xdp), false, "Frames read from AF_XDP sockets." },
	{ "received_by_socket", STAT(in.by_socket), false, "Datagrams read from UDP sockets." },
	{ "sent_by_xdp", STAT(out.by_xdp), false, "Datagrams given to AF_XDP sockets." },
	{ "sent_by_socket", STAT(out.by_socket), false, "Datagrams given to UDP sockets." },
	{ "relayed", STAT(in.relayed), false,
	  "Datagrams passed on to another worker or generation." },
	{ "dropped_by_transport", STAT(endpoint.datagrams_dropped), false,
	  "Datagrams that were malformed, undecryptable or for no connection." },
	{ "dropped_by_relay", STAT(in.relay_dropped), false,
	  "Datagrams that another worker had no room for." },
	{ "dropped_by_tunnel", STAT(in.tunnel_refused), false,
	  "Tunnel packets refused in user space." },
	{ "sends_failed", STAT(out.refused), false,
	  "Trains of datagrams that the kernel refused." },
};

struct snapshot {
	struct worker_stats workers[SERVE_MAX_WORKERS];
	struct steering_counters steering; /* zeros without XDP */
	struct xsk_stats frames;	   /* zeros without AF_XDP */
};

static void take_snapshot(struct server *server, struct snapshot *snapshot)
{
	const struct datapath *datapath = &server->datapath;
	struct error error;

	memset(snapshot, 0, sizeof(*snapshot));
	for (uint32_t i = 0; i < server->worker_count; i++)
		snapshot->workers[i] = worker_stats(server->workers[i]);
	if (datapath->link.fd >= 0 &&
	    !steering_read_counters(datapath->steering, &snapshot->steering, &error))
		log_warning("%s", error.text);
	if (datapath->xsks)
		snapshot->frames = xsk_device_stats(datapath->xsks);
}

static uint64_t value_at(const struct worker_stats *stats, size_t offset)
{
	uint64_t value;

	memcpy(&value, (const char *)stats + offset, sizeof(value));
	return value;
}

static json_t *total_at(const struct server *server, const struct snapshot *snapshot, size_t offset)
{
	uint64_t total = 0;

	for (uint32_t i = 0; i < server->worker_count; i++)
		total += value_at(&snapshot->workers[i], offset);
	return json_integer((json_int_t)total);
}

static size_t application_offset(size_t index)
{
	return STAT(application) + index * sizeof(uint64_t);
}

static struct verdict_report verdicts_of(const struct snapshot *snapshot)
{
	return (struct verdict_report){ steer_verdict_names, snapshot->steering.verdicts,
					STEER_VERDICT_COUNT };
}

static json_t *path_json(const weft_conn *conn, uint32_t id)
{
	static const char *const states[] = {
		[WEFT_PATH_VALIDATING] = "validating",
		[WEFT_PATH_ACTIVE] = "active",
		[WEFT_PATH_SILENT] = "silent",
		[WEFT_PATH_CLOSED] = "closed",
	};
	struct weft_path_info path = { .size = sizeof(path) };

	weft_path_get_info(conn, id, &path);
	return json_pack(
		"{sI ss sb ss ss sI sI sI sI sI sI sI sI sI}", "id", (json_int_t)id, "state",
		states[path.state], "backup", path.peer_status == WEFT_PATH_BACKUP, "local",
		address_format(&path.local).text, "remote", address_format(&path.remote).text,
		"mtu", (json_int_t)path.mtu, "rtt_us", (json_int_t)path.rtt_us, "min_rtt_us",
		(json_int_t)path.min_rtt_us, "window", (json_int_t)path.window, "bytes_in_flight",
		(json_int_t)path.bytes_in_flight, "bytes_sent", (json_int_t)path.bytes_sent,
		"bytes_received", (json_int_t)path.bytes_received, "packets_sent",
		(json_int_t)path.packets_sent, "packets_lost", (json_int_t)path.packets_lost);
}

/* A server name is the client's to choose, and is left out if JSON cannot hold it. */
static json_t *connection_json(const weft_conn *conn, uint32_t worker)
{
	struct weft_conn_info info = { .size = sizeof(info) };
	uint32_t ids[MAX_PATHS];
	const size_t count = min_u64(weft_conn_list_paths(conn, ids, MAX_PATHS), MAX_PATHS);
	json_t *paths = json_array();

	weft_conn_get_info(conn, &info);
	for (size_t i = 0; i < count; i++)
		paths = with_item(paths, path_json(conn, ids[i]));
	return json_pack("{si so? ss? sb so}", "worker", (int)worker, "server_name",
			 json_string(info.server_name), "multipath", info.multipath, "resumed",
			 info.resumed, "paths", paths);
}

struct visit {
	uint32_t worker;
	uint32_t queue_count;
	size_t room; /* for this worker's connections */
	json_t *connections;
	json_t *queues;
};

static void visit_worker(void *user, weft_endpoint *endpoint, const struct inlet *inlet)
{
	struct visit *visit = user;
	weft_conn *conn = NULL;

	for (size_t i = 0; i < visit->room && (conn = weft_endpoint_next_conn(endpoint, conn)); i++)
		visit->connections =
			with_item(visit->connections, connection_json(conn, visit->worker));
	visit->queues = json_array();
	for (uint32_t i = 0; i < visit->queue_count; i++)
		visit->queues = with_item(visit->queues,
					  json_integer((json_int_t)inlet_queue_packets(inlet, i)));
}

json_t *server_list_connections(struct server *server, size_t max_connections)
{
	struct visit visit = { .connections = json_array() };

	for (; visit.worker < server->worker_count; visit.worker++) {
		visit.room = max_connections - json_array_size(visit.connections);
		worker_inspect(server->workers[visit.worker], visit_worker, &visit);
		json_decref(visit.queues);
	}
	return visit.connections;
}

static json_t *with_workers(json_t *status, struct server *server, const struct snapshot *snapshot,
			    size_t max_connections)
{
	struct visit visit = { .queue_count = server->datapath.queue_count,
			       .connections = json_array() };
	json_t *workers = json_array();

	for (; visit.worker < server->worker_count; visit.worker++) {
		const struct worker_stats *stats = &snapshot->workers[visit.worker];
		json_t *worker = json_pack("{si}", "id", (int)visit.worker);

		visit.room = max_connections - json_array_size(visit.connections);
		worker_inspect(server->workers[visit.worker], visit_worker, &visit);
		for (size_t i = 0; i < ARRAY_SIZE(figures); i++)
			worker = with_member(
				worker, figures[i].name,
				json_integer((json_int_t)value_at(stats, figures[i].offset)));
		workers =
			with_item(workers, with_member(worker, "received_by_queue", visit.queues));
	}
	return with_member(with_member(status, "workers", workers), "connections",
			   visit.connections);
}

static json_t *counters_json(const struct server *server, const struct snapshot *snapshot)
{
	const struct application *application = server->options.application;
	json_t *counters = json_object();

	for (size_t i = 0; i < ARRAY_SIZE(figures); i++)
		if (!figures[i].gauge)
			counters = with_member(counters, figures[i].name,
					       total_at(server, snapshot, figures[i].offset));
	counters = with_member(counters, "dropped_by_af_xdp",
			       json_integer((json_int_t)snapshot->frames.dropped));
	counters = with_member(counters, "fill_ring_empty",
			       json_integer((json_int_t)snapshot->frames.starved));
	for (size_t i = 0; i < application->counter_count; i++)
		counters = with_member(counters, application->counters[i].name,
				       total_at(server, snapshot, application_offset(i)));
	return counters;
}

static json_t *datapath_json(const struct server *server, const struct snapshot *snapshot)
{
	const struct datapath *datapath = &server->datapath;
	const struct serve_settings *settings = &server->options.config->settings;
	json_t *addresses = json_array();

	for (size_t i = 0; i < datapath->listeners.service_count; i++)
		addresses = with_item(
			addresses,
			json_string(address_format(&datapath->listeners.addresses[i]).text));
	return json_pack("{ss? so ss? ss? ss ss sb so si si sI sI}", "backend", settings->backend,
			 "addresses", addresses, "interface", settings->interface, "xdp_mode",
			 datapath->link.fd < 0 ? NULL : xdp_mode_name(datapath->link.mode), "rx",
			 datapath->xdp_receive ? "xdp" : "socket", "tx",
			 datapath->xdp_send ? "xdp" : "socket", "zero_copy",
			 datapath->xsks && xsk_device_is_zero_copy(datapath->xsks), "queues",
			 datapath->link.fd < 0 ? json_null() : json_integer(datapath->queue_count),
			 "generation", server->lineage.generation, "draining_generations",
			 (int)lineage_living_elders(&server->lineage), "frames",
			 (json_int_t)snapshot->frames.frames, "frames_in_use",
			 (json_int_t)snapshot->frames.frames_in_use);
}

json_t *server_status(void *user, size_t max_connections)
{
	struct server *server = user;
	struct snapshot snapshot;

	take_snapshot(server, &snapshot);

	json_t *status = datapath_json(server, &snapshot);
	status = with_member(status, "verdicts", verdicts_json(verdicts_of(&snapshot)));
	status = with_member(status, "paths",
			     path_counters_json(snapshot.steering.paths, STEER_PATH_COUNTERS));
	status = with_member(status, "counters", counters_json(server, &snapshot));
	status = with_member(status, "certificates", validity_json(server->tls));
	status = with_member(status, "waits_for_takeover",
			     server->waiting_changes ? json_incref(server->waiting_changes)
						     : json_array());
	status = with_workers(status, server, &snapshot, max_connections);
	max_connections -= json_array_size(json_object_get(status, "connections"));
	return with_member(status, "draining", draining_json(&server->lineage, max_connections));
}

static void worker_metrics(const struct server *server, const struct snapshot *snapshot,
			   const struct figure *figure, const char *suffix, struct metrics *metrics)
{
	char text[sizeof(metrics->family)];

	snprintf(text, sizeof(text), "weft_server_%s%s", figure->name, suffix);
	metrics_family(metrics, text, figure->help);
	for (uint32_t i = 0; i < server->worker_count; i++) {
		snprintf(text, sizeof(text), "%u", i);
		metrics_sample(metrics, value_at(&snapshot->workers[i], figure->offset), "worker",
			       text, NULL);
	}
}

static void xdp_metrics(const struct snapshot *snapshot, struct metrics *metrics)
{
	verdicts_metrics(verdicts_of(snapshot), metrics, "weft_server_xdp_packets_total",
			 "weft_server_xdp_bytes_total");
	path_counters_metrics(snapshot->steering.paths, STEER_PATH_COUNTERS, metrics,
			      "weft_server_path_packets_total");
	metrics_single(metrics, "weft_server_frames", "AF_XDP frames.", snapshot->frames.frames);
	metrics_single(metrics, "weft_server_frames_in_use", "AF_XDP frames that hold a packet.",
		       snapshot->frames.frames_in_use);
	metrics_single(metrics, "weft_server_dropped_by_af_xdp_total",
		       "Frames dropped for want of room in an AF_XDP ring.",
		       snapshot->frames.dropped);
	metrics_single(metrics, "weft_server_fill_ring_empty_total",
		       "Times that a queue had no AF_XDP frame to receive into.",
		       snapshot->frames.starved);
}

void server_metrics(void *user, struct metrics *metrics)
{
	struct server *server = user;
	const struct application *application = server->options.application;
	struct snapshot snapshot;

	take_snapshot(server, &snapshot);
	for (size_t i = 0; i < ARRAY_SIZE(figures); i++)
		worker_metrics(server, &snapshot, &figures[i], figures[i].gauge ? "" : "_total",
			       metrics);
	for (size_t i = 0; i < application->counter_count; i++) {
		const struct figure figure = { application->counters[i].name, application_offset(i),
					       .help = application->counters[i].help };

		worker_metrics(server, &snapshot, &figure,
			       application->counters[i].gauge ? "" : "_total", metrics);
	}
	metrics_single(metrics, "weft_server_draining_generations",
		       "Earlier processes that are finishing their connections.",
		       lineage_living_elders(&server->lineage));
	metrics_single(metrics, "weft_server_draining_connections",
		       "Connections of the earlier processes that report them.",
		       draining_connections(&server->lineage));
	metrics_single(metrics, "weft_server_changes_waiting",
		       "Changed settings that wait for a takeover.",
		       json_array_size(server->waiting_changes));
	validity_metrics(server->tls, metrics);
	if (server->datapath.link.fd >= 0)
		xdp_metrics(&snapshot, metrics);
}
