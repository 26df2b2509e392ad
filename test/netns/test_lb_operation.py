"""Running `weft lb`: drain, reload, restart, detach, metrics and limits."""
import json
import shutil
import signal
from ipaddress import ip_address

import pytest

from balancing import backends_of, start_decap, verdict, wait_for_pool
from lab import Daemon, wait_for, weft_binary
from lab.process import run
from lab.tier import cid_config
from serving import probe

LEAST_PRIVILEGE = ("setpriv", "--bounding-set", "-all,+bpf,+perfmon,+net_admin,+net_raw")


def test_drained_backend_keeps_its_ids_and_stays_drained_across_reload_and_restart(plain_tier):
    tier = plain_tier()
    assert tier.takers_of_new_flows() == {"a", "b"}
    tier.balancer.call("drain", "www/a")
    for step in (lambda: None, tier.reload,
                 lambda: (tier.balancer.kill(), tier.start_balancer())):
        step()
        assert backends_of(tier.balancer)["a"]["state"] == "draining"
        assert tier.takers_of_new_flows() == {"b"}
        tier.assert_forwards()
    tier.balancer.call("undrain", "a")
    assert tier.takers_of_new_flows() == {"a", "b"}

    tier.service["backends"][1]["state"] = "draining"
    tier.write()
    tier.balancer.signal(signal.SIGHUP)
    wait_for_pool(tier.balancer, "a")
    for name, cause in (("b", "the tier file keeps b out of use"), ("c", 'no backend named "c"')):
        refusal = tier.balancer.call("undrain", name, check=False)
        assert refusal.returncode == 2 and cause in refusal.stderr


def test_bad_file_changes_nothing(plain_tier):
    tier = plain_tier()
    tier.service["backends"][0]["server-id"] = "01"
    for text, cause in ((tier.write().read_text(), "server-id-length is 4"),
                        ("version: 1\n", "services")):
        tier.path.write_text(text)
        for daemon in (tier.balancer, tier.daemons["a"]):
            refusal = daemon.call("reload", check=False)
            assert refusal.returncode == 2 and cause in refusal.stderr
        tier.assert_forwards()
    tier.balancer.kill()
    assert tier.launch(tier.balancers[0], "lb").wait() == 2
    tier.assert_forwards()


def test_no_packet_is_lost_to_reloads_kills_and_upgrades(plain_tier, tmp_path, monkeypatch):
    tier = plain_tier()
    with tier.lossless_traffic():
        for turn in range(3):
            tier.service["forward"] = ("ipip", "l2", "gue")[turn]
            tier.service["backends"].reverse()
            tier.reload()
        tier.balancer.kill()
        tier.start_balancer(wrapper=LEAST_PRIVILEGE)
        tier.reload()
        assert tier.balancer.stop() == 0
        monkeypatch.setenv("WEFT", shutil.copy(weft_binary(), tmp_path))
        tier.start_balancer()
        tier.daemons["a"].kill()
        tier.launch(tier.backends[0], "decap").wait_ready()
    assert verdict(tier.balancer, "forward_cid") == tier.sent > 0


def attached_program(node):
    return json.loads(node.run("ip", "-j", "link", "show", "eth0").stdout)[0]["xdp"]["prog"]["id"]


def test_driver_keeps_its_program_across_reloads_and_restarts(plain_tier):
    tier = plain_tier()
    nodes = (tier.balancers[0], tier.backends[0])
    before = [attached_program(node) for node in nodes]
    a, b = tier.service["backends"]
    for step, taker in ((tier.reload, "b"),
                        (lambda: (tier.balancer.kill(), tier.start_balancer()), "a")):
        a["server-id"], b["server-id"] = b["server-id"], a["server-id"]
        step()
        assert tier.deliver(tier.packet_for("a")) == taker
    tier.daemons["a"].kill()
    start_decap(tier, tier.backends[0])
    assert [attached_program(node) for node in nodes] == before


def test_backends_counters_go_on_across_a_reload_and_a_restart(plain_tier):
    tier = plain_tier()
    tier.deliver(tier.packet_for("a", 72))
    tier.service["backends"].reverse()
    tier.reload()
    tier.deliver(tier.packet_for("a", 72))
    tier.balancer.kill()
    tier.deliver(tier.packet_for("a", 72))
    tier.start_balancer()
    assert {name: (each["packets"], each["bytes"])
            for name, each in backends_of(tier.balancer).items()} == {"a": (3, 300), "b": (0, 0)}


def test_reloads_leak_no_descriptor(plain_tier):
    tier = plain_tier(service={"health": {"check": "quic"}, "flow-table": 100})
    daemons = (tier.balancer, tier.daemons["a"])
    before = [daemon.descriptors() for daemon in daemons]
    for _ in range(5):
        tier.reload()
    wait_for(lambda: all(daemon.descriptors() <= count for daemon, count in zip(daemons, before)),
             "descriptors to be closed")


def test_maps_of_another_layout_are_refused_and_go_on_forwarding(plain_tier):
    tier = plain_tier()
    tier.balancer.stop()
    run("bpftool", "map", "update", "pinned", tier.balancer.pin_dir / "layout",
        "key", 0, 0, 0, 0, "value", 99, 0, 0, 0)
    successor = tier.launch(tier.balancers[0], "lb")
    assert successor.wait() == 1 and "layout 99" in successor.log()
    tier.assert_forwards()
    run(weft_binary(), "detach", "--pin-dir", successor.pin_dir)
    tier.start_balancer()
    tier.assert_forwards()


