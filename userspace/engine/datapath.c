#include "engine/datapath.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "base/fd.h"
#include "base/log.h"
#include "engine/handover.h"
#include "net/netlink.h"

static bool is_tunnelled(const struct tier_server *server)
{
	return server->service && server->service->forward != TIER_FORWARD_L2;
}

static bool wants_xsks(const struct serve_settings *settings)
{
	return settings->rx != IO_SOCKET || settings->tx == IO_XDP;
}

/* XDP would accept from the wire what the kernel takes from this host alone. */
static void add_target(struct datapath *datapath, union weft_address address, uint16_t port)
{
	address_set_port(&address, port);
	if (datapath->target_count < DATAPATH_MAX_TARGETS &&
	    (datapath->interface.is_loopback || !address_is_loopback(&address)))
		datapath->targets[datapath->target_count++] = address;
}

static void add_if_covered(void *user, const struct host_address *host)
{
	struct datapath *datapath = user;
	const struct listeners *listeners = &datapath->listeners;

	for (size_t i = 0; host->global && i < listeners->service_count; i++)
		if (address_is_wildcard(&listeners->addresses[i]) &&
		    listeners->addresses[i].any.sa_family == host->address.any.sa_family)
			add_target(datapath, host->address, address_port(&listeners->addresses[i]));
}

/* An address that is left out, or added later, is served through the UDP sockets. */
static bool list_targets(struct datapath *datapath, struct error *error)
{
	const struct listeners *listeners = &datapath->listeners;
	struct netlink *netlink = netlink_open(error);

	if (!netlink)
		return false;
	for (size_t i = 0; i < listeners->service_count; i++)
		if (!address_is_wildcard(&listeners->addresses[i]))
			add_target(datapath, listeners->addresses[i],
				   address_port(&listeners->addresses[i]));
	netlink_each_address(netlink, add_if_covered, datapath);
	netlink_close(netlink);
	return true;
}

static bool load_steering(struct datapath *datapath, bool with_xdp, const struct lineage *lineage,
			  struct error *error)
{
	const struct steering_options options = {
		.generation = lineage->generation,
		.worker_count = lineage->worker_count,
		.with_xdp = with_xdp,
		.sockets_map_fd = lineage->estate.sockets_map_fd,
	};

	datapath->steering = steering_load(&options, error);
	return datapath->steering;
}

static bool fill_steering(struct datapath *datapath, const struct identity *identity,
			  struct error *error)
{
	const struct listeners *listeners = &datapath->listeners;

	for (size_t i = 0; i < listeners->service_count; i++)
		for (uint32_t worker = 0; worker < listeners->worker_count; worker++)
			if (!steering_add_socket(datapath->steering, worker,
						 &listeners->sockets[i][worker], error))
				return false;
	return datapath_configure(datapath, identity, error);
}

/* An inherited link runs the predecessor's program until datapath_activate(). */
static bool attach(struct datapath *datapath, struct estate *estate, struct error *error)
{
	if (estate->link.fd < 0 || estate->link.ifindex != datapath->interface.index)
		return xdp_attach(&datapath->link, datapath->interface.name,
				  steering_xdp_fd(datapath->steering), NULL, error);
	datapath->link = estate->link;
	estate->link.fd = -1;
	return true;
}

/* On a VLAN device or a bond, generic XDP runs after the port's GRO, and AF_XDP would take the
 * datagrams that were joined for a UDP socket as one. */
static void stop_gro(const struct listeners *listeners)
{
	for (size_t i = 0; i < listeners->service_count; i++)
		for (uint32_t worker = 0; worker < listeners->worker_count; worker++)
			udp_stop_gro(&listeners->sockets[i][worker]);
}

static bool open_xsks(struct datapath *datapath, const struct serve_settings *settings,
		      const struct lineage *lineage, struct error *error)
{
	struct xsk_wish wish;

	if (!xsk_wish_init(&wish, datapath->interface.name, datapath->link.mode, error))
		return false;
	wish.worker_count = lineage->worker_count;
	/* Without zero-copy, segmentation offload on a UDP socket is the cheaper way out. */
	wish.sending = settings->tx == IO_XDP	 ? XSK_SEND_ALWAYS
		       : settings->tx == IO_AUTO ? XSK_SEND_IF_ZERO_COPY
						 : XSK_SEND_NEVER;
	if (lineage->estate.link.ifindex == datapath->interface.index &&
	    !handover_ask(lineage, HANDOVER_RELEASE_QUEUES, error))
		return false;
	datapath->xsks = xsk_device_open(&wish, error);
	if (!datapath->xsks)
		return false;
	datapath->queue_count = xsk_device_plan(datapath->xsks)->receiving_count;
	datapath->xdp_receive = settings->rx != IO_SOCKET;
	datapath->xdp_send = xsk_device_sender(datapath->xsks, 0);
	if (datapath->xdp_receive && wish.mode == XDP_MODE_GENERIC)
		stop_gro(&datapath->listeners);
	return true;
}

