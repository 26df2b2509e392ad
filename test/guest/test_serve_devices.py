"""`weft serve` on bonds and VLANs, with many queues, and with large frames."""
import socket
import struct
import time
import urllib.request

from guests import Guest, in_guest, on_each_kernel
from lab import wait_for
from lab.network import ROUTER_IPV4, ROUTER_IPV6
from serving import (MB, ON_XDP, SlowDownload, ask_from_many_ports, client_socket, counter, fetch,
                     launch)

UDP_SEGMENT = 103


def make_bond(lab, mode):
    node = lab.server
    lab.plug(node, "eth1", "server1")
    node.ip("address flush dev eth0", "link set eth0 down",
            f"link add bond0 mtu 1600 type bond mode {mode} miimon 100",
            "link set eth0 master bond0", "link set eth1 master bond0")
    node.configure("bond0")
    return node


def survive_a_takeover(lab, *flags):
    old = lab.serve(*flags, "--drain-timeout", "10m")
    download = SlowDownload(lab, lab.server, lab.links, size=3 * MB, mbit=0.2)
    new = lab.serve(*flags, "--takeover")
    download.finish()
    assert old.wait() == 0
    fetch(lab, lab.server, size=MB)
    counters = new.status()["counters"]
    assert counters["received_by_xdp"] > 0
    assert counters["sent_by_xdp"] > 0.75 * counters["packets_sent"]
    return new


@in_guest(Guest("bookworm", nics=("virtio",) * 3), Guest("trixie", nics=("virtio",) * 3),
          Guest("trixie-backports", nics=("virtio", "virtio-zc", "virtio-zc")))
def test_bond_is_served_through_whichever_port_is_active(guest, lab):
    node = make_bond(lab, "active-backup")
    server = survive_a_takeover(lab, "--interface", "bond0", "--rx", "xdp", "--tx", "xdp")
    assert server.status()["xdp_mode"] == "native"
    assert server.status()["zero_copy"] == (guest.nics[-1] == "virtio-zc")
    for port in ("eth1", "eth0"):
        node.ip(f"link set bond0 type bond active_slave {port}")
        before = node.udp_received()
        fetch(lab, node, size=MB)
        ask_from_many_ports(lab, 40)
        assert node.udp_received() == before

    # A port that has no sockets, as it joined later.
    lab.plug(node, "eth2", "server2")
    node.ip("link set eth2 master bond0")
    wait_for(lambda: not node.run("ip", "link", "set", "bond0", "type", "bond", "active_slave",
                                  "eth2", check=False).returncode, "the new port")
    fetch(lab, node, size=MB)
    assert counter(server, "pass_to_socket") > 0


@in_guest(Guest("trixie", nics=("virtio",) * 3))
def test_bond_without_native_xdp_is_served_in_generic_mode(guest, lab):
    node = make_bond(lab, "balance-tlb")
    # Frames keep their port's queue number, and the bond has a socket on its first queue alone.
    for port in ("eth0", "eth1"):
        node.run("ethtool", "-L", port, "combined", 1)
    server = survive_a_takeover(lab, "--interface", "bond0", "--rx", "xdp", "--tx", "xdp",
                                "--workers", 1)
    assert server.status()["xdp_mode"] == "generic"


def move_to_vlan(lab):
    for host, parent in ((lab.server, "eth0"), (lab.router, "br0")):
        host.ip(f"address flush dev {parent} scope global",
                f"link add link {parent} name vlan7 up type vlan id 7")
    lab.router.ip(f"address add {ROUTER_IPV4}/24 dev vlan7",
                  f"address add {ROUTER_IPV6}/64 dev vlan7 nodad")
    lab.server.run("ip", "-6", "route", "flush", "default")
    lab.server.configure("vlan7")


@on_each_kernel(nics=("virtio",) * 2)
def test_vlan_is_served_on_its_device_and_on_the_one_beneath(guest, lab):
    move_to_vlan(lab)
    server = survive_a_takeover(lab, "--interface", "vlan7", "--rx", "xdp", "--tx", "xdp",
                                "--workers", 1)
    # Small datagrams of one size, which the port's GRO would join.
    lab.server.run("sh", "-c", "echo 100000000 >/sys/class/net/eth0/gro_flush_timeout")
    before = counter(server, "received_by_xdp")
    with client_socket(lab) as udp:
        udp.sendmsg([b"\x40" * 500], [(socket.SOL_UDP, UDP_SEGMENT, struct.pack("H", 50))], 0,
                    (lab.server.ipv4, 443))
    wait_for(lambda: counter(server, "received_by_xdp") >= before + 10, "each datagram by itself")
    lab.server.run("sh", "-c", "echo 0 >/sys/class/net/eth0/gro_flush_timeout")
    assert server.stop() == 0

    # With several workers, whether or not this kernel lets them share a queue.
    for interface in ("vlan7", "eth0"):
        server = lab.serve("--interface", interface, "--rx", "xdp", "--workers", 3)
        ask_from_many_ports(lab, 40)
        fetch(lab, lab.server, size=MB)
        shares = interface == "eth0" or guest.kernel == "trixie-backports"
        workers = server.status()["workers"]
        assert [worker["received_by_xdp"] > 0 for worker in workers] == [True, shares, shares]
        assert server.stop() == 0


@in_guest(Guest("trixie-backports", nics=("virtio", "virtio-zc")))
def test_zero_copy_lasts_while_a_frame_holds_the_mtu(guest, make_lab):
    lab = make_lab(mtu=9000)
    for mtu, zero_copy in ((3046, True), (9000, False)):
        lab.server.ip(f"link set eth0 mtu {mtu}")
        server = lab.serve(*ON_XDP)
        assert server.status()["zero_copy"] == zero_copy
        lab.router.run("ping", "-c", 1, "-w", 30, "-M", "do", "-s", mtu - 28, lab.server.ipv4)
        fetch(lab, lab.server, size=MB)
        assert server.stop() == 0


@in_guest(Guest("trixie", memory="6G"))
def test_ready_is_answered_while_thousands_of_sockets_close(guest, make_lab):
    lab = make_lab(queues=64)
    flags = ("--interface", "eth0", "--rx", "xdp", "--workers", 64, "--metrics", "127.0.0.1:9100")
    old = lab.serve(*flags)
    began, answered_while_closing = time.monotonic(), 0
    full = old.descriptors()
    new = launch(lab, *flags, "--takeover")
    with lab.server.entered():
        while "listening on" not in new.log():
            assert new.running and time.monotonic() < began + 300
            before = old.descriptors()
            assert urllib.request.urlopen("http://127.0.0.1:9100/ready", timeout=60).status == 200
            answered_while_closing += before < full - 64 and old.descriptors() > full - 63 * 64
            time.sleep(0.02)
    assert answered_while_closing > 0
    assert old.wait() == 0
    fetch(lab, lab.server)
    assert counter(new, "received_by_xdp") > 0
