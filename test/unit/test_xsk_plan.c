/* Which worker gets which AF_XDP socket. */
#include "net/xsk_plan.h"
#include "test/support/test.h"

static struct xsk_plan plan;

static struct interface nic(uint32_t index, uint32_t rx_queues, uint32_t tx_queues)
{
	return (struct interface){
		.index = index, .mtu = 1500, .rx_queues = rx_queues, .tx_queues = tx_queues
	};
}

TEST(each_worker_receives_on_every_queue_and_sends_on_one_of_its_own)
{
	xsk_plan_make(&plan, &(struct xsk_wish){ .interface = nic(1, 64, 64),
						 .worker_count = 64,
						 .sending = XSK_SEND_IF_ZERO_COPY });
	assert_int_equal(plan.count, 64);
	for (uint32_t i = 0; i < plan.count; i++) {
		assert_int_equal(plan.queues[i].receivers, UINT64_MAX);
		assert_int_equal(plan.queues[i].senders, UINT64_C(1) << i);
	}
}

TEST(queues_that_the_driver_added_for_xdp_only_receive_and_only_by_copy)
{
	xsk_plan_make(&plan, &(struct xsk_wish){ .interface = nic(1, 4, 2),
						 .worker_count = 4,
						 .sending = XSK_SEND_ALWAYS });
	assert_int_equal(plan.receiving_count, 4);
	for (uint32_t i = 0; i < 4; i++) {
		assert_int_equal(plan.queues[i].tries_zero_copy, i < 2);
		assert_int_equal(plan.queues[i].senders, i < 2 ? 5U << i : 0);
	}
}

TEST(bond_receives_on_its_ports_and_sends_by_itself)
{
	struct xsk_wish wish = { .interface = nic(1, 1, 1),
				 .ports = { nic(2, 2, 2), nic(3, 3, 3) },
				 .port_count = 2,
				 .worker_count = 2,
				 .sending = XSK_SEND_ALWAYS };

	xsk_plan_make(&plan, &wish);
	assert_int_equal(plan.receiving_count, 5);
	assert_int_equal(plan.count, 6);
	for (uint32_t i = 0; i < plan.count; i++) {
		assert_int_equal(plan.queues[i].ifindex, i < 2 ? 2 : i < 5 ? 3 : 1);
		assert_int_equal(plan.queues[i].senders, i == 5 ? 3 : 0);
	}

	wish.mode = XDP_MODE_GENERIC;
	xsk_plan_make(&plan, &wish);
	assert_int_equal(plan.count, 1);
	assert_int_equal(plan.queues[0].ifindex, 1);
}

TEST(no_two_workers_share_a_fill_ring_where_generic_mode_races)
{
	xsk_plan_make(&plan, &(struct xsk_wish){ .interface = nic(1, 4, 4),
						 .mode = XDP_MODE_GENERIC,
						 .generic_mode_races = true,
						 .worker_count = 3 });
	for (uint32_t i = 0; i < 4; i++)
		assert_int_equal(plan.queues[i].receivers, 1U << i % 3);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_worker_receives_on_every_queue_and_sends_on_one_of_its_own),
		cmocka_unit_test(
			queues_that_the_driver_added_for_xdp_only_receive_and_only_by_copy),
		cmocka_unit_test(bond_receives_on_its_ports_and_sends_by_itself),
		cmocka_unit_test(no_two_workers_share_a_fill_ring_where_generic_mode_races),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
