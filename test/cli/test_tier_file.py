"""The tier file as people save and type it, read through `weft check`."""
import json

import pytest
import yaml
from tier_sample import CLEAN, KEY, edited


@pytest.fixture
def save(tmp_path):
    def write(content):
        (tmp_path / "tier.yaml").write_bytes(content.encode() if isinstance(content, str)
                                             else content)
        return "tier.yaml"

    return write


@pytest.fixture
def describe(cli, save):
    return lambda content: json.loads(cli("check", "--json", save(content)).stdout)


@pytest.fixture
def meaning(cli, describe):
    """The description hides the key, so a connection ID stands in for it."""
    return lambda content: (describe(content), cli(
        "cid", "encode", "--config", "tier.yaml", "--backend", "a", "--nonce", "00" * 12).stdout)


@pytest.fixture
def refusal(cli, save):
    def refuse(content):
        result = cli("check", save(content), status=2)
        assert not result.stdout
        assert result.stderr.count("\n") == 1
        return result.stderr

    return refuse


def test_clean_file_is_read_with_its_defaults(describe):
    tier = describe(CLEAN)
    service, = tier["services"]
    assert tier["balancers"] == ["10.0.2.2/32", "fd00:2::2/128"]
    assert service["addresses"] == ["10.99.0.100:443", "[fd00:99::100]:443"]
    assert service["cid-configs"] == [{"config-id": 0, "server-id-length": 4, "nonce-length": 12,
                                       "nonce-layout": "weft", "cid-key": "(hidden)"}]
    assert service["backends"] == [
        {"name": "a", "weight": 1000, "state": "active", "address": "127.0.0.1",
         "server-id": {"0": "00000010"}},
        {"name": "b", "weight": 1, "state": "active", "address": "fd00:2::4",
         "server-id": {"0": "0a0b0c0d"}}]
    assert service["health"] == {"check": "quic", "interval": "1500ms", "timeout": "1500ms",
                                 "rise": 2, "fall": 3, "port": 80, "path": "/"}


def with_colons(digits):
    return bytes.fromhex(digits).hex(":")


ANCHORS = "x-light: &light {weight: 1, name: z}\nx-heavy: &heavy {weight: 1000}\n"
SAME = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "crlf twice converted": CLEAN.replace("\n", "\r\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "byte-order mark": "\ufeff" + CLEAN,
    **{f"{encoding} {'with' if mark else 'without'} a mark": (mark + CLEAN).encode(encoding)
       for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
       for mark in ("", "\ufeff")},
    "notepad": ("\ufeff" + CLEAN.replace("\n", "\r\n")).encode("utf-16-le"),
    "latin-1 comment": ("# café\n" + CLEAN).encode("latin-1"),
    "document markers": f"---\n{CLEAN}---\n",
    "tabs on blank lines": edited("services:", "\t\n\t# comment\nservices:"),
    "json": json.dumps(yaml.safe_load(CLEAN), indent=2),
    "json with tabs": json.dumps(yaml.safe_load(CLEAN), indent="\t", separators=(",", ":\t")),
    "json with tabs after a comment": "# tier\n---\n" + json.dumps(yaml.safe_load(CLEAN),
                                                                   indent="\t"),
    "alias": f"x-key: &key {KEY}\n" + edited(KEY, "*key"),
    "merge key": ANCHORS + edited("weight: 1000", "<<: *heavy"),
    "own keys beat merged ones": ANCHORS + edited("{name: a,", "{<<: *light, name: a,"),
    "earlier merges win": ANCHORS + edited("weight: 1000", "<<: [*heavy, *light]"),
    "key in upper case": edited(KEY, KEY.upper()),
    "key with colons": edited(KEY, with_colons(KEY)),
    "key with 0x": edited(KEY, "0x" + KEY),
    "key as a block": edited(KEY, f"|\n          {KEY}"),
    "id in upper case": edited("0a0b0c0d", "0A0B0C0D"),
    "id with colons": edited("0a0b0c0d", with_colons("0a0b0c0d")),
    "id of unquoted digits": edited('"00000010"', "00000010"),
    "id in base64": edited("0a0b0c0d", "CgsMDQ=="),
    "id in bare base64": edited("0a0b0c0d", "base64:CgsMDQ"),
    "id for each config": edited('"00000010"', "{0: 00000010}"),
    "host name": edited("127.0.0.1", "localhost"),
    "ipv6 in brackets": edited("fd00:2::4", "[FD00:2:0::4]"),
    "choice in upper case": edited("gue", "GUE"),
    "pasted blanks": edited("name: www", 'name: "\u00a0www\u200b "'),
    "quoted number": edited("1000", '"1000"'),
    "number with a separator": edited("1000", "1_000"),
    "leading zero is not octal": edited("length: 12", "length: 012"),
    "duration in another unit": edited("1500ms", "1.5 s"),
    "duration in bare seconds": edited("1500ms", "1.5"),
    "defaults left out": edited("        nonce-length: 12\n", "", edited("    forward: gue\n", "")),
}


