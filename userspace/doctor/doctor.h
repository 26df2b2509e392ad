/* Whether a host and its interface suit Weft's daemons. The checks change nothing: they attach no
 * program and bind no queue, so a daemon that runs does not notice them. */
#pragma once

#include "config/tier.h"
#include "net/interface.h"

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
/* Finds nothing on a host that is no backend of the tier. */
bool doctor_check_backend(struct findings *findings, const struct patient *patient,
			  struct error *error);

/* For the checks. */
void doctor_check_programs(struct findings *findings, const struct patient *patient);
/* When the list is full, it replaces the last finding, but does not lower its grade. */
void findings_add(struct findings *findings, const char *check, enum grade grade,
		  const char *format, ...) PRINTF_LIKE(4);
/* Adds a command to the latest finding's cure, if there is room for all of it. */
void findings_cure(struct findings *findings, const char *format, ...) PRINTF_LIKE(2);
