"""Follows docs/deployment.md on machines with a real systemd. The commands come from that page."""
import json
import re
import shutil
import textwrap
from pathlib import Path

from lab import Tier, peers, wait_for
from serving import MB, SlowDownload, fetch

SOURCE = Path(__file__).parents[2]
LONG_FILE_SIZE = 10 * MB


def commands(heading, page="deployment.md"):
    """The section's blocks of shell commands. In a transcript, those are the lines with a $."""
    section = (SOURCE / "docs" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    blocks = [(kind, textwrap.dedent(text))
              for kind, text in re.findall(r"^ *```(\w*)\n(.*?)^ *```", section, re.S | re.M)]
    return [text if kind else "\n".join(re.findall(r"^\$ (.*)", text, re.M))
            for kind, text in blocks]


def install(machine, deb):
    build, apt_install = commands("Install")[0].splitlines()
    assert build == "make deb"
    shutil.rmtree(machine.path("/tmp/build"), ignore_errors=True)
    machine.put(deb, f"/tmp/build/{deb.name}")
    machine.shell(apt_install)
    return machine


def bring_site(lab, machine):
    """What the page leaves to its reader: a certificate, and files to serve."""
    machine.put(lab.certificate.cert, "/tmp/site.pem")
    machine.put(lab.certificate.key, "/tmp/site.key")
    for size in (1000, LONG_FILE_SIZE):
        machine.put(lab.file(size), f"/srv/www/{lab.file(size).name}")


def has_xdp(machine):
    return "xdp" in json.loads(machine.host.run("ip", "-j", "link", "show", "eth0").stdout)[0]


def purge(machine):
    assert has_xdp(machine)
    machine.shell(*commands("Remove"))
    assert not has_xdp(machine)
    assert not machine.path("/sys/fs/bpf/weft").exists()
    assert not list(machine.path("/etc/systemd/system").glob("*.wants/weft-*@*"))
    assert machine.run("pgrep", "--exact", "weft", check=False).stdout == ""
    assert machine.path("/etc/weft/tier.yaml").exists()


def follow_one_host(lab, machine):
    """With the access log in a file, which is then rotated."""
    bring_site(lab, machine)
    machine.shell(*commands("The units"))
    machine.write("/etc/default/weft", "SERVE_FLAGS=--access-log /var/log/weft/access.log\n")
    machine.shell(*commands("One host"))
    assert machine.status()["rx"] == "xdp"

    log = machine.path("/var/log/weft/access.log")
    for family in (4, 6):
        machine.run("systemctl", "reload", "weft-serve@blue")
        fetch(lab, machine.host, family=family)
        wait_for(lambda: "1000.bin" in log.read_text(), "the request in the log")
        log.rename(log.with_suffix(".old"))
    assert "cannot" not in machine.journal("--identifier=weft")


class DeployedTier:
    """One balancer and the backend a, at the samples' addresses. BIRD makes the routes."""
    address = staticmethod(Tier.address)
    url = Tier.url

    def __init__(self, lab, boot, deb):
        self.lab = lab
        self.balancer = install(boot(lab.add_node("lb0", 2, sends_by_xdp=True)), deb)
        self.backend = install(boot(lab.add_node("a", 11)), deb)

    def start(self):
        make_files, start_backend, start_balancer, announce = commands("A tier")
        self.balancer.shell(make_files)
        for name in ("/tmp/tier.yaml", "/tmp/secrets"):
            self.backend.put(self.balancer.path(name), name)
        bring_site(self.lab, self.backend)
        self.balancer.shell(*commands("Check each host"))
        self.backend.shell(start_backend)
        self.backend.shell(*commands("Check each host"))
        self.balancer.shell(start_balancer)
        self.lab.router.start("bird", "-f", "-c", SOURCE / "lb_config/bird/router.conf",
                              "-s", self.lab.directory / "bird.sock")
        self.balancer.shell(announce)
        self.wait_until_reachable()
        for family in (4, 6):
            fetch(self.lab, self, family=family)
        status = self.backend.status()
        assert status["rx"] == "xdp" and status["counters"]["received_by_xdp"] > 0
        return self

    def wait_until_reachable(self):
        def pool():
            return [each["name"] for each in self.balancer.status()["services"][0]["backends"]
                    if each["in_pool"] and each["healthy"]]

        wait_for(lambda: pool() == ["a"], "the backend to be in the pool")
        for family in (4, 6):
            wait_for(lambda: self.lab.router.run("ip", f"-{family}", "route", "show",
                                                 self.address(family)).stdout, "the route")

    def upgrade_in_mid_download(self, deb=None):
        """With `deb`, that is installed first."""
        restart_balancer, start_green = commands("Upgrade")
        # A machine without KVM can take longer than the default for these steps.
        self.backend.shell("echo '  drain-timeout: 10m' >>/etc/weft/tier.yaml\n"
                           "systemctl reload weft-serve@blue\n"
                           "echo '  tx: xdp' >>/etc/weft/tier.yaml")
        download = SlowDownload(self.lab, self, self.lab.links, size=LONG_FILE_SIZE, mbit=1)
        for link in self.lab.links:
            link.shape(0.1, queue_ms=300)
        for machine in (self.balancer, self.backend) if deb else ():
            pid, program = machine.status()["pid"], machine.path("/usr/bin/weft").read_bytes()
            install(machine, deb)
            assert machine.status()["pid"] == pid
            assert machine.path("/usr/bin/weft").read_bytes() != program
            download.wait_for_progress()
        for machine, script in ((self.balancer, "systemctl reload weft-lb@eth0"),
                                (self.balancer, restart_balancer),
                                (self.balancer, "birdc configure"), (self.backend, start_green)):
            machine.shell(script)
            download.wait_for_progress()

        status = self.backend.status()
        assert (status["rx"], status["tx"], status["draining_generations"]) == ("xdp", "xdp", 1)
        assert str(status["pid"]) == self.backend.unit("weft-serve@green")["MainPID"]
        self.wait_until_reachable()
        fetch(self.lab, self)
        paths = download.finish()["paths"]
        assert [path["bytes_received"] > 50_000 for path in paths] == [True, True]
        wait_for(lambda: self.backend.unit("weft-serve@blue")["ActiveState"] == "inactive",
                 "blue to end")
        assert self.backend.unit("weft-serve@blue")["Result"] == "success"
        self.backend.run("systemctl", "reload", "weft-serve@green")

    def trace_a_packet(self):
        _, *inspect = commands("Tracing a packet", "balancer.md")
        shown = self.balancer.shell("".join(inspect))
        (forwarded,) = re.findall(r"^\d+$", shown, re.M)
        assert 0 < int(forwarded) <= self.balancer.status()["verdicts"]["forward_cid"]
        assert "eth0" in shown and '"backend":1' in shown and '"mtu"' in shown

    def change_to_another_vendor(self):
        """The server is ngtcp2's. It is reached after `weft decap` has stopped, too."""
        for machine in (self.balancer, self.backend):
            machine.shell("cp /usr/share/doc/weft/lb_config/third-party.yaml .")
        self.backend.run("systemctl", "stop", "weft-serve@*")
        self.backend.shell(*commands("Other vendors' servers"))
        peers.gtlsserver(self.lab, host=self.backend.host, address=self.address())
        self.balancer.shell("cp third-party.yaml /etc/weft/tier.yaml\n"
                            "systemctl reload weft-lb@eth0")
        self.wait_until_reachable()
        fetch(self.lab, self)
        assert self.backend.status()["verdicts"]["decapsulated"] > 0
        self.backend.run("systemctl", "stop", "weft-decap@eth0")
        fetch(self.lab, self)
