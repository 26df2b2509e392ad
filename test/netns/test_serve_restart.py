"""Takeovers and the drain of `weft serve`."""
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from lab import Tier, peers, wait_for
from serving import DATAPATHS, MB, ON_XDP, SlowDownload, counter, fetch, launch


class Visitors:
    """Makes one new connection after another, each of which must succeed, until it is left."""

    def __init__(self, lab, site):
        self._lab, self._site = lab, site
        self._served = 0
        self._done = Event()
        self._pool = ThreadPoolExecutor()

    def _visit(self):
        while not self._done.is_set():
            fetch(self._lab, self._site)
            self._served += 1

    def wait_for_more(self):
        goal = self._served + 2
        wait_for(lambda: self._served >= goal or self._visits.done(), "more visitors")

    def __enter__(self):
        self._visits = self._pool.submit(self._visit)
        return self

    def __exit__(self, *exception):
        self._done.set()
        self._visits.result()


def outlast_ten_takeovers(lab, site, start):
    servers = [start("--workers", 2, "--drain-timeout", "10m")]
    download = SlowDownload(lab, site)
    with Visitors(lab, site) as visitors:
        for number in range(10):
            servers.append(start("--takeover", "--workers", 1 + number % 3))
            visitors.wait_for_more()
            assert counter(servers[-1], "connections_accepted") > 0
    assert [server.wait() for server in servers[1:-1]] == [0] * 9
    status = servers[-1].status()
    assert (status["generation"], status["draining_generations"]) == (10, 1)
    download.finish()
    assert servers[0].wait() == 0
    assert "drained" in servers[0].log()
    return status


@pytest.mark.parametrize("datapath", ["sockets", "no_bpf"])
def test_ten_takeovers_lose_no_request(lab, datapath):
    wrapper = DATAPATHS[datapath][1]
    outlast_ten_takeovers(lab, lab.server, lambda *flags: lab.serve(*flags, wrapper=wrapper))


def test_ten_takeovers_of_af_xdp_behind_a_balancer_lose_no_request(lab):
    tier = Tier(lab, backends=1)
    tier.launch(tier.balancers[0], "lb")

    def start(*flags):
        server = tier.launch(tier.backends[0], "serve", "--rx", "xdp", *flags).wait_ready()
        tier.daemons["lb0"].wait_ready()
        return server

    status = outlast_ten_takeovers(lab, tier, start)
    assert status["counters"]["received_by_xdp"] > 0
    assert status["verdicts"]["pass_other_generation"] > 0


def test_generations_on_different_datapaths_overlap_and_the_newest_gets_all_handshakes(make_lab):
    lab = make_lab(links=4)
    servers, downloads = [], []
    for link, datapath in zip(lab.links, ["no_bpf", "xdp", "sockets"]):
        flags, wrapper = DATAPATHS[datapath]
        servers.append(lab.serve("--takeover", "--workers", 2, *flags, wrapper=wrapper))
        downloads.append(SlowDownload(lab, lab.server, [link]))
    newest = lab.serve("--takeover", *ON_XDP)
    for _ in range(8):
        fetch(lab, lab.server)
    assert counter(newest, "connections_accepted") == 8
    assert newest.status()["draining_generations"] == 3
    for server, download in zip(servers, downloads):
        download.finish()
        assert server.wait() == 0


def test_ngtcp2_finishes_with_the_old_generation_across_a_rebinding(lab):
    old = lab.serve(*ON_XDP, "--workers", 2)
    lab.links[0].shape(2)
    transfer = peers.gtlsclient(lab, lab.server.ipv4, lab.file(20 * MB))
    lab.wait_for_bytes(transfer, 20_000)
    lab.serve(*ON_XDP, "--takeover")
    lab.links[0].rebind()
    lab.links[0].unshape()
    transfer.verify()
    assert old.wait() == 0


def test_successor_that_fails_leaves_the_old_server_serving(lab):
    old = lab.serve(*ON_XDP)
    download = SlowDownload(lab, lab.server)
    missing = lab.directory / "missing"
    for flags, status in [(("--cert", missing, "--key", missing), 2), (("--root", missing), 2),
                          (("--cc", "none"), 2), (("--interface", "eth9"), 1)]:
        assert launch(lab, "--takeover", *flags).wait() == status
    old.wait_for_log("the successor did not start")
    assert old.status()["rx"] == "xdp"

    # This one fails only after it has had the queues.
    assert launch(lab, "--takeover", *ON_XDP, "--pin-dir", missing).wait() == 1
    wait_for(lambda: old.log().count("the successor did not start") == 2)
    assert old.status()["ready"]
    fetch(lab, lab.server)

    assert lab.serve("--takeover", *ON_XDP).status()["rx"] == "xdp"
    download.finish()
    assert old.wait() == 0


def test_successor_asks_systemd_for_time_to_wait_for_the_queues(lab):
    lab.serve()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path := str(lab.directory / "notify"))
        lab.serve("--takeover", env={"NOTIFY_SOCKET": path})
        assert manager.recv(100, socket.MSG_DONTWAIT) == b"EXTEND_TIMEOUT_USEC=600000000"


def test_old_generation_closes_what_is_left_at_its_deadline(lab):
    old = lab.serve("--drain-timeout", "100ms")
    download = SlowDownload(lab, lab.server)
    lab.serve("--takeover")
    assert old.wait() == 0
    assert "connections to close: 1" in old.log()
    assert download.process.wait(timeout=20) == 1


def test_sigterm_finishes_requests_and_takes_no_new_ones(lab):
    server = lab.serve(*ON_XDP)
    download = SlowDownload(lab, lab.server)
    server.signal(signal.SIGTERM)
    server.wait_for_log("draining")
    assert not server.status()["ready"]
    dropped = counter(server, "dropped_by_transport")
    lab.get(lab.server.url(lab.file(1000)), paths=lab.links[1:])
    wait_for(lambda: counter(server, "dropped_by_transport") > dropped)
    assert counter(server, "connections_accepted") == 1
    download.finish()
    assert server.wait() == 0
    assert "xdp" not in lab.server.run("ip", "link", "show", "eth0").stdout
    assert list(server.pin_dir.iterdir()) == []


def test_second_signal_ends_the_drain(lab):
    server = lab.serve("--drain-timeout", "10m")
    download = SlowDownload(lab, lab.server)
    server.signal(signal.SIGINT)
    server.wait_for_log("draining")
    assert server.stop() == 0
    assert download.process.wait(timeout=20) == 1
