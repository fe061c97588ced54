"""Installs a site as one service on this machine: what the playbook does on a device, with no Ansible.

The layout is the playbook's. A release is put beside the running one and checked, and one link switches to it.
"""

import grp
import os
import pwd
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from launcher.fleet.bundle import BundleOptions, write_box
from sensor_node.protocol.sentences import printable
from topology.errors import Failure, InputError
from topology.network import Topology

USER = "sensor-node"
_HOME, _STATE = "/opt/sensor-node", "/var/lib/sensor-node"
_UNIT = "/etc/systemd/system/sensor-node.service"
_SCRIPTS = "/usr/local/sbin"
_GROUPS = ("dialout", "gpio", "i2c", "spi")
_READING_WAIT_S = 10


class Box:
    """This machine, or with a `root`, a folder that stands for it: nothing outside that is then touched."""

    def __init__(self, root: Path | None, say: Callable[[str], None]) -> None:
        self._root, self._say = root and root.resolve(), say
        self.current = self._at(_HOME) / "current"

    def install(
        self, topology: Topology, ids: Sequence[str], options: BundleOptions, wheels: Path | None
    ) -> None:
        """`wheels` is the software folder of a bundle, to be used in place of fetching any."""
        if not self._root:
            _refuse_if_unable()
        elif any(sign.isspace() or sign in "%$\\\"'" for sign in str(self._root)):
            raise InputError(f"--root {self._root}: a unit cannot name that path. Choose a plainer one.")
        with tempfile.TemporaryDirectory() as temporary:
            new = Path(temporary)
            software_name, release_name = write_box(topology, ids, new, options, wheels)
            try:
                software = self._software(new / "software", software_name)
                release = self._release(new / "box", release_name, software)
                if self._ctl(release, "--check", "--offline", quiet=True):
                    raise InputError("Nothing was started, and a service that was running still is.")
                self._switch(release)
            except OSError as error:
                raise Failure(f"It cannot be installed: {error}.") from None
        for old in (*release.parent.iterdir(), *software.parent.iterdir()):
            if old not in (release, software):
                shutil.rmtree(old, ignore_errors=True)  # and the keys in it

    def send_test(self) -> bool:
        return not self._ctl(self.current, "--test-outputs")

    def check(self) -> bool:
        """Only what is wrong is shown."""
        return not self._ctl(self.current, "--check", "--wait", str(_READING_WAIT_S), quiet=True)

    def command_line(self, release: Path) -> list[str]:
        """The unit's, as systemd expands it."""
        settings = dict(word.split("=", 1) for word in shlex.split((release / "sensor-node.env").read_text()))
        unit = (release / "sensor-node.service").read_text()
        words = []
        for word in unit.partition("\nExecStart=")[2].partition("\n")[0].split():
            is_variable = word.startswith("$")
            words += settings[word.strip("${}")].split() if is_variable else [word]
        return [word.replace(str(self.current), str(release)) for word in words]

    def _at(self, path: str) -> Path:
        return self._root / path.lstrip("/") if self._root else Path(path)

    def _software(self, made: Path, name: str) -> Path:
        folder = self._at(_HOME) / "software" / name
        if not (folder / "installed").exists():
            shutil.rmtree(folder, ignore_errors=True)
            _make_folder(folder.parent)
            shutil.copytree(made, folder)
            folder.chmod(0o755)
            if self._root:
                (folder / "venv").symlink_to(sys.prefix)
                (folder / "installed").touch()
            else:
                self._say(f"Installing the software in {_HOME}. This may take some minutes.")
                _run("sh", folder / "install.sh")
        if not self._root:
            _add_user()
            for script in ("sensor-node-check", "sensor-node-ctl"):
                _put(folder / script, Path(_SCRIPTS) / script, 0o755)
        return folder

    def _release(self, made: Path, name: str, software: Path) -> Path:
        # The running release is never written over, even by the same settings: its check may yet fail.
        folder = self._at(_HOME) / "releases" / name
        if folder == self.current.resolve():
            folder = folder.with_name(f"{name}-again")
        shutil.rmtree(folder, ignore_errors=True)
        _make_folder(folder.parent)
        _make_folder(self._at("/etc/sensor-node"))
        shutil.copytree(made, folder)
        if self._root:
            unit = folder / "sensor-node.service"
            text = unit.read_text()
            for path in (_HOME, _STATE, "/etc/sensor-node"):
                text = text.replace(path, str(self._at(path)))
            unit.write_text(text)
        else:
            for each in (folder, *folder.rglob("*")):
                shutil.chown(each, USER)
        (folder / "venv").symlink_to(software / "venv")
        return folder

    def _switch(self, release: Path) -> None:
        if self.current.exists() and not self.current.is_symlink():
            raise InputError(
                f"{self.current} was installed by hand. Stop the service, and move that folder away."
            )
        before = self.current.resolve() if self.current.exists() else None
        try:
            self._start(release)
        except Failure:
            log = _run("journalctl", "--unit=sensor-node", "--lines=15", "--output=cat")
            if before:
                self._start(before)
            else:
                _run("systemctl", "disable", "--now", "sensor-node")
            fate = ", so the one before it runs again" if before else ""
            raise Failure(f"The service did not start{fate}. Its log ends:\n{log}") from None

    def _start(self, release: Path) -> None:
        (link := self.current.with_name(".current")).unlink(missing_ok=True)
        link.symlink_to(release)
        link.replace(self.current)
        _put(release / "sensor-node.service", self._at(_UNIT), 0o644)
        if not self._root:
            _run("sync", "-f", release, _UNIT)
            for action in (["daemon-reload"], ["enable", "sensor-node"], ["restart", "sensor-node"]):
                _run("systemctl", *action)

    def _ctl(self, release: Path, *arguments: str, quiet: bool = False) -> int:
        """Run `sensor-node` once as the service would be, and show what it says."""
        command = [f"{_SCRIPTS}/sensor-node-ctl"]
        if self._root:
            command = [word for word in self.command_line(release) if word != "--json"]
        result = subprocess.run(
            [*command, *arguments],
            cwd=release,
            env=os.environ | ({} if release == self.current else {"RELEASE": str(release)}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
        for line in result.stdout.splitlines():
            if not (quiet and line.startswith(("ok ", "skipped "))):
                self._say(printable(line))
        return result.returncode


def install_command(*arguments: str) -> str:
    """With the program's whole path, since sudo does not search a virtual environment."""
    program = Path(sys.executable).with_name("sensor-launcher")
    return shlex.join(["sudo", str(program) if program.exists() else program.name, "install", *arguments])


def _refuse_if_unable() -> None:
    if not Path("/run/systemd/system").is_dir():
        raise InputError(
            "This machine does not run systemd. Run `install` on the box that is to watch the sensors, "
            "or add --root DIR to get the files and the command to start."
        )
    if os.geteuid():
        raise InputError(f"Installing a service takes root. Run: {install_command(*sys.argv[2:])}")


def _add_user() -> None:
    if USER not in (each.pw_name for each in pwd.getpwall()):
        _run("useradd", "--system", "--home-dir", _STATE, "--shell", "/usr/sbin/nologin", USER)
    if groups := [each.gr_name for each in grp.getgrall() if each.gr_name in _GROUPS]:
        _run("usermod", "--append", "--groups", ",".join(groups), USER)


def _make_folder(folder: Path) -> None:
    """Whatever root's umask is, the service's user must get through."""
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir()
        folder.chmod(0o755)


def _put(source: Path, target: Path, mode: int) -> None:
    _make_folder(target.parent)
    shutil.copyfile(source, target)
    target.chmod(mode)


def _run(*command: str | Path) -> str:
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
    if result.returncode:
        said = "\n".join(result.stderr.strip().splitlines()[-8:])
        raise Failure(f"`{shlex.join(map(str, command))}` failed:\n{said}")
    return result.stdout
