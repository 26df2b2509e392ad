#include "test/unkind/meter.h"

#include <malloc.h>
#include <weft/weft.h>

#include "test/support/wrap.h"

enum { BYTES_PER_STEP = 32 };

struct meter meter;

void __sanitizer_cov_trace_pc(void);

void __sanitizer_cov_trace_pc(void)
{
	meter.steps += meter.depth > 0;
}

static size_t count_bytes(size_t length)
{
	if (meter.depth)
		meter.steps += length / BYTES_PER_STEP;
	return length;
}

WRAP(void *, memcpy, void *to, const void *from, size_t length)
{
	return __real_memcpy(to, from, count_bytes(length));
}

WRAP(void *, memmove, void *to, const void *from, size_t length)
{
	return __real_memmove(to, from, count_bytes(length));
}

WRAP(void *, memset, void *to, int value, size_t length)
{
	return __real_memset(to, value, count_bytes(length));
}

static void *count_block(void *block, int64_t sign)
{
	if (meter.depth && block)
		meter.heap_bytes += sign * (int64_t)malloc_usable_size(block);
	return block;
}

WRAP(void *, malloc, size_t size)
{
	return count_block(__real_malloc(size), 1);
}

WRAP(void *, calloc, size_t count, size_t size)
{
	count_bytes(count * size);
	return count_block(__real_calloc(count, size), 1);
}

WRAP(void *, aligned_alloc, size_t alignment, size_t size)
{
	return count_block(__real_aligned_alloc(alignment, size), 1);
}

WRAP(void *, realloc, void *old, size_t size)
{
	return count_block(__real_realloc(count_block(old, -1), size), 1);
}

WRAP(void, free, void *block)
{
	__real_free(count_block(block, -1));
}

WRAP(void, weft_endpoint_receive, weft_endpoint *endpoint, const struct weft_datagram *datagram,
     uint64_t now_us)
{
	meter.datagrams_received++;
	meter.bytes_received += datagram->length;
	METERED(__real_weft_endpoint_receive(endpoint, datagram, now_us));
}

WRAP(void, weft_endpoint_expire, weft_endpoint *endpoint, uint64_t now_us)
{
	/* After a datagram or a call the deadline is 0. */
	meter.wake_ups += weft_endpoint_deadline(endpoint) != 0;
	METERED(__real_weft_endpoint_expire(endpoint, now_us));
}

WRAP(bool, weft_endpoint_send, weft_endpoint *endpoint, struct weft_train *train, uint64_t now_us)
{
	bool sent;

	METERED(sent = __real_weft_endpoint_send(endpoint, train, now_us));
	meter.bytes_sent += train->length;
	return sent;
}
