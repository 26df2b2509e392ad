"""Retry from the balancer, with real clients and servers on either side of it."""
import os
import re
import shutil
import sys
from ipaddress import ip_address
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import cmac
from cryptography.hazmat.primitives.ciphers import algorithms

import interop
from balancing import start_decap, wait_for_pool
from lab import Tier, peers, wait_for
from lab.daemon import built
from lab.flood import flood, initial, random_dcid
from lab.network import PORT, SERVER_NAME, endpoint
from lab.released import Released
from serving import client_socket, counter, fetch

OLD, NEW = os.urandom(16).hex(), os.urandom(16).hex()
SIZE = 20_000
HELLO_RETRY = "--groups=-GROUP-ALL:+GROUP-SECP192R1:+GROUP-SECP256R1"


def retry_tier(lab, above=0, **options):
    tier = Tier(lab, **options)
    tier.service |= {"retry": {"key": OLD, "above": above}, "health": {"interval": "100ms",
                                                                       "fall": 100}}
    tier.config["serve"] = {"workers": 2}
    return tier


def outcomes(tier, name="lb0"):
    status = tier.daemons[name].status()
    return status["verdicts"] | status["retry_passed"]


def retry_status(tier):
    return tier.daemons["lb0"].status()["services"][0]["retry"]


def wait_for_keyless(tier, *names):
    wait_for(lambda: retry_status(tier)["backends_without_key"] == list(names),
             f"{names} to lack the key")


def at_servers(tier, name):
    return sum(counter(tier.daemons[node.name], name) for node in tier.backends)


def ngtcp2(tier, *options, family=4):
    return peers.gtlsclient(tier.lab, tier.address(family), tier.lab.file(SIZE), *options)


def picoquic(tier, binary, *options, family=4):
    return peers.picoquic_client(tier.lab, binary, tier.address(family), tier.lab.file(SIZE),
                                 *options)


def weft_with_session(tier):
    lab = tier.lab
    folder, file = lab.client.unique_path("probe"), lab.file(SIZE)
    return peers.PeerDownload(lab.client, [
        built("tools/interop/probe"), endpoint(tier.address()), lab.links[0].ipv4, f"/{file.name}",
        folder / file.name, "--session", "session"], folder, file)


def chromium(tier):
    lab = tier.lab
    folder, file = lab.client.unique_path("chromium"), lab.file(SIZE)
    return peers.PeerDownload(lab.client, [
        sys.executable, "-B", Path(interop.__file__).with_name("run_chromium.py"), tier.address(),
        SERVER_NAME, lab.certificate.cert, file, folder / file.name], folder, file)


def assert_retried(tier, connect):
    before = outcomes(tier)
    connect()
    after = outcomes(tier)
    assert {name for name in after if after[name] > before[name]} & {
        "answer_retry", "retry_token", "drop_false_token", "drop_unanswerable_initial",
        "backend_without_key"} == {"answer_retry", "retry_token"}
    assert at_servers(tier, "retries_sent") == 0


def test_weft_and_ngtcp2_connect_through_a_retry(lab):
    tier = retry_tier(lab).start()
    for family in (4, 6):
        assert_retried(tier, lambda: fetch(lab, tier, family=family))
        assert_retried(tier, lambda: ngtcp2(tier, family=family).verify())
    assert_retried(tier, lambda: ngtcp2(tier, HELLO_RETRY).verify())
    wait_for_pool(tier.daemons["lb0"], "a", "b")


def test_picoquic_connects_in_both_versions_and_with_a_hello_in_two_datagrams(lab, peer):
    binary, tier = peer("PICOQUICDEMO"), retry_tier(lab).start()
    for family in (4, 6):
        for options in ([], ["-v", "6b3343cf"], ["-Q"], ["-Q", "-v", "6b3343cf"]):
            assert_retried(tier, lambda: picoquic(tier, binary, *options, family=family).verify())


@pytest.mark.skipif(not shutil.which("chromium"), reason="`make interop` installs Chromium")
def test_chromium_connects_through_a_retry(lab):
    tier = retry_tier(lab).start()
    assert_retried(tier, lambda: chromium(tier).verify())


def test_resumed_client_takes_a_retry(lab):
    """Where OpenSSL allows it, it sends 0-RTT packets before the Retry and after."""
    tier = retry_tier(lab, backends=1).start("--early-data")
    session = [f"--{name}-file={lab.directory / name}" for name in ("session", "tp")]
    for _ in range(2):
        assert_retried(tier, lambda: ngtcp2(tier, *session).verify())


