"""Carries each case of guests.in_guest into its guest."""
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from lab.daemon import built

TREE = Path(__file__).parents[2]
INSIDE = "WEFT_IN_GUEST" in os.environ
TAINTED_BY_WARNING = 1 << 9

# The helpers of the lab's tests serve here too.
sys.path.append(str(TREE / "test/netns"))


def run_in_guest(item, guest):
    if os.geteuid():
        pytest.skip("needs root")
    variables = {"WEFT_IN_GUEST": "1", "WEFT": str(built(guest.build) / "weft"),
                 "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **guest.variables()}
    result = subprocess.run(
        [TREE / "tools/vm", guest.kernel, sys.executable, "-m", "pytest", "-q", "-s", "--color=no",
         item.nodeid], cwd=TREE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        errors="replace", env=os.environ | variables)
    print(result.stdout)
    if result.returncode:
        pytest.fail("the guest died or ran out of time" if result.returncode == 125
                    else "it failed in the guest", pytrace=False)
    if skipped := [line for line in result.stdout.splitlines() if line.startswith("SKIPPED")]:
        pytest.skip(skipped[0])


def pytest_collection_modifyitems(items):
    for item in items:
        guest = getattr(getattr(item, "callspec", None), "params", {}).get("guest")
        if guest and not INSIDE:
            item.setup = lambda: None  # fixtures belong inside
            item.runtest = partial(run_in_guest, item, guest)


@pytest.fixture
def nics(guest):
    """In the order of `guest.nics`, which their addresses give."""
    by_address = {(path / "address").read_text().strip(): path.name
                  for path in Path("/sys/class/net").glob("eth*")}
    return [by_address[f"52:54:00:00:00:1{index}"] for index in range(len(guest.nics))]


@pytest.fixture(autouse=True)
def kernel_stays_silent():
    yield
    if INSIDE and int(Path("/proc/sys/kernel/tainted").read_text()) & TAINTED_BY_WARNING:
        pytest.fail("the kernel warned:\n" + subprocess.getoutput("dmesg | tail -n 80"))
