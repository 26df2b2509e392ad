"""`weft doctor` on real drivers: its cures work, and a server gets the modes that it foretold."""
import json

from guests import Guest, in_guest
from lab import wait_for
from lab.daemon import built
from lab.network import ROUTER_IPV4
from serving import SlowDownload


@in_guest(Guest("bookworm", nics=("virtio",) * 2), Guest("bookworm", nics=("e1000e",) * 2),
          Guest("trixie", nics=("virtio",) * 2), Guest("trixie", nics=("e1000e",) * 2),
          Guest("trixie-backports", nics=("virtio",) * 2),
          Guest("trixie-backports", nics=("virtio-zc",) * 2),
          Guest("trixie-backports", nics=("igb",) * 2))
def test_cures_work_and_the_server_gets_the_modes_foretold(guest, weft, lab):
    node, has_xdp = lab.server, guest.nics[-1] != "e1000e"

    def wait_for_carrier():
        wait_for(lambda: "state UP" in node.run("ip", "link", "show", "eth0").stdout, "a carrier")

    def examine():
        result = node.run(weft, "doctor", "--json", "--interface", "eth0", "--pin-dir",
                          lab.directory / "bpffs/new", check=False)
        report = json.loads(result.stdout)
        faults = [each for each in report["checks"] if each["result"] in ("warning", "failed")]
        assert result.returncode == any(each["result"] == "failed" for each in faults)
        return report, faults

    def mend(*expected):
        faults = examine()[1]
        assert {each["check"] for each in faults if each["cure"]} >= set(expected), faults
        for each in faults:
            node.run("sh", "-c", each["cure"] or ":")
        wait_for_carrier()
        assert [each["check"] for each in examine()[1]] == ["xdp"] * (not has_xdp)

    mend()
    node.run("ethtool", "-K", "eth0", "tx", "off")
    if has_xdp:
        node.run("ethtool", "-L", "eth0", "combined", 1)
    node.ip("link set eth0 down mtu 1500")
    mend("link", "mtu", "offloads", *["queues"] * has_xdp)
    other = built("obj/tools/lab/pass.bpf.o")
    node.ip("link set eth0 mtu 9000", f"link set eth0 xdpgeneric object {other} section xdp.frags")
    assert examine()[0]["xdp_mode"] == "generic"
    mend("attached", *["xdp-mtu"] * has_xdp)
    node.ip(f"route replace default via {ROUTER_IPV4}")  # it went with the link

    foretold = examine()[0]
    assert foretold["xdp_mode"] == ("native" if has_xdp else "generic")
    server = lab.serve("--interface", "eth0", "--rx", "xdp")
    download = SlowDownload(lab, node)
    for report in server.status(), examine()[0]:
        assert (report["xdp_mode"], report["zero_copy"]) == (foretold["xdp_mode"],
                                                             foretold["zero_copy"])
    download.wait_for_progress()
    assert not any(each["cure"] for each in examine()[1])
