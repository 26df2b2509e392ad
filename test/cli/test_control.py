"""The control socket and the monitoring routes, and the commands that use them."""
import json
import os
import resource
import select
import signal
import socket

import pytest

from lab import Daemon, wait_for
from lab.process import PATIENCE_S, run

METRICS = "127.0.0.1:9100"


@pytest.fixture
def balancer(tier):
    tier.service["health"] = {"check": "none"}
    return tier.launch(tier.balancers[0], "lb", "--metrics", METRICS).wait_ready()


def backends(daemon):
    return {each["name"]: each for each in daemon.status()["services"][0]["backends"]}


def fetch(daemon, route, *options):
    body, _, status = daemon.host.run("curl", "-s", "--noproxy", "*", "-w", "%{http_code}",
                                      *options, METRICS + route).stdout.rpartition("\n")
    return int(status), body


def connect(daemon):
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(PATIENCE_S)
    client.connect(str(daemon.control))
    return client


def test_drain_and_undrain(balancer):
    balancer.call("drain", "www/a")
    assert [each["state"] for each in backends(balancer).values()] == ["draining", "active"]
    balancer.call("undrain", "a")
    assert backends(balancer)["a"]["state"] == "active"
    refused = balancer.call("drain", "nonesuch", check=False)
    assert (refused.returncode, "nonesuch" in refused.stderr) == (2, True)


def test_bad_file_changes_nothing_until_a_good_one_is_reloaded(balancer, tier):
    tier.service["backends"][0]["weight"] = 5
    tier.service["backends"][1]["wieght"] = 1
    tier.write()
    refused = balancer.call("reload", check=False)
    assert (refused.returncode, 'did you mean "weight"' in refused.stderr) == (2, True)
    assert backends(balancer)["a"]["weight"] == 1
    assert "\nweft_last_reload_successful 0" in fetch(balancer, "/metrics")[1]
    cause = balancer.status()["last_reload_error"]
    assert 'did you mean "weight"' in cause
    assert f"ready; LAST RELOAD FAILED: {cause}\n" in balancer.call("status").stdout

    del tier.service["backends"][1]["wieght"]
    tier.write()
    balancer.signal(signal.SIGHUP)
    wait_for(lambda: backends(balancer)["a"]["weight"] == 5)
    assert "\nweft_last_reload_successful 1" in fetch(balancer, "/metrics")[1]
    assert "last_reload_error" not in balancer.status()
    assert "RELOAD" not in balancer.call("status").stdout


@pytest.mark.parametrize("role", ["lb", "serve", "decap"])
def test_warnings_of_the_check_come_at_the_start_and_at_a_reload(tier, cli, role):
    tier.service["cid-configs"][0]["cid-key"] = bytes(range(16)).hex()
    tier.service.update(health={"check": "none"}, retry={"key": os.urandom(16).hex()})
    warnings = set(cli("check", tier.write()).stderr.splitlines())
    assert len(warnings) == 2
    daemon = tier.launch((tier.balancers if role == "lb" else tier.backends)[0], role).wait_ready()
    assert warnings <= set(daemon.log().splitlines())
    assert warnings <= set(daemon.call("reload").stderr.splitlines())


def test_monitoring_routes(balancer, tier):
    assert fetch(balancer, "/ready") == (200, "ready")
    assert fetch(balancer, "/")[0] == 404
    assert fetch(balancer, "/ready", "-X", "POST")[0] == 405
    metrics = fetch(balancer, "/metrics")[1]
    run("promtool", "check", "metrics", stdin=metrics + "\n")
    key = tier.service["cid-configs"][0]["cid-key"]
    assert key not in metrics + json.dumps(balancer.status()) + balancer.log()


def test_bad_requests_are_answered_and_stuck_clients_lock_nobody_out(balancer):
    for request in (b"hello\n", b"[]\n", b'{"command": 1}\n', b'{"command": "dance"}\n',
                    b'{"command": "drain"}\n', b"\xff\n", b"[" * 4096):
        with connect(balancer) as client:
            client.sendall(request)
            assert json.loads(client.makefile().readline())["invalid"] is True
    stuck = [connect(balancer) for _ in range(100)]
    assert balancer.call("status", "--ready").stdout == ""
    assert stuck[0].recv(1) == b""
    for client in stuck:
        client.close()


def test_status_larger_than_a_socket_buffer_arrives_whole(balancer, tier):
    tier.service["backends"] += [{"name": f"n{index}", "address": tier.backends[0].ipv4}
                                 for index in range(3000)]
    tier.reload()
    assert len(backends(balancer)) == 3002


