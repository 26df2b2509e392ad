/* The next hops of `--tx xdp`, on virtual time in a network namespace of its own. The balancer
 * hears of changes in the same way. */
#include <net/if.h>
#include <sched.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/address.h"
#include "net/next_hop.h"
#include "test/support/test.h"

/* The last byte of each gateway's MAC address. */
enum { BY_KERNEL, USUAL, OTHER };

static struct next_hops *hops;
static uint64_t now_us = US_PER_S;

static void shell(const char *commands)
{
	assert_int_equal(system(commands), 0); /* NOLINT(cert-env33-c): constants of this file */
}

static void start(void)
{
	struct error error;

	if (geteuid())
		skip();
	assert_int_equal(unshare(CLONE_NEWNET), 0);
	shell("set -e; ip link add near up type veth peer name far; ip link set far up\n"
	      "ip address add 10.0.0.9/24 dev near; ip address add fd00::9/64 dev near nodad\n"
	      "for n in 1 2; do for gateway in 10.0.0.$n fd00::$n; do\n"
	      "  ip neighbour add $gateway lladdr 2:0:0:0:0:$n dev near; done; done\n"
	      "ip route add default via 10.0.0.1; ip route add default via 10.0.0.2 table 7\n"
	      "ip route add default via fd00::1; ip route add default via fd00::2 table 7\n"
	      "timeout 60 sh -c 'until ip link show near | grep -q \"state UP\"; do :; done'");
	assert_non_null(hops = next_hops_new(if_nametoindex("near"), &error));
}

static int stop(void **state)
{
	(void)state;
	next_hops_free(hops);
	hops = NULL;
	return 0;
}

/* After half a second, which is far less than a route is kept. */
static int gateway(const char *local, const char *remote)
{
	struct weft_train train = { .segment_size = 1200 };
	const struct frame_macs *macs = NULL;

	assert_true(address_parse(local, &train.local) && address_parse(remote, &train.remote));
	for (int i = 0; i < 5; i++) {
		now_us += 100 * US_PER_MS;
		next_hops_find(hops, &train, now_us); /* may leave a train to the kernel */
		macs = next_hops_find(hops, &train, now_us);
	}
	return macs ? macs->destination[ETH_ALEN - 1] : BY_KERNEL;
}

static int gateway_4(void)
{
	return gateway("10.0.0.9:443", "192.0.2.1:50000");
}

static int gateway_6(void)
{
	return gateway("[fd00::9]:443", "[2001:db8::1]:50000");
}

TEST(gateway_of_a_deleted_nexthop_is_left_at_once)
{
	start();
	shell("ip nexthop add id 1 via 10.0.0.2 dev near && ip route add 192.0.2.1 nhid 1");
	assert_int_equal(gateway_4(), OTHER);
	shell("ip nexthop delete id 1");
	assert_int_equal(gateway_4(), USUAL);
}

TEST(gateway_that_went_with_an_address_is_left_at_once)
{
	start();
	shell("ip address add 10.0.1.9/32 dev near && "
	      "ip route add 192.0.2.1 via 10.0.0.2 src 10.0.1.9");
	assert_int_equal(gateway_4(), OTHER);
	shell("ip address delete 10.0.1.9/32 dev near");
	assert_int_equal(gateway_4(), USUAL);
}

TEST(new_rules_are_obeyed_at_once)
{
	start();
	assert_int_equal(gateway_4(), USUAL);
	shell("ip rule add from 10.0.0.9 table 7");
	assert_int_equal(gateway_4(), OTHER);
	assert_int_equal(gateway_6(), USUAL);
	shell("ip -6 rule add ipproto udp sport 443 table 7");
	assert_int_equal(gateway_6(), OTHER);
	assert_int_equal(gateway("[fd00::9]:444", "[2001:db8::1]:50000"), USUAL);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(gateway_of_a_deleted_nexthop_is_left_at_once, stop),
		cmocka_unit_test_teardown(gateway_that_went_with_an_address_is_left_at_once, stop),
		cmocka_unit_test_teardown(new_rules_are_obeyed_at_once, stop),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
