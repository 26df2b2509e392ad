/* Whether a host and its interface suit Weft's daemons. The checks change nothing: they attach no
 * program and bind no queue, so a daemon that runs does not notice them. */
#pragma once

#include "config/tier.h"
#include "net/interface.h"
#include "net/netlink.h"

/* What clients can send, and the least that QUIC over IPv6 needs to connect at all. */
enum { CLIENT_MTU = 1500, MIN_CLIENT_MTU = 1280 };

enum grade {
	GRADE_OK,
	GRADE_NOTE,    /* worth knowing, and nothing to mend */
	GRADE_WARNING, /* it works, but slowly or not for all traffic */
	GRADE_FAILED,
};

struct finding {
	const char *check;
	enum grade grade;
	char detail[sizeof(struct error)];
	char cure[1024]; /* a shell command, or empty */
};

/* In rising order, so that the least of several ports is the whole's. */
enum forecast {
	FORECAST_GENERIC,
	FORECAST_UNKNOWN,
	FORECAST_NATIVE, /* with AF_XDP in copy mode, as in generic mode */
	FORECAST_ZERO_COPY,
};

struct findings {
	size_t count;
	struct finding items[128];
	enum forecast forecast; /* of the mode that a daemon would get */
};

/* What is to run on the host. */
struct patient {
	struct interface interface;
	const char *pin_dir;	   /* NULL for the default */
	struct tier_server server; /* any pointer may be NULL; a `backend` makes it a server */
};

void doctor_check_host(struct findings *findings, const struct patient *patient);
bool doctor_check_interface(struct findings *findings, const struct patient *patient,
			    struct error *error);
/* As a backend of the tier, or else as one of its balancers. */
bool doctor_check_role(struct findings *findings, const struct patient *patient,
		       struct error *error);

/* For the checks. */
void doctor_check_programs(struct findings *findings, const struct patient *patient);
void doctor_check_balancer(struct findings *findings, const struct patient *patient,
			   struct netlink *netlink);
uint32_t doctor_tunnel_bytes(const struct tier_service *service,
			     const struct tier_backend *backend);
/* Of the bytes that an MTU leaves for a client's packet. */
enum grade doctor_grade_room(uint32_t room);
/* When the list is full, it replaces the last finding, but does not lower its grade. */
void findings_add(struct findings *findings, const char *check, enum grade grade,
		  const char *format, ...) PRINTF_LIKE(4);
/* Adds a command to the latest finding's cure, if there is room for all of it. */
void findings_cure(struct findings *findings, const char *format, ...) PRINTF_LIKE(2);
