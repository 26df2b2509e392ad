"""Packets through `weft lb` on real interfaces: modes, sizes and ICMP."""
import socket

import pytest
from scapy.layers.inet import ICMP, IP, UDP

from balancing import assert_client_learns_the_mtu, backends_of, path_mtu, verdict, wait_for_pool
from lab import Tier, wait_for
from serving import SlowDownload, client_socket, probe


@pytest.mark.parametrize("forward, outer", [("gue", 4), ("gue", 6), ("ipip", 4), ("ipip", 6),
                                            ("l2", 4)])
def test_every_mode_carries_both_families_with_ecn_and_jumbo_frames(plain_tier, forward, outer):
    tier = plain_tier(service={"forward": forward}, family=outer, mtu=9000)
    tier.lab.links[0].set_mtu(9000)
    tier.assert_forwards()
    for family, level, mark, report in (
            (4, socket.IPPROTO_IP, socket.IP_TOS, socket.IP_RECVTOS),
            (6, socket.IPPROTO_IPV6, socket.IPV6_TCLASS, socket.IPV6_RECVTCLASS)):
        assert tier.deliver(tier.packet_for("b", 8900), family) == "b"
        for udp in tier.sockets:
            if udp.family == tier.clients[family].family:
                udp.setsockopt(level, report, 1)
        tier.clients[family].setsockopt(level, mark, 0xbb)
        tier.send(tier.packet_for("a"), family)
        arrival = tier.arrival()
        _, [(_, _, traffic_class)], _, client = arrival.recvmsg(2000, 100)
        assert traffic_class[0] == 0xbb
        arrival.sendto(b"direct", client)
        assert tier.clients[family].recv(100) == b"direct"
    assert verdict(tier.balancer, "forward_cid") == sum(
        backend["packets"] for backend in backends_of(tier.balancer).values()) == 12


def test_kernel_accepts_the_outer_checksum_of_gue_over_ipv6(plain_tier):
    tier = plain_tier(family=6)
    tier.daemons["a"].call("detach")
    with tier.backends[0].socket(socket.AF_INET6) as tunnel:
        tunnel.bind(("::", 6080))
        tunnel.settimeout(60)
        for family in (4, 6):
            tier.send(packet := tier.packet_for("a", 333), family)
            assert tunnel.recv(2000).endswith(packet)


def test_new_port_keeps_a_routable_id_and_an_unroutable_one_is_counted(plain_tier):
    tier = plain_tier()
    for _ in range(10):
        with client_socket(tier.lab) as udp:
            assert tier.deliver(tier.packet_for("b"), udp=udp) == "b"
            assert tier.deliver(b"\x40\xff" + bytes(50), udp=udp) == tier.deliver(probe(), udp=udp)
    assert [verdict(tier.balancer, f"forward_{way}")
            for way in ("cid", "hash_unroutable", "hash_long_header")] == [10, 10, 10]


def test_hosts_own_traffic_is_untouched(plain_tier):
    tier = plain_tier()
    [node] = tier.balancers
    node.ip(f"address add {tier.address()}/32 dev lo")
    for address in (node.ipv4, node.ipv6, tier.address(), tier.backends[0].ipv4):
        tier.lab.client.run("ping", "-c", 1, "-W", 30, address)
    with node.socket(kind=socket.SOCK_STREAM) as listener:
        listener.bind((tier.address(), 443))
        listener.listen()
        with tier.lab.client.socket(kind=socket.SOCK_STREAM) as client:
            client.settimeout(60)
            client.connect((tier.address(), 443))


@pytest.mark.parametrize("family", [4, 6])
def test_client_learns_the_mtu_that_leaves_room_for_the_tunnel(plain_tier, family):
    tier = plain_tier(mtu=1500)
    assert_client_learns_the_mtu(tier, family)
    assert verdict(tier.balancer, "answer_too_big") == 1


@pytest.mark.parametrize("family", [4, 6])
def test_too_big_for_a_reply_reaches_its_server_by_a_balancer_new_to_the_flow(plain_tier, family):
    tier = plain_tier(balancers=2)
    lab, (first, second) = tier.lab, tier.balancers
    other = tier.launch(second, "lb").wait_ready()
    wait_for_pool(other, "a", "b")
    tier.route_via(first)
    tier.send(probe(), family)
    server = tier.arrival()
    _, client = server.recvfrom(2000)

    tier.route_via(second)
    lab.links[0].set_mtu(1300)
    server.sendto(b"\x40" + bytes(1400), client)
    [node] = [node for node in tier.backends if node.name == tier.sockets[server]]
    wait_for(lambda: path_mtu(node, tier.address(family), client[0]) == 1300,
             "the server's kernel to learn")
    assert verdict(other, "forward_icmp_hash") == 1


def test_error_that_quotes_8_bytes_is_sent_on_and_a_shorter_one_is_counted(plain_tier):
    tier = plain_tier()
    taker = tier.deliver(probe())
    address, port = tier.clients[4].getsockname()
    reply = bytes(IP(src=tier.address(), dst=address) / UDP(sport=443, dport=port) / bytes(1400))
    with tier.lab.router.socket(kind=socket.SOCK_RAW, protocol=socket.IPPROTO_ICMP) as raw:
        for quoted in (2, 8):
            raw.sendto(bytes(ICMP(type=3, code=4, nexthopmtu=1290) / reply[:20 + quoted]),
                       (tier.address(), 0))
    [node] = [node for node in tier.backends if node.name == taker]
    wait_for(lambda: path_mtu(node, tier.address(), address) == 1290, "the kernel to learn")
    wait_for(lambda: verdict(tier.balancer, "drop_icmp_unattributed") == 1, "the count")


def test_mtu_of_each_path_converges_behind_a_narrow_link_and_a_narrow_tunnel(make_lab):
    lab = make_lab(mtu=1500)
    tier = Tier(lab, balancers=2).start()
    lab.router.ip("link set link1 mtu 1350")
    download = SlowDownload(lab, tier, lab.links)

    def converged():
        mtus = [path["mtu"] for node in tier.backends
                for connection in tier.daemons[node.name].status()["connections"]
                for path in connection["paths"]]
        return mtus[0] > 1400 and 1250 < mtus[1] <= 1350 - 28

    download.process.wait_until(converged, "both paths to find their MTU")
    download.finish()
    assert sum(verdict(tier.daemons[node.name], "forward_icmp_hash") for node in tier.balancers)
