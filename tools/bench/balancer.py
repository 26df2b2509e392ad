"""The XDP programs beside Katran's: time per packet, packets per second, and time to reload.

Packets are run by BPF_PROG_TEST_RUN, each of the next flow, and a sample fails unless the program's
own counters show that it routed every one by its connection ID. Katran's IDs are plaintext."""
import argparse
import json
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from ipaddress import ip_address

from bench.report import Table, interleave, run_parts, target
from bench.rig import CPUS, Rig
from lab import Lab, LabError, Tier, endpoint, peers
from lab.daemon import Json, built
from lab.flood import flood, initial, random_dcid
from lab.process import run
from lab.tier import cid_config

KATRAN = peers.from_environment("KATRAN_OBJ")
RELEASED_XDP_TIME = built("released/optimised/tools/bench/xdp_time")
ON_ONE_CPU = ("taskset", "-c", str(max(os.sched_getaffinity(0))))
SERVED_INITIALS = 10_000


def backends(count: int, family: int = 4) -> list[Json]:
    first = ip_address("10.50.0.1" if family == 4 else "fd00:50::1")
    return [{"name": f"b{index}", "server-id": f"{index + 1:08x}", "address": str(first + index)}
            for index in range(count)]


@dataclass(frozen=True)
class Case:
    program: str = "balancer"
    encrypted: bool = True
    nonce_length: int = 12
    forward: str = "ipip"
    family: int = 4
    backends: int = 100
    flows: int = 100_000
    retry: bool = False
    released: bool = False

    def tier_file(self) -> str:
        config = cid_config(0) | {"nonce-length": self.nonce_length}
        if not self.encrypted:
            del config["cid-key"]
        retry = {"retry": {"key": os.urandom(16).hex(), "above": 0}} if self.retry else {}
        return json.dumps({"version": 1, "services": [retry | {
            "name": "www", "addresses": [endpoint(Tier.address(self.family))],
            "forward": self.forward, "cid-configs": [config],
            "backends": backends(self.backends, self.family)}]})


AES = Case()
PLAINTEXT = Case(encrypted=False)
PEER = Case("katran")


def sample(lab: Lab, case: Case, veth: bool) -> float:
    """In nanoseconds per packet. Where the kernel puts a program and its maps moves that by a few,
    so each sample loads them anew."""
    (tier_file := lab.directory / "tier.yaml").write_text(case.tier_file())
    ends = ["near", "far"] if veth else []
    if veth:
        lab.client.ip("link add near up type veth peer name far", "link set far up")
    time_ns = lab.client.run(
        *ON_ONE_CPU, RELEASED_XDP_TIME if case.released else built("tools/bench/xdp_time"),
        KATRAN if KATRAN and case.program == "katran" else case.program, tier_file, case.flows,
        *ends).stdout
    if veth:
        lab.client.ip("link delete near")
    return float(time_ns)


def measure(cases: Mapping[str, Case], rounds: int, veth: bool = False) -> dict[str, list[float]]:
    with Lab(links=1) as lab:
        return interleave({name: partial(sample, lab, case, veth) for name, case in cases.items()
                           if KATRAN or case.program != "katran"}, rounds)


def show(table: Table, *references: str) -> None:
    table.show(next(name for name in references if name in table.samples))


def packets(options: argparse.Namespace) -> None:
    table = Table("Balancing, IPv4 in IPIP, 100,000 flows, 100 backends", "ns per packet", measure({
        "Katran, plaintext": PEER,
        "Weft, plaintext": PLAINTEXT,
        "Weft, single-pass AES": AES,
        "Weft, four-pass AES": Case(nonce_length=8),
        "the harness, in each row": Case("nothing"),
    }, options.rounds))
    show(table, "Katran, plaintext", "Weft, plaintext")
    table.save("balancer")
    if KATRAN:
        for name, bound in (("plaintext", 0.4), ("single-pass AES", 0.75)):
            target(f"{name} over Katran", table.ratio(f"Weft, {name}", "Katran, plaintext"),
                   at_most=bound)


def flows(options: argparse.Namespace) -> None:
    counts = (1, 100_000, 1_000_000)
    kinds = {"Katran": PEER, "plaintext": PLAINTEXT, "single-pass AES": AES}
    table = Table("Balancing by the number of flows", "ns per packet", measure({
        f"{kind}, {count:,}": replace(case, flows=count)
        for kind, case in kinds.items() for count in counts}, options.rounds))
    show(table, "Katran, 100,000", "plaintext, 100,000")
    for kind in list(kinds)[1:]:
        medians = [table.median(f"{kind}, {count:,}") for count in counts]
        target(f"{kind}, slowest over fastest", max(medians) / min(medians), at_most=1.1)


