"""Puts a tier on devices that only a guest's kernel has."""
from lab.network import ROUTER_IPV4, ROUTER_IPV6

# What docs/balancer.md tells a backend to run.
KERNEL_TUNNELS = {
    4: ["link set tunl0 up", "link set sit0 up", "fou add port 6080 gue"],
    6: ["link add weft6 up type ip6tnl external", "fou add port 6080 gue -6"],
}


def strip_bare(node, name):
    """Takes the addresses off the node's eth0, and renames it."""
    node.ip("link set eth0 down", "address flush dev eth0", f"link set eth0 name {name}",
            f"link set {name} up")


def move_to_vlan(tier, trunk, vlan):
    """Moves the whole tier, so that an untagged packet reaches nobody."""
    router = tier.lab.router
    router.ip("address flush dev br0", "link add link br0 name tagged up type vlan id 100",
              f"address add {ROUTER_IPV4}/24 dev tagged",
              f"address add {ROUTER_IPV6}/64 dev tagged nodad")
    router.sysctl("net.ipv6.conf.br0.disable_ipv6", 1)
    router.nft("table ip untagged { chain drop_all { type filter hook prerouting priority raw; "
               "iifname br0 drop; }; }")
    for node in tier.balancers + tier.backends:
        strip_bare(node, trunk)
        node.ip(f"link add link {trunk} name {vlan} type vlan id 100")
        node.configure(vlan)
    tier.route_via(*tier.balancers)


def move_to_bonds(tier, mode):
    for node in tier.balancers + tier.backends:
        strip_bare(node, "port0")
        tier.lab.plug(node, "port1", f"{node.name}-1", sends_by_xdp=node in tier.balancers)
        node.ip(f"link add eth0 type bond mode {mode} miimon 100 xmit_hash_policy layer3+4",
                "link set port0 down", "link set port0 master eth0", "link set port1 master eth0")
        node.configure("eth0")


def add_kernel_tunnels(node, family):
    node.run("modprobe", "-a", "ipip", "sit", "fou", "fou6")
    for command in KERNEL_TUNNELS[family]:
        node.run("ip", *command.split())