@pytest.mark.parametrize("variant", SAME)
def test_variant_means_the_same_as_the_clean_file(meaning, variant):
    assert meaning(SAME[variant]) == meaning(CLEAN)


def test_another_key_means_something_else(meaning):
    assert meaning(edited(KEY, "0" + KEY[1:])) != meaning(CLEAN)


KEY_FILE = edited(f"cid-key: {KEY}", "cid-key-file: cid.key")


@pytest.mark.parametrize("content", [
    KEY.encode(), f"{KEY}\n".encode(), f"{KEY.upper()}\r\n\r\n".encode("utf-16"),
    f"# rotated in May\n {with_colons(KEY)} # current\n".encode("utf-8-sig")])
def test_key_file_means_the_same_as_the_key(meaning, tmp_path, content):
    (tmp_path / "cid.key").write_bytes(content)
    assert meaning(KEY_FILE) == meaning(CLEAN)


def test_paths_start_at_the_folder_of_the_file(cli, tmp_path):
    (folder := tmp_path / "etc").mkdir()
    (folder / "cid.key").write_text(KEY)
    (folder / "tier.yaml").write_text(KEY_FILE + "serve: {root: www, cert: [/a.pem, b.pem]}")
    serve = json.loads(cli("check", "--json", "etc/tier.yaml").stdout)["serve"]
    assert (serve["root"], serve["cert"]) == ("etc/www", ["/a.pem", "etc/b.pem"])


def test_serve_section_of_a_service_overlays_that_of_the_file(describe):
    tier = describe(CLEAN + "    serve: {origin: 'http://127.0.0.1', workers: 3}\n"
                    "serve: {root: /srv, workers: 2, always-retry: yes, max-buffered-bytes: 2MiB,"
                    " metrics: '[::1]:9100'}")
    serve = tier["services"][0]["serve"]
    assert (tier["serve"]["workers"], serve["workers"]) == (2, 3)
    assert "root" not in serve
    assert (serve["always-retry"], serve["max-buffered-bytes"], serve["metrics"]) == (
        True, 2 << 20, "[::1]:9100")


