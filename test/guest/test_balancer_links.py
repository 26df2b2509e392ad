"""`weft lb` and `weft decap` on VLANs, bonds and a second uplink, and the kernel's own tunnels."""
from contextlib import ExitStack

import pytest

from balancing import (PlainTier, add_uplink, assert_client_learns_the_mtu, backends_of,
                       egress_of, let_veth_take_frames, wait_for_next_hop, wait_for_pool)
from guests import Guest, in_guest, on_each_kernel
from lab import wait_for
from lab.network import ROUTER_IPV4
from wiring import add_kernel_tunnels, move_to_bonds, move_to_vlan


@pytest.fixture
def make_tier(make_lab):
    with ExitStack() as stack:
        yield lambda **options: PlainTier(make_lab(links=1, mtu=1500), stack, **options)


def assert_works(tier, mode):
    assert [daemon.status()["xdp_mode"] for daemon in tier.daemons.values()] == [mode] * 3
    tier.assert_forwards()
    for family in (4, 6):
        assert_client_learns_the_mtu(tier, family)
    assert tier.balancer.status()["counters"]["refused_by_driver"] == 0


@in_guest(Guest("bookworm"), Guest("trixie", nics=("virtio",) * 4),
          Guest("trixie", nics=("e1000e",) * 4), Guest("trixie-backports", nics=("igb",) * 4))
def test_on_the_trunk_of_a_vlan(guest, make_tier):
    """All but virtio strip the tag before XDP."""
    tier = make_tier(prepare=lambda tier: move_to_vlan(tier, trunk="eth0", vlan="eth0.100"))
    if "e1000e" in guest.nics:
        tier.balancer.wait_for_log("turned off rx-vlan-offload on eth0")
        tier.balancer.wait_ready()
        tier.wait_for_next_hops()
    assert_works(tier, "generic" if "e1000e" in guest.nics else "native")


@in_guest(Guest("bookworm", nics=("virtio",) * 4), Guest("trixie-backports"))
def test_on_a_vlan_device(guest, make_tier):
    tier = make_tier(prepare=lambda tier: move_to_vlan(tier, trunk="trunk", vlan="eth0"))
    assert_works(tier, "generic")


def assert_outlives_a_port(tier):
    assert_works(tier, "native")
    for node in tier.balancers + tier.backends:
        node.ip("link set port0 down")
        wait_for(lambda: node.run("ping", "-c1", "-W1", ROUTER_IPV4, check=False).returncode == 0,
                 "the other port to take over")
    tier.reload()
    tier.assert_forwards()


@in_guest(Guest("bookworm"), Guest("trixie", nics=("virtio",) * 7))
def test_on_an_active_backup_bond(guest, make_tier):
    assert_outlives_a_port(make_tier(prepare=lambda tier: move_to_bonds(tier, "active-backup")))


@in_guest(Guest("trixie-backports"))
def test_on_a_bond_that_hashes(guest, make_tier):
    assert_outlives_a_port(make_tier(prepare=lambda tier: move_to_bonds(tier, "balance-xor")))


@on_each_kernel(nics=("virtio",) * 5 + ("e1000e",))
def test_second_uplink_forwards_or_else_is_seen_not_to(guest, make_tier):
    """virtio sends only with a program of its own, and e1000e has no XDP at all."""
    tier = make_tier()
    lab, [node], backend = tier.lab, tier.balancers, tier.backends[0]
    node.sysctl("net.ipv4.conf.all.arp_ignore", 1)
    for number in (1, 2):
        lab.plug(node, f"eth{number}", "")
        lab.router.ip(f"address add 10.{number}0.0.1/24 dev br0")
        node.ip(f"link set eth{number} up", f"address add 10.{number}0.0.2/24 dev eth{number}")

    node.ip(f"route add {backend.ipv4} via 10.10.0.1")
    wait_for_next_hop(tier, {"mac": lab.router.mac("br0"), "mtu": 1500})
    before = node.traffic("eth1")["tx_bytes"]
    assert tier.deliver(tier.packet_for("a", 1300)) == "a"
    wait_for(lambda: node.traffic("eth1")["tx_bytes"] > before + 1300, "the count of eth1")
    tier.balancer.kill()
    tier.assert_forwards()
    tier.start_balancer()
    assert not egress_of(tier.balancer)["eth1"]["refuses"]

    node.ip(f"route replace {backend.ipv4} via 10.20.0.1")
    tier.balancer.wait_for_log("eth2 refuses frames from XDP")
    wait_for_pool(tier.balancer, "b")
    assert not backends_of(tier.balancer)["a"]["healthy"]


@in_guest(Guest("bookworm"), Guest("trixie-backports"))
def test_probes_find_that_an_idle_uplink_refuses_and_that_it_recovers(guest, make_tier):
    tier = make_tier()
    by_uplink = add_uplink(tier, takes_frames=False)
    wait_for_pool(tier.balancer, "b")
    assert egress_of(tier.balancer)["eth1"] == {"interface": "eth1", "refuses": True,
                                                "refused_packets": 0}
    let_veth_take_frames(tier.lab.router, "side", True)
    tier.balancer.wait_for_log("eth1 takes frames from XDP again")
    wait_for_next_hop(tier, by_uplink)
    tier.assert_forwards()

    let_veth_take_frames(tier.lab.router, "lb0", False)
    tier.send(tier.packet_for("b"))
    wait_for(lambda: egress_of(tier.balancer)["eth0"]["refused_packets"] == 1, "the count")
    tier.balancer.wait_for_log("eth0 refuses frames from XDP")
    let_veth_take_frames(tier.lab.router, "lb0", True)
    tier.balancer.wait_for_log("eth0 takes frames from XDP again")


@on_each_kernel()
def test_backends_unwrap_with_the_kernels_own_tunnels(guest, make_tier):
    tier = make_tier()
    for node, entry, family in zip(tier.backends, tier.service["backends"], (4, 6)):
        tier.daemons[node.name].call("detach")
        tier.daemons[node.name].wait()
        entry["address"] = node.address(family)
        add_kernel_tunnels(node, family)
    for forward in ("gue", "ipip"):
        tier.service["forward"] = forward
        tier.reload()
        tier.wait_for_next_hops()
        tier.assert_forwards()
