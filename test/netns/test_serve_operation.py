"""Running `weft serve`: certificates, limits, privileges, status and metrics."""
import json
import os
import pwd
import shutil
import signal
from pathlib import Path

import pytest

from lab import Certificate, Daemon, peers, wait_for, weft_binary
from lab.process import run
from serving import ON_XDP, SlowDownload, counter, fetch, wait_for_counter


def threads(server):
    return [dict(line.split(":\t", 1) for line in path.read_text().splitlines() if ":\t" in line)
            for path in Path(f"/proc/{server.pid}/task").glob("*/status")]


def test_ordinary_user_serves_with_listen_alone(lab, weft):
    home = lab.directory / "home"
    home.mkdir()
    shutil.chown(home, "nobody")
    program = shutil.copy(weft, home)
    server = lab.server.start("setpriv", "--reuid", "nobody", "--regid", "nogroup",
                              "--clear-groups", program, "serve", "--listen", "0.0.0.0:4433",
                              "--root", lab.root, env={"XDG_RUNTIME_DIR": str(home)})
    server.wait_for_log("listening on 0.0.0.0:4433")
    assert "self-signed" in server.log()
    file = lab.file(1_000_000)
    lab.get(f"https://{lab.server.ipv4}:4433/{file.name}", "--insecure",
            paths=lab.links).verify(file)
    assert server.stop() == 0


@pytest.mark.parametrize("user, capabilities", [("nobody", 0), ("root", 2)])
def test_privileges_are_dropped_and_reload_and_takeover_still_work(lab, user, capabilities):
    lab.certificate.key.chmod(0o644)
    server = lab.serve(*ON_XDP, "--user", user)
    for thread in threads(server):
        assert set(thread["Uid"].split()) == {str(pwd.getpwnam(user).pw_uid)}
        assert int(thread["CapPrm"], 16) == int(thread["CapEff"], 16) == capabilities
        assert thread["NoNewPrivs"] == "1"
    server.call("reload")
    fetch(lab, lab.server)
    assert counter(server, "redirect_by_cid") > 0
    lab.serve(*ON_XDP, "--user", user, "--takeover")
    assert server.wait() == 0
    fetch(lab, lab.server)


def test_settings_stand_in_the_file_and_workers_are_pinned(lab):
    cpu = max(os.sched_getaffinity(0))
    path = lab.directory / "serve.yaml"
    path.write_text(json.dumps({"version": 1, "serve": {
        "listen": f"{lab.server.ipv4}:443", "root": "www", "workers": 3, "cpus": str(cpu),
        "cert": "lab.crt", "key": str(lab.certificate.key), "multipath": "off"}}))
    server = Daemon(lab.server, "serve", "--config", path).wait_ready()
    assert [thread["Cpus_allowed_list"] for thread in threads(server)
            if thread["Name"].startswith("weft-worker")] == [str(cpu)] * 3
    assert fetch(lab, lab.server)["multipath"] is None


@pytest.mark.parametrize("flags, words", [
    (("--rx", "xdp"), "--rx xdp needs --interface"),
    (("--cpus", "1-"), "--cpus must be like"),
    (("--cpus", "99999"), "cannot run on CPU 99999"),
    (("--user", "no-such-user"), "no user named no-such-user"),
    (("--multipath", "draft-99"), "draft-99"),
    (("--cert", "absent.pem", "--key", "absent.pem"), "absent.pem"),
    (("--secrets-file", "absent"), "absent")])
def test_wrong_setting_is_named(weft, tmp_path, flags, words):
    refusal = run(weft, "serve", "--listen", "127.0.0.1:0", "--root", tmp_path, *flags, check=False)
    assert refusal.returncode == 2
    assert words in refusal.stderr


def test_server_name_chooses_the_certificate_and_sighup_renews_it(lab):
    def make(name, key_type):
        return Certificate.make(lab.directory / name, [name], key_type)

    def is_trusted_by(name, cacert):
        hosts = lab.directory / "hosts"
        hosts.write_text(f"{lab.server.ipv4} {name}\n")
        return lab.client.run("sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', hosts,
                              weft_binary(), "get", f"https://{name}/{lab.file(1000).name}",
                              "--cacert", cacert, check=False).returncode == 0

    first, second = make("first.test", "ecdsa"), make("second.test", "rsa")
    server = lab.serve("--cert", lab.certificate.cert, "--key", lab.certificate.key,
                       "--cert", first.cert, "--key", first.key,
                       "--cert", second.cert, "--key", second.key)
    assert is_trusted_by("first.test", first.cert) and is_trusted_by("second.test", second.cert)
    download = SlowDownload(lab, lab.server, lab.links[1:])

    expired = shutil.copy(first.cert, lab.directory / "expired.crt")
    first.key.write_text("damaged")
    server.signal(signal.SIGHUP)
    server.wait_for_log("not reloaded")
    assert is_trusted_by("first.test", expired)

    make("first.test", "ecdsa")
    server.signal(signal.SIGHUP)
    server.wait_for_log("weft: reloaded")
    assert is_trusted_by("first.test", first.cert) and not is_trusted_by("first.test", expired)
    download.finish()