def test_socket_is_private_and_goes_with_its_daemon(balancer):
    assert balancer.control.stat().st_mode & 0o777 == 0o600
    assert balancer.stop() == 0
    assert not balancer.control.exists()
    missing = balancer.call("status", "--ready", check=False)
    assert (missing.returncode, "no daemon answers" in missing.stderr) == (1, True)


def test_socket_of_a_killed_daemon_is_replaced_but_never_a_live_one_or_a_file(lab):
    def refusal():
        second = Daemon(lab.server, "serve", "--listen", "127.0.0.1:4433", "--root", lab.root)
        assert second.wait() == 1
        return second.log()

    lab.serve("--workers", 1).kill()
    server = lab.serve("--workers", 1)
    assert "another daemon is already running" in refusal()
    assert "is for a balancer" in server.call("drain", "a", check=False).stderr
    server.stop()
    server.control.write_text("precious")
    assert "it is not a socket" in refusal()
    assert server.control.read_text() == "precious"


def test_successor_inherits_the_metrics_port_and_a_stranger_does_not(lab):
    old = lab.serve("--workers", 1, "--metrics", METRICS)
    stranger = Daemon(lab.server, "serve", "--listen", "127.0.0.1:4433", "--root", lab.root,
                      "--metrics", METRICS, "--control", lab.directory / "other")
    assert stranger.wait() == 1
    assert f"cannot serve metrics on {METRICS}" in stranger.log()
    new = lab.serve("--workers", 1, "--metrics", METRICS, "--takeover")
    assert old.wait() == 0
    assert fetch(new, "/ready") == (200, "ready")


def test_server_does_not_take_over_from_a_balancer(balancer, lab):
    server = Daemon(balancer.host, "serve", "--listen", "127.0.0.1:4433", "--root", lab.root,
                    "--takeover", "--control", balancer.control)
    assert server.wait() == 1
    assert "is not `weft serve`" in server.log()
    assert balancer.status()["pid"] == balancer.pid


def test_daemon_that_ran_out_of_descriptors_answers_again(balancer):
    _, most = limits = resource.prlimit(balancer.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(balancer.pid, resource.RLIMIT_NOFILE, (0, most))
    with connect(balancer) as client:
        client.sendall(b'{"command": "ready"}\n')
        assert not select.select([client], [], [], 0.3)[0]
        resource.prlimit(balancer.pid, resource.RLIMIT_NOFILE, limits)
        assert json.loads(client.makefile().readline()) == {"result": None}


def test_readiness_goes_to_the_service_manager_and_its_absence_is_survived(lab):
    path = lab.directory / "notify"
    server = lab.serve("--workers", 1, env={"NOTIFY_SOCKET": str(path)})
    assert "cannot notify the service manager" in server.log()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(path))
        manager.settimeout(PATIENCE_S)
        server.call("reload")
        assert [manager.recv(99).split()[0] for _ in range(2)] == [b"RELOADING=1", b"READY=1"]


def test_heap_tells_used_from_free(lab):
    server = lab.serve("--workers", 1)
    before = server.heap()
    lab.get(lab.server.url(file := lab.file(10_000_000))).verify(file)
    wait_for(lambda: not server.status()["workers"][0]["connections"], "the connection's end")
    after = server.heap()
    assert after["free"] > before["free"]
    assert abs(after["used"] - before["used"]) < 1_000_000 < before["used"]


def test_path_too_long_for_a_socket_is_refused(cli):
    assert "longer than 107 bytes" in cli("status", "--control", "s" * 108, status=1).stderr


def test_commands_find_the_only_daemon_and_list_several(weft, lab):
    """As a user without privileges, whose sockets are under XDG_RUNTIME_DIR."""
    (runtime := lab.directory / "run").mkdir()
    os.chown(runtime, 65534, 65534)
    run("cp", weft, lab.directory)
    user = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "env",
            f"XDG_RUNTIME_DIR={runtime}", lab.directory / os.path.basename(weft)]

    def start(port):
        server = lab.server.start(*user, "serve", "--listen", f"127.0.0.1:{port}", "--root",
                                  lab.root, "--workers", 1)
        server.wait_for_log("listening")
        return server

    assert "no daemon answers" in run(*user, "status", check=False).stderr
    first = start(4433)
    assert json.loads(run(*user, "status", "--json").stdout)["pid"] == first.pid
    second = start(4434)
    assert run(*user, "status", check=False).stderr.count(f"--control {runtime}/weft/serve-") == 2
    first.kill()
    assert json.loads(run(*user, "status", "--json").stdout)["pid"] == second.pid
