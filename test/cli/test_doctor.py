"""`weft doctor`. Each fault is made in a namespace, and mended by the command that it prints."""
import json

import pytest

from lab import wait_for
from lab.daemon import built
from lab.process import run


@pytest.fixture
def doctor(weft, lab):
    def examine(*arguments, interface="eth0", wrapper=(), status=0, host=None, pins="new"):
        result = (host or lab.server).run(
            *wrapper, weft, "doctor", "--json", "--interface", interface, "--pin-dir",
            lab.directory / "bpffs" / pins, *arguments, check=False)
        assert result.returncode == status, result.stdout + result.stderr
        return {finding["check"]: finding for finding in json.loads(result.stdout)["checks"]}

    return examine


def faults(findings):
    return {check: finding["result"] for check, finding in findings.items()
            if finding["result"] in ("warning", "failed")}


def test_sound_host_has_no_faults_and_is_left_as_it_was(doctor, lab):
    findings = doctor()
    assert not faults(findings)
    assert findings.keys() >= {"kernel", "capabilities", "bpf", "af-xdp", "bpffs", "link", "xdp",
                               "queues", "mtu", "offloads"}
    assert "xdp" not in lab.server.run("ip", "link", "show", "eth0").stdout
    assert not (lab.directory / "bpffs/new").exists()


@pytest.mark.parametrize("damage, check, result", [
    ("ip link set eth0 down", "link", "failed"),
    ("ip link set eth0 mtu 1547", "mtu", "warning"),
    ("ip link set eth0 mtu 1300", "mtu", "failed"),
    ("ethtool -K eth0 tx off", "offloads", "warning"),
    ("ethtool -L eth0 rx 1", "queues", "warning")])
def test_printed_command_mends_the_fault(doctor, lab, damage, check, result):
    if check == "queues" and lab.server.run("nproc").stdout == "1\n":
        pytest.skip("one queue is enough for one CPU")
    # A veth has XDP only with as many queues as its peer sends on.
    lab.router.run("ethtool", "-L", lab.server.name, "tx", 1)
    lab.server.run(*damage.split())
    findings = doctor(status=int(result == "failed"))
    assert faults(findings) == {check: result}
    lab.server.run("sh", "-c", findings[check]["cure"])
    assert not faults(doctor())


@pytest.mark.parametrize("forward, family, overhead", [
    ("gue", 6, 48), ("gue", 4, 28), ("ipip", 6, 40), ("l2", 4, 0)])
def test_tier_file_decides_the_room_for_the_tunnel(doctor, tier, forward, family, overhead):
    tier.service["forward"] = forward
    tier.service["backends"][1]["address"] = tier.backends[1].address(family)
    findings = doctor("--config", tier.write(), host=tier.balancers[0])
    assert f"up to {1600 - overhead} bytes" in findings["mtu"]["detail"]
    assert (faults(findings), findings["routes"]["result"]) == ({}, "ok")


def test_balancer_fails_for_a_source_that_servers_refuse(doctor, tier):
    node = tier.balancers[0]
    tier.config["balancers"] = ["192.0.2.1"]
    findings = doctor("--config", tier.write(), host=node, status=1)
    assert faults(findings) == {"source": "failed"}
    assert f"one of 2, would refuse tunnels from {node.ipv4}" in findings["source"]["detail"]
    node.ip("address add 192.0.2.1/32 dev lo")
    assert not faults(doctor("--config", tier.path, host=node))


def test_balancer_fails_for_a_backend_without_a_route_unless_that_is_gone(doctor, tier):
    node, lost = tier.balancers[0], tier.backends[1].ipv4
    node.ip(f"route add unreachable {lost}")
    findings = doctor("--config", tier.write(), host=node, status=1)
    assert faults(findings) == {"routes": "failed"}
    assert f"www/b ({lost}) cannot be reached" in findings["routes"]["detail"]
    tier.service["backends"][1]["state"] = "gone"
    assert not faults(doctor("--config", tier.write(), host=node))