@pytest.mark.parametrize("client", ["weft", "picoquic"])
def test_new_token_spares_the_retry_whichever_server_issued_it(lab, peer, client):
    binary = client == "picoquic" and peer("PICOQUICDEMO")
    tier = retry_tier(lab).start("--always-retry")

    def connect():
        (picoquic(tier, binary, "-N", lab.directory / "tokens") if binary
         else weft_with_session(tier)).verify()

    tier.daemons["lb0"].call("drain", "a")
    assert_retried(tier, connect)
    retries = outcomes(tier)["answer_retry"]
    tier.daemons["lb0"].call("undrain", "a")
    tier.daemons["lb0"].call("drain", "b")
    connect()
    assert outcomes(tier)["answer_retry"] == retries and outcomes(tier)["new_token"] > 0
    assert at_servers(tier, "retries_sent") == 0


def test_servers_own_retry_passes_when_it_refuses_a_new_token_that_the_balancer_took(lab):
    tier = retry_tier(lab, backends=1).start("--always-retry")
    weft_with_session(tier).verify()
    for keys, name in (([OLD, NEW], "a"), ([NEW, OLD], "lb0"), ([NEW], "a")):
        tier.service["retry"]["key"] = keys
        tier.write()
        tier.daemons[name].call("reload")
    before = outcomes(tier)
    weft_with_session(tier).verify()
    after = outcomes(tier)
    assert after["answer_retry"] == before["answer_retry"]
    assert after["new_token"] > 0 and after["retry_token"] > before["retry_token"]
    assert at_servers(tier, "retries_sent") > 0


def test_keys_rotate_host_by_host(lab):
    tier = retry_tier(lab, backends=1).start()
    for keys in ([OLD, NEW], [NEW, OLD], [NEW]):
        (lab.directory / "retry.keys").write_text("\n".join(keys))
        tier.service["retry"] = {"key-file": "retry.keys", "above": 0}
        tier.write()
        for name in ("lb0", "a"):
            tier.daemons[name].call("reload")
            assert_retried(tier, lambda: fetch(lab, tier))


def test_handshake_goes_on_when_retry_is_switched_on_in_its_middle(lab):
    """The router holds back the second ClientHello, which is the first under the server's ID."""
    tier = retry_tier(lab, above=1000).start()
    lab.router.nft("table ip hold { chain rules { type filter hook prerouting priority raw; "
                   f"udp dport {PORT} @th,104,16 0x1110 counter drop; }}; }}")
    download = ngtcp2(tier, HELLO_RETRY)
    download.wait_until(lambda: "packets 0 " not in lab.router.run(
        "nft", "list", "table", "ip", "hold").stdout, "the server's answer")
    tier.service["retry"]["above"] = 0
    tier.reload()
    lab.router.nft("delete table ip hold")
    download.verify()
    assert outcomes(tier)["under_way"] > 0 and outcomes(tier)["answer_retry"] == 0


def test_token_is_as_documented_and_another_balancer_and_the_server_accept_it(lab):
    tier = retry_tier(lab, balancers=2).start()
    with client_socket(lab) as udp:
        udp.connect((tier.address(), PORT))
        tier.route_via(tier.balancers[0])
        udp.send(initial(dcid := random_dcid()))
        retry = udp.recv(2000)
        scid, token = retry[7:15], retry[15:-16]

        mac = cmac.CMAC(algorithms.AES(bytes.fromhex(OLD)))
        mac.update(token[:32] + ip_address(f"::ffff:{lab.links[0].ipv4}").packed)
        assert token == (b"wf\1\1" + token[4:8] + udp.getsockname()[1].to_bytes(2, "big") +
                         b"\0\x11" + dcid + bytes(3) + mac.finalize())
        assert scid == b"\xe7" + token[32:39]

        tier.route_via(tier.balancers[1])
        udp.send(initial(scid, token))
        assert udp.recv(2000)[0] & 0xb0 == 0x80
    assert outcomes(tier, "lb1")["retry_token"] == 1
    assert at_servers(tier, "connections_refused") == 0


def assert_only_a_is_shielded(tier):
    tier.daemons["lb0"].wait_for_log("www/b does not accept")
    wait_for_keyless(tier, "b")
    assert "ON, NO KEY at b\n" in tier.daemons["lb0"].call("status").stdout
    for drained, outcome in (("a", "backend_without_key"), ("b", "answer_retry")):
        tier.daemons["lb0"].call("drain", drained)
        assert outcomes(tier)[outcome] == 0
        ngtcp2(tier).verify()
        assert outcomes(tier)[outcome] > 0
        tier.daemons["lb0"].call("undrain", drained)


