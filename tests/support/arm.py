"""Debian's Python for an ARM processor, run by QEMU's user-mode emulator from unpacked packages.

Nothing is installed on this machine. The packages come from its own apt sources, and are kept in a cache.
"""

import os
import shutil
import subprocess
import sys
import tomllib
import zlib
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sensor-node-arm"
MACHINES = {"aarch64": ("arm64", "qemu-aarch64-static"), "armv7l": ("armhf", "qemu-arm-static")}
_FROM_DEBIAN = {"armv7l": {"pyzmq": "python3-zmq", "msgpack": "python3-msgpack", "regex": "python3-regex"}}
"""These have no wheel for that processor. Raspberry Pi OS builds its own."""
_NOT_FOR_A_NODE = ("networkx", "numpy", "rich")


def arm_python(machine):
    """The command that starts it, with this checkout on its path. Skips the test if it cannot be had."""
    architecture, emulator = MACHINES[machine]
    if not shutil.which(emulator) or not shutil.which("apt-get"):
        pytest.skip(f"ARM WAS NOT TESTED: there is no {emulator}. On Debian, install qemu-user-static.")
    recipe = Path(__file__).read_bytes() + repr(_dependencies()).encode()
    folder = CACHE / f"{machine}-{zlib.crc32(recipe):08x}"
    root = folder / "root"
    if not (folder / "ready").exists():
        shutil.rmtree(folder, ignore_errors=True)
        _unpack(architecture, ["python3", "libstdc++6", *_FROM_DEBIAN.get(machine, {}).values()], folder)
        _wheels(machine, _python_in(root).name.removeprefix("python"), folder / "wheels")
        (folder / "ready").touch()
    path = os.pathsep.join(map(str, (CHECKOUT, folder / "wheels", root / "usr/lib/python3/dist-packages")))
    settings = [f"PYTHONHOME={root}/usr", f"PYTHONPATH={path}", f"PYTHONPYCACHEPREFIX={folder}/bytecode"]
    return ["env", *settings, emulator, "-L", root, _python_in(root), "-s"]


def _python_in(root):
    return min(root.glob("usr/bin/python3.[0-9][0-9]"))


def _unpack(architecture, packages, folder):
    state, root = folder / "apt", folder / "root"
    for name in ("lists/partial", "archives/partial"):
        (state / name).mkdir(parents=True)
    (state / "status").touch()
    options = {
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
        "Dir::Cache::archives": state / "archives",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in options.items())]
    subprocess.run([*apt, "update"], capture_output=True)  # a source may lack the architecture, and others do
    _fetch([*apt, "install", "--download-only", "--no-install-recommends", "--yes", *packages])
    for package in (state / "archives").glob("*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, root], check=True)
    shutil.rmtree(state)
    if not (root / "lib").exists():
        (root / "lib").symlink_to("usr/lib")


def _dependencies():
    return tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]


def _wheels(machine, python, target):
    left_out = (*_NOT_FOR_A_NODE, *_FROM_DEBIAN.get(machine, ()))
    _fetch(
        [
            *(sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:"),
            *(f"--target={target}", f"--python-version={python}"),
            *(f"--platform={tag}_{machine}" for tag in ("manylinux2014", "manylinux_2_28")),
            *(each for each in _dependencies() if not each.startswith(left_out)),
        ]
    )


def _fetch(command):
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        pytest.skip(f"ARM WAS NOT TESTED: its packages cannot be fetched: {result.stderr.strip()[-300:]}")