@pytest.mark.parametrize("mtu, result", [(1500, "warning"), (1300, "failed")])
def test_balancer_is_judged_by_the_mtu_of_the_way_to_each_backend(doctor, tier, mtu, result):
    node = tier.balancers[0]
    node.ip(f"link add eth1 mtu {mtu} type veth peer name far", "link set far up",
            "link set eth1 up", f"route add {tier.backends[1].ipv4} dev eth1")
    wait_for(lambda: "state UP" in node.run("ip", "link", "show", "eth1").stdout)
    findings = doctor("--config", tier.write(), host=node, status=int(result == "failed"))
    assert faults(findings) == {"route-mtu": result}
    assert f"up to {mtu - 28} bytes" in findings["route-mtu"]["detail"]
    node.run("sh", "-c", findings["route-mtu"]["cure"])
    assert not faults(doctor("--config", tier.path, host=node))


def test_driver_with_xdp_is_told_from_one_without(doctor, lab):
    native = doctor()
    if "does not say" in native["xdp"]["detail"]:
        pytest.skip("needs Linux 6.3")
    assert (native["xdp"]["detail"], native["zero-copy"]["result"]) == ("native in veth", "note")
    lab.server.ip("link add br0 type bridge", "link set eth0 master br0")
    assert "generic mode" in doctor(interface="br0", status=1)["xdp"]["detail"]
    assert "a port of br0" in doctor()["link"]["detail"]
    assert "not an Ethernet" in doctor(interface="lo", status=1)["link"]["detail"]


def test_running_server_is_noticed_and_keeps_its_program_and_its_queues(doctor, lab):
    def link():
        return lab.server.run("ip", "link", "show", "eth0").stdout

    assert doctor()["attached"]["result"] == "ok"
    server = lab.serve("--interface", "eth0", "--rx", "xdp", "--workers", 1)
    before = link(), sorted(server.pin_dir.iterdir())
    findings = doctor(pins=server.pin_dir)
    assert (faults(findings), findings["attached"]["result"]) == ({}, "note")
    assert "it is Weft's" in findings["attached"]["detail"]
    assert "copy mode" in findings["zero-copy"]["detail"] and not server.status()["zero_copy"]
    assert (link(), sorted(server.pin_dir.iterdir())) == before
    lab.get(lab.server.url(file := lab.file(10_000))).verify(file)
    assert lab.server.udp_received() == 0


def test_jumbo_frames_are_no_fault_where_a_server_gets_native_xdp_with_them(doctor, lab):
    lab.router.ip(f"link set {lab.server.name} mtu 9000")
    lab.server.ip("link set eth0 mtu 9000")
    findings = doctor()
    assert (faults(findings), findings["xdp"]["detail"]) == ({}, "native in veth")
    server = lab.serve("--interface", "eth0", "--rx", "xdp", "--workers", 1)
    assert server.status()["xdp_mode"] == "native"


def test_program_of_another_is_a_failure_as_it_is_for_a_balancer(doctor, lab, tier):
    node = tier.balancers[0]
    node.ip(f"link set eth0 xdpdrv object {built('obj/tools/lab/pass.bpf.o')} section xdp.frags")
    findings = doctor(host=node, status=1)
    assert faults(findings) == {"attached": "failed"}
    assert tier.launch(node, "lb").wait() == 1
    node.run("sh", "-c", findings["attached"]["cure"])
    tier.launch(node, "lb").wait_ready()


def test_maps_that_the_kernel_refuses_are_a_failure(doctor):
    findings = doctor(wrapper=["prlimit", "--nofile=8"], status=1)
    assert faults(findings) == {"bpf": "failed"}
    assert "cannot load the" in findings["bpf"]["detail"]


def test_link_without_a_carrier_gets_no_command(doctor, lab):
    assert not faults(doctor())
    lab.router.ip(f"link set {lab.server.name} down")
    link = wait_for(lambda: "NO-CARRIER" in lab.server.run("ip", "link").stdout
                    and doctor(status=1)["link"])
    assert "no carrier" in link["detail"] and not link["cure"]


