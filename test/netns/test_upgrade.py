"""What runs on the last release, or was stored by it, goes on under this build."""
import json
import re
import signal
from pathlib import Path

from balancing import backends_of, start_decap, verdict, wait_for_pool
from lab import Tier, weft_binary
from lab.process import run
from serving import MB, probe

METRICS = "127.0.0.1:9100"


def leaves(value, path=""):
    """Each (path, value) of a JSON document. The items of a list share one path."""
    if isinstance(value, dict):
        return {leaf for key, each in value.items() for leaf in leaves(each, f"{path}.{key}")}
    if isinstance(value, list):
        return {leaf for each in value for leaf in leaves(each, f"{path}[]")}
    return {(path, value)}


def published_names(daemon):
    """The keys of its status, and its metrics with their labels and verdicts."""
    text = daemon.host.run("curl", "-sf", "--noproxy", "*", f"{METRICS}/metrics").stdout
    series = re.findall(r"^(weft_\w+)(\S*)", text, re.M)
    return ({path for path, _ in leaves(daemon.status())} | {name for name, _ in series} |
            {(name, label) for name, labels in series
             for label in re.findall(r'verdict="\w+"|\w+=', labels)})


def wait_for_progress(downloads):
    """By more than a window, which takes acknowledgements that have passed the whole tier."""
    def received(download):
        return sum(part.stat().st_size
                   for part in download.file.parent.glob(f"{download.file.name}*"))

    for download, before in [(each, received(each)) for each in downloads]:
        download.wait_until(lambda: received(download) > before + 50_000, "more of the file")


def download_from(tier, backend, file, family):
    """Starts one on two paths, while the other backend is drained."""
    def order(verb):
        for node in tier.balancers:
            tier.daemons[node.name].call(verb, "b" if backend.name == "a" else "a")

    def busy_connections():
        return [each for each in tier.daemons[backend.name].status()["connections"]
                if [path["bytes_sent"] > 10_000 for path in each["paths"]] == [True, True]]

    order("drain")
    download = tier.lab.get(tier.url(file, family), paths=tier.lab.links)
    wait_for_progress([download])
    download.wait_until(busy_connections, "data on two paths")
    order("undrain")
    return download


def test_tier_is_upgraded_host_by_host_and_no_connection_breaks(lab, released):
    """Balancers and backends take turns, so each version meets the other on either side."""
    tier, file, secrets = Tier(lab, balancers=2), lab.file(20 * MB), lab.directory / "secrets"
    tier.config["serve"] = {"workers": 2, "rx": "xdp", "drain-timeout": "10m", "metrics": METRICS,
                            "secrets-file": str(secrets)}
    (lb0, lb1), (a, b) = tier.balancers, tier.backends
    for link in lab.links:
        link.shape(2, queue_ms=50)

    def start_balancer(node):
        wait_for_pool(tier.launch(node, "lb", "--metrics", METRICS).wait_ready(), "a", "b")

    def upgrade_balancer(node):
        assert tier.daemons[node.name].stop() == 0
        wait_for_progress(downloads)
        start_balancer(node)
        wait_for_progress(downloads)

    def upgrade_backend(node):
        server = tier.launch(node, "serve", "--takeover").wait_ready()
        assert server.status()["draining_generations"] == 1
        wait_for_progress(downloads)

    with released.in_use():
        run(released.weft, "keygen", "--secret", "-o", secrets)
        old_servers = [tier.launch(node, "serve").wait_ready() for node in tier.backends]
        start_balancer(lb0)
        start_balancer(lb1)
        downloads = [download_from(tier, a, file, 4), download_from(tier, b, file, 6)]
        old_names = {name: published_names(daemon) for name, daemon in tier.daemons.items()}
        load = lab.bench(tier.url(lab.file(100)), "--connections", 4, "--streams", 1,
                         "--duration", "600s", paths=lab.links)

    tier.route_via(lb0)
    upgrade_balancer(lb0)
    upgrade_backend(a)
    tier.route_via(lb1)
    downloads.append(download_from(tier, a, file, 6))
    upgrade_balancer(lb1)
    upgrade_backend(b)
    tier.route_via(lb0, lb1)
    with released.in_use():
        tier.reload()
        downloads.append(download_from(tier, b, file, 4))

    for name, daemon in tier.daemons.items():
        assert Path(f"/proc/{daemon.pid}/exe").resolve() == weft_binary()
        assert old_names[name] - published_names(daemon) == set()
    for node in tier.balancers:
        assert verdict(tier.daemons[node.name], "forward_hash_unroutable") == 0
    load.signal(signal.SIGINT)
    report = json.loads(load.finish())
    assert report["requests"] > 0 and report["failed"] == 0
    for link in lab.links:
        link.unshape()
    assert [len(download.verify(file)["paths"]) for download in downloads] == [2] * 4
    assert [server.wait() for server in old_servers] == [0, 0]


