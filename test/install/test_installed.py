"""The installed program, library and references."""
import re
import shlex
from pathlib import Path

import pytest

from lab import same_bytes, weft_binary
from lab.network import PORT
from lab.process import run

pytestmark = pytest.mark.xdist_group("install")  # one worker builds for all

SOURCE = Path(__file__).parents[2]


def library_folder(prefix):
    return next(prefix.rglob("libweft.a")).parent


def pkg_config(prefix, *arguments):
    staged = str(prefix).removesuffix("/usr").removesuffix("/opt/weft")
    return shlex.split(run("pkg-config", *arguments, "weft", env={
        "PKG_CONFIG_PATH": str(library_folder(prefix) / "pkgconfig"),
        "PKG_CONFIG_SYSROOT_DIR": staged}).stdout)


def test_program_carries_a_multipath_download_through_the_tier(prefix, lab, tier, monkeypatch):
    monkeypatch.setenv("WEFT", str(prefix / "bin/weft"))
    tier.start("--workers", 2, "--rx", "xdp")
    assert Path(f"/proc/{tier.daemons['lb0'].pid}/exe").resolve() == prefix / "bin/weft"
    for link in lab.links:
        link.shape(50)
    file = lab.file(4_000_000)
    report = lab.get(tier.url(file), paths=lab.links).verify(file)
    assert [path["bytes_received"] > 0 for path in report["paths"]] == [True, True]


def test_examples_build_against_the_library_and_use_two_paths(prefix, lab, tmp_path):
    """The server is linked statically, and the client dynamically."""
    examples = prefix / "share/doc/weft/examples"
    static = ["-l:libweft.a" if word == "-lweft" else word
              for word in pkg_config(prefix, "--static", "--libs")]
    for name, libraries in (("server", static), ("client", pkg_config(prefix, "--libs"))):
        run("cc", "-Wall", "-Werror", "-o", tmp_path / name, examples / f"{name}.c",
            examples / "sockets.c", *pkg_config(prefix, "--cflags"), *libraries)
    assert "[libweft.so.0]" in run("readelf", "-d", tmp_path / "client").stdout

    for link in lab.links:
        link.shape(50)
    file, certificate = lab.file(4_000_000), lab.certificate
    server = lab.server.start(tmp_path / "server", lab.server.ipv4, PORT, certificate.cert,
                              certificate.key, file)
    server.wait_until(lambda: lab.server.listens(PORT), "listening")
    client = lab.client.start(tmp_path / "client", lab.server.ipv4, PORT, certificate.cert,
                              *(link.address() for link in lab.links),
                              env={"LD_LIBRARY_PATH": str(library_folder(prefix))})
    client.finish()
    assert same_bytes(client.output_path, file)
    assert all(link.bytes_received() > 100_000 for link in lab.links)


@pytest.mark.parametrize("library, table", [("libweft.so", "--dynamic"),
                                            ("libweft.a", "--extern-only")])
def test_library_exports_the_header_and_nothing_else(library, table):
    declared = re.findall(r"^\w[\w *]*?\b(weft_\w+)\(",
                          (SOURCE / "include/weft/weft.h").read_text(), re.M)
    listing = run("nm", table, "--defined-only", weft_binary().parent / library).stdout
    exported = re.findall(r"^\w+ [^A] (\w+)", listing, re.M)
    assert sorted(exported) == sorted(declared), "see tools/package/libweft.map"


def test_manual_has_every_option_of_every_command(package, weft):
    def page(name):
        result = run("man", "--warnings", "-M", package / "usr/share/man", name,
                     env={"MANWIDTH": "200"})
        assert not result.stderr
        return result.stdout

    overview = page("weft")
    assert "cid-key-file: FILE" in page("weft-tier")
    for command in re.findall(r"^  (\w+) ", run(weft, "--help").stdout, re.M):
        assert f"weft-{command}(1)" in overview
        options = set(re.findall(r"--[a-z-]+", run(weft, command, "--help").stdout))
        assert options - {"--help"} <= set(re.findall(r"--[a-z-]+", page(f"weft-{command}")))


@pytest.mark.parametrize("line, expected", [
    ("weft st", ["status"]), ("weft status --j", ["--json"]), ("weft cid de", ["decode"]),
    ("weft serve --rx ", ["auto", "xdp", "socket"]), ("weft serve --workers ", []),
    ("weft lb --interface lo", ["lo"]), ("weft lb --config /etc/passw", ["/etc/passwd"]),
    ("weft check /etc/passw", ["/etc/passwd"])])
def test_completion(package, line, expected):
    script = ('. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
              '_weft weft "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}"')
    offered = run("bash", "-c", script, package / "usr/share/bash-completion/completions/weft",
                  *line.split(" ")).stdout.split()
    assert [word for word in offered if word != "/etc/passwd-"] == expected


def files_under(folder):
    return [path for path in folder.rglob("*") if not path.is_dir()]


def test_purge_leaves_only_the_account(install_deb):
    target, dpkg = install_deb()
    assert "weft:" in (target / "etc/passwd").read_text()
    dpkg("--purge", "weft")
    assert not files_under(target / "usr") + files_under(target / "etc/default")


def test_lintian_finds_no_error_and_no_warning(deb):
    result = run("lintian", "--fail-on", "error,warning", deb, check=False, timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr


def test_cross_build_runs_only_what_is_compiled_for_this_machine(make, tmp_path):
    """The plan of a build, with a compiler that only names another processor."""
    compiler, build = tmp_path / "cross-cc", tmp_path / "build"
    compiler.write_text("#!/bin/sh\necho riscv64-linux-gnu\n")
    compiler.chmod(0o755)
    plan = make(SOURCE, "--dry-run", f"CC={compiler}", f"BUILD={build}", "all").stdout
    lines = plan.replace("\\\n", " ").splitlines()

    (generator,) = {line.split()[0] for line in lines if line.startswith(str(build))}
    assert [line.split()[0] for line in lines if f" -o {generator} " in line] == ["cc"]
    assert [line.split()[0] for line in lines if f" -o {build}/weft " in line] == [str(compiler)]
    assert "riscv64-linux-gnu-objcopy " in plan and "IPSec_MB" not in plan


def test_uninstall_removes_what_install_made(make, tmp_path):
    where = (f"BUILD={weft_binary().parent.relative_to(SOURCE)}", f"DESTDIR={tmp_path}/a b")
    make(SOURCE, *where, "install")
    assert (tmp_path / "a b/usr/local/bin/weft").exists()
    unit = (tmp_path / "a b/usr/local/lib/systemd/system/weft-lb@.service").read_text()
    assert "ExecStart=/usr/local/bin/weft lb" in unit
    make(SOURCE, *where, "uninstall")
    assert not files_under(tmp_path)
