"""Balancers and backends in a lab, with the tier file that they share."""
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import ascii_lowercase

from lab.daemon import Daemon, Json
from lab.network import SERVICE_IPV4, SERVICE_IPV6, Lab, Node, endpoint
from lab.process import Word

FIRST_BALANCER_NUMBER = 2
FIRST_BACKEND_NUMBER = 11


def cid_config(config_id: int) -> Json:
    """The default layout, under a fresh key."""
    return {"config-id": config_id, "server-id-length": 4, "nonce-length": 12,
            "cid-key": os.urandom(16).hex(), "nonce-layout": "weft"}


class Tier:
    """Nodes lb0, lb1... and a, b..., with tunnels over IP version `family`. The tier file is
    `config`, and `service` is its one service: change them, then start() or reload()."""

    def __init__(self, lab: Lab, balancers: int = 1, backends: int = 2, family: int = 4):
        self.lab = lab
        self.path = lab.directory / "tier.yaml"
        self.balancers = [
            lab.add_node(f"lb{index}", FIRST_BALANCER_NUMBER + index, sends_by_xdp=True)
            for index in range(balancers)]
        self.backends: list[Node] = []
        self.daemons: dict[str, Daemon] = {}  # the newest of each node, by its name
        self.service: Json = {
            "name": "www",
            "addresses": [endpoint(SERVICE_IPV4), endpoint(SERVICE_IPV6)],
            "forward": "gue",
            "cid-configs": [cid_config(0)],
            "backends": [],
        }
        self.config: Json = {
            "version": 1,
            "balancers": [prefix for node in self.balancers
                          for prefix in (f"{node.ipv4}/32", f"{node.ipv6}/128")],
            "services": [self.service],
        }
        self._family = family
        for _ in range(backends):
            self.add_backend()
        self.route_via(*self.balancers)

    @staticmethod
    def address(family: int = 4) -> str:
        return SERVICE_IPV4 if family == 4 else SERVICE_IPV6

    def url(self, file: Path | str = "", family: int = 4) -> str:
        return f"https://{endpoint(self.address(family))}/{getattr(file, 'name', file)}"

    def add_backend(self) -> Node:
        """Makes the node and its entry in `service`, and starts nothing."""
        index = len(self.backends)
        node = self.lab.add_node(ascii_lowercase[index], FIRST_BACKEND_NUMBER + index)
        node.sysctl("net.ipv4.conf.all.arp_ignore", 1)
        node.sysctl("net.ipv4.conf.all.arp_announce", 2)
        node.ip(f"address add {SERVICE_IPV4}/32 dev lo",
                f"address add {SERVICE_IPV6}/128 dev lo nodad")
        self.backends.append(node)
        self.service["backends"].append({"name": node.name, "server-id": f"{index + 1:08x}",
                                         "address": node.address(self._family)})
        return node

    def route_via(self, *balancers: Node) -> None:
        """Sets the router's ECMP group for the service. With no balancer, removes the routes."""
        self.lab.router.ip(*(
            f"route {'replace' if balancers else 'delete'} {self.address(family)} " +
            " ".join(f"nexthop via {node.address(family)}" for node in balancers)
            for family in (4, 6)))

    def write(self) -> Path:
        """JSON is YAML."""
        draft = self.path.with_suffix(".new")
        draft.write_text(json.dumps(self.config, indent=2) + "\n")
        return draft.replace(self.path)

    def launch(self, node: Node, role: str, *arguments: Word, wrapper: Sequence[Word] = (),
               env: Mapping[str, str] | None = None) -> Daemon:
        """Starts a daemon with the tier file, and does not wait for it."""
        if role == "serve":
            arguments = ("--backend", node.name, *self.lab.site_arguments(arguments))
        self.daemons[node.name] = Daemon(node, role, "--config", self.write(), "--interface",
                                         "eth0", *arguments, wrapper=wrapper, env=env)
        return self.daemons[node.name]

    def start(self, *serve_arguments: Word) -> "Tier":
        """Starts every server, then every balancer, and waits until all are ready."""
        for server in [self.launch(node, "serve", *serve_arguments) for node in self.backends]:
            server.wait_ready()
        for balancer in [self.launch(node, "lb") for node in self.balancers]:
            balancer.wait_ready()
        return self

    def reload(self) -> None:
        """Writes the file and has each running daemon read it, the balancers first."""
        self.write()
        for node in self.balancers + self.backends:
            if (daemon := self.daemons.get(node.name)) and daemon.running:
                daemon.call("reload")
