"""The ways in and out of `weft serve`: AF_XDP, UDP sockets, and what befalls them."""
import signal
import socket

import pytest

from lab import Daemon, endpoint, peers, wait_for
from serving import (DATAPATHS, MB, ON_XDP, WITHOUT_BPF, SlowDownload, answers,
                     ask_from_many_ports, client_socket, counter, fetch, launch, probe)


def frames_are_all_back(server):
    return wait_for(lambda: server.status()["frames_in_use"] == 0, "every frame to come back")


@pytest.mark.parametrize("rx, tx, family", [("xdp", "xdp", 4), ("xdp", "xdp", 6),
                                            ("xdp", "socket", 4), ("socket", "xdp", 6)])
def test_ngtcp2_on_a_kernel_socket_downloads_by_the_ways_that_were_asked_for(lab, rx, tx, family):
    server = lab.serve("--interface", "eth0", "--rx", rx, "--tx", tx, "--workers", 2, family=family)
    peers.gtlsclient(lab, lab.server.address(family), lab.file(3 * MB)).verify()

    status = server.status()
    assert (status["xdp_mode"], status["queues"], status["zero_copy"]) == ("native", 4, False)
    assert (status["rx"], status["tx"]) == (rx, tx)
    assert "XDP in native mode, 4 queues, AF_XDP in copy mode" in server.log()
    assert (lab.server.udp_received() == 0) == (rx == "xdp")
    assert status["counters"][f"sent_by_{tx}"] > 0.75 * status["counters"]["packets_sent"]
    errors = lab.client.counters()
    assert errors["UdpInCsumErrors"] == errors["Udp6InCsumErrors"] == 0
    assert server.stop() == 0


def test_paths_on_different_queues_reach_one_worker_beside_the_hosts_traffic(lab):
    server = lab.serve(*ON_XDP, "--workers", 3)
    download = SlowDownload(lab, lab.server, lab.links)

    def busy_workers():
        return [worker for worker in server.status()["workers"] if worker["packets_received"]]

    # A queue goes by a hash of the ports, so the paths may share one at first.
    for _ in range(30):
        if sum(map(bool, busy_workers()[0]["received_by_queue"])) > 1:
            break
        lab.links[1].rebind()
        download.wait_for_progress()
    [worker] = busy_workers()
    assert sum(map(bool, worker["received_by_queue"])) > 1
    assert worker["relayed"] == lab.server.udp_received() == 0
    assert {path["id"] for path in server.status()["paths"]} >= {0, 1}

    lab.router.ip("neighbour flush dev br0")
    with lab.server.socket(kind=socket.SOCK_STREAM) as listener, \
            lab.client.socket(kind=socket.SOCK_STREAM) as tcp:
        listener.bind((lab.server.ipv4, 443))
        listener.listen()
        tcp.connect(listener.getsockname())
    assert counter(server, "pass_not_ours") > 0
    download.finish()


@pytest.mark.parametrize("queues, workers", [(1, 3), (4, 1), (4, 3)])
def test_every_queue_reaches_every_worker(make_lab, queues, workers):
    lab = make_lab(queues=queues)
    server = lab.serve(*ON_XDP, "--workers", workers)
    ask_from_many_ports(lab, 250)
    for worker in server.status()["workers"]:
        assert [packets > 0 for packets in worker["received_by_queue"]] == [True] * queues


def test_queue_that_was_added_later_is_served_through_the_kernel(lab):
    lab.server.run("ethtool", "-L", "eth0", "rx", 2)
    lab.router.run("ethtool", "-L", "server", "tx", 2)
    server = lab.serve(*ON_XDP, "--workers", 2)
    lab.server.run("ethtool", "-L", "eth0", "rx", 4)
    lab.router.run("ethtool", "-L", "server", "tx", 4)
    ask_from_many_ports(lab, 50)
    assert counter(server, "pass_to_socket") == lab.server.udp_received() > 0
    assert counter(server, "received_by_xdp") > 0


@pytest.mark.parametrize("datapath", ["sockets", "no_bpf"])
def test_udp_sockets_bring_all_paths_to_one_worker(lab, datapath):
    server = lab.serve("--workers", 16, wrapper=DATAPATHS[datapath][1])
    download = SlowDownload(lab, lab.server, lab.links)
    for _ in range(3):
        lab.links[1].rebind()
        download.wait_for_progress()
    download.finish()
    assert sum(worker["packets_received"] > 0 for worker in server.status()["workers"]) == 1
    assert (counter(server, "relayed") > 0) == (datapath == "no_bpf")


def test_every_frame_is_back_after_the_rings_have_wrapped_many_times(make_lab):
    lab = make_lab(queues=1)
    server = lab.serve(*ON_XDP, "--workers", 2)
    with client_socket(lab) as udp:
        while counter(server, "received_by_xdp") < 30_000:
            for _ in range(10_000):
                udp.sendto(b"\x40" * 50, (lab.server.ipv4, 443))
    fetch(lab, lab.server, size=20 * MB)
    assert counter(server, "sent_by_xdp") > 10_000
    assert frames_are_all_back(server)


