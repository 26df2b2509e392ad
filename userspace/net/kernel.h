/* For the faults and gaps of older kernels that no probe can find. */
#pragma once

#include <stdbool.h>

bool kernel_is_before(unsigned int major, unsigned int minor);
