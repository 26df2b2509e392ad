"""`weft lb` follows the kernel's routes, and knows whether its frames leave."""
import json
import signal

import pytest

from balancing import (add_uplink, backends_of, egress_of, let_veth_take_frames, verdict,
                       wait_for_next_hop, wait_for_pool)
from lab import Daemon, wait_for

GATEWAYS = {4: "10.0.2.1", 6: "fd00:2::1"}


@pytest.mark.parametrize("family", [4, 6])
def test_next_hops_follow_neighbours_routes_and_links(plain_tier, family):
    tier = plain_tier(family=family)
    [balancer], backend = tier.balancers, tier.backends[0]
    address, gateway = backend.address(family), GATEWAYS[family]

    backend.sysctl("net.ipv4.conf.eth0.arp_notify", 1)
    backend.sysctl("net.ipv6.conf.eth0.ndisc_notify", 1)
    backend.ip("link set eth0 address 02:00:00:00:00:77")
    wait_for_next_hop(tier, {"mac": "02:00:00:00:00:77", "mtu": 1600})
    tier.assert_forwards()

    balancer.ip(f"route add {address} via {gateway} mtu 1400")
    wait_for_next_hop(tier, {"mac": tier.lab.router.mac("br0"), "mtu": 1400})
    tier.assert_forwards()

    balancer.ip(f"route replace unreachable {address}")
    wait_for_next_hop(tier, None)
    wait_for_pool(tier.balancer, "b")
    assert tier.takers_of_new_flows() == {"b"}
    tier.send(tier.packet_for("a"))
    wait_for(lambda: verdict(tier.balancer, "drop_no_next_hop") == 1, "the drop")

    balancer.ip(f"route delete {address}", "link set eth0 mtu 1550")
    wait_for_next_hop(tier, {"mac": "02:00:00:00:00:77", "mtu": 1550})
    tier.assert_forwards()


@pytest.mark.parametrize("family", [4, 6])
def test_rules_for_the_tunnels_source_and_port_are_obeyed(plain_tier, family):
    tier = plain_tier(family=family)
    [balancer], backend = tier.balancers, tier.backends[0]
    direct, routed = ({"mac": mac, "mtu": 1600}
                      for mac in (backend.mac(), tier.lab.router.mac("br0")))

    def rule(verb, selector):
        balancer.run("ip", f"-{family}", "rule", verb, *selector.split(), "table", 7)

    balancer.ip(f"route add {backend.address(family)} via {GATEWAYS[family]} table 7")
    for selector in (f"from {balancer.address(family)}", "ipproto udp dport 6080"):
        rule("add", selector)
        wait_for_next_hop(tier, routed)
        rule("delete", selector)
        wait_for_next_hop(tier, direct)

    balancer.ip(f"route add unreachable {backend.address(family)}")
    wait_for_next_hop(tier, None)
    rule("add", f"from {balancer.address(family)}")
    wait_for_next_hop(tier, routed)
    tier.assert_forwards()


def test_gateway_that_does_not_answer_is_no_next_hop_until_its_nexthop_goes(plain_tier):
    tier = plain_tier()
    [balancer], backend = tier.balancers, tier.backends[0]
    balancer.sysctl("net.ipv4.neigh.eth0.retrans_time_ms", 100)
    balancer.ip("nexthop add id 1 via 10.0.2.99 dev eth0", f"route add {backend.ipv4} nhid 1")
    wait_for_next_hop(tier, None)
    assert not backends_of(tier.balancer)["a"]["healthy"]
    balancer.ip("nexthop delete id 1")
    wait_for_next_hop(tier, {"mac": backend.mac(), "mtu": 1600})
    tier.assert_forwards()


def test_neighbour_of_a_control_plane_keeps_its_flag(plain_tier):
    tier = plain_tier()
    [balancer], backend = tier.balancers, tier.backends[0]
    balancer.ip(f"neighbour replace {backend.ipv4} lladdr {backend.mac()} dev eth0 nud stale "
                "extern_learn")

    def entry():
        return json.loads(balancer.run("ip", "-j", "neighbour", "show", backend.ipv4).stdout)[0]

    wait_for(lambda: entry()["state"] != ["STALE"], "the balancer to use the entry")
    assert "extern_learn" in entry()