static bool open_xdp(struct datapath *datapath, const struct serve_settings *settings,
		     struct lineage *lineage, struct error *error)
{
	if (!datapath->interface.is_ethernet && !datapath->interface.is_loopback)
		return fail(error, "%s is not an Ethernet interface", datapath->interface.name);
	datapath->queue_count = datapath->interface.rx_queues;
	return list_targets(datapath, error) && load_steering(datapath, true, lineage, error) &&
	       attach(datapath, &lineage->estate, error) &&
	       (!wants_xsks(settings) || open_xsks(datapath, settings, lineage, error));
}

/* False only where `auto` may not fall back. A second server on an interface is a mistake: the
 * first one's program would drop its tunnel packets. */
static bool try_xdp(struct datapath *datapath, const struct tier_server *server,
		    struct lineage *lineage, struct error *error)
{
	const struct serve_settings *settings = &server->settings;

	if (!wants_xsks(settings) && !is_tunnelled(server))
		return true;
	if (!settings->interface)
		fail(error, "XDP needs --interface");
	else if (!interface_find(settings->interface, &datapath->interface, error))
		return false;
	else if (open_xdp(datapath, settings, lineage, error))
		return true;
	else if (datapath->link.fd < 0 && interface_runs_xdp(&datapath->interface, "weft_steer"))
		return fail(error,
			    "another server runs on %s: stop it, or replace it with --takeover",
			    settings->interface);
	if (settings->rx == IO_XDP || settings->tx == IO_XDP)
		return false;
	log_info("using UDP sockets: %s", error->text);
	return true;
}

/* The kernel or `weft decap` may be unwrapping the packets, so this is never a failure. */
static void take_tunnel_without_xdp(struct datapath *datapath, const struct tier_server *server,
				    const struct lineage *lineage)
{
	struct error why = { "IPIP takes XDP" };

	if (server->service->forward != TIER_FORWARD_GUE ||
	    !listeners_open_tunnel(&datapath->listeners, &server->backend->address, lineage, &why))
		log_warning("the kernel or `weft decap` must unwrap the balancer's packets: %s",
			    why.text);
}

static bool pin_maps(struct datapath *datapath, const char *chosen, struct error *error)
{
	char path[sizeof(datapath->pins.path)];

	if (chosen)
		return pin_dir_open(&datapath->pins, chosen, error) &&
		       steering_pin(datapath->steering, &datapath->pins, error);
	pin_dir_default(datapath->interface.name, path, sizeof(path));
	if (!pin_dir_open(&datapath->pins, path, error) ||
	    !steering_pin(datapath->steering, &datapath->pins, error))
		log_warning("the maps are not pinned: %s", error->text);
	return true;
}

static void enable_busy_polling(const struct datapath *datapath, uint64_t duration_us)
{
	const struct listeners *listeners = &datapath->listeners;

	for (uint32_t worker = 0; worker < listeners->worker_count; worker++) {
		for (size_t i = 0; i < listeners->count; i++)
			socket_set_busy_poll(listeners->sockets[i][worker].fd, duration_us);
		for (uint32_t i = 0; datapath->xsks && i < datapath->queue_count; i++) {
			const struct xsk *xsk = xsk_device_receiver(datapath->xsks, i, worker);

			if (xsk)
				socket_set_busy_poll(xsk_fd(xsk), duration_us);
		}
	}
}

bool datapath_open(struct datapath *datapath, const struct tier_server *server,
		   const struct identity *identity, struct lineage *lineage, struct error *error)
{
	*datapath = (struct datapath){ .link.fd = -1, .pins.fd = -1 };
	if (!listeners_open(&datapath->listeners, server, lineage, error) ||
	    !try_xdp(datapath, server, lineage, error))
		return false;
	/* Without BPF the kernel spreads packets by their addresses, and workers relay them. */
	if (!datapath->steering && !load_steering(datapath, false, lineage, error) &&
	    lineage->worker_count > 1)
		log_info("workers will relay packets to each other: %s", error->text);
	if (datapath->steering && !fill_steering(datapath, identity, error))
		return false;
	if (datapath->xdp_receive && !steering_add_xsks(datapath->steering, datapath->xsks, error))
		return false;
	if (datapath->link.fd < 0 && is_tunnelled(server))
		take_tunnel_without_xdp(datapath, server, lineage);
	if (server->settings.busy_poll_us)
		enable_busy_polling(datapath, server->settings.busy_poll_us);
	return datapath->link.fd < 0 || pin_maps(datapath, server->settings.daemon.pin_dir, error);
}

static void join_closer(struct datapath *datapath)
{
	if (datapath->has_closer)
		pthread_join(datapath->closer, NULL);
	datapath->has_closer = false;
}

