/* The ways in and out of a server: UDP sockets always, and XDP and AF_XDP where they are wanted and
 * can be had. The main thread sets it up and changes it, and workers read it. */
#pragma once

#include <pthread.h>

#include "engine/listeners.h"
#include "engine/steering.h"
#include "net/interface.h"

enum { DATAPATH_MAX_TARGETS = 128 };

struct datapath {
	struct listeners listeners;
	struct interface interface; /* index 0 without one */
	struct steering *steering;  /* NULL without BPF */
	struct xdp_link link;	    /* fd -1 without XDP */
	struct xsk_device *xsks;    /* NULL without AF_XDP */
	uint32_t queue_count;	    /* that XDP runs on, through all ports of a bond */
	bool xdp_receive;
	bool xdp_send;
	pthread_t closer; /* of the AF_XDP sockets */
	bool has_closer;
	struct pin_dir pins;
	/* What XDP takes: the service addresses, with a wildcard spelled out. */
	union weft_address targets[DATAPATH_MAX_TARGETS];
	size_t target_count;
};

/* Does all that needs privileges. A predecessor loses its AF_XDP sockets if these are wanted here,
 * but keeps the traffic. After a failure too, `datapath` must be closed. */
bool datapath_open(struct datapath *datapath, const struct tier_server *server,
		   const struct identity *identity, struct lineage *lineage, struct error *error);
void datapath_close(struct datapath *datapath, const struct lineage *lineage);

/* Steers new connections to this generation, whose workers are running. */
bool datapath_activate(struct datapath *datapath, const struct lineage *lineage,
		       struct error *error);
bool datapath_configure(struct datapath *datapath, const struct identity *identity,
			struct error *error);
/* Keeps the traffic here when a successor's sockets join the groups, and lends `estate` what the
 * successor inherits. */
bool datapath_bequeath(struct datapath *datapath, struct estate *estate, struct error *error);
/* Takes back what a successor that failed may have changed, but for the AF_XDP sockets. */
bool datapath_reclaim(struct datapath *datapath, const struct lineage *lineage,
		      struct error *error);
/* Two steps, between which the workers let go of their AF_XDP sockets. The second returns at once.
 * When the queues are free, the successor on `line_fd` gets its answer, unless that is -1. */
void datapath_stop_redirecting(struct datapath *datapath);
void datapath_close_xsks(struct datapath *datapath, int line_fd);

/* Logs what it really got. */
void datapath_report(const struct datapath *datapath);
