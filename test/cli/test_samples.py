"""lb_config: the sample tier files, the schema and the alert rules."""
import json
import re
import shutil
from pathlib import Path

import jsonschema
import pytest
import yaml
from tier_sample import CLEAN, edited

from lab import Daemon, Tier, weft_binary
from lab.process import run

FOLDER = Path(__file__).parents[2] / "lb_config"
SAMPLES = sorted(path.name for path in FOLDER.glob("*.yaml"))
SCHEMA = json.loads((FOLDER / "tier.schema.json").read_text())
ALERTS = FOLDER / "prometheus/alerts.yml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}


@pytest.mark.parametrize("sample", SAMPLES)
def test_sample_is_valid_and_only_its_keys_get_a_warning(cli, sample):
    text = (FOLDER / sample).read_text()
    warnings = cli("check", FOLDER / sample).stderr.splitlines()
    assert ["placeholder" in line for line in warnings] == [True] * text.count("cid-key:")
    jsonschema.validate(yaml.safe_load(text), SCHEMA)
    jsonschema.validate(json.loads(cli("check", "--json", FOLDER / sample).stdout), SCHEMA)


def test_schema_is_current():
    made = json.loads((weft_binary().parent / "reference/schema").read_text())
    assert SCHEMA == made, "run `make schema`"


@pytest.mark.parametrize("old, new", [
    ("forward", "fowrard"), ("gue", "gre"), ("1000", "65536"), ("1500ms", "soon"),
    ("name: a, ", ""), ("version: 1", "version: 1\nserve: {workers: 0}")])
def test_schema_refuses_a_mistake(old, new):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(edited(old, new, CLEAN)), SCHEMA)


def deploy(lab, sample):
    """The sample as it is, beside the files that it names."""
    shutil.copy(lab.certificate.cert, lab.directory / "site.pem")
    shutil.copy(lab.certificate.key, lab.directory / "site.key")
    run(weft_binary(), "keygen", "--secret", "-o", lab.directory / "secrets")
    return shutil.copy(FOLDER / sample, lab.directory)


def test_one_host_sample_serves(lab):
    server = Daemon(lab.server, "serve", "--config", deploy(lab, "one-host.yaml"),
                    "--root", lab.root).wait_ready()
    file = lab.file(10_000)
    lab.get(lab.server.url(file)).verify(file)
    assert server.status()["rx"] == "xdp"


def test_tier_sample_serves_and_has_the_metrics_that_the_alerts_name(lab):
    tier = Tier(lab)
    sample = Path(deploy(lab, "tier.yaml"))
    sample.write_text(edited("# retry:", "retry:", sample.read_text()))
    run(weft_binary(), "keygen", "-o", lab.directory / "retry.key")
    common = ("--config", sample, "--interface", "eth0", "--metrics", "127.0.0.1:9100")
    daemons = [Daemon(node, "serve", *common, "--backend", node.name, "--root", lab.root,
                      "--workers", 1).wait_ready() for node in tier.backends]
    daemons.append(Daemon(tier.balancers[0], "lb", *common).wait_ready())
    file = lab.file(10_000)
    lab.get(tier.url(file)).verify(file)

    metrics = "".join(daemon.host.run("curl", "-s", "--noproxy", "*",
                                      "127.0.0.1:9100/metrics").stdout for daemon in daemons)
    expressions = " ".join(rule["expr"] for rule in RULES.values())
    for name, verdicts in re.findall(r'(weft_\w+)(?:{verdict=~?"(.*?)")?', expressions):
        for verdict in verdicts.split("|"):
            label = f'{{verdict="{verdict}"' if verdict else "[ {]"
            assert re.search(f"^{name}{label}", metrics, re.M)


