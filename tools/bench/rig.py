"""A lab that tells what a server's host spends, and the servers to put on it.

A veth does its receiver's work in the sender's softirq. By its CPU time alone, a server would pay
for the router and the client, and the client for the server's XDP program. So polls.bpf.c times
every receive poll, and each is booked to the host whose interface it serves."""
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from bench.report import find_picoquic
from lab import Daemon, Lab, Process, peers
from lab.daemon import built, dump_map
from lab.network import Node
from lab.process import Word

CPUS = sorted(os.sched_getaffinity(0))
ON_SERVER_CPU: list[Word] = ["taskset", "-c", CPUS[0]]


@dataclass
class Cost:
    """In CPU seconds."""
    process: float = 0  # as the kernel books it
    polls: float = 0    # the part of that which went to receive polls, whichever host's
    softirq: float = 0  # the polls of the server's interface: the driver, XDP, IP and UDP

    @property
    def host(self) -> float:
        return self.process - self.polls + self.softirq


class Rig(Lab):
    """The server has one CPU. The client and this program share another."""

    def __init__(self) -> None:
        super().__init__(queues=1)
        os.sched_setaffinity(0, {CPUS[-1]})
        # With GRO on, a veth has a poll of its own, as a NIC does.
        self.server.run("ethtool", "-K", "eth0", "gro", "on")
        self._pins = self.directory / "bpffs/polls"
        timer = self.router.start(built("tools/bench/attach"), built("obj/tools/bench/polls.bpf.o"),
                                  self._pins)
        timer.wait_until(timer.output, "attaching")

    def __enter__(self) -> "Rig":
        return self

    def _clocks(self, server: Process, node: Node) -> tuple[float, float, float]:
        accounts = dump_map(self._pins / "spent_ns")

        def polls(field: str, value: int) -> float:
            return sum(int(each["value"]) for each in accounts if each["key"][field] == value) / 1e9

        return (server.cpu_seconds(), polls("pid", server.pid),
                polls("namespace", node.file.stat().st_ino))

    @contextmanager
    def metered(self, server: Process, node: Node | None = None) -> Iterator[Cost]:
        """The cost is filled in at the end of the block. `node` is by default the lab's server."""
        node = node or self.server
        cost, start = Cost(), self._clocks(server, node)
        yield cost
        cost.process, cost.polls, cost.softirq = (
            after - before for before, after in zip(start, self._clocks(server, node)))

    def cost(self, start_server: "Server", load: Callable[["Rig"], object]) -> Cost:
        server = start_server(self)
        with self.metered(server) as cost:
            load(self)
        server.kill()
        return cost


Server = Callable[[Rig], Process]


def weft(rig: Rig, *arguments: Word) -> Daemon:
    return rig.serve("--workers", 1, *arguments, wrapper=ON_SERVER_CPU)


def weft_on_interface(rig: Rig, *arguments: Word) -> Daemon:
    return weft(rig, "--interface", "eth0", *arguments)


def picoquic(rig: Rig) -> Process:
    binary = find_picoquic()
    assert binary
    return peers.picoquic_server(rig, binary, "-x", 10_000, wrapper=ON_SERVER_CPU)


def servers() -> dict[str, Server]:
    found: dict[str, Server] = {
        "Weft": weft_on_interface,
        "ngtcp2": lambda rig: peers.gtlsserver(rig, wrapper=ON_SERVER_CPU),
    }
    if find_picoquic():
        found["picoquic"] = picoquic
    return found