@pytest.mark.parametrize("damage, check, result", [
    ("ip address delete 10.99.0.100/32 dev lo", "addresses", "failed"),
    ("ip address delete fd00:99::100/128 dev lo", "addresses", "failed"),
    ("sysctl net.ipv4.conf.all.arp_ignore=0", "arp", "warning"),
    ("sysctl net.ipv4.conf.eth0.arp_ignore=3", "arp", "warning"),
    ("sysctl net.ipv4.conf.all.arp_announce=0", "arp", "warning")])
def test_printed_command_mends_a_backend(doctor, tier, damage, check, result):
    node, arguments = tier.backends[0], ("--config", tier.write())
    node.run(*damage.split())
    findings = doctor(*arguments, host=node, status=int(result == "failed"))
    assert faults(findings) == {check: result}
    node.run("sh", "-c", findings[check]["cure"])
    findings = doctor(*arguments, host=node)
    assert not faults(findings) and check in findings
    assert check not in doctor(*arguments, host=tier.balancers[0])


def test_addresses_in_the_wrong_place_are_named(doctor, tier):
    node, arguments = tier.backends[0], ("--config", tier.write())
    assert "not this host's" in doctor(*arguments, "--backend", "b", host=node)[
        "addresses"]["detail"]
    node.ip("address add 10.99.0.100/32 dev eth0")
    assert "10.99.0.100 is on eth0" in doctor(*arguments, host=node)["addresses"]["detail"]


def test_backend_fails_for_the_files_that_its_server_could_not_use(doctor, lab, tier):
    def examine(status, **serve):
        tier.config["serve"] = {key: str(value) for key, value in serve.items()}
        return doctor("--config", tier.write(), "--backend", "a", host=tier.backends[0],
                      status=status)

    cert, key, expired = lab.certificate.cert, lab.certificate.key, lab.directory / "expired"
    assert not faults(examine(0, cert=cert, key=key, root=lab.root))
    assert "swapped" in examine(1, cert=key, key=cert)["serve"]["detail"]
    assert "cannot open the root" in examine(1, root="absent")["serve"]["detail"]
    run("openssl", "x509", "-in", cert, "-key", key, "-days", -1, "-out", expired)
    assert "expired at" in examine(1, cert=expired, key=key)["certificate"]["detail"]


@pytest.mark.parametrize("capability, result", [("bpf", "failed"), ("ipc_lock", "warning")])
def test_missing_capability_is_named(doctor, capability, result):
    findings = doctor(wrapper=["setpriv", "--inh-caps=-all", f"--bounding-set=-{capability}"],
                      status=int(result == "failed"))
    assert faults(findings) == {"capabilities": result}
    assert findings["capabilities"]["detail"].endswith(f"lacks cap_{capability}")


@pytest.mark.parametrize("pin_dir", ["", "--pin-dir pins"])
def test_printed_command_mounts_the_missing_bpffs(weft, lab, tmp_path, pin_dir):
    """The mount ends with the shell's own mount namespace, which has a /sys of its own."""
    output = lab.server.run("sh", "-c", f"""cd {tmp_path}
        doctor="{weft} doctor --interface eth0 {pin_dir}"
        $doctor | tee report
        eval "$(sed -n 's/^ *[$] //p' report)" && $doctor""").stdout
    assert [line.split()[0] for line in output.splitlines() if " bpffs  " in line] == [
        "failed", "ok"]


def test_pin_directory_that_a_daemon_could_not_make_is_a_failure(doctor, lab):
    assert "a dot" in doctor(pins="eth0.7", status=1)["bpffs"]["detail"]
    run("mount", "-o", "remount,bind,ro", lab.directory / "bpffs")
    assert "Read-only" in doctor(status=1)["bpffs"]["detail"]


def test_unknown_interface_is_a_failure(cli):
    assert "no interface named" in cli("doctor", "--interface", "nonesuch0", status=1).stderr
