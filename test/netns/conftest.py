from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("balancing")


@pytest.fixture
def plain_tier(make_lab):
    """plain_tier(service={"forward": "l2"}, family=6, mtu=9000) is a running PlainTier."""
    from balancing import PlainTier

    with ExitStack() as stack:
        yield lambda mtu=1600, **options: PlainTier(make_lab(links=1, mtu=mtu), stack, **options)