def test_start_that_cannot_succeed_says_why_and_harms_nobody(plain_tier):
    tier = plain_tier()
    [node], elsewhere = tier.balancers, tier.lab.directory / "bpffs/other"
    apart = ("--control", tier.lab.directory / "other.sock", "--interface", "eth0")
    for role, arguments, wrapper, cause in (
            ("lb", ("--interface", "eth0"), (), "another instance"),
            ("lb", (*apart, "--pin-dir", elsewhere), (), "already has an XDP program"),
            ("decap", apart, (), "already has an XDP program"),
            ("lb", ("--interface", "eth9"), (), "no interface named eth9"),
            ("lb", (*apart, "--pin-dir", tier.lab.root), (), "not on a bpffs"),
            ("lb", (*apart, "--pin-dir", elsewhere), ("setpriv", "--bounding-set", "-all"),
             "CAP_BPF")):
        daemon = Daemon(node, role, "--config", tier.path, *arguments, wrapper=wrapper)
        assert daemon.wait() == 1 and cause in daemon.log()
    assert tier.balancer.status()["ready"]
    tier.assert_forwards()


@pytest.mark.parametrize("daemon_runs", [True, False])
def test_detach_ends_forwarding_and_leaves_no_pin(plain_tier, daemon_runs):
    tier = plain_tier()
    by_pins = (weft_binary(), "detach", "--pin-dir", tier.balancer.pin_dir)
    assert "a daemon is using" in run(*by_pins, check=False).stderr
    if daemon_runs:
        tier.balancer.call("detach")
        assert tier.balancer.wait() == 0
    else:
        tier.balancer.kill()
        run(*by_pins)
    assert "xdp" not in tier.balancers[0].run("ip", "link", "show", "eth0").stdout
    assert not list(tier.balancer.pin_dir.iterdir())
    again = run(*by_pins, check=False)
    assert again.returncode == 1 and "nothing is attached" in again.stderr


def test_metrics_readiness_and_maps_tell_the_state_and_no_key(plain_tier):
    tier = plain_tier()
    tier.service["cid-configs"].append(cid_config(1))
    for index, backend in enumerate(tier.service["backends"]):
        backend["server-id"] = {0: backend["server-id"], 1: f"ff{index:06x}"}
    for node, role in ((tier.balancers[0], "lb"), (tier.backends[0], "decap")):
        tier.daemons[node.name].stop()
        tier.launch(node, role, "--metrics", "127.0.0.1:9100").wait_ready()
    [node], balancer = tier.balancers, tier.daemons["lb0"]
    cid = run(weft_binary(), "cid", "encode", "--config", tier.path, "--backend", "a",
              "--config-id", 1, "--path-id", 7).stdout
    assert tier.deliver(b"\x40" + bytes.fromhex(cid) + bytes(54)) == "a"

    def get(host, route):
        return host.run("curl", "-sf", "--noproxy", "*", f"http://127.0.0.1:9100/{route}",
                        check=False)

    metrics, decap_metrics = get(node, "metrics").stdout, get(tier.backends[0], "metrics").stdout
    for text in (metrics, decap_metrics):
        run("promtool", "check", "metrics", stdin=text)
    assert {'weft_lb_packets_total{verdict="forward_cid"} 1',
            'weft_lb_backend_bytes_total{service="www",backend="a"} 100',
            'weft_lb_path_packets_total{path="7"} 1',
            'weft_lb_service_fail_open{service="www"} 0'} <= set(metrics.splitlines())
    assert 'weft_decap_packets_total{verdict="decapsulated"} 1\n' in decap_metrics
    assert tier.service["cid-configs"][1]["cid-key"] not in (
        metrics + json.dumps(balancer.status()) + balancer.log())
    assert not (balancer.pin_dir / "cid_configs").exists()

    assert sum(cpu["value"]["forward_cid"]["packets"]
               for cpu in balancer.dump_map("verdicts")[0]["values"]) == 1
    assert [(entry["value"]["name"], entry["value"]["state"])
            for entry in balancer.dump_map("backends")] == [(name, "BACKEND_ACTIVE")
                                                            for name in "ab"]

    assert get(node, "ready").returncode == 0
    node.ip("link set eth0 down")
    assert get(node, "ready").returncode == 22
    assert "eth0 is down" in balancer.status()["not_ready_because"]


def test_1024_services_and_4096_backends_forward_and_one_more_is_refused(plain_tier):
    tier = plain_tier()
    tier.service["backends"][:0] = [
        {"name": f"n{index}", "server-id": f"{index + 16:08x}", "weight": 0,
         "address": str(ip_address("10.50.0.1") + index)} for index in range(4094)]
    tier.config["services"][:0] = [
        {"name": f"s{index}", "addresses": [f"{tier.address()}:{1000 + index}"],
         "health": {"check": "none"}, "backends": [{"name": "a", "address": tier.backends[0].ipv4}]}
        for index in range(1023)]
    tier.write()
    tier.balancer.call("reload")
    tier.assert_forwards()
    tier.daemons["a"].call("reload")
    with tier.backends[0].socket() as last:
        last.bind((tier.address(), 2022))
        last.settimeout(60)
        tier.clients[4].sendto(packet := probe(), last.getsockname())
        assert last.recv(2000) == packet

    for full, extra, limit in (
            (tier.service["backends"], {"name": "z", "address": "10.51.0.1"}, "4096"),
            (tier.config["services"], tier.config["services"][0] | {"name": "z"}, "1024")):
        full.append(extra)
        tier.write()
        refusal = tier.balancer.call("reload", check=False)
        assert refusal.returncode == 2 and limit in refusal.stderr
        full.pop()
    tier.assert_forwards()
