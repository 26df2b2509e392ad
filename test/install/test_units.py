"""The units and their sandbox, under a real systemd."""
import json
import os

import pytest

from deploying import LONG_FILE_SIZE, bring_site
from lab import wait_for
from lab.process import run
from serving import SlowDownload, fetch

pytestmark = pytest.mark.xdist_group("install")  # one worker builds for all

UNITS = "usr/lib/systemd/system"
BLUE = "weft-serve@blue"
SITE = {"cert": "site.pem", "key": "site.key", "workers": 2}


@pytest.fixture
def installed(lab, boot, deb):
    """installed(node) has the package and a site. A call that the sandbox bars kills there."""
    def make(node):
        machine = boot(node)
        machine.install(deb)
        bring_site(lab, machine)
        machine.shell("install -o weft -m 600 -t /etc/weft site.pem site.key")
        for role in ("lb", "decap", "serve"):
            edit_unit(machine, f"weft-{role}@", "SystemCallErrorNumber=kill")
        return machine

    return make


def edit_unit(machine, unit, line):
    machine.write(f"/etc/systemd/system/{unit}.service.d/{line.split('=')[0]}.conf",
                  f"[Service]\n{line}\n")
    machine.run("systemctl", "daemon-reload")


def configure(machine, config):
    machine.write("/etc/weft/tier.yaml", json.dumps(config))


def configure_server(machine, **settings):
    configure(machine, {"version": 1, "serve": {
        "listen": "[::]:443", "interface": "eth0", "root": "/srv/www", **SITE, **settings}})


def test_sandbox_allows_all_that_the_daemons_do_and_a_bad_reload_fails(lab, tier, installed):
    """The server is a proxy, and its origin answers the balancer's HTTP checks too."""
    backend, balancer, decap = map(installed, (tier.backends[0], tier.balancers[0],
                                               tier.backends[1]))
    units = {BLUE: backend, "weft-lb@eth0": balancer, "weft-decap@eth0": decap}
    origin = backend.host.start("python3", "-m", "http.server", "--directory", lab.root, 8080)
    origin.wait_until(lambda: backend.host.listens(8080, "tcp"), "listening")
    tier.service |= {"flow-table": 100, "health": {"check": "http", "port": 8080, "path": "/"}}
    tier.config["serve"] = {**SITE, "backend": "a", "interface": "eth0", "rx": "xdp", "tx": "xdp",
                            "origin": "http://localhost:8080", "access-log": "-",
                            "cpus": str(min(os.sched_getaffinity(0))), "busy-poll": "10us"}
    for unit, machine in units.items():
        configure(machine, tier.config)
        machine.write("/etc/default/weft", "".join(
            f"{role}_FLAGS=--metrics 127.0.0.1:9100\n" for role in ("LB", "DECAP", "SERVE")))
        machine.run("systemctl", "start", unit)
        machine.run("curl", "-sf", "127.0.0.1:9100/metrics")
    balancer.run("weft", "drain", "b")
    wait_for(lambda: balancer.status()["ready"] and "GET / " in origin.log(), "an HTTP check")
    fetch(lab, tier)
    wait_for(lambda: "1000.bin" in backend.journal("--unit", BLUE), "the access log")

    for unit, machine in units.items():
        machine.run("systemctl", "reload", unit)
        machine.write("/etc/weft/tier.yaml", "version: 1\nservces: []\n")
        assert machine.run("systemctl", "reload", unit, check=False).returncode
        state = machine.unit(unit)
        assert state["ActiveState"] == "active" and "not reloaded" in state["StatusText"]
        machine.run("systemctl", "stop", unit)
        state = machine.unit(unit)
        assert (state["Result"], state["NRestarts"]) == ("success", "0")
        assert "not permitted" not in machine.journal("--unit", unit)


def test_server_comes_back_from_a_kill_and_may_drain_past_the_stop_timeout(lab, installed):
    machine = installed(lab.server)
    configure_server(machine, **{"drain-timeout": "10m"})
    edit_unit(machine, BLUE, "TimeoutStopSec=2")
    machine.run("systemctl", "start", BLUE)
    machine.run("systemctl", "kill", "--signal=KILL", BLUE)
    wait_for(lambda: {"NRestarts": "1", "ActiveState": "active"}.items()
             <= machine.unit(BLUE).items(), "a restart")

    download = SlowDownload(lab, lab.server, size=LONG_FILE_SIZE)
    machine.run("systemctl", "restart", "--no-block", BLUE)
    wait_for(lambda: not machine.status()["ready"], "the drain")
    lab.wait_for_bytes(download.process, 750_000)  # which the link cannot carry in 2 s
    download.finish()
    wait_for(lambda: machine.unit(BLUE)["ActiveState"] == "active", "the new server")
    fetch(lab, lab.server)
    assert machine.status()["rx"] == "xdp"


def test_refusal_by_the_sandbox_names_the_setting(lab, tier, installed):
    machine = installed(lab.server)
    machine.shell("mkdir /home/www /tmp/www /srv/logs; mkdir -m 700 /srv/closed; cp site.key /root")

    def start(unit=BLUE):
        """Returns whether it runs, and what it said."""
        machine.run("systemctl", "reset-failed")
        before = machine.journal("--identifier=weft")
        failed = machine.run("systemctl", "restart", unit, check=False).returncode
        return not failed, machine.journal("--identifier=weft").removeprefix(before)

    def refusal(unit=BLUE):
        runs, said = start(unit)
        assert not runs
        return said

    for settings, cause in (({"root": "/home/www"}, "ProtectHome="),
                            ({"key": "/root/site.key"}, "ProtectHome="),
                            ({"root": "/tmp/www"}, "PrivateTmp="),
                            ({"access-log": "/srv/logs/access"}, "ReadWritePaths="),
                            ({"root": "/srv/none"}, "No such file or directory\n")):
        configure_server(machine, **settings)
        assert cause in refusal()

    configure_server(machine, root="/srv/closed")
    runs, said = start()
    assert runs and "as the user weft: cannot open the root /srv/closed: Permission denied" in said

    edit_unit(machine, BLUE, "RestrictSUIDSGID=yes")
    assert "RestrictSUIDSGID=no" in refusal()

    configure(machine, tier.config)
    machine.shell("chown weft /etc/weft/tier.yaml; chmod 600 /etc/weft/tier.yaml")
    assert "make root its owner" in refusal("weft-lb@eth0")


@pytest.mark.parametrize("role", ["lb", "decap", "serve"])
def test_systemd_accepts_the_unit_and_finds_it_confined(package, tmp_path, role):
    unit = tmp_path / f"weft-{role}@eth0.service"
    text = (package / UNITS / f"weft-{role}@.service").read_text()
    unit.write_text(text.replace("/usr/bin/", f"{package}/usr/bin/"))
    assert "weft" not in run("systemd-analyze", "verify", "--man=no", unit).stderr
    # Exposure is rated from 0 to 100. A unit without any sandbox has 96.
    run("systemd-analyze", "security", "--offline=yes", "--threshold=40", unit)
