"""The lab itself: a client with several links, a router, and nodes on the router's bridge."""
import os
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

from lab.daemon import Daemon, Download, built, weft_binary
from lab.files import Certificate, write_random
from lab.host import Host
from lab.link import Link
from lab.process import LabError, Process, Word, run

ROUTER_IPV4, ROUTER_IPV6 = "10.0.2.1", "fd00:2::1"
SERVICE_IPV4, SERVICE_IPV6 = "10.99.0.100", "fd00:99::100"
SERVER_NUMBER = 10
SERVER_NAME = "www.lab.test"
PORT = 443

os.environ["PATH"] += ":/usr/sbin:/sbin"


def endpoint(address: str, port: int = PORT) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


class Node(Host):
    """A host whose eth0 is on the router's bridge, where its port bears its name."""

    def __init__(self, name: str, namespace: str, directory: Path, number: int):
        super().__init__(name, namespace, directory)
        self.ipv4 = f"10.0.2.{number}"
        self.ipv6 = f"fd00:2::{number}"

    def configure(self, interface: str) -> None:
        """Gives it the node's addresses and routes."""
        self.ip(f"link set {interface} up",
                f"address add {self.ipv4}/24 dev {interface}",
                f"address add {self.ipv6}/64 dev {interface} nodad",
                f"route add default via {ROUTER_IPV4}",
                f"route add default via {ROUTER_IPV6}")

    def address(self, family: int = 4) -> str:
        return self.ipv4 if family == 4 else self.ipv6

    def url(self, file: Path | str = "", family: int = 4) -> str:
        return f"https://{endpoint(self.address(family))}/{getattr(file, 'name', file)}"


