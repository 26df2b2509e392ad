/* What replay.bpf.c shares with its loader. */
#pragma once

#include "bpf/types.h"

/* All that differs from one flow to the next. */
struct replay_flow {
	__u8 cid[20] WORD_ALIGNED;
	__u32 client; /* the end of its address */
};

struct replay_frame {
	__u64 headers[8]; /* all that a program may overwrite */
	__u32 length;
	__u32 client_offset;
	__u32 cid_offset;
	__u32 flow_count;
	bool loses_tail; /* and not: gains a header */
};
