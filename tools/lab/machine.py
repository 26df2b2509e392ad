"""A host of the lab with a real systemd and files of its own, for packages and their units."""
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

from lab.daemon import Json
from lab.host import Host
from lab.process import PATIENCE_S, Process, Word, run

# A guest without KVM takes long over a package.
COMMAND_TIMEOUT_S = 10 * PATIENCE_S


class Machine:
    """Nothing that is installed or changed in it reaches the real host. Close it before its lab."""

    def __init__(self, host: Host):
        self.host = host
        (folder := host.directory / f"{host.name}-machine").mkdir()
        self._boot = Process([Path(__file__).with_name("boot"), host.namespace, folder], folder)
        self._pid = int(self._boot.wait_until(self._boot.output, "its root", COMMAND_TIMEOUT_S))
        self._boot.wait_until(self.path("/run/systemd/private").exists, "systemd",
                              COMMAND_TIMEOUT_S)
        self.run("systemctl", "start", "multi-user.target")

    def close(self) -> None:
        if self._boot.running:
            os.kill(self._pid, signal.SIGKILL)
        self._boot.wait()

    def path(self, inside: str) -> Path:
        return Path(f"/proc/{self._pid}/root{inside}")

    def put(self, file: Path, inside: str) -> None:
        self.path(inside).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, self.path(inside))

    def write(self, inside: str, text: str) -> None:
        self.path(inside).parent.mkdir(parents=True, exist_ok=True)
        self.path(inside).write_text(text)

    def run(self, *argv: Word, check: bool = True) -> subprocess.CompletedProcess[str]:
        return run("nsenter", "--all", "--target", self._pid, "env", "-i", "HOME=/root",
                   "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin", *argv, check=check,
                   timeout=COMMAND_TIMEOUT_S)

    def shell(self, script: str) -> str:
        """Runs in /tmp, and stops at the first command that fails."""
        return self.run("env", "-C", "/tmp", "bash", "-exo", "pipefail", "-c", script).stdout

    def install(self, deb: Path) -> None:
        self.put(deb, "/tmp/weft.deb")
        self.run("dpkg", "--install", "/tmp/weft.deb")

    def status(self, *arguments: Word) -> Json:
        return dict(json.loads(self.run("weft", "status", "--json", *arguments).stdout))

    def unit(self, name: str) -> dict[str, str]:
        """Its properties."""
        lines = self.run("systemctl", "show", name).stdout.splitlines()
        return dict(line.split("=", 1) for line in lines)

    def journal(self, *arguments: Word) -> str:
        self.run("journalctl", "--sync", check=False)
        return self.run("journalctl", "--output=cat", *arguments, check=False).stdout
