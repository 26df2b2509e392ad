"""A service's `retry`, read through `weft check`."""
import json

import pytest
from tier_sample import CLEAN, KEY

NEW, OLD = "6b1e4f0c9a2d7e3358c1b0a4f6d29e17", "d40c7a19e5b3628f01ac97d3be5f4c26"


@pytest.fixture
def check(cli, tmp_path):
    def run(retry, *flags, status=0, base=CLEAN):
        (tmp_path / "keys").write_text(f"{NEW}  # issues\n{OLD}\n")
        (tmp_path / "tier.yaml").write_text(f"{base}    retry: {retry}\n")
        result = cli("check", *flags, "tier.yaml", status=status)
        assert NEW[:20] not in result.stdout + result.stderr
        return result

    return run


@pytest.mark.parametrize("retry, meaning", [
    (f"{{key: {NEW}}}", {"key": ["(hidden)"], "above": 20000}),
    (f"{{key: [{NEW}, {OLD}], above: 0}}", {"key": ["(hidden)"] * 2, "above": 0}),
    ("{key-file: keys, above: 5}", {"key": ["(hidden)"] * 2, "key-file": "keys", "above": 5}),
])
def test_keys_are_read_and_never_shown(check, retry, meaning):
    result = check(retry, "--json")
    assert json.loads(result.stdout)["services"][0]["retry"] == meaning
    assert not result.stderr


@pytest.mark.parametrize("retry, cause", [
    ("", "retry needs key or key-file"),
    ("{above: 5}", "retry needs key or key-file"),
    ("yes", "retry must be a mapping"),
    (f"{{key: {NEW[:30]}}}", "`weft keygen` makes one"),
    (f"{{key: {NEW}, key-file: keys}}", "not both"),
    ("{key-file: missing}", "key-file: "),
    (f"{{key: [{', '.join([NEW] * 5)}]}}", "the limit is 4"),
    (f"{{key: {NEW}, above: -1}}", "above must be"),
    (f"{{key: {NEW}, abov: 1}}", 'did you mean "above"'),
])
def test_mistake_is_refused_with_its_line_and_cause(check, retry, cause):
    message = check(retry, status=2).stderr
    assert "tier.yaml:17: " in message and cause in message


@pytest.mark.parametrize("key, base, warning", [
    (bytes(range(16)).hex(), CLEAN, "placeholder"),
    (KEY, CLEAN, "also a CID key"),
    (NEW, CLEAN.replace("check: quic", "check: none"), "without a health check"),
], ids=["placeholder", "reused", "unchecked"])
def test_doubtful_choice_gets_a_warning(check, key, base, warning):
    assert warning in check(f"{{key: {key}}}", base=base).stderr