DAY = 86400
NOT_BEFORE = "weft_server_certificate_not_before_seconds"
NOT_AFTER = "weft_server_certificate_not_after_seconds"
# For each alert: a series when all is well, and in trouble.
SERIES = {
    "WeftDown": ('up{job="weft"}', "1+0", "0+0"),
    "WeftNotReady": ("weft_ready", "1+0", "0+0"),
    "WeftReloadFailed": ("weft_last_reload_successful", "1+0", "0+0"),
    "WeftBackendDown": ("weft_lb_backend_healthy", "1+0", "0+0"),
    "WeftBackendLacksRetryKey": ("weft_lb_backend_has_retry_key", "1+0", "0+0"),
    "WeftNoHealthyBackend": ("weft_lb_service_fail_open", "0+0", "1+0"),
    "WeftBalancerCannotForward": ('weft_lb_packets_total{verdict="drop_no_backend"}', "9+0", "0+9"),
    "WeftInterfaceRefuses": ("weft_lb_egress_refuses", "0+0", "1+0"),
    "WeftDriverDrops": ("weft_lb_egress_refused_packets_total", "0+9", "0+900"),
    "WeftUnroutableIds": ('weft_lb_packets_total{verdict="forward_hash_unroutable"}', "0+9",
                          "0+99"),
    "WeftTunnelRefused": ('weft_server_xdp_packets_total{verdict="drop_stranger"}', "9+0", "0+9"),
    "WeftServerFallsBehind": ("weft_server_dropped_by_af_xdp_total", "0+9", "0+900"),
    "WeftConnectionsRefused": ('weft_server_connections_refused_total{worker="0"}', "9+0", "0+9"),
    "WeftConnectionsEvicted": ("weft_server_evicted_for_connections_total", "9+0", "0+9"),
    "WeftCertificateInvalid": (NOT_AFTER + '{index="0"}', f"{99 * DAY}+0", "60+0"),
    "WeftCertificateExpiresSoon": (NOT_AFTER + '{index="1"}', f"{15 * DAY}+0", f"{13 * DAY}+0"),
}


def alert_case(series, firing):
    return {"interval": "1m",
            "input_series": [{"series": name, "values": f"{values}x20"}
                             for name, values in series.items()],
            "promql_expr_test": [{
                "expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "20m",
                "exp_samples": [{"labels": f'{{alertname="{firing}"}}', "value": 1}] if firing
                else []}]}


def run_promtool(folder, cases):
    (folder / "cases.yml").write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": cases}))
    run("promtool", "test", "rules", folder / "cases.yml")


def test_each_alert_fires_for_its_trouble_alone(tmp_path):
    def case(trouble):
        series = {name: bad if alert == trouble else good
                  for alert, (name, good, bad) in SERIES.items()}
        series['weft_lb_packets_total{verdict="forward_cid"}'] = "0+1000"
        series[NOT_BEFORE + '{index="1"}'] = f"{-80 * DAY}+0"
        return alert_case(series, trouble)

    assert SERIES.keys() == RULES.keys()
    run_promtool(tmp_path, [case(trouble) for trouble in [None, *RULES]])


def test_certificate_alerts_allow_for_a_short_life_and_see_a_late_start(tmp_path):
    run_promtool(tmp_path, [
        alert_case({NOT_BEFORE: f"{start * DAY}+0", NOT_AFTER: f"{end * DAY}+0"}, firing)
        for start, end, firing in [(-2, 4, None), (-5, 1, "WeftCertificateExpiresSoon"),
                                   (1, 90, "WeftCertificateInvalid"),
                                   (-90, -1, "WeftCertificateInvalid")]])


def documented_defaults(mapping):
    for name, key in mapping["properties"].items():
        yield name, key.get("default")
        if "properties" in (inner := key.get("items", key)):
            yield from documented_defaults(inner)


def test_configuration_page_has_every_key_with_its_default():
    page = (FOLDER.parent / "docs/configuration.md").read_text()
    rows = re.findall(r"^\| `([a-z-]+)` \| (?:`(.*?)`)?", page, re.M)
    assert set(rows) == {(name, "" if default is None else str(default))
                         for name, default in documented_defaults(SCHEMA)}


@pytest.mark.parametrize("command", ["cid", "keygen"])
def test_examples_in_the_help_run_beside_the_sample(cli, tmp_path, command):
    shutil.copy(FOLDER / "tier.yaml", tmp_path)
    for line in cli(command, "--help").stdout.split("Example:\n")[1].splitlines():
        assert "(none)" not in cli(*line.split()[1:]).stdout
