/* What is remembered of a frame until its packet is acknowledged or lost. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct sent_frame {
	uint64_t id;	/* the stream, path ID or level */
	uint64_t value; /* the offset, limit, sequence number or largest acknowledged */
	uint32_t length;
	uint8_t type; /* enum frame_type */
	bool fin;
};