def test_backend_may_lie_beyond_another_interface_while_that_has_a_carrier(plain_tier):
    tier = plain_tier()
    router = tier.lab.router
    wait_for_next_hop(tier, add_uplink(tier, takes_frames=True))
    before = router.traffic("side")["rx_bytes"]
    assert tier.deliver(tier.packet_for("a", 1300)) == "a"
    assert router.traffic("side")["rx_bytes"] - before > 1300
    assert tier.balancer.status()["counters"]["refused_by_driver"] == 0
    router.ip("link set side down")
    wait_for_next_hop(tier, None)


def test_uplink_that_refuses_is_counted_and_its_backend_is_unhealthy(plain_tier):
    tier = plain_tier()
    tier.balancer.stop()
    tier.start_balancer("--metrics", "127.0.0.1:9100")
    wait_for_next_hop(tier, add_uplink(tier, takes_frames=True))

    tier.balancer.signal(signal.SIGSTOP)  # or it might notice before the packets come
    let_veth_take_frames(tier.lab.router, "side", False)
    for _ in range(3):
        tier.send(tier.packet_for("a"))
    assert tier.deliver(tier.packet_for("b")) == "b"
    tier.balancer.signal(signal.SIGCONT)
    wait_for_pool(tier.balancer, "b")
    tier.send(tier.packet_for("a"))
    wait_for(lambda: verdict(tier.balancer, "drop_no_next_hop") == 1, "the drop")
    assert egress_of(tier.balancer)["eth1"] == {"interface": "eth1", "refuses": True,
                                                "refused_packets": 3}
    assert "refused_by_driver" in tier.balancer.call("status").stdout
    metrics = tier.balancers[0].run("curl", "-sf", "--noproxy", "*", "127.0.0.1:9100/metrics")
    assert {'weft_lb_egress_refuses{interface="eth0"} 0',
            'weft_lb_egress_refuses{interface="eth1"} 1',
            'weft_lb_egress_refused_packets_total{interface="eth1"} 3',
            'weft_lb_backend_healthy{service="www",backend="a"} 0'
            } <= set(metrics.stdout.splitlines())


def test_balancer_whose_own_interface_refuses_is_not_ready(plain_tier):
    tier = plain_tier()
    let_veth_take_frames(tier.lab.router, "lb0", False)
    tier.send(tier.packet_for("a"))
    wait_for(lambda: not tier.balancer.status()["ready"], "the balancer to withdraw")
    assert "eth0 refuses frames" in tier.balancer.status()["not_ready_because"]
    assert egress_of(tier.balancer)["eth0"]["refused_packets"] == 1
    let_veth_take_frames(tier.lab.router, "lb0", True)
    tier.assert_forwards()
    wait_for(lambda: not egress_of(tier.balancer)["eth0"]["refuses"], "it to recover")
    assert tier.balancer.status()["ready"]


@pytest.mark.parametrize("succeeded", [False, True])
def test_stand_in_goes_with_its_balancer_unless_another_took_its_place(plain_tier, succeeded):
    tier = plain_tier()
    [node], directory = tier.balancers, tier.lab.directory
    add_uplink(tier, takes_frames=False)

    def program():
        [link] = json.loads(node.run("ip", "-j", "link", "show", "eth1").stdout)
        return link.get("xdp", {}).get("prog", {}).get("name")

    tier.balancer.wait_for_log("eth1 now runs an XDP program")
    assert program() == "weft_stand_in"
    if succeeded:
        second = Daemon(node, "lb", "--config", tier.path, "--interface", "eth1", "--control",
                        directory / "second.sock", "--pin-dir", directory / "bpffs/second")
        second.wait_for_log("on eth1 in native XDP mode")
    tier.balancer.call("detach")
    assert not list(tier.balancer.pin_dir.iterdir())
    assert program() == ("weft_balance" if succeeded else None)
