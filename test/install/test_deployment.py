"""The page on deployment, followed on this kernel. test/guest follows it on Debian's."""
import re

import pytest

from deploying import SOURCE, DeployedTier, commands, follow_one_host, install, purge
from lab.process import run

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
    tier.trace_a_packet()
    tier.balancer.run("systemctl", "stop", "weft-lb@eth0")  # its program stays until the purge
    purge(tier.balancer)


@pytest.mark.parametrize("page, heading", [("balancer.md", "Tracing a packet"),
                                           ("cid.md", "Commands")])
def test_sample_id_decodes_with_the_sample_tier_file_as_the_manual_shows(weft, page, heading):
    script = re.sub("^weft ", f"{weft} ", commands(heading, page)[0], flags=re.M)
    printed = run("env", "-C", SOURCE / "lb_config", "sh", "-ec", script).stdout
    transcript = (SOURCE / "docs/balancer.md").read_text().split("$ weft cid decode")[1]
    shown = re.findall(r"^ +(\w+ +\w+)$", transcript.split("```")[0], re.M)
    assert shown and set(shown) <= set(printed.splitlines())