def variants(options: argparse.Namespace) -> None:
    table = Table("Single-pass AES in other settings, 100,000 flows", "ns per packet", measure({
        "IPv4 in IPIP": AES,
        "IPv4 in GUE": Case(forward="gue"),
        "IPv4 by L2": Case(forward="l2"),
        "IPv6 in IPv6": Case(family=6),
        "IPv6 in GUE": Case(family=6, forward="gue"),
        "4,096 backends": Case(backends=4096),
        "the server's steering, from GUE": Case("steering"),
        "Katran, plaintext, IPv6 in IPv6": replace(PEER, family=6),
        "Katran, plaintext, 4,095 backends": replace(PEER, backends=4095),
    }, options.rounds))
    table.show("IPv4 in IPIP")


def served_retry() -> float:
    """Nanoseconds of CPU that the host of a `weft serve` spends on a Retry, from the tunnel to
    the answer. It shares the sender's CPU and does not preempt it, so it finds whole bursts
    waiting, as in a flood, and does not pay a wake-up for each packet."""
    try:
        with Rig() as rig:
            tier = Tier(rig, backends=1)
            tier.service["retry"] = {"key": os.urandom(16).hex(), "above": 1_000_000}
            (node,) = tier.backends
            node.run("ethtool", "-K", "eth0", "gro", "on")
            server = tier.launch(node, "serve", "--workers", 1, "--always-retry",
                                 wrapper=("chrt", "--batch", 0)).wait_ready()
            tier.launch(tier.balancers[0], "lb").wait_ready()

            def retries() -> int:
                return int(server.status()["counters"]["retries_sent"])

            initials = [initial(random_dcid()) for _ in range(1000)]
            with rig.metered(server, node) as cost, flood(rig, initials, SERVED_INITIALS) as sender:
                sender.join()
            if (answered := retries()) < 0.9 * SERVED_INITIALS:
                raise LabError(f"the server answered only {answered} of {SERVED_INITIALS} Initials")
            return cost.host * 1e9 / answered
    finally:
        os.sched_setaffinity(0, CPUS)


def retry(options: argparse.Namespace) -> None:
    """The balancer's figures have all of its program's work, and none of its driver's."""
    def transport(*arguments: str) -> float:
        return float(run(*ON_ONE_CPU, built("tools/bench/server_retry"), *arguments).stdout)

    def balancer(family: int) -> float:
        with Lab(links=1) as lab:
            return sample(lab, Case("retry", retry=True, family=family), False)

    served = "weft serve with the key, I/O included"
    table = Table("Answering an Initial packet with a Retry", "ns of CPU per packet", interleave({
        served: served_retry,
        "its transport with the key, no I/O": partial(transport, "shared"),
        "its transport without the key, no I/O": transport,
        "the balancer, IPv4": partial(balancer, 4),
        "the balancer, IPv6": partial(balancer, 6),
    }, options.rounds))
    table.show(served)
    target("the balancer over weft serve", table.ratio("the balancer, IPv4", served), at_most=0.2)


def routed(options: argparse.Namespace) -> None:
    builds = {"without retry": AES, "with retry": replace(AES, retry=True)}
    if RELEASED_XDP_TIME.exists():
        builds = {"the last release": replace(AES, released=True)} | builds
    reference, *others = builds
    for kind, encrypted in (("single-pass AES", True), ("plaintext", False)):
        table = Table(f"Routing by {kind} IDs", "ns per packet", measure(
            {name: replace(case, encrypted=encrypted) for name, case in builds.items()},
            options.rounds))
        table.show(reference)
        for name in others:
            target(f"{name} over {reference}", table.ratio(name, reference), at_most=1.05)


def veth(options: argparse.Namespace) -> None:
    samples = measure({"Katran, plaintext": PEER, "Weft, plaintext": PLAINTEXT,
                       "Weft, single-pass AES": AES}, options.rounds, veth=True)
    table = Table("Over a veth and back, on one core that also sends from a socket",
                  "million packets per second",
                  {name: [1000 / ns for ns in values] for name, values in samples.items()})
    show(table, "Katran, plaintext", "Weft, plaintext")


def reload(options: argparse.Namespace) -> None:
    with Lab(links=1) as lab:
        tier = Tier(lab, backends=0)
        tier.service["backends"] = backends(4096)
        balancer = tier.launch(tier.balancers[0], "lb").wait_ready()

        def sample() -> float:
            tier.service["backends"][0]["weight"] = 1 + len(samples) % 2
            tier.write()
            begin = time.monotonic()
            balancer.call("reload")
            return 1000 * (time.monotonic() - begin)

        samples: list[float] = []
        while len(samples) < options.rounds:
            samples.append(sample())
    table = Table("`weft reload`", "ms", {"4,096 backends": samples})
    table.show("4,096 backends")
    target("a reload in seconds", table.median("4,096 backends") / 1000, at_most=1)


if __name__ == "__main__":
    if not KATRAN:
        print("Katran is left out: set KATRAN_OBJ to its balancer's BPF object")
    run_parts({part.__name__: part
               for part in (packets, flows, variants, retry, routed, veth, reload)}, 11,
              argparse.ArgumentParser("bench-balancer", description=__doc__))
