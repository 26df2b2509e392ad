"""What the tests of `weft lb` share."""
import os
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from lab import Tier, wait_for
from lab.daemon import built
from lab.process import PATIENCE_S
from serving import client_socket, probe


def backends_of(balancer):
    return {each["name"]: each for each in balancer.status()["services"][0]["backends"]}


def wait_for_pool(balancer, *names):
    wait_for(lambda: {name for name, backend in backends_of(balancer).items()
                      if backend["in_pool"]} == set(names), f"the pool to be {names}")


def wait_for_next_hop(tier, expected):
    wait_for(lambda: backends_of(tier.balancer)["a"]["next_hop"] == expected,
             f"the next hop {expected}")


def egress_of(balancer):
    return {each["interface"]: each for each in balancer.status()["egress"]}


def verdict(daemon, name):
    return daemon.status()["verdicts"][name]


def start_decap(tier, *nodes):
    for daemon in [tier.launch(node, "decap") for node in nodes or tier.backends]:
        daemon.wait_ready()


class PlainTier(Tier):
    """Its backends are bare UDP sockets behind `weft decap`, so a test sees every datagram.
    Server IDs are in plain text, and there are no health checks. `prepare` may change the tier
    before anything starts."""

    def __init__(self, lab, stack: ExitStack, service=None, prepare=None, **options):
        super().__init__(lab, **options)
        del self.service["cid-configs"][0]["cid-key"]
        self.service |= {"health": {"check": "none"}} | (service or {})
        self.clients = {family: stack.enter_context(client_socket(lab, family))
                        for family in (4, 6)}
        self.sockets = {}
        for node in self.backends:
            for family, client in self.clients.items():
                udp = stack.enter_context(node.socket(client.family))
                udp.bind((self.address(family), 443))
                self.sockets[udp] = node.name
        if prepare:
            prepare(self)
        start_decap(self)
        self.start_balancer()

    def start_balancer(self, *arguments, **options):
        self.balancer = self.launch(self.balancers[0], "lb", *arguments, **options).wait_ready()
        self.wait_for_next_hops()

    def wait_for_next_hops(self):
        wait_for(lambda: all(each["next_hop"] for each in backends_of(self.balancer).values()),
                 "next hops")

    def packet_for(self, name, size=100):
        number = 1 + [node.name for node in self.backends].index(name)
        return b"\x40\x10" + number.to_bytes(4, "big") + os.urandom(size - 6)

    def send(self, payload, family=4, udp=None):
        (udp or self.clients[family]).sendto(payload, (self.address(family), 443))

    def arrival(self, timeout=PATIENCE_S):
        """The socket that has the next datagram, or None."""
        return next(iter(select.select(list(self.sockets), [], [], timeout)[0]), None)

    def deliver(self, payload, family=4, udp=None):
        """Returns the name of the backend that got it."""
        self.send(payload, family, udp)
        arrival = self.arrival()
        assert arrival, "the datagram was lost"
        assert arrival.recv(10_000) == payload
        return self.sockets[arrival]

    def assert_forwards(self):
        for name in self.sockets.values():
            for family in self.clients:
                assert self.deliver(self.packet_for(name), family) == name

    @contextmanager
    def lossless_traffic(self):
        """Sends to both backends meanwhile, and fails if a packet is lost. Sets `sent`."""
        done = threading.Event()

        def traffic():
            count = 0
            while not done.is_set():
                packets = {self.packet_for("ab"[index % 2]) for index in range(16)}
                for packet in packets:
                    self.send(packet)
                assert {self.arrival().recv(2000) for _ in packets} == packets
                count += len(packets)
            return count

        with ThreadPoolExecutor() as pool:
            sending = pool.submit(traffic)
            try:
                yield
            finally:
                done.set()
        self.sent = sending.result()

    def takers_of_new_flows(self):
        """Of 40 flows, all go to one of two backends once in 5e11."""
        takers = set()
        for _ in range(40):
            with client_socket(self.lab) as udp:
                takers.add(self.deliver(probe(), udp=udp))
        return takers


def path_mtu(host, source, destination):
    """What the host's kernel has learnt."""
    v6 = ":" in source
    with host.socket(socket.AF_INET6 if v6 else socket.AF_INET) as udp:
        udp.bind((source, 0))
        udp.connect((destination, 443))
        return udp.getsockopt(*((socket.IPPROTO_IPV6, 24) if v6 else (socket.IPPROTO_IP, 14)))


def assert_client_learns_the_mtu(tier, family=4):
    """In a tier with GUE over IPv4 and an MTU of 1500."""
    lab, largest = tier.lab, 1500 - {4: 28, 6: 48}[family]
    tier.send(tier.packet_for("a", largest), family)
    wait_for(lambda: path_mtu(lab.client, lab.links[0].address(family),
                              tier.address(family)) == 1472, "the client's kernel to learn")
    assert tier.deliver(tier.packet_for("a", largest - 28), family) == "a"


def let_veth_take_frames(router, port, takes):
    router.run("ethtool", "-K", port, "gro", "on" if takes else "off")
    router.ip(f"link set {port} xdpdrv " + (
        f"object {built('obj/tools/lab/pass.bpf.o')} section xdp.frags" if takes else "off"))


def add_uplink(tier, takes_frames):
    """The balancer's eth1 leads to the router's `side`, and the route to backend a goes by it."""
    [balancer], router = tier.balancers, tier.lab.router
    router.ip(f"link add side up type veth peer name eth1 netns {balancer.namespace}",
              "address add 10.0.3.1/24 dev side")
    router.run("ethtool", "-K", "side", "tx", "off")
    let_veth_take_frames(router, "side", takes_frames)
    balancer.ip("link set eth1 up", "address add 10.0.3.2/24 dev eth1",
                f"route add {tier.backends[0].ipv4} via 10.0.3.1")
    return {"mac": router.mac("side"), "mtu": 1500}