SECOND_CONFIG = edited("    backends:", "      - {config-id: 1}\n    backends:")
# The file, the line, and what the message must say.
REFUSED = [
    (edited("forward", "fowrard"), 6, 'unknown key "fowrard" in a service; did you mean "forward"'),
    (edited("nonce-length", "Nonce_Length"), 10, 'did you mean "nonce-length"'),
    (edited("forward", "colour"), 6, "which takes name, addresses"),
    ("common: &common {weight: 2}\n" + CLEAN, 1, 'call it "x-common"'),
    (CLEAN + "version: 1\n", 17, '"version" is repeated; it is also on line 1'),
    (edited("weight: 1000", "weight: 1, weight: 2"), 14, '"weight" is repeated'),
    (edited("0a0b0c0d", "00:00:00:10"), 15, "duplicate server-id 00000010; it is also on line 14"),
    (edited("name: b", "name: a"), 15, "duplicate backend name a"),
    (edited("[fd00:99::100]", "10.99.0.100"), 5, "duplicate service address"),
    (edited("config-id: 1", "config-id: 0", SECOND_CONFIG), 13, "duplicate config-id 0"),
    (SECOND_CONFIG, 15, "QUIC-LB forbids"),
    (edited("    forward", "\tforward"), 6, "indented by a tab"),
    (edited("    forward", "\u00a0   forward"), 6, "no-break space"),
    (edited("version: ", "version:\u00a0"), 2, "no-break space"),
    (f"```yaml\n{CLEAN}```\n", 1, "Markdown fence"),
    ("// the tier\n# of www\n" + CLEAN, 3, "a comment starts with #"),
    (edited('"[fd00:99::100]:443"', "[fd00:99::100]:443"), 5, "IPv6 address with a port in quotes"),
    (edited("0a0b0c0d", "0001"), 15, 'server-id "0001" is 2 bytes, but server-id-length is 4'),
    (edited('"00000010"', "1"), 14, "must be 8 hex digits"),
    (edited("0a0b0c0d", "0a0b0c0g"), 15, "not hex, and as base64 it is 6 bytes"),
    (edited('"00000010"', "{5: 00000010}"), 14, "no config-id 5"),
    (edited(KEY, KEY[:-2]), 11, "cid-key is 15 bytes, but must be 16"),
    (edited(KEY, ""), 11, "cid-key has no value"),
    (edited("nonce-layout: weft", "cid-key-file: k"), 11, "not both"),
    (KEY_FILE, 11, "cannot read cid.key"),
    (edited("length: 12", "length: 16"), 10, "add up to more than 19"),
    (edited("length: 12", "length: 6"), 10, "needs at least 8"),
    (edited("config-id: 0", "config-id: 7"), 8, "must be from 0 to 6"),
    (edited("1000", "1.000"), 14, "must be a whole number"),
    (edited("1000", "1.5"), 14, "must be a whole number"),
    (edited("1000", "-1"), 14, "must be a whole number"),
    (edited("1000", "9" * 15), 14, "must be from 0 to 65535"),
    (edited("1500ms", "soon"), 16, "a duration such as"),
    (edited("gue", "gre"), 6, "must be one of gue|ipip|l2"),
    (edited("gue", "[gue]"), 6, "must be one value, not a list"),
    (edited("gue", "!env FORWARD"), 6, "the tag !env is not supported"),
    (edited("gue", "*nothing"), 6, "follows no complete anchor"),
    ("x-loop: &loop [*loop]\n" + CLEAN, 1, "follows no complete anchor"),
    (edited("weight: 1000", "<<: 3"), 14, "takes a mapping"),
    (edited("127.0.0.1", '"127.0.0.1:443"'), 14, "takes no port"),
    (edited("127.0.0.1", "010.0.2.3"), 14, "neither an IP address nor a host name"),
    (edited(" address: 127.0.0.1,", ""), 14, 'needs the key "address"'),
    (edited("100:443", "100"), 5, "must be like 192.0.2.1:443"),
    (edited("/32", "/33"), 2, "must be like 192.0.2.1 or"),
    (edited("/32", "/24"), 2, "has bits set past its prefix"),
    (edited("www", "w/w"), 4, "ASCII letters"),
    (edited("www", "café").encode("latin-1"), 4, "save the file as UTF-8"),
    (edited("cid-configs:", "x-cid-configs:"), 14, "server-id needs cid-configs"),
    (edited("addresses: ", "addresses: []  # "), 5, "addresses is empty"),
    (edited("check: quic", "host: a b"), 16, "host must be a name in ASCII"),
    (edited("check: quic", "path: ready"), 16, "path must start with /"),
    (edited("{check: quic, interval: 1500ms}", "quic"), 16, "must be a mapping"),
    (edited("version: 1", "version: 2\nnovelty: 1"), 1, "this weft reads version 1"),
    (edited("version: 1\n", ""), 1, 'needs the key "version"'),
    (CLEAN + "serve: {root: a, origin: b}", 17, "exclude each other"),
    (CLEAN + "serve: {config: other.yaml}", 17, "cannot name another"),
    (CLEAN + "serve: {always-retry: maybe}", 17, "must be true or false"),
    (CLEAN + "    serve: {backend: a}", 17, "belong in the serve section at the top"),
    (f"{CLEAN}---\n{CLEAN}", 18, "a second YAML document"),
    ("version: 1\n", 1, "needs services"),
    ("# nothing\n", 1, "the file is empty"),
    (b"\x7fELF\x02\x01", 1, "not a text file"),
]


@pytest.mark.parametrize("content, line, cause", REFUSED, ids=[case[2] for case in REFUSED])
def test_mistake_is_refused_with_its_line_and_cause(refusal, content, line, cause):
    message = refusal(content)
    assert f"tier.yaml:{line}: " in message
    assert cause in message


@pytest.mark.parametrize("old, new", [
    (KEY, KEY + "0"), (KEY, KEY[:16] + "x" + KEY[17:]), (KEY, f"[{KEY}]"), (KEY, f"*{KEY}"),
    ("cid-key: ", "cid-key-file: "), ("cid-key: ", "cid-kye: "), ("gue", KEY),
    ("gue", with_colons(KEY)), ("0a0b0c0d", KEY), ("weight: 1000", f"cid-key:{KEY}"),
    ("weight: 1000", KEY)])
def test_misplaced_key_is_never_echoed(refusal, old, new):
    message = refusal(edited(old, new)).replace(":", "")
    assert not any(KEY[start:start + 6] in message for start in range(len(KEY) - 5))