class Lab:
    """`mtu` is the bridge's, with room for a tunnel. The client's links have 1500.
    `delays_ms` are one way, one for each link. `nics` are a guest's interfaces on one switch:
    the first joins the bridge, and nodes get the others in turn, and veths after that."""

    def __init__(self, links: int = 2, queues: int = 4, mtu: int = 1600,
                 delays_ms: Sequence[float] = (), nics: Sequence[str] = ()):
        if os.geteuid():
            raise LabError("the lab makes network namespaces: run it as root")
        self.directory = Path(tempfile.mkdtemp(prefix="lab-"))
        self.root = self.directory / "www"
        self.hosts: list[Host] = []
        self._queues = queues
        self._mtu = mtu
        self._nics = list(nics)
        self._janitor = subprocess.Popen([Path(__file__).with_name("janitor"), self.directory],
                                         stdin=subprocess.PIPE, bufsize=0, start_new_session=True)
        try:
            self._make_directories()
            self.router = self._make_router()
            self.client = self.add_host("client")
            self.links = [Link(index, self.client, self.router, delay_ms)
                          for index, delay_ms in enumerate(delays_ms or [0] * links)]
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        for process in self.processes():
            process.save_coverage()
        self._janitor.communicate()
        for process in self.processes():
            process.kill()

    def _make_directories(self) -> None:
        self.directory.chmod(0o755)  # for servers that drop their privileges
        self.root.mkdir()
        # `ip netns exec` hides what is mounted under /sys.
        (bpffs := self.directory / "bpffs").mkdir()
        run("mount", "-t", "bpf", "bpf", bpffs)

    def _make_router(self) -> Host:
        router = self.add_host("router")
        for name in ("ipv4.ip_forward", "ipv6.conf.all.forwarding",
                     "ipv4.fib_multipath_hash_policy", "ipv6.fib_multipath_hash_policy"):
            router.sysctl(f"net.{name}", 1)
        # With an address of its own, the bridge does not take that of each new port.
        router.ip(f"link add br0 up address 02:00:00:00:00:01 mtu {self._mtu} type bridge "
                  "mcast_snooping 0",
                  f"address add {ROUTER_IPV4}/24 dev br0",
                  f"address add {ROUTER_IPV6}/64 dev br0 nodad")
        if self._nics:
            self._take_nic(router, "switch")
            router.ip("link set switch up master br0")
        return router

    def _take_nic(self, host: Host, name: str) -> None:
        run("ip", "link", "set", self._nics.pop(0), "mtu", self._mtu, "netns", host.namespace,
            "name", name)

    def _namespace(self, name: str) -> str:
        namespace = f"{self.directory.name}-{name}"
        assert self._janitor.stdin
        self._janitor.stdin.write(f"{namespace}\n".encode())
        return namespace

    def add_host(self, name: str) -> Host:
        """With nothing but a loopback interface."""
        self.hosts.append(host := Host(name, self._namespace(name), self.directory))
        return host

    def plug(self, host: Host, interface: str, port: str, sends_by_xdp: bool = False) -> None:
        """Gives the host an interface on the bridge. If that is a veth, `port` is its other end."""
        if self._nics:
            self._take_nic(host, interface)
            return
        shape = f"mtu {self._mtu} numtxqueues {self._queues} numrxqueues {self._queues}"
        self.router.ip(f"link add name {port} up master br0 {shape} type veth "
                       f"peer name {interface} {shape} netns {host.namespace}")
        # XDP finishes no checksum.
        self.router.run("ethtool", "-K", port, "gro", "on", "tx", "off")
        # Not on every port, as it takes segmentation offload from the host.
        if sends_by_xdp:
            self.router.ip(f"link set {port} xdpdrv object {built('obj/tools/lab/pass.bpf.o')} "
                           "section xdp.frags")

    def add_node(self, name: str, number: int, sends_by_xdp: bool = False) -> Node:
        """`number` ends its addresses. A balancer `sends_by_xdp`."""
        self.hosts.append(node := Node(name, self._namespace(name), self.directory, number))
        self.plug(node, "eth0", name, sends_by_xdp)
        node.configure("eth0")
        return node

    @cached_property
    def server(self) -> Node:
        """A node that the client reaches without a balancer."""
        return self.add_node("server", SERVER_NUMBER)

    @cached_property
    def certificate(self) -> Certificate:
        """Good for the lab's server and for a tier's service."""
        return Certificate.make(self.directory / "lab", [
            SERVER_NAME, SERVICE_IPV4, SERVICE_IPV6, f"10.0.2.{SERVER_NUMBER}",
            f"fd00:2::{SERVER_NUMBER}", "localhost", "127.0.0.1", "::1"])

    def file(self, size: int) -> Path:
        """Random bytes under the servers' root."""
        path = self.root / f"{size}.bin"
        if not path.exists():
            write_random(path, size)
        return path

    def site_arguments(self, given: Sequence[Word]) -> list[Word]:
        """`given`, with the lab's certificate and root unless it names others."""
        arguments = list(given)
        if "--cert" not in given:
            arguments += ["--cert", self.certificate.cert, "--key", self.certificate.key]
        if "--root" not in given and "--origin" not in given:
            arguments += ["--root", self.root]
        return arguments

    def serve(self, *arguments: Word, family: int = 4, wrapper: Sequence[Word] = (),
              env: Mapping[str, str] | None = None) -> Daemon:
        """Starts `weft serve --listen` on `server`. For XDP, add "--interface", "eth0"."""
        return Daemon(self.server, "serve", "--listen", endpoint(self.server.address(family)),
                      *self.site_arguments(arguments), wrapper=wrapper, env=env).wait_ready()

    def client_arguments(self, url: str, given: Sequence[Word],
                         paths: Sequence[Link]) -> list[Word]:
        """`given`, with trust in the lab's certificate and a --path for each link."""
        family = 6 if "[" in url else 4
        words = [word for link in paths for word in ("--path", link.address(family))]
        trust: list[Word] = ["--cacert", self.certificate.cert]
        if "--cacert" in given or "--insecure" in given:
            trust = []
        return [*trust, *words, *given]

    def get(self, url: str, *arguments: Word, paths: Sequence[Link] = (),
            env: Mapping[str, str] | None = None) -> Download:
        """Starts `weft get` on the client."""
        return Download(self.client, url, *self.client_arguments(url, arguments, paths), env=env)

    def bench(self, url: str, *arguments: Word, paths: Sequence[Link] = (),
              env: Mapping[str, str] | None = None) -> Process:
        """Starts `weft bench --json` on the client."""
        return self.client.start(weft_binary(), "bench", url, "--json",
                                 *self.client_arguments(url, arguments, paths), env=env)

    def bytes_received(self) -> int:
        """By the client, on all links."""
        return sum(link.bytes_received() for link in self.links)

    def wait_for_bytes(self, transfer: Process, more: int, link: Link | None = None) -> None:
        """Until the client has received so many more, on `link` or else on all links."""
        count = (link or self).bytes_received
        goal = count() + more
        transfer.wait_until(lambda: count() >= goal,
                            f"{more} more bytes on {link.interface if link else 'any link'}")

    def processes(self) -> list[Process]:
        return [process for host in self.hosts for process in host.processes]

    def logs(self, lines: int = 30, most: int = 20) -> str:
        """The last words of the processes that said anything."""
        said = [(process, tail) for process in self.processes()
                if (tail := process.log().splitlines()[-lines:])]
        return "\n".join(f"--- {process.name}: {' '.join(process.argv[4:])}\n" + "\n".join(tail)
                         for process, tail in said[-most:])
