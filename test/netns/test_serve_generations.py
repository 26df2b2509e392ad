"""What the newest server says of changes that wait for a takeover, and of draining generations."""
import signal

from lab import wait_for
from serving import SlowDownload

METRICS = "127.0.0.1:9100"


def metrics_of(server):
    return server.host.run("curl", "-s", "--noproxy", "*", f"{METRICS}/metrics").stdout


def test_reload_names_the_changes_that_wait_until_they_are_undone(tier):
    tier.start("--metrics", METRICS)
    server, original = tier.daemons["a"], tier.path.read_text()
    tier.config["serve"] = {"workers": 5, "cc": "bbr", "drain-timeout": "5s"}
    tier.config["services"][0]["addresses"].pop()
    tier.reload()
    waiting = ["workers", "cc", "addresses"]
    assert server.call("reload").stderr.splitlines() == [
        f"weft: warning: the change to {name} waits for a takeover: start another `weft serve` "
        "with --takeover, or the idle one of the units weft-serve@blue and @green"
        for name in waiting]
    assert server.status()["waits_for_takeover"] == waiting
    assert "waits for a takeover: workers cc addresses\n" in server.call("status").stdout
    assert "\nweft_server_changes_waiting 3\n" in metrics_of(server)

    tier.path.write_text(original)
    assert not server.call("reload").stderr
    assert not server.status()["waits_for_takeover"]


def test_status_follows_the_connections_of_each_draining_generation(lab):
    elders, downloads = [], []
    for link in lab.links:
        elders.append(lab.serve("--takeover", "--workers", 2, "--drain-timeout", "10m",
                                "--user", "nobody"))
        downloads.append(SlowDownload(lab, lab.server, [link]))
    newest = lab.serve("--takeover", "--metrics", METRICS)

    def paths():
        return [each["connections"][0]["paths"][0] for each in newest.status()["draining"]]

    assert [(each["generation"], each["pid"], each["connection_count"],
             0 < each["seconds_left"] <= 600) for each in newest.status()["draining"]] == [
        (0, elders[0].pid, 1, True), (1, elders[1].pid, 1, True)]
    assert [path["remote"].split(":")[0] for path in paths()] == [
        link.address() for link in lab.links]
    assert "\nweft_server_draining_connections 2\n" in metrics_of(newest)
    assert [len(each["connections"])
            for each in newest.status("--connections", 1)["draining"]] == [1, 0]
    table = [row.split() for row in newest.call("status").stdout.split("\n\n")[-1].splitlines()]
    assert [row[:2] for row in table] == [["CONN", "GEN"], ["1", "0"], ["2", "1"]]

    sent = paths()[0]["bytes_sent"]
    wait_for(lambda: paths()[0]["bytes_sent"] > sent, "a later report")
    elders[0].signal(signal.SIGSTOP)
    assert len(paths()) == 2, "a generation that hangs does not hold up the status"
    elders[0].signal(signal.SIGCONT)
    for elder, download in zip(elders, downloads):
        download.finish()
        assert elder.wait() == 0
    assert newest.status()["draining"] == []


def test_status_says_which_generation_is_of_a_release_that_cannot_report(lab, released):
    first = lab.serve("--drain-timeout", "10m")
    downloads = [SlowDownload(lab, lab.server, lab.links[:1])]
    with released.in_use():
        second = lab.serve("--takeover", "--drain-timeout", "10m")
        assert second.status()["draining_generations"] == 1
        assert not second.call("reload").stderr
    downloads.append(SlowDownload(lab, lab.server, lab.links[1:]))
    newest = lab.serve("--takeover")
    assert [(each["pid"], each["connection_count"]) for each in newest.status()["draining"]] == [
        (first.pid, 1), (second.pid, None)]
    assert newest.call("status").stdout.count("its version does not report connections") == 1
    for download in downloads:
        download.finish()
