"""Certificates and keys as authorities, Windows and people hand them over, and their dates."""
import json
import re
import socket
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from urllib.request import ProxyHandler, build_opener

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption, Encoding, NoEncryption, PrivateFormat, PublicFormat, pkcs7, pkcs12)

from lab import Certificate
from lab.process import run
from loopback import free_port

PEM, DER = Encoding.PEM, Encoding.DER
NOW = datetime.now(timezone.utc).replace(microsecond=0)
LOCKED = BestAvailableEncryption(b"sesame")


def named(name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


@dataclass
class Issued:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    def key_bytes(self, encoding=PEM, form=PrivateFormat.PKCS8, lock=NoEncryption()):
        return self.key.private_bytes(encoding, form, lock)


def issue(name, issuer=None, days=(-1, 89), key=None):
    key = key or ec.generate_private_key(ec.SECP256R1())
    builder = x509.CertificateBuilder(
        issuer.certificate.subject if issuer else named(name), named(name), key.public_key(),
        x509.random_serial_number()).not_valid_before(NOW + timedelta(days[0])).not_valid_after(
        NOW + timedelta(days[1])).add_extension(
        x509.SubjectAlternativeName([x509.DNSName(name)]) if name == "localhost"
        else x509.BasicConstraints(True, None), False)
    return Issued(builder.sign(issuer.key if issuer else key, hashes.SHA256()), key)


def joined(*issued, encoding=PEM):
    return b"".join(each.certificate.public_bytes(encoding) for each in issued)


def archive(lock):
    return pkcs12.serialize_key_and_certificates(b"site", LEAF.key, LEAF.certificate,
                                                 [UPPER.certificate, LOWER.certificate], lock)


def signed_data(*issued, encoding):
    return pkcs7.serialize_certificates([each.certificate for each in issued], encoding)


ROOT = issue("root", days=(-999, 999))
UPPER = issue("upper", ROOT, (-999, 999))
LOWER = issue("lower", UPPER, (-999, 999))
LEAF, STRANGER = issue("localhost", LOWER), issue("stranger")
CHAIN, KEY = joined(LEAF, LOWER, UPPER), LEAF.key_bytes()
REQUEST = x509.CertificateSigningRequestBuilder(named("localhost")).sign(LEAF.key, hashes.SHA256())

# What editors and pasting make of PEM.
SAVED = {
    "crlf": lambda pem: pem.replace(b"\n", b"\r\n"),
    "cr": lambda pem: pem.replace(b"\n", b"\r"),
    "a byte-order mark on each part": lambda pem: pem.replace(b"-----B", b"\xef\xbb\xbf-----B"),
    "utf-16": lambda pem: pem.decode().replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda pem: pem.decode().encode("utf-16-be"),
    "indented": lambda pem: b"  " + pem.replace(b"\n", b" \n  "),
    "double-spaced": lambda pem: pem.replace(b"\n", b"\n\n"),
    "joined without line ends": lambda pem: pem.replace(b"-\n-", b"--").strip(),
    "with remarks": lambda pem: b"0 caf\xe9 \x1b[0m\n" + pem + b"the end",
}
LOADED = {
    **{name: (save(CHAIN), save(KEY)) for name, save in SAVED.items()},
    "leaf last": (joined(UPPER, LOWER, LEAF), KEY),
    "intermediates out of order": (joined(LEAF, UPPER, LOWER), KEY),
    "der": (joined(LEAF, LOWER, UPPER, encoding=DER), LEAF.key_bytes(DER)),
    "pkcs7": (signed_data(UPPER, LEAF, LOWER, encoding=DER),
              LEAF.key_bytes(DER, PrivateFormat.TraditionalOpenSSL)),
    "pkcs7 in pem": (signed_data(UPPER, LEAF, LOWER, encoding=PEM),
                     LEAF.key_bytes(PEM, PrivateFormat.TraditionalOpenSSL)),
    "pkcs12": (archive(NoEncryption()),) * 2,
    "one file for both": (KEY + CHAIN,) * 2,
}


@pytest.fixture
def install(loopback, tmp_path):
    """Makes these bytes the certificate and the key of the servers to come."""
    def write(chain, key):
        loopback.certificate = Certificate(tmp_path / "site.crt", tmp_path / "site.key")
        loopback.certificate.cert.write_bytes(chain)
        loopback.certificate.key.write_bytes(key)

    return write


@pytest.fixture
def get(loopback, cli, tmp_path):
    def fetch(site, trust, status=0):
        (tmp_path / "trust").write_bytes(trust)
        return cli("get", f"https://localhost:{site.port}{loopback.file(9)}", "--path", "127.0.0.1",
                   "--cacert", "trust", status=status)

    return fetch


def handshake_seen_by_ngtcp2(site):
    log = run("gtlsclient", "--exit-on-all-streams-close", "127.0.0.1", site.port,
              site.url()).stderr
    return bytes.fromhex("".join(re.findall(r"^[0-9a-f]{8}  ([0-9a-f ]+)\|", log, re.M)))


@pytest.mark.parametrize("form", LOADED)
def test_chain_is_served_in_order_whatever_its_form(loopback, install, get, form):
    install(*LOADED[form])
    site = loopback.serve()
    get(site, joined(ROOT))
    seen = handshake_seen_by_ngtcp2(site)
    places = [seen.index(joined(each, encoding=DER)) for each in (LEAF, LOWER, UPPER)]
    assert places == sorted(places)
    assert "warning" not in site.log()


@pytest.mark.parametrize("days", [(-90, -1), (2, 92)], ids=["expired", "not yet valid"])
@pytest.mark.parametrize("name, current, issuer", [("localhost", LEAF, LOWER),
                                                   ("lower", LOWER, UPPER)], ids=["leaf", "issuer"])
def test_certificate_that_is_valid_now_displaces_its_twin(loopback, install, get, name, current,
                                                          issuer, days):
    twin = issue(name, issuer, days, current.key)
    install(joined(twin) + CHAIN, KEY)
    site = loopback.serve()
    get(site, joined(ROOT))
    seen = handshake_seen_by_ngtcp2(site)
    assert joined(current, encoding=DER) in seen and joined(twin, encoding=DER) not in seen
    assert site.status()["certificates"][0]["state"] == "valid"


def test_namesake_with_another_key_does_not_hide_an_expired_issuer(loopback, install):
    expired = issue("lower", UPPER, (-90, -1), LOWER.key)
    install(joined(LEAF, expired, issue("lower", UPPER), UPPER), KEY)
    assert loopback.serve().status()["certificates"][0]["state"] == "expired"


def test_authorities_are_trusted_whatever_their_form(loopback, install, get):
    install(CHAIN, KEY)
    site = loopback.serve()
    for trust in [*(save(joined(STRANGER, ROOT)) for save in SAVED.values()),
                  joined(STRANGER, ROOT, encoding=DER), signed_data(STRANGER, ROOT, encoding=DER),
                  pkcs12.serialize_key_and_certificates(None, None, None, [ROOT.certificate],
                                                        NoEncryption())]:
        get(site, trust)
    commented_out = b"".join(b"# " + line for line in joined(ROOT).splitlines(True))
    assert "issuer" in get(site, joined(STRANGER) + commented_out, status=1).stderr


NO_CERTIFICATE = {
    "it is empty": b"",
    "it holds only a private key": KEY,
    "certificate request": REQUEST.public_bytes(PEM),
    "yet to sign": REQUEST.public_bytes(DER),
    "PKCS #12 with a password": archive(LOCKED),
    "PEM block 3 is damaged or cut short": CHAIN[:-100],
    "PEM block 1 is damaged": CHAIN.replace(b"MII", b"AAA", 1),
    "DER is damaged or cut short": joined(LEAF, LOWER, encoding=DER)[:-9],
    "no line \"-----BEGIN": b"<html>404</html>",
}
NO_KEY = {
    "it holds only certificates": CHAIN,
    "it holds a public key": LEAF.key.public_key().public_bytes(
        PEM, PublicFormat.SubjectPublicKeyInfo),
    "encrypted with a passphrase": LEAF.key_bytes(lock=LOCKED),
    "is encrypted": LEAF.key_bytes(PEM, PrivateFormat.TraditionalOpenSSL, LOCKED),
    "decrypts it": LEAF.key_bytes(DER, lock=LOCKED),
    "PKCS #12 with a password": archive(LOCKED),
    "OpenSSH": LEAF.key_bytes(PEM, PrivateFormat.OpenSSH),
    "a damaged key": KEY.replace(b"MI", b"AA", 1),
    "is not the key of": STRANGER.key_bytes(),
}


@pytest.fixture
def refusal(cli, install, closed_port):
    def refuse(chain, key, *arguments):
        install(chain, key)
        return cli("serve", "--listen", f"127.0.0.1:{closed_port}", "--control", "ctl", "--cert",
                   "site.crt", "--key", "site.key", *(arguments or ["--root", "."]),
                   status=2).stderr

    return refuse


@pytest.mark.parametrize("cause", NO_CERTIFICATE)
def test_file_without_a_certificate_is_refused_with_the_cause(refusal, cli, tmp_path, closed_port,
                                                              cause):
    (tmp_path / "bad.crt").write_bytes(NO_CERTIFICATE[cause])
    url = f"https://127.0.0.1:{closed_port}"
    for message in [refusal(NO_CERTIFICATE[cause], KEY),
                    refusal(CHAIN, KEY, "--origin", url, "--origin-cacert", "bad.crt"),
                    cli("get", url, "--cacert", "bad.crt", status=2).stderr]:
        assert cause in message and ".crt" in message


@pytest.mark.parametrize("cause", NO_KEY)
def test_file_without_the_key_is_refused_with_the_cause(refusal, cause):
    message = refusal(CHAIN, NO_KEY[cause])
    assert cause in message and "site.key" in message


@pytest.mark.parametrize("form", ["crlf", "der"])
def test_swapped_certificate_and_key_are_called_that(refusal, form):
    assert "swapped: site.crt holds the key" in refusal(*reversed(LOADED[form]))


@pytest.mark.parametrize("locked", [LEAF.key_bytes(lock=LOCKED), archive(LOCKED)],
                         ids=["key", "pkcs12"])
def test_command_in_the_message_unlocks_the_key(refusal, loopback, install, get, tmp_path, locked):
    cure = re.search("`(.*)`", refusal(CHAIN, locked))[1]
    paths = {"FILE": tmp_path / "site.key", "NEW": tmp_path / "new"}
    run(*(paths.get(word, word) for word in cure.split()), "-passin", "pass:sesame")
    install(CHAIN, paths["NEW"].read_bytes())
    get(loopback.serve(), joined(ROOT))


def stamp(days):
    return f"{NOW + timedelta(days):%FT%TZ}"


# The days of the leaf and of its issuer, the state, and the warning.
DATES = [
    ((-90, -1), (-999, 999), "expired", f"the certificate expired at {stamp(-1)}"),
    ((-1, 89), (-999, -2), "expired", f"an intermediate certificate expired at {stamp(-2)}"),
    ((-80, 10), (-999, 999), "expires_soon", f"the certificate expires soon, at {stamp(10)}"),
    ((-5, 1), (-999, 999), "expires_soon", "the certificate expires soon"),
    ((2, 92), (-999, 999), "not_yet_valid", f"not valid before {stamp(2)}"),
    ((-75, 15), (-999, 999), "valid", None),
    ((-2, 4), (-999, 999), "valid", None),
]


@pytest.mark.parametrize("days, issuer_days, state, warning", DATES,
                         ids=[row[2] for row in DATES])
def test_dates_show_at_the_start_at_a_reload_in_the_status_and_in_the_metrics(
        loopback, install, cli, days, issuer_days, state, warning):
    leaf = issue("localhost", issuer := issue("issuer", ROOT, issuer_days), days)
    install(joined(leaf, issuer), leaf.key_bytes())
    metrics = f"127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    site = loopback.serve("--metrics", metrics)
    path, end = loopback.certificate.cert, min(days[1], issuer_days[1])

    def call(*arguments):
        return cli(*arguments, "--control", loopback.control)

    for output in site.log(), call("reload").stderr:
        assert f"warning: {path}: {warning}" in output if warning else "warning" not in output
    assert site.status()["certificates"] == [
        {"file": str(path), "state": state, "not_before": stamp(days[0]), "not_after": stamp(end)}]
    note = f" +{state.upper().replace('_', ' ')}" if warning else " *"
    assert re.search(f"^{path} +{stamp(end)}{note}$", call("status").stdout, re.M)
    page = build_opener(ProxyHandler({})).open(f"http://{metrics}/metrics").read().decode()
    for name, day in ("before", days[0]), ("after", end):
        assert (f'\nweft_server_certificate_not_{name}_seconds{{index="0",file="{path}"}} '
                f"{(NOW + timedelta(day)).timestamp():.0f}\n") in page

    install(CHAIN, KEY)
    assert not call("reload").stderr
    assert json.loads(call("status", "--json").stdout)["certificates"][0]["state"] == "valid"
