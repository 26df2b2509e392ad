/* What `weft doctor` makes of hardware drivers, which a veth cannot play. */
#include <stdio.h>
#include <string.h>

#include "doctor/driver.h"
#include "test/support/test.h"

enum { NATIVE = DRIVER_XDP_BASIC | DRIVER_XDP_REDIRECT, ZERO_COPY = NATIVE | DRIVER_XDP_ZERO_COPY };

static const struct driver sound = {
	.info.driver = "ice",
	.channels = { .max_combined = 8, .combined_count = 8 },
	.send_checksums.on = true,
	.tells_xdp = true,
	.xdp = ZERO_COPY,
};

static const struct feature merging = { .on = true, .changeable = true };

struct outcome {
	enum forecast forecast;
	enum grade worst;
	char cures[256];
};

static struct outcome judge(const struct driver *driver, uint32_t mtu)
{
	static struct findings findings;
	const struct interface nic = {
		.name = "eth0",
		.mtu = mtu,
		.rx_queues = driver->channels.combined_count + driver->channels.rx_count,
	};

	findings.count = 0;

	struct outcome outcome = { .forecast = driver_judge(driver, &nic, &findings) };
	char *end = outcome.cures;

	for (size_t i = 0; i < findings.count; i++) {
		outcome.worst = (enum grade)max_u64(outcome.worst, findings.items[i].grade);
		if (*findings.items[i].cure)
			end = stpcpy(stpcpy(end, *outcome.cures ? "; " : ""),
				     findings.items[i].cure);
	}
	return outcome;
}

static void assert_outcome(const struct driver *driver, uint32_t mtu, enum forecast forecast,
			   enum grade worst, const char *cures)
{
	const struct outcome outcome = judge(driver, mtu);

	assert_string_equal(outcome.cures, cures);
	assert_int_equal(outcome.forecast, forecast);
	assert_int_equal(outcome.worst, worst);
}

static struct driver named(const char *name, uint64_t xdp)
{
	struct driver driver = sound;

	snprintf(driver.info.driver, sizeof(driver.info.driver), "%s", name);
	driver.xdp = xdp;
	return driver;
}

static void sound_driver_has_no_fault(void **state)
{
	(void)state;
	assert_outcome(&sound, 1600, FORECAST_ZERO_COPY, GRADE_OK, "");
}

static void merging_in_the_device_is_switched_off(void **state)
{
	struct driver lro = sound, gro = sound;

	(void)state;
	lro.large_receive = gro.hardware_gro = merging;
	assert_outcome(&lro, 1600, FORECAST_GENERIC, GRADE_WARNING, "ethtool -K eth0 lro off");
	assert_outcome(&gro, 1600, FORECAST_GENERIC, GRADE_WARNING,
		       "ethtool -K eth0 rx-gro-hw off");
}

static void virtio_stops_merging_by_itself_if_its_host_lets_it(void **state)
{
	struct driver virtio = named("virtio_net", NATIVE);

	(void)state;
	virtio.hardware_gro = merging;
	assert_outcome(&virtio, 1600, FORECAST_NATIVE, GRADE_OK, "");
	virtio.hardware_gro.changeable = false;
	assert_outcome(&virtio, 1600, FORECAST_GENERIC, GRADE_WARNING, "");
}

static void ports_are_added_to_the_hash(void **state)
{
	struct driver driver = sound;

	(void)state;
	driver.hash_ignores_ports[0] = driver.hash_ignores_ports[1] = true;
	assert_outcome(&driver, 1600, FORECAST_ZERO_COPY, GRADE_WARNING,
		       "ethtool -N eth0 rx-flow-hash udp4 sdfn; "
		       "ethtool -N eth0 rx-flow-hash udp6 sdfn");
}

static void missing_redirect_is_a_warning(void **state)
{
	const struct driver driver = named("ixgbevf", DRIVER_XDP_BASIC);

	(void)state;
	assert_outcome(&driver, 1600, FORECAST_NATIVE, GRADE_WARNING, "");
}

