"""What the tests of `weft serve` share."""
import os
import socket

from lab import Daemon, endpoint, wait_for
from lab.process import PATIENCE_S

MB = 1_000_000
ON_XDP = ("--interface", "eth0", "--rx", "xdp", "--tx", "xdp")
# A server with no capabilities can load no BPF, like an ordinary user's.
WITHOUT_BPF = ("setpriv", "--bounding-set", "-all,+net_bind_service")
# Flags, and a command to run the server under.
DATAPATHS = {"xdp": (ON_XDP, ()), "sockets": ((), ()), "no_bpf": ((), WITHOUT_BPF)}


def launch(lab, *arguments, wrapper=(), address=None):
    """Like lab.serve(), but does not wait."""
    return Daemon(lab.server, "serve", "--listen", address or endpoint(lab.server.ipv4),
                  *lab.site_arguments(arguments), wrapper=wrapper)


class SlowDownload:
    """It crawls on, for longer than any test, until finish() lifts the links' limit."""

    def __init__(self, lab, site, links=None, size=20 * MB, mbit=2):
        self._lab = lab
        self._links = links or lab.links[:1]
        self._file = lab.file(size)
        for link in self._links:
            link.shape(mbit)
        self.process = lab.get(site.url(self._file), paths=self._links)
        self.wait_for_progress()

    def wait_for_progress(self):
        for link in self._links:
            self._lab.wait_for_bytes(self.process, 20_000, link)

    def finish(self):
        assert self.process.running
        for link in self._links:
            link.unshape()
        return self.process.verify(self._file)


def fetch(lab, site, *arguments, size=1000, family=4):
    file = lab.file(size)
    return lab.get(site.url(file, family), *arguments, paths=lab.links[-1:]).verify(file)


def counter(server, name):
    status = server.status()
    return (status["counters"] | status["verdicts"])[name]


def wait_for_counter(server, name, value=1):
    wait_for(lambda: counter(server, name) >= value, f"{name} to reach {value}")


def probe():
    """A first packet of a version that nobody speaks, which gets Version Negotiation."""
    return (b"\xc0\x0a\x0a\x0a\x0a\x08\xa0" + os.urandom(7) + b"\x00").ljust(1200, b"\x00")


def client_socket(lab, family=4):
    link = lab.links[0]
    udp = lab.client.socket(socket.AF_INET if family == 4 else socket.AF_INET6)
    udp.bind((link.address(family), 0))
    udp.settimeout(PATIENCE_S)
    return udp


def answers(reply, question):
    return reply[1:6] == bytes(5) and reply[7:15] == question[6:14]


def ask_from_many_ports(lab, count):
    for _ in range(count):
        with client_socket(lab) as udp:
            udp.sendto(question := probe(), (lab.server.ipv4, 443))
            assert answers(udp.recv(2000), question)
