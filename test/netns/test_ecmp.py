"""Two balancers behind an ECMP router, announced by BIRD with the samples in lb_config/bird."""
import json
import signal
from pathlib import Path

from lab import Tier, wait_for, weft_binary
from lab.tier import cid_config

ON_XDP = ("--workers", 2, "--rx", "xdp")
SAMPLES = Path(__file__).parents[2] / "lb_config/bird"


def state_of(host):
    return f"{host.directory}/{host.name}-announce"


def start_bird(host, sample):
    """The hosts share /run, so the folder of weft-announce moves into the lab."""
    control, config = (host.directory / f"{host.name}-bird.{kind}" for kind in ("sock", "conf"))
    config.write_text((SAMPLES / sample).read_text().replace("/run/weft-announce", state_of(host)))
    bird = host.start("bird", "-f", "-c", config, "-s", control)
    bird.wait_until(control.exists, "opening its socket")
    return control


def start_announcer(tier, node, bird):
    return node.start(SAMPLES / "weft-announce", "--control", tier.daemons[node.name].control, env={
        "WEFT": str(weft_binary()), "BIRD_SOCKET": str(bird), "INTERVAL": "0.1",
        "RUNTIME_DIRECTORY": state_of(node)})


def wait_for_next_hops(tier, *nodes):
    def next_hops(family):
        routes = json.loads(tier.lab.router.run("ip", f"-{family}", "-j", "route", "show",
                                                tier.address(family)).stdout)
        return {hop["gateway"] for route in routes for hop in route.get("nexthops", [route])}

    for family in (4, 6):
        expected = {node.address(family) for node in nodes}
        wait_for(lambda: next_hops(family) == expected, f"the next hops {expected}")


def test_bird_announces_a_balancer_only_while_it_is_ready(lab):
    tier = Tier(lab, balancers=2).start()
    tier.route_via()
    first, second = tier.balancers
    start_bird(lab.router, "router.conf")
    announcers = [start_announcer(tier, node, start_bird(node, "balancer.conf"))
                  for node in tier.balancers]
    wait_for_next_hops(tier, first, second)

    for link in lab.links:
        link.shape(2)
    file = lab.file(10_000_000)
    transfers = [lab.get(tier.url(file, family), paths=lab.links) for family in (4, 6)]
    lab.wait_for_bytes(transfers[0], 100_000)

    tier.daemons[first.name].kill()
    wait_for_next_hops(tier, second)
    tier.launch(first, "lb")
    wait_for_next_hops(tier, first, second)
    announcers[1].stop()
    wait_for_next_hops(tier, first)
    second.ip("link set eth0 down")

    assert all(transfer.running for transfer in transfers)
    for link in lab.links:
        link.unshape()
    for transfer in transfers:
        transfer.verify(file)


def test_reconfiguring_bird_neither_withdraws_nor_announces(lab):
    tier = Tier(lab, backends=1).start()
    (node,) = tier.balancers
    bird = start_bird(node, "balancer.conf")

    def birdc(*command):
        return node.run("birdc", "-s", bird, *command).stdout

    def routes():
        return birdc("show", "route").count("blackhole")

    def routes_after_configure():
        assert "Reconfigur" in birdc("configure")
        wait_for(lambda: "up and running" in birdc("show", "status"), "the reconfiguration")
        return routes()

    assert routes_after_configure() == 0
    announcer = start_announcer(tier, node, bird)
    for expected, change in ((2, tier.daemons[node.name].kill), (0, announcer.stop)):
        wait_for(lambda: routes() == expected, f"{expected} routes")
        announcer.signal(signal.SIGSTOP)  # or its next round would hide the fault
        assert routes_after_configure() == expected
        announcer.signal(signal.SIGCONT)
        change()


def test_200_multipath_connections_outlive_every_change_to_the_tier(lab):
    tier = Tier(lab, balancers=2).start(*ON_XDP)
    first, second = tier.balancers
    servers = [tier.daemons[node.name] for node in tier.backends]
    for link in lab.links:
        link.shape(10, queue_ms=200)
    url = tier.url(lab.file(1000))
    load = lab.bench(url, "--connections", 200, "--streams", 1, "--duration", "600s",
                     paths=lab.links)

    def paths_by_connection():
        """In an order that lasts as long as none opens or closes."""
        return [connection["paths"] for server in servers
                for connection in server.status("--connections", 1000)["connections"]]

    def bytes_sent():
        sent = [sum(path["bytes_sent"] for path in paths) for paths in paths_by_connection()]
        assert len(sent) == 200
        return sent

    def all_go_on(after):
        before = bytes_sent()
        load.wait_until(lambda: all(now > then + 3000 for then, now in zip(before, bytes_sent())),
                        f"every connection to be served after {after}")

    def all_have_two_paths():
        return [[path["state"] for path in paths]
                for paths in paths_by_connection()] == [["active", "active"]] * 200

    load.wait_until(all_have_two_paths, "200 connections on two paths")

    tier.launch(tier.add_backend(), "serve", *ON_XDP).wait_ready()
    tier.reload()
    all_go_on("adding a backend")

    for node in tier.balancers:
        tier.daemons[node.name].call("drain", "a")
    all_go_on("draining a backend")

    (old,), new = tier.service["cid-configs"], cid_config(1)
    for configs in ([old, new], [new, old], [new]):
        tier.service["cid-configs"] = configs
        tier.reload()
        all_go_on(f"the change to the configs {[config['config-id'] for config in configs]}")

    tier.daemons[first.name].kill()
    all_go_on("killing a balancer's daemon")

    tier.route_via(first)
    second.ip("link set eth0 down")
    all_go_on("removing the other balancer")

    load.wait_until(all_have_two_paths, "every path to be in use still")
    assert sum(server.status()["counters"]["connections_accepted"] for server in servers) == 200
    assert tier.daemons["c"].status()["counters"]["connections_accepted"] == 0
    load.signal(signal.SIGINT)
    assert json.loads(load.finish())["failed"] == 0
