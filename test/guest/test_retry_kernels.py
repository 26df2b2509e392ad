"""Retry from XDP under each verifier, as each compiler builds it, and out of a real driver."""
from guests import KERNELS, Guest, in_guest
from lab.daemon import built
from lab.process import run
from test_retry import assert_retried, ngtcp2, retry_tier


@in_guest(*(Guest(kernel, nics=("virtio",) * 3, build=build)
            for kernel in KERNELS for build in ("", "clang-19")))
def test_program_passes_its_tests_and_a_client_takes_its_retry(guest, lab):
    assert "SKIPPED" not in run(built("test/bpf/test_retry"), timeout=600).stdout
    tier = retry_tier(lab, backends=1).start()
    for family in (4, 6):
        assert_retried(tier, lambda: ngtcp2(tier, family=family).verify())
