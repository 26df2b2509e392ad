/* The running kernel: what it lets this thread do, and how old it is. */
#pragma once

#include <linux/capability.h>
#include <stdbool.h>
#include <stdint.h>

#define CAPABILITY(number) (UINT64_C(1) << (number))

uint64_t capabilities_held(void);
bool capabilities_keep_only(uint64_t kept);

/* For the faults of older kernels that no probe can find. */
bool kernel_is_before(unsigned int major, unsigned int minor);