static void kernel_that_does_not_tell_leaves_only_unlisted_drivers_unknown(void **state)
{
	struct driver ice = named("ice", 0), gve = named("gve", 0), other = named("other", 0);

	(void)state;
	ice.tells_xdp = gve.tells_xdp = other.tells_xdp = false;
	assert_outcome(&ice, 1600, FORECAST_ZERO_COPY, GRADE_OK, "");
	assert_outcome(&gve, 1600, FORECAST_GENERIC, GRADE_WARNING, "");
	assert_outcome(&other, 1600, FORECAST_UNKNOWN, GRADE_NOTE, "");
}

static void ena_as_it_boots_is_told_to_halve_its_queues_and_lower_its_mtu(void **state)
{
	struct driver ena = named("ena", 0);

	(void)state;
	ena.channels = (struct ethtool_channels){ .max_combined = 2, .combined_count = 2 };
	assert_outcome(&ena, 9001, FORECAST_GENERIC, GRADE_WARNING,
		       "ip link set eth0 mtu 3498; ethtool -L eth0 combined 1");
	ena.channels.combined_count = 1;
	ena.xdp = NATIVE;
	assert_outcome(&ena, 3498, FORECAST_NATIVE, GRADE_OK, "");
}

static void gve_needs_half_its_queues_and_as_many_in_each_direction(void **state)
{
	struct driver gve = named("gve", ZERO_COPY);

	(void)state;
	gve.channels =
		(struct ethtool_channels){ .max_rx = 2, .max_tx = 2, .rx_count = 2, .tx_count = 1 };
	assert_outcome(&gve, 8896, FORECAST_GENERIC, GRADE_WARNING,
		       "ip link set eth0 mtu 2032; ethtool -L eth0 rx 1 tx 1");
	gve.channels.rx_count = 1;
	assert_outcome(&gve, 2032, FORECAST_ZERO_COPY, GRADE_OK, "");
	gve.channels.max_tx = 1;
	assert_outcome(&gve, 2032, FORECAST_GENERIC, GRADE_WARNING, "");
}

static void gve_has_no_zero_copy_on_a_device_that_could_do_jumbo_frames(void **state)
{
	struct driver gve = named("gve", ZERO_COPY);

	(void)state;
	gve.channels =
		(struct ethtool_channels){ .max_rx = 2, .max_tx = 2, .rx_count = 1, .tx_count = 1 };
	gve.max_mtu = 1460;
	assert_outcome(&gve, 1460, FORECAST_ZERO_COPY, GRADE_OK, "");
	gve.max_mtu = 8896;
	assert_outcome(&gve, 1460, FORECAST_NATIVE, GRADE_OK, "");
}

static void driver_that_chains_buffers_keeps_its_jumbo_frames(void **state)
{
	struct driver virtio = named("virtio_net", NATIVE);

	(void)state;
	assert_outcome(&virtio, 9000, FORECAST_GENERIC, GRADE_WARNING, "ip link set eth0 mtu 3506");
	virtio.xdp |= DRIVER_XDP_RX_SG;
	assert_outcome(&virtio, 9000, FORECAST_NATIVE, GRADE_OK, "");
}

static void driver_without_xdp_keeps_its_queues_and_its_mtu(void **state)
{
	struct driver gve = named("gve", 0);

	(void)state;
	gve.channels =
		(struct ethtool_channels){ .max_rx = 2, .max_tx = 2, .rx_count = 2, .tx_count = 2 };
	assert_outcome(&gve, 8896, FORECAST_GENERIC, GRADE_WARNING, "");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sound_driver_has_no_fault),
		cmocka_unit_test(merging_in_the_device_is_switched_off),
		cmocka_unit_test(virtio_stops_merging_by_itself_if_its_host_lets_it),
		cmocka_unit_test(ports_are_added_to_the_hash),
		cmocka_unit_test(missing_redirect_is_a_warning),
		cmocka_unit_test(kernel_that_does_not_tell_leaves_only_unlisted_drivers_unknown),
		cmocka_unit_test(ena_as_it_boots_is_told_to_halve_its_queues_and_lower_its_mtu),
		cmocka_unit_test(gve_needs_half_its_queues_and_as_many_in_each_direction),
		cmocka_unit_test(gve_has_no_zero_copy_on_a_device_that_could_do_jumbo_frames),
		cmocka_unit_test(driver_that_chains_buffers_keeps_its_jumbo_frames),
		cmocka_unit_test(driver_without_xdp_keeps_its_queues_and_its_mtu),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
