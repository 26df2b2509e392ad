"""The page on deployment, followed on this kernel. test/guest follows it on Debian's."""
import pytest

from deploying import DeployedTier, follow_one_host, install, purge

pytestmark = pytest.mark.xdist_group("install")  # one worker builds for all


def test_one_host_serves_and_is_purged(lab, boot, deb):
    machine = install(boot(lab.server), deb)
    follow_one_host(lab, machine)
    purge(machine)


def test_package_of_the_release_is_upgraded_in_mid_download(lab, boot, deb, released):
    """The release's unit cannot serve files without the edit that its users had to make."""
    tier = DeployedTier(lab, boot, next(released.tree.glob("build/weft_*.deb")))
    tier.backend.write("/etc/systemd/system/weft-serve@blue.service.d/override.conf",
                       "[Service]\nRestrictSUIDSGID=no\n")
    tier.start().upgrade_in_mid_download(deb)
    tier.balancer.run("systemctl", "stop", "weft-lb@eth0")  # its program stays until the purge
    purge(tier.balancer)