def test_clients_of_the_last_release_connect_and_get_a_retry_once_it_is_upgraded(lab):
    if (released := Released()).why_lacking:
        pytest.skip(released.why_lacking)
    tier = retry_tier(lab)
    retry = tier.service.pop("retry")
    with released.in_use():
        tier.launch(tier.backends[1], "serve", "--always-retry").wait_ready()
        tier.launch(tier.balancers[0], "lb").wait_ready().stop()
    tier.service["retry"] = retry
    tier.launch(tier.backends[0], "serve").wait_ready()
    tier.launch(tier.balancers[0], "lb").wait_ready()
    assert_only_a_is_shielded(tier)

    tier.launch(tier.backends[1], "serve", "--takeover").wait_ready()
    wait_for_keyless(tier)
    tier.daemons["lb0"].call("drain", "a")
    assert_retried(tier, lambda: ngtcp2(tier).verify())


def test_clients_of_another_vendors_server_connect(lab):
    tier = retry_tier(lab)
    del tier.service["backends"][1]["server-id"]
    start_decap(tier, tier.backends[1])
    peers.gtlsserver(lab, "--validate-addr", host=tier.backends[1], address=tier.address())
    tier.launch(tier.backends[0], "serve").wait_ready()
    tier.launch(tier.balancers[0], "lb").wait_ready()
    assert_only_a_is_shielded(tier)


def test_server_whose_clock_is_off_is_named_and_its_clients_connect(lab):
    tier = retry_tier(lab)
    tier.launch(tier.backends[0], "serve").wait_ready()
    (faketime,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    tier.launch(tier.backends[1], "serve", "--always-retry", env={
        "LD_PRELOAD": str(faketime), "FAKETIME": "+60", "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "ASAN_OPTIONS": "verify_asan_link_order=0"}).wait_ready()
    tier.launch(tier.balancers[0], "lb").wait_ready()
    assert_only_a_is_shielded(tier)


def test_metrics_show_each_outcome_and_outlive_the_daemon(lab):
    tier = retry_tier(lab).start()
    fetch(lab, tier)
    counted = outcomes(tier)
    assert tier.daemons["lb0"].stop() == 0
    assert fetch(lab, tier)["bytes"] > 0
    balancer = tier.launch(tier.balancers[0], "lb", "--metrics", "127.0.0.1:9100").wait_ready()
    text = balancer.host.run("curl", "-sf", "--noproxy", "*", "127.0.0.1:9100/metrics").stdout
    metrics = {name: float(value) for name, value in re.findall(r"^(weft_lb_\S+) (.*)", text, re.M)}
    assert metrics['weft_lb_packets_total{verdict="answer_retry"}'] > counted["answer_retry"] > 0
    assert metrics['weft_lb_retry_passed_total{reason="retry_token"}'] > counted["retry_token"] > 0
    assert metrics['weft_lb_retry_active{service="www"}'] == 1
    assert metrics['weft_lb_backend_has_retry_key{service="www",backend="a"}'] == 1
    assert OLD not in text + balancer.log() + balancer.call("status", "--json").stdout


def made_up_initials():
    """Without a token, with each kind made up, and with an ID of the servers' form."""
    return [initial(*fields) for _ in range(300) for fields in (
        (random_dcid(), b""), (b"\x10" + os.urandom(16), b""), (random_dcid(), os.urandom(60)),
        (random_dcid(), b"wf\2\1" + os.urandom(20)), (random_dcid(), b"wf\1\1" + os.urandom(44)))]


def test_every_real_client_connects_beside_a_flood_that_no_backend_hears(lab):
    tier = retry_tier(lab, above=20).start()
    with flood(lab, made_up_initials()) as sender:
        wait_for(lambda: retry_status(tier)["active"], "Retry to switch on")
        downloads = [ngtcp2(tier, family=family) for family in (4, 6) * 5]
        if binary := peers.from_environment("PICOQUICDEMO"):
            downloads += [picoquic(tier, binary, "-Q"), picoquic(tier, binary, "-v", "6b3343cf")]
        if shutil.which("chromium"):
            downloads.append(chromium(tier))
        for download in downloads:
            download.verify()
        assert fetch(lab, tier)["bytes"] > 0
        wait_for(lambda: outcomes(tier)["answer_retry"] > 5000, "more of the flood")
        assert sender.is_alive()

    counted = outcomes(tier)
    assert counted["below_rate"] + counted["under_way"] <= 100
    assert counted["forward_hash_long_header"] < 500
    assert counted["drop_false_token"] > 1000
    assert at_servers(tier, "retries_sent") == at_servers(tier, "connections_refused") == 0
    wait_for_pool(tier.daemons["lb0"], "a", "b")
    wait_for(lambda: not retry_status(tier)["active"], "Retry to switch off")
