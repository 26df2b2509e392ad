#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>

static _Thread_local struct log_tap *warning_tap;

__attribute__((format(printf, 3, 0))) static void log_line(const char *prefix, struct log_tap *tap,
							   const char *format, va_list args)
{
	char text[1024];

	vsnprintf(text, sizeof(text), format, args);
	fprintf(stderr, "weft: %s%s\n", prefix, text);
	if (tap)
		tap->hear(tap, text);
}

void log_tap_warnings(struct log_tap *tap)
{
	warning_tap = tap;
}

void log_error(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	log_line("", NULL, format, args);
	va_end(args);
}

void log_warning(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	log_line("warning: ", warning_tap, format, args);
	va_end(args);
}

void log_info(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	log_line("", NULL, format, args);
	va_end(args);
}
