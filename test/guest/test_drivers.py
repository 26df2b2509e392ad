"""The main job on each kernel and driver: a client's two paths, through `weft lb`, to AF_XDP."""
from guests import KERNELS, Guest, in_guest
from lab import Daemon, Tier, wait_for
from lab.network import ROUTER_IPV4
from serving import MB, SlowDownload, counter, fetch
from wiring import add_kernel_tunnels, move_to_bonds, move_to_vlan

ZERO_COPY_NICS = ("virtio-zc", "igb")


def cell(kernel, nic, **options):
    """The router, the balancer and the backend each have a NIC."""
    return Guest(kernel, nics=("virtio", nic, nic), **options)


def start(tier, guest, *flags):
    """A server that gets what its driver can give, and that the balancer finds healthy."""
    server = tier.launch(tier.backends[0], "serve", "--rx", "xdp", *flags).wait_ready()
    status, nic = server.status(), guest.nics[-1]
    assert status["xdp_mode"] == ("generic" if nic == "e1000e" else "native")
    assert status["zero_copy"] == (nic in ZERO_COPY_NICS)
    tier.daemons["lb0"].wait_ready()
    return server


def download_by_af_xdp(lab, tier, server):
    for family in (4, 6):
        file = lab.file(MB)
        report = lab.get(tier.url(file, family), paths=lab.links).verify(file)
        assert len(report["paths"]) == 2
    counters = server.status()["counters"]
    assert counters["sent_by_xdp"] > 0.75 * counters["packets_sent"]
    assert counters["received_by_xdp"] > 0
    assert counters["dropped_by_af_xdp"] == 0


def take_over_in_mid_download(tier, old, start_successor):
    download = SlowDownload(tier.lab, tier, tier.lab.links, size=3 * MB, mbit=0.2)
    new = start_successor()
    tier.service["backends"][0]["weight"] = 7
    tier.reload()
    download.wait_for_progress()
    download.finish()
    assert old.wait() == 0
    return new


@in_guest(cell("bookworm", "virtio", quick=True),
          cell("trixie", "virtio"),
          cell("trixie-backports", "virtio"),
          cell("trixie-backports", "virtio-zc"),
          cell("trixie-backports", "igb"),
          cell("bookworm", "e1000e"),
          cell("trixie-backports", "e1000e"),
          cell("trixie", "virtio", cpus=8, queues=16),
          cell("trixie-backports", "virtio-zc", cpus=8, queues=8),
          *(cell(kernel, "virtio", build="clang-19") for kernel in KERNELS))
def test_downloads_outlast_a_takeover_and_a_reload(guest, lab):
    tier = Tier(lab, backends=1)
    backend = tier.backends[0]
    if guest.nics[-1] == "igb":
        # QEMU's igb offers this, and does not do it.
        backend.run("ethtool", "-K", "eth0", "tx-udp-segmentation", "off")
    # Generic XDP gives only the first worker AF_XDP on older kernels.
    workers = ("--workers", 1 if guest.nics[-1] == "e1000e" else 2 * guest.cpus)
    tier.launch(tier.balancers[0], "lb")
    old = start(tier, guest, "--tx", "xdp", "--drain-timeout", "10m", *workers)
    # A balancer goes on without the programs that watch the drivers.
    assert "will go unnoticed" not in tier.daemons["lb0"].log()
    download_by_af_xdp(lab, tier, old)
    # The host's own frames pass through the sockets' memory too.
    lab.router.run("ping", "-c", 1, "-w", 30, "-M", "do", "-s", 1572, backend.ipv4)

    new = take_over_in_mid_download(
        tier, old, lambda: start(tier, guest, "--tx", "xdp", "--takeover", *workers))
    assert new.status()["queues"] == int(old.log().split(" queues")[0].split()[-1])
    assert counter(new, "pass_other_generation") > 0
    download_by_af_xdp(lab, tier, new)

    # Some drivers change their queues when XDP goes, in order or not.
    assert new.stop() == 0
    start(tier, guest).kill()
    wait_for(lambda: "xdp" not in backend.run("ip", "link", "show", "eth0").stdout)
    last = start(tier, guest)
    fetch(lab, tier)
    assert last.status()["tx"] == ("xdp" if guest.nics[-1] in ZERO_COPY_NICS else "socket")
    assert last.stop() == 0

    # The only program that has not met the verifier yet.
    Daemon(backend, "decap", "--config", tier.path, "--interface", "eth0").wait_ready()


def outlast_a_takeover_and_a_reload(tier, *flags):
    def serve(*more):
        return tier.launch(tier.backends[0], "serve", "--workers", 1, *flags, *more).wait_ready()

    old = serve("--drain-timeout", "10m")
    tier.launch(tier.balancers[0], "lb").wait_ready()
    return take_over_in_mid_download(tier, old, lambda: serve("--takeover"))


@in_guest(Guest("trixie", nics=("virtio",) * 5))
def test_downloads_outlast_them_on_bonds(guest, lab):
    tier = Tier(lab, backends=1)
    move_to_bonds(tier, "active-backup")
    download_by_af_xdp(lab, tier, outlast_a_takeover_and_a_reload(tier, "--tx", "xdp"))


@in_guest(cell("bookworm", "virtio"))
def test_downloads_outlast_them_on_vlans(guest, lab):
    tier = Tier(lab, backends=1)
    move_to_vlan(tier, trunk="trunk", vlan="eth0")
    download_by_af_xdp(lab, tier, outlast_a_takeover_and_a_reload(tier, "--tx", "xdp"))


@in_guest(cell("trixie-backports", "virtio"))
def test_downloads_outlast_them_through_the_kernels_tunnel(guest, lab):
    """The server's XDP is on a second NIC, which carries only its replies."""
    tier = Tier(lab, backends=1)
    backend = tier.backends[0]
    add_kernel_tunnels(backend, 4)
    lab.plug(backend, "eth1", "a-1")
    backend.ip("link set eth1 up", "address add 10.0.2.99/32 dev eth1",
               f"route replace default via {ROUTER_IPV4} dev eth1 onlink")
    server = outlast_a_takeover_and_a_reload(tier, "--interface", "eth1", "--tx", "xdp")
    fetch(lab, tier, size=MB)
    counters = server.status()["counters"]
    assert counters["received_by_xdp"] == 0
    assert counters["sent_by_xdp"] > 0.75 * counters["packets_sent"]
