#include "net/bpf_map.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "net/kernel.h"

#define MAX_KEY_SIZE 64

static const uint8_t IPV4_MAPPED[12] = { [10] = 0xff, [11] = 0xff };

static int print_libbpf(enum libbpf_print_level level, const char *format, va_list arguments)
{
	return level == LIBBPF_DEBUG ? 0 : vfprintf(stderr, format, arguments);
}

void bpf_log_setup(void)
{
	libbpf_set_print(getenv("WEFT_BPF_LOG") ? print_libbpf : NULL);
}

bool bpf_load(struct bpf_object_skeleton *skeleton, const char *what, struct error *error)
{
	if (!bpf_object__load_skeleton(skeleton))
		return true;
	/* Without CAP_PERFMON it is the verifier that refuses, under stricter rules. */
	if (errno == EPERM || (errno == EACCES && !(capabilities_held() & CAPABILITY(CAP_PERFMON))))
		return fail(
			error,
			"cannot load %s: it takes root, or CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN",
			what);
	return fail_errno(error, "cannot load %s (WEFT_BPF_LOG=1 shows the kernel's reasons)",
			  what);
}

static bool contains(const uint8_t *keys, size_t key_size, size_t count, const void *key)
{
	for (size_t i = 0; i < count; i++)
		if (!memcmp(keys + i * key_size, key, key_size))
			return true;
	return false;
}

bool bpf_set_replace(int map_fd, const void *keys, size_t key_size, size_t count,
		     struct error *error)
{
	const bool present = true;
	uint8_t key[MAX_KEY_SIZE], next[MAX_KEY_SIZE];

	for (size_t i = 0; i < count; i++)
		if (bpf_map_update_elem(map_fd, (const uint8_t *)keys + i * key_size, &present,
					BPF_ANY))
			return fail_errno(error, "cannot put entry %zu of %zu into a BPF map",
					  i + 1, count);
	for (bool more = !bpf_map_get_next_key(map_fd, NULL, next); more;) {
		memcpy(key, next, key_size);
		more = !bpf_map_get_next_key(map_fd, key, next);
		if (!contains(keys, key_size, count, key) && bpf_map_delete_elem(map_fd, key))
			return fail_errno(error, "cannot take an entry out of a BPF map");
	}
	return true;
}

struct bpf_map_info bpf_map_info_of(int fd)
{
	struct bpf_map_info info = { 0 };
	uint32_t size = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &size);
	return info;
}

struct bpf_prog_info bpf_program_info_of(int fd)
{
	struct bpf_prog_info info = { 0 };
	uint32_t size = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &size);
	return info;
}

bool bpf_counters_read_fd(int map_fd, struct counter *counters, size_t count, struct error *error)
{
	const struct bpf_map_info map = bpf_map_info_of(map_fd);
	const int cpus = libbpf_num_possible_cpus();
	const size_t per_value = map.value_size / sizeof(*counters);
	struct counter *values =
		cpus > 0 && per_value ? calloc((size_t)cpus, map.value_size) : NULL;
	bool ok = values;

	memset(counters, 0, count * sizeof(*counters));
	for (size_t i = 0; ok && i < count; i++) {
		const uint32_t key = (uint32_t)(i / per_value);

		if (i % per_value == 0)
			ok = !bpf_map_lookup_elem(map_fd, &key, values);
		for (size_t cpu = 0; cpu < (size_t)cpus; cpu++)
			counters[i] =
				counter_sum(counters[i], values[cpu * per_value + i % per_value]);
	}
	if (!ok)
		fail_errno(error, "cannot read the map %s", map.name);
	free(values);
	return ok;
}

bool bpf_counters_read(const struct bpf_map *map, struct counter *counters, size_t count,
		       struct error *error)
{
	return bpf_counters_read_fd(bpf_map__fd(map), counters, count, error);
}

struct ip_address ip_address_of(const union weft_address *address)
{
	struct ip_address result;
	size_t length;
	const uint8_t *ip = address_ip(address, &length);

	memcpy(result.bytes, IPV4_MAPPED, sizeof(IPV4_MAPPED));
	memcpy(result.bytes + sizeof(result.bytes) - length, ip, length);
	return result;
}

struct ip_endpoint ip_endpoint_of(const union weft_address *address)
{
	return (struct ip_endpoint){ ip_address_of(address), address_port(address) };
}

struct ip_prefix ip_prefix_of(const union weft_address *address, uint32_t length)
{
	const struct ip_address ip = ip_address_of(address);
	struct ip_prefix prefix = { .length = address_is_v6(address) ? length : length + 96 };

	for (uint32_t bit = 0; bit < prefix.length; bit++)
		prefix.bytes[bit / 8] |= (uint8_t)(ip.bytes[bit / 8] & 0x80 >> bit % 8);
	return prefix;
}

union weft_address address_of_ip(const struct ip_address *ip, uint16_t port)
{
	const size_t skip =
		memcmp(ip->bytes, IPV4_MAPPED, sizeof(IPV4_MAPPED)) ? 0 : sizeof(IPV4_MAPPED);

	return address_from_ip(ip->bytes + skip, sizeof(ip->bytes) - skip, port);
}

bool tunnel_filter_set(int sources_fd, const struct ip_prefix *sources, size_t source_count,
		       int targets_fd, const union weft_address *targets, size_t target_count,
		       struct error *error)
{
	struct ip_endpoint *keys = calloc(2 * target_count + 1, sizeof(*keys));

	if (!keys)
		return fail(error, "out of memory");
	for (size_t i = 0; i < target_count; i++) {
		keys[2 * i] = ip_endpoint_of(&targets[i]);
		keys[2 * i + 1].address = keys[2 * i].address;
	}

	const bool ok = bpf_set_replace(targets_fd, keys, sizeof(*keys), 2 * target_count, error) &&
			bpf_set_replace(sources_fd, sources, sizeof(*sources), source_count, error);
	free(keys);
	return ok;
}