void datapath_close(struct datapath *datapath, const struct lineage *lineage)
{
	if (datapath->pins.fd >= 0 && lineage->phase == LINEAGE_NEWEST)
		steering_unpin(datapath->steering, &datapath->pins);
	pin_dir_close(&datapath->pins);
	datapath_stop_redirecting(datapath);
	join_closer(datapath);
	xsk_device_close(datapath->xsks);
	close_fd(&datapath->link.fd);
	listeners_close(&datapath->listeners);
	steering_free(datapath->steering);
}

bool datapath_configure(struct datapath *datapath, const struct identity *identity,
			struct error *error)
{
	return !datapath->steering ||
	       steering_configure(datapath->steering, identity, datapath->targets,
				  datapath->target_count, error);
}

static bool select_by_cid(const struct datapath *datapath, struct error *error)
{
	return listeners_select_by(
		&datapath->listeners,
		datapath->steering ? steering_selector_fd(datapath->steering) : -1, error);
}

bool datapath_activate(struct datapath *datapath, const struct lineage *lineage,
		       struct error *error)
{
	/* A group of one socket leaves nothing to select. */
	if ((lineage->worker_count > 1 || lineage->elder_count) && !select_by_cid(datapath, error))
		return false;
	return datapath->link.fd < 0 ||
	       xdp_replace(&datapath->link, steering_xdp_fd(datapath->steering), error);
}

bool datapath_bequeath(struct datapath *datapath, struct estate *estate, struct error *error)
{
	*estate = (struct estate){
		.link = datapath->link,
		.sockets_map_fd =
			datapath->steering ? steering_sockets_map_fd(datapath->steering) : -1,
	};
	memcpy(estate->addresses, datapath->listeners.addresses, sizeof(estate->addresses));
	return select_by_cid(datapath, error);
}

bool datapath_reclaim(struct datapath *datapath, const struct lineage *lineage, struct error *error)
{
	/* A server that has become another user may be unable to pin, which harms no traffic. */
	if (datapath->pins.fd >= 0)
		steering_pin(datapath->steering, &datapath->pins, error);
	return select_by_cid(datapath, error) && datapath_activate(datapath, lineage, error);
}

void datapath_stop_redirecting(struct datapath *datapath)
{
	if (datapath->xdp_receive)
		steering_remove_xsks(datapath->steering);
}

struct closing {
	struct xsk_device *xsks;
	int line_fd;
};

static void close_and_answer(struct xsk_device *xsks, int line_fd)
{
	xsk_device_close(xsks);
	if (line_fd >= 0)
		handover_answer(line_fd);
}

static void *run_closer(void *argument)
{
	struct closing *closing = argument;

	close_and_answer(closing->xsks, closing->line_fd);
	close_fd(&closing->line_fd);
	free(closing);
	return NULL;
}

static bool start_closer(struct datapath *datapath, int line_fd)
{
	struct closing *closing = malloc(sizeof(*closing));

	if (!closing)
		return false;
	*closing = (struct closing){ datapath->xsks, fcntl(line_fd, F_DUPFD_CLOEXEC, 0) };
	datapath->has_closer = (line_fd < 0 || closing->line_fd >= 0) &&
			       !pthread_create(&datapath->closer, NULL, run_closer, closing);
	if (!datapath->has_closer) {
		close_fd(&closing->line_fd);
		free(closing);
	}
	return datapath->has_closer;
}

/* The main thread has `/ready` to answer meanwhile. */
void datapath_close_xsks(struct datapath *datapath, int line_fd)
{
	join_closer(datapath);
	if (!datapath->xsks || !start_closer(datapath, line_fd))
		close_and_answer(datapath->xsks, line_fd);
	datapath->xsks = NULL;
	datapath->xdp_receive = false;
	datapath->xdp_send = false;
}

void datapath_report(const struct datapath *datapath)
{
	const struct listeners *listeners = &datapath->listeners;
	const char *steered = datapath->steering ? "steered by BPF" : "relayed between workers";

	if (datapath->link.fd >= 0)
		log_info("%s: XDP in %s mode, %u queues, %s", datapath->interface.name,
			 xdp_mode_name(datapath->link.mode), datapath->queue_count,
			 !datapath->xsks			   ? "no AF_XDP"
			 : xsk_device_is_zero_copy(datapath->xsks) ? "AF_XDP in zero-copy mode"
								   : "AF_XDP in copy mode");
	if (listeners->count > listeners->service_count)
		log_info("unwrapping GUE on %s",
			 address_format(&listeners->addresses[listeners->service_count]).text);
	log_info("rx: %s, %s; tx: %s", datapath->xdp_receive ? "AF_XDP" : "UDP sockets with GRO",
		 steered, datapath->xdp_send ? "AF_XDP" : "UDP sockets with GSO");
}