BASE64 = "MIGHAgEAMBMGByqGSM49AgEGCCqGSM49AwEHBG0wawIBAQQg/not+a/real+key0"
PEM = f"-----BEGIN PRIVATE KEY-----\n{BASE64}\n-----END PRIVATE KEY-----\n"


@pytest.mark.parametrize("name, secret", [
    ("key", PEM), ("cert", PEM), ("origin-cacert", PEM.replace("\n", " ")), ("key", BASE64),
    ("key", KEY), ("secrets-file", KEY * 2), ("secrets-file", f"{KEY * 2} # new\n{KEY * 2}")],
    ids=lambda value: value[:13])
def test_secret_in_place_of_a_file_name_is_named_and_not_echoed(cli, save, tmp_path, name, secret):
    path = tmp_path / save(f"{CLEAN}serve: {json.dumps({name: secret})}\n")
    # The file loads, as a balancer has no use for the setting.
    for status, arguments in ((0, ["check", "--json", path]), (0, ["check", path.name]),
                              (2, ["serve", f"--{name}", secret])):
        result = cli(*arguments, status=status)
        assert f"{name} looks like a key or a certificate, but this takes a file name" in (
            result.stderr)
        assert not any(part in result.stdout + result.stderr for part in (KEY[:8], BASE64[:8]))


def test_file_may_be_named_like_a_key(cli, save, tmp_path):
    (tmp_path / KEY).touch()
    cli("check", tmp_path / save(
        f"{CLEAN}serve: {{secrets-file: {KEY}, root: {KEY * 2}, cert: /absent/{KEY}, "
        f"key: {KEY}.pem}}\n"))


@pytest.mark.parametrize("content, cause", [
    (KEY[:-2], "cid.key:1: the key is 15 bytes"), (f"{KEY}\n{KEY}", "cid.key:2: too many keys"),
    ("\n", "holds no key"), (KEY * 4096, "limit of 64 KiB")], ids=lambda value: value[:20])
def test_bad_key_file_is_refused_and_not_echoed(refusal, tmp_path, content, cause):
    (tmp_path / "cid.key").write_text(content)
    message = refusal(KEY_FILE)
    assert cause in message
    assert KEY[:6] not in message


def alias_bomb(levels):
    return "x-0: &a0 [a]\n" + "".join(
        f"x-{level + 1}: &a{level + 1} [{', '.join([f'*a{level}'] * 10)}]\n"
        for level in range(levels))


def many_backends(count):
    return edited("    health", "".join(
        f"      - {{name: n{index}, server-id: ff{index:06x}, address: 10.0.2.3}}\n"
        for index in range(count - 2)) + "    health")


LIMITS = {
    "limit of 16 MiB": lambda: CLEAN + "#" * (16 << 20),
    "limit of 16 levels": lambda: "x-deep: " + "[" * 1_000_000,
    "limit of 2000000 keys and values": lambda: alias_bomb(30),
    "limit of 128 keys": lambda: "".join(f"x-{index}: 1\n" for index in range(100_000)),
    "limit of 4096 bytes": lambda: edited("www", "w" * 4097),
    "the limit is 4096": lambda: many_backends(4097),
}


@pytest.mark.parametrize("limit", LIMITS)
def test_file_past_a_limit_is_refused_with_the_limit(refusal, limit):
    assert limit in refusal(LIMITS[limit]())


def test_largest_service_is_accepted(cli, save):
    assert "1 service, 4096 backends" in cli("check", save(many_backends(4096))).stdout


@pytest.mark.parametrize("path, cause", [
    ("/dev/zero", "larger than the limit"), (".", "Is a directory"), ("none", "No such file")])
def test_what_is_no_file_is_refused(cli, path, cause):
    assert cause in cli("check", path, status=2).stderr


def test_one_value_stands_for_a_list(meaning):
    both = "[10.0.2.2/32, fd00:2::2/128]"
    assert meaning(edited(both, "10.0.2.2")) == meaning(edited(both, "[10.0.2.2/32]"))


def test_file_can_come_through_a_pipe(cli):
    assert "ok: 1 service, 2 backends" in cli("check", "/dev/stdin", input=CLEAN).stdout


