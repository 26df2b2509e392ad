"""Fixtures for every pytest folder. The lab is described in tools/lab/__init__.py."""
import os
from contextlib import ExitStack, closing

import pytest

from lab import Certificate, Lab, Tier, peers, weft_binary
from lab.machine import Machine
from lab.released import Released

pytest.register_assert_rewrite("deploying")

LABS = pytest.StashKey[list]()


@pytest.fixture(scope="session")
def weft():
    """The path of the binary under test: $WEFT, or else build/weft."""
    return str(weft_binary())


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """For servers on loopback. A lab has its own."""
    return Certificate.make(tmp_path_factory.mktemp("tls") / "localhost",
                            ["localhost", "127.0.0.1", "::1"])


@pytest.fixture(scope="session")
def peer():
    """peer("PICOQUICDEMO") is the path in that variable. Without one, the test is skipped."""
    return lambda variable: peers.from_environment(variable) or pytest.skip(f"${variable} is unset")


@pytest.fixture(scope="session")
def root():
    if os.geteuid():
        pytest.skip("needs root")


@pytest.fixture
def nics():
    """Real interfaces for the lab, which only a guest has."""
    return []


@pytest.fixture
def make_lab(root, nics, request):
    """make_lab(links=8, queues=2) is a Lab that ends with the test."""
    labs = request.node.stash[LABS] = []
    with ExitStack() as stack:
        def make(**options):
            labs.append(stack.enter_context(Lab(nics=nics, **options)))
            return labs[-1]

        yield make


@pytest.fixture
def lab(make_lab):
    """A client with two links, and a router. Its `server` appears when first used."""
    return make_lab()


@pytest.fixture
def tier(lab):
    """One balancer and two backends in `lab`, not yet started."""
    return Tier(lab)


@pytest.fixture
def boot(make_lab):
    """boot(lab.server) is that host with systemd running. A failure shows its journal."""
    def show(machine):
        print(f"--- journal of {machine.host.name}",
              machine.journal("--lines=60", "--facility=daemon"), sep="\n")

    with ExitStack() as stack:
        def start(host):
            machine = stack.enter_context(closing(Machine(host)))
            stack.callback(show, machine)
            return machine

        yield start


@pytest.fixture(scope="session")
def released():
    release = Released()
    if release.why_lacking:
        pytest.skip(release.why_lacking)
    return release


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.failed and report.when != "teardown":
        report.sections += [("logs of the lab", each.logs()) for each in item.stash.get(LABS, [])]