def test_queue_without_free_frames_is_counted(make_lab):
    lab = make_lab(queues=1)
    server = lab.serve(*ON_XDP, "--workers", 3)
    assert counter(server, "fill_ring_empty") == 0
    server.signal(signal.SIGSTOP)
    for _ in range(100):
        with client_socket(lab) as udp:
            for _ in range(100):
                udp.sendto(b"\x40" * 50, (lab.server.ipv4, 443))
    server.signal(signal.SIGCONT)
    assert 0 < counter(server, "fill_ring_empty") <= counter(server, "dropped_by_af_xdp")
    fetch(lab, lab.server)


def test_traffic_resumes_with_the_link_and_shutdown_does_not_wait_for_it(lab):
    server = lab.serve(*ON_XDP, "--workers", 2, "--drain-timeout", "200ms")
    download = SlowDownload(lab, lab.server)

    def take_link_down():
        lab.server.ip("link set eth0 down")
        sent = counter(server, "packets_sent")
        wait_for(lambda: counter(server, "packets_sent") > sent, "a probe timer to fire")

    take_link_down()
    lab.server.ip("link set eth0 up", "route add default via 10.0.2.1")
    download.finish()
    by_xdp = counter(server, "sent_by_xdp")
    wait_for(lambda: fetch(lab, lab.server) and counter(server, "sent_by_xdp") > by_xdp)
    assert frames_are_all_back(server)

    SlowDownload(lab, lab.server)
    take_link_down()
    assert server.stop() == 0


def test_start_succeeds_right_after_a_server_was_killed(lab):
    for _ in range(3):
        lab.serve(*ON_XDP).kill()
    lab.serve(*ON_XDP)
    fetch(lab, lab.server)


def test_packets_keep_frames_of_their_own_on_a_queue_that_was_busy_at_the_start(make_lab):
    lab = make_lab(queues=1)
    lab.serve(*ON_XDP)
    server = lab.serve(*ON_XDP, "--takeover", "--workers", 1)
    with client_socket(lab) as udp:
        # Twice round the fill ring, with 50 packets waiting in the socket each time.
        for _ in range(340):
            server.signal(signal.SIGSTOP)
            for question in (questions := [probe() for _ in range(50)]):
                udp.sendto(question, (lab.server.ipv4, 443))
            server.signal(signal.SIGCONT)
            assert all(answers(udp.recv(2000), question) for question in questions)
    assert lab.server.udp_received() == 0


def test_second_instance_gets_a_clear_error_and_harms_nobody(lab):
    first = lab.serve(*ON_XDP)
    other_control = ("--control", lab.directory / "second.sock")
    for arguments, port, words in [((), 443, "already running"),
                                   (other_control, 443, "is in use"),
                                   (other_control, 444, "another server runs on eth0")]:
        second = launch(lab, "--interface", "eth0", *arguments,
                        address=endpoint(lab.server.ipv4, port))
        assert second.wait() == 1
        assert words in second.log()
    fetch(lab, lab.server)
    assert lab.server.udp_received() == 0
    assert first.dump_map("steer_verdicts")[0]["values"][0]["value"].keys() >= {"redirect_by_cid"}


def test_auto_falls_back_with_a_reason_where_xdp_is_an_error(lab):
    refused = launch(lab, *ON_XDP, wrapper=WITHOUT_BPF)
    assert refused.wait() == 1
    assert "CAP_BPF" in refused.log()

    server = lab.serve("--interface", "eth0", wrapper=WITHOUT_BPF)
    assert server.log().count("using UDP sockets: cannot load") == 1
    assert server.status()["rx"] == "socket"
    fetch(lab, lab.server)


@pytest.mark.parametrize("missing", ["", "bpf", "perfmon", "net_admin"])
def test_reuseport_program_needs_what_the_manual_says_and_its_failure_is_logged(lab, missing):
    granted = {"net_bind_service", "bpf", "perfmon", "net_admin"} - {missing}
    server = lab.serve("--workers", 2, wrapper=(
        "setpriv", "--bounding-set", ",".join(["-all", *(f"+{name}" for name in granted)])))
    assert ("steered by BPF" in server.log()) == (not missing)
    assert (f"CAP_{missing.upper()}" in server.log()) == bool(missing)
    fetch(lab, lab.server)


def test_lack_of_descriptors_is_named_with_its_cure(make_lab):
    refused = launch(make_lab(queues=16), *ON_XDP, "--workers", 16,
                     wrapper=("prlimit", "--nofile=150"))
    assert refused.wait() == 1
    assert "Too many open files; each pair of queue and worker" in refused.log()


def test_failed_attach_is_an_error_with_its_reason(lab, tier):
    node = tier.backends[0]
    Daemon(node, "decap", "--config", tier.write(), "--interface", "eth0").wait_ready()
    refused = tier.launch(node, "serve", "--rx", "xdp")
    assert refused.wait() == 1
    assert "eth0 already has an XDP program" in refused.log()


def test_wildcard_takes_both_families_by_af_xdp_while_busy_polling(lab):
    launch(lab, *ON_XDP, "--busy-poll", "200us", address="[::]:443").wait_ready()
    for family in (4, 6):
        fetch(lab, lab.server, size=MB, family=family)
    assert lab.server.udp_received() == 0
