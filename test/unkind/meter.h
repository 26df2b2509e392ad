/* What the subject's endpoint costs. The linker diverts its entry points and its allocations here,
 * and the compiler has each basic block of the transport report, so no loop goes uncounted. What
 * happens inside OpenSSL is not seen. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct meter {
	uint64_t steps;	   /* basic blocks, and one for each 32 bytes that are copied or filled */
	uint64_t wake_ups; /* by a timer alone */
	uint64_t datagrams_received;
	uint64_t bytes_received;
	uint64_t bytes_sent;
	int64_t heap_bytes;
	uint32_t depth; /* of calls into the subject */
};

extern struct meter meter;

/* Counts a call that the subject's application makes. */
#define METERED(call) (meter.depth++, (void)(call), (void)meter.depth--)