@pytest.mark.parametrize("content, warning", [
    (edited("balancers: [10.0.2.2/32, fd00:2::2/128]\n", ""), "lists no balancers"),
    (CLEAN.replace("server-id: ", "state: draining, server-id: "), "no backend is active"),
    (edited('server-id: "00000010", ', ""), "reached by the hash alone"),
    (edited("check: quic", "path: /ready"), "health.path has no effect without `check: http`"),
    (edited("quic", "none, port: 8080"), "health.port has no effect"),
    (edited("check: quic", "host: www"), "health.host has no effect"),
    (edited("10.99.0.100", "0.0.0.0"), "0.0.0.0:443 is the wildcard address"),
    (edited("fd00:99::100", "ff02::1"), "[ff02::1]:443 is a multicast address"),
    (edited("fd00:2::4", "::"), "backend b: :: is the wildcard address"),
    (edited("127.0.0.1", "239.0.0.1"), "backend a: 239.0.0.1 is a multicast address"),
    (edited("127.0.0.1", "255.255.255.255"), "is the broadcast address"),
    (edited("127.0.0.1", "10.99.0.100"), "backend a: 10.99.0.100 is a service's address"),
    (CLEAN + "  - {name: x, addresses: '[fd00:2::4]:1', backends: {name: c, address: 10.0.2.9}}",
     "backend b: fd00:2::4 is a service's address"),
    (edited("10.0.2.2/32", "10.99.0.100"), "balancers: 10.99.0.100 is a service's address"),
    (edited("fd00:2::4", "127.0.0.1"), "are both at 127.0.0.1"),
    (edited(", fd00:2::2/128", ""),
     "backend b will refuse its tunnels, as `balancers` has no IPv6"),
    (CLEAN + "serve: {cert: site.pem}", "serve: each cert needs a key, but there are 1 and 0"),
    (CLEAN + "    serve: {key: site.key}", "service www: each cert needs a key"),
    (edited("12\n", "4\n", edited("weft", "opaque")) + "serve: {workers: 2}",
     "will not start with 2 workers"),
    (edited("10.0.2.2/32", "0.0.0.0/0"), "lets anyone send")],
    ids=lambda value: "" if "\n" in value else value)
def test_what_is_seldom_meant_gets_a_warning(cli, save, content, warning):
    assert not cli("check", save(CLEAN)).stderr
    line, = cli("check", save(content)).stderr.splitlines()
    assert warning in line


def test_keys_of_the_http_check_get_no_warning_with_it(cli, save):
    assert not cli("check", save(edited("quic", "http, path: /ready, port: 81, host: www"))).stderr


@pytest.mark.parametrize("name, outcome", [
    ("dual", '"address": "10.0.2.7"'), ("six", '"address": "fd00:2::6"'),
    ("twice", 'tier.yaml:14: address "twice" has several addresses'),
    ("unknown", 'tier.yaml:14: address "unknown" does not resolve')])
def test_host_name_gives_one_certain_address_or_an_error(weft, lab, save, tmp_path, name, outcome):
    (tmp_path / "hosts").write_text("fd00:2::7 dual\n10.0.2.7 dual\nfd00:2::6 six\n"
                                    "10.0.2.8 twice\n10.0.2.9 twice\n")
    (tmp_path / "nsswitch.conf").write_text("hosts: files\n")
    result = lab.client.run("sh", "-ec", f"""cd {tmp_path}
        for file in hosts nsswitch.conf; do mount --bind $file /etc/$file; done
        RESOLV_MULTI=on {weft} check --json {save(edited("127.0.0.1", name))}""", check=False)
    assert outcome in result.stdout + result.stderr


@pytest.mark.parametrize("arguments, cause", [
    ("--root .", "give --listen ADDR:PORT, or --config FILE and --backend NAME"),
    ("--listen 127.0.0.1:1", "give --root DIR or --origin URL"),
    ("--listen 127.0.0.1:1 --root . --cert a", "each --cert needs a --key"),
    ("--backend a --root .", "--backend needs --config FILE"),
    ("--config tier.yaml --backend c --root .", 'no backend is named "c"'),
    ("--config tier.yaml --backend a --root .", "is marked as gone"),
    ("--config tier.yaml --backend b --root .", "needs a server-id of 4 bytes")])
def test_settings_that_make_no_server_are_refused(cli, save, arguments, cause):
    save(edited("weight: 1000", "state: gone", edited('server-id: "0a0b0c0d", ', "")))
    assert cause in cli("serve", *arguments.split(), status=2).stderr


@pytest.mark.parametrize("section, cause", [
    ("serve: {cc: bbq}", 'serve: congestion controller "bbq"'),
    ("serve: {scheduler: fast}", '"fast"'),
    ("    serve: {multipath: on}", 'in service www: multipath dialect "on"')])
def test_name_that_the_transport_does_not_know_is_refused(describe, refusal, section, cause):
    describe(CLEAN + "serve: {cc: cubic, scheduler: redundant, multipath: off}")
    assert cause in refusal(CLEAN + section)