def test_balancer_and_decap_keep_their_flows_drains_and_counters(plain_tier, released):
    with released.in_use():
        tier = plain_tier(service={"flow-table": 1000})
        tier.balancer.call("drain", "b")
        assert tier.deliver(probe()) == "a"
        tier.balancer.call("undrain", "b")
        tier.balancer.call("drain", "a")
        tier.assert_forwards()
        forwarded = verdict(tier.balancer, "forward_cid")
        unwrapped = verdict(tier.daemons["a"], "decapsulated")
    assert [daemon.stop() for daemon in tier.daemons.values()] == [0, 0, 0]
    start_decap(tier)
    tier.start_balancer()

    assert verdict(tier.balancer, "forward_cid") == forwarded > 0
    assert verdict(tier.daemons["a"], "decapsulated") == unwrapped > 0
    assert backends_of(tier.balancer)["a"]["state"] == "draining"
    assert tier.takers_of_new_flows() == {"b"}
    assert tier.deliver(probe()) == "a"
    tier.assert_forwards()


def test_balancer_and_decap_go_up_back_and_up_again_and_lose_no_packet(plain_tier, released):
    def restart():
        assert [tier.daemons[name].stop() for name in ("lb0", "a")] == [0, 0]
        start_decap(tier, tier.backends[0])
        tier.start_balancer()

    with released.in_use():
        tier = plain_tier()
    with tier.lossless_traffic():
        restart()
        with released.in_use():
            restart()
        restart()
        tier.reload()
    assert verdict(tier.balancer, "forward_cid") == tier.sent > 0
    assert sum(backend["packets"] for backend in backends_of(tier.balancer).values()) == tier.sent
    assert verdict(tier.daemons["a"], "decapsulated") == tier.sent / 2


def test_program_linked_with_the_release_resumes_its_stored_session(lab, released):
    """The session is the old library's, its ticket the old server's, and the secret the old
    `weft keygen`'s."""
    program, secrets = lab.directory / "resume", lab.directory / "secrets"
    run("cc", "-o", program, "-I", released.tree, "-I", released.tree / "include",
        Path(__file__).with_name("resume.c"), released.tree / "examples/sockets.c",
        "-L", released.tree / "build", "-lweft")

    def connect():
        return lab.client.run(program, lab.server.ipv4, lab.certificate.cert,
                              lab.links[0].address(), lab.directory / "session",
                              env={"LD_LIBRARY_PATH": str(weft_binary().parent)}).stdout

    with released.in_use():
        run(released.weft, "keygen", "--secret", "-o", secrets)
        server = lab.serve("--secrets-file", secrets)
        assert connect() == "new\n"
    server.kill()
    lab.serve("--secrets-file", secrets)
    assert connect() == "resumed\n"


def test_tier_files_of_the_release_mean_the_same(released):
    samples = sorted(released.tree.glob("lb_config/*.yaml"))
    assert samples
    for sample in samples:
        old, new = (leaves(json.loads(run(weft, "check", "--json", sample).stdout))
                    for weft in (released.weft, weft_binary()))
        assert old - new == set(), sample.name


def test_commands_keep_their_flags(released):
    commands = re.findall(r"^  (\w+) ", run(released.weft, "--help").stdout, re.M)
    assert "serve" in commands
    for command in commands:
        old, new = (set(re.findall(r"--[a-z-]+", run(weft, command, "--help").stdout))
                    for weft in (released.weft, weft_binary()))
        assert old - new == set(), command
