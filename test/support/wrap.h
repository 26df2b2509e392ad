/* Defines what the linker calls in place of `name`, given --wrap=name. The function itself is then
 * __real_name(). */
#pragma once

#define WRAP(type, name, ...)            \
	type __real_##name(__VA_ARGS__); \
	type __wrap_##name(__VA_ARGS__); \
	type __wrap_##name(__VA_ARGS__)
