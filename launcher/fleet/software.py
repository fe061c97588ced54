"""The software that a device installs: this project's own wheel, and for offline sites every other."""

import base64
import hashlib
import io
import re
import subprocess
import sys
import zipfile
from collections.abc import Collection, Iterator, Sequence
from importlib import metadata
from pathlib import Path

from topology.errors import Failure, InputError

_INSTALLED = Path(__file__).resolve().parents[2]
_PACKAGES = ("topology", "sensor_node", "launcher")
_GLIBC_MINORS = range(17, 37)
"""Up to Raspberry Pi OS Bookworm's 2.36."""
_REQUIREMENT = re.compile(r"[A-Za-z0-9][A-Za-z0-9._\[\],<>=!~*+ -]*")


def deploy_folder() -> Path:
    """The unit, the playbook and the rest: inside the package once installed, and beside it in a checkout."""
    inside = _INSTALLED / "launcher" / "deploy"
    return inside if inside.is_dir() else _INSTALLED / "deploy"


def write_software(
    folder: Path, extras: Collection[str], also: Sequence[str], machine: str | None, python: str
) -> None:
    """Fill a new folder. With a `machine`, such as aarch64, it gets every wheel for that and for `python`."""
    for requirement in also:
        if not _REQUIREMENT.fullmatch(requirement) or " -" in requirement:
            raise InputError(f'--require {requirement!r} should name a package, such as "scipy>=1.11".')
    if not re.fullmatch(r"3\.(1[1-9]|[2-9]\d)", python):
        raise InputError(f"--python {python} should be the devices' version, 3.11 or later, such as 3.13.")
    folder.mkdir()
    name, content = own_wheel()
    (folder / name).write_bytes(content)
    wanted = f"./{name}[{','.join(sorted(extras))}]".removesuffix("[]")
    (folder / "requirements.txt").write_text("".join(f"{line}\n" for line in (wanted, *also)))
    for script in ("install.sh", "sensor-node-check", "sensor-node-ctl"):
        (folder / script).write_bytes((deploy_folder() / script).read_bytes())
    if machine:
        _download(folder, machine, python)


def own_wheel() -> tuple[str, bytes]:
    """A wheel's name and content, made from the files that are running, since no registry has one.

    The same files give the same bytes, so that a device is not upgraded to what it already has.
    """
    installed = metadata.distribution("sensor-node")
    stem = f"sensor_node-{installed.version}"
    files = dict(sorted(_package_files()))
    for name in ("METADATA", "entry_points.txt"):
        files[f"{stem}.dist-info/{name}"] = (installed.read_text(name) or "").encode()
    files[f"{stem}.dist-info/WHEEL"] = (
        b"Wheel-Version: 1.0\nGenerator: sensor-launcher\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    )
    record = [f"{name},sha256={_hash(content)},{len(content)}\n" for name, content in files.items()]
    files[f"{stem}.dist-info/RECORD"] = "".join([*record, f"{stem}.dist-info/RECORD,,\n"]).encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as wheel:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return f"{stem}-py3-none-any.whl", buffer.getvalue()


def _package_files() -> Iterator[tuple[str, bytes]]:
    roots = {name: _INSTALLED / name for name in _PACKAGES} | {"launcher/deploy": deploy_folder()}
    for prefix, root in roots.items():
        for path in root.rglob("*"):
            inner = path.relative_to(root)
            if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in inner.parts):
                yield f"{prefix}/{inner.as_posix()}", path.read_bytes()


def _hash(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()


def _download(folder: Path, machine: str, python: str) -> None:
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in _GLIBC_MINORS)]
    command = [
        *(sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check", "--dest=."),
        *("--only-binary=:all:", "--implementation=cp", f"--python-version={python}"),
        *(f"--platform={tag}_{machine}" for tag in tags),
        *("--requirement=requirements.txt", "pip"),
    ]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if result.returncode:
        said = " ".join(result.stderr.strip().splitlines()[-2:])
        raise Failure(f"The wheels for {machine} and Python {python} could not be fetched. pip says: {said}")
