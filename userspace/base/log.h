/* One line on standard error for each message, whole even when threads race. Never pass a key. */
#pragma once

#include "base/util.h"

void log_error(const char *format, ...) PRINTF_LIKE(1);
void log_warning(const char *format, ...) PRINTF_LIKE(1);
void log_info(const char *format, ...) PRINTF_LIKE(1);

struct log_tap {
	void (*hear)(struct log_tap *tap, char *text);
};

/* Gives this thread's warnings to `tap` as well, until it is called with NULL. */
void log_tap_warnings(struct log_tap *tap);
