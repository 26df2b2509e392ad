"""The installed package on virtio, under systemd, by the commands of docs/deployment.md."""
import os

from deploying import DeployedTier, follow_one_host, install, purge
from guests import on_each_kernel
from lab import weft_binary


@on_each_kernel(nics=("virtio",) * 4)
def test_package_serves_a_tier_and_one_host_and_is_purged(guest, lab, boot):
    deb = max(weft_binary().parent.glob("weft_*.deb"), key=os.path.getmtime)
    tier = DeployedTier(lab, boot, deb).start()
    tier.upgrade_in_mid_download()
    tier.trace_a_packet()
    tier.change_to_another_vendor()
    purge(tier.balancer)
    purge(tier.backend)

    machine = install(boot(lab.server), deb)
    follow_one_host(lab, machine)
    purge(machine)
