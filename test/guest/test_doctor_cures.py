"""`weft doctor` on real drivers: its cures work, and a server gets the modes that it foretold."""
import json

import pytest

from guests import Guest, in_guest
from lab import wait_for
from lab.daemon import built
from lab.network import ROUTER_IPV4
from serving import SlowDownload, launch


@pytest.fixture
def doctor(weft, lab):
    """The report on an interface of the lab's server, and its faults."""
    def examine(interface="eth0"):
        result = lab.server.run(weft, "doctor", "--json", "--interface", interface, "--pin-dir",
                                lab.directory / "bpffs/new", check=False)
        report = json.loads(result.stdout)
        faults = [each for each in report["checks"] if each["result"] in ("warning", "failed")]
        assert result.returncode == any(each["result"] == "failed" for each in faults)
        return report, faults

    return examine


def wait_for_carrier(node, interface):
    wait_for(lambda: "state UP" in node.run("ip", "link", "show", interface).stdout, "a carrier")


def modes(report):
    return report["xdp_mode"], report["zero_copy"]


@in_guest(Guest("bookworm", nics=("virtio",) * 2), Guest("bookworm", nics=("e1000e",) * 2),
          Guest("trixie", nics=("virtio",) * 2), Guest("trixie", nics=("e1000e",) * 2),
          Guest("trixie-backports", nics=("virtio",) * 2),
          Guest("trixie-backports", nics=("virtio-zc",) * 2),
          Guest("trixie-backports", nics=("igb",) * 2))
def test_cures_work_and_the_server_gets_the_modes_foretold(guest, lab, doctor):
    node, has_xdp = lab.server, guest.nics[-1] != "e1000e"

    def mend(*expected):
        faults = doctor()[1]
        assert {each["check"] for each in faults if each["cure"]} >= set(expected), faults
        for each in faults:
            node.run("sh", "-c", each["cure"] or ":")
        wait_for_carrier(node, "eth0")
        assert [each["check"] for each in doctor()[1]] == ["xdp"] * (not has_xdp)

    mend()
    node.run("ethtool", "-K", "eth0", "tx", "off")
    if has_xdp:
        node.run("ethtool", "-L", "eth0", "combined", 1)
    node.ip("link set eth0 down mtu 1500")
    mend("link", "mtu", "offloads", *["queues"] * has_xdp)
    other = built("obj/tools/lab/pass.bpf.o")
    node.ip("link set eth0 mtu 9000", f"link set eth0 xdpgeneric object {other} section xdp.frags")
    # From Linux 6.3 on, virtio gives XDP a frame of several buffers.
    takes_jumbo = guest.nics[-1].startswith("virtio") and guest.kernel != "bookworm"
    assert doctor()[0]["xdp_mode"] == ("native" if takes_jumbo else "generic")
    mend("attached", *["xdp-mtu"] * (has_xdp and not takes_jumbo))
    node.ip(f"route replace default via {ROUTER_IPV4}")  # it went with the link

    foretold = doctor()[0]
    assert foretold["xdp_mode"] == ("native" if has_xdp else "generic")
    server = lab.serve("--interface", "eth0", "--rx", "xdp")
    download = SlowDownload(lab, node)
    assert modes(server.status()) == modes(doctor()[0]) == modes(foretold)
    download.wait_for_progress()
    assert not any(each["cure"] for each in doctor()[1])


@in_guest(Guest("bookworm", nics=("virtio",) * 2))
def test_bond_is_judged_by_its_mode_and_its_ports_and_a_vlan_by_its_parent(guest, lab, doctor):
    node = lab.server

    def mend(interface):
        wait_for_carrier(node, interface)
        for each in doctor(interface)[1]:
            node.run("sh", "-c", each["cure"] or ":")
        report, faults = doctor(interface)
        assert not any(each["cure"] for each in faults)
        server = launch(lab, "--interface", interface, "--rx", "xdp", "--workers", 1,
                        address="0.0.0.0:443").wait_ready()
        assert modes(server.status()) == modes(report)
        assert server.stop() == 0
        return report["xdp_mode"]

    node.ip("link set eth0 mtu 1500", "link add link eth0 name eth0.7 up type vlan id 7")
    assert mend("eth0.7") == "generic"
    node.ip("link delete eth0.7")
    for mode, xdp_mode in ("active-backup", "native"), ("broadcast", "generic"):
        node.ip(f"link add lag mtu 9000 type bond mode {mode}", "link set eth0 down",
                "link set eth0 master lag", "link set lag up")
        assert mend("lag") == xdp_mode
        node.ip("link delete lag")