def test_tickets_outlive_a_restart_and_a_rotation_but_not_their_secret(lab):
    old, new = os.urandom(32).hex(), os.urandom(32).hex()
    secrets, ticket = lab.directory / "secrets", lab.directory / "ticket"
    secrets.write_text(old)

    def resumes(server):
        """With a copy of the first ticket. The client stays, so that the status lists it."""
        before = len(server.status()["connections"])
        copy = shutil.copy(ticket, lab.directory / "copy")
        lab.client.start("gtlsclient", "--quiet", "--session-file", copy, "--disable-early-data",
                         lab.server.ipv4, 443)
        wait_for(lambda: len(server.status()["connections"]) > before)
        return sum(each["resumed"] for each in server.status()["connections"])

    server = lab.serve("--secrets-file", secrets)
    peers.gtlsclient(lab, lab.server.ipv4, lab.file(100_000), "--session-file", ticket).verify()
    server.kill()
    server = lab.serve("--secrets-file", secrets)
    for lines, resumed_so_far in [([old], 1), ([new, old], 2), ([new], 2)]:
        secrets.write_text("\n".join(lines))
        server.call("reload")
        assert resumes(server) == resumed_so_far


def test_unfinished_handshakes_switch_retry_on_and_clients_are_still_served(lab):
    server = lab.serve("--workers", 1, "--retry-threshold", 2)
    fetch(lab, lab.server)
    assert counter(server, "retries_sent") == 0
    lab.client.nft("table inet deaf { chain input { type filter hook input priority 0; "
                   "iifname link0 meta l4proto udp drop; }; }")
    for _ in range(2):
        lab.get(lab.server.url("any"), paths=lab.links[:1])
    wait_for(lambda: server.status()["workers"][0]["handshakes"] == 2)
    fetch(lab, lab.server)
    assert counter(server, "retries_sent") > 0


def test_connection_past_the_limit_is_refused(lab):
    server = lab.serve("--workers", 1, "--max-connections", 1)
    download = SlowDownload(lab, lab.server)
    refused = lab.get(lab.server.url(lab.file(1000)), paths=lab.links[1:])
    assert refused.wait() == 1
    assert "refused the connection (code 0x2): it may be full" in refused.log()
    wait_for_counter(server, "connections_refused")
    download.finish()


def test_status_and_metrics_show_paths_and_counters_and_no_key(lab, tier):
    tier.start("--workers", 2, "--metrics", "127.0.0.1:9100")
    download = SlowDownload(lab, tier, lab.links)
    [node] = [node for node in tier.backends if tier.daemons[node.name].status()["connections"]]
    server = tier.daemons[node.name]
    [connection] = server.status()["connections"]
    assert connection["multipath"] == "draft-21"
    assert [path["remote"].split(":")[0] for path in connection["paths"]] == [
        link.ipv4 for link in lab.links]
    for path in connection["paths"]:
        assert path["state"] == "active" and path["local"] == f"{tier.address()}:443"
        assert min(path["rtt_us"], path["window"], path["bytes_sent"]) > 0
    assert lab.links[1].ipv4 in server.call("status").stdout
    assert json.loads(server.call("status", "--json", "--connections", 0).stdout)[
        "connections"] == []

    def get(route):
        return node.run("curl", "-sf", "--noproxy", "*", f"http://127.0.0.1:9100/{route}",
                        check=False)

    metrics = get("metrics").stdout
    run("promtool", "check", "metrics", stdin=metrics)
    assert f'weft_server_connections{{worker="{connection["worker"]}"}} 1\n' in metrics
    assert 'weft_server_path_packets_total{path="1"}' in metrics
    key = tier.service["cid-configs"][0]["cid-key"]
    assert key not in metrics + json.dumps(server.status()) + server.log()
    assert get("ready").returncode == 0
    server.signal(signal.SIGTERM)
    wait_for(lambda: get("ready").returncode == 22, "readiness to be withdrawn")
    download.finish()


def test_environment_switches_on_qlog_and_the_key_log_at_both_ends(lab):
    def traced(side):
        return {"QLOGDIR": str(lab.directory), "SSLKEYLOGFILE": str(lab.directory / side)}

    server = lab.serve(env=traced("server.keys"))
    file = lab.file(1000)
    lab.get(lab.server.url(file), env=traced("client.keys")).verify(file)
    server.stop()
    keys = [set((lab.directory / f"{side}.keys").read_text().splitlines())
            for side in ("server", "client")]
    assert keys[0] == keys[1] and any("SERVER_TRAFFIC_SECRET_0" in line for line in keys[0])
    for side in ("server", "client"):
        [trace] = lab.directory.glob(f"*-{side}.sqlog")
        assert len([json.loads(record) for record in trace.read_text().split("\x1e")[1:]]) > 5
