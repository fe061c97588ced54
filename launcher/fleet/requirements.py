"""What one node's settings need on its device: files from beside the topology, extras, and variables."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from sensor_node.runtime.plan import Plan
from sensor_node.sources.recorded.files import files_named
from topology.errors import InputError
from topology.spec.models import MODEL_SPECS
from topology.spec.outputs import OutputSpec, script_in
from topology.spec.sources import FileSource, SourceSpec

_PUBLIC_FILES = ("ca_file", "cert_file")
_EXTRAS = ("mqtt", "serial")
_ZEROMQ_SECRET = re.compile(rb'^\s*secret-key\s*=\s*"\S{40}"', re.M)


@dataclass
class Requirements:
    files: dict[str, tuple[bytes, int]] = field(default_factory=dict)
    """Content and permissions, by relative path."""
    extras: set[str] = field(default_factory=set)
    variables: set[str] = field(default_factory=set)
    modules: set[str] = field(default_factory=set)
    """Models' modules that are not beside the topology, so must be installed."""


def requirements_of(plan: Plan, included: Sequence[str]) -> Requirements:
    """A relative path is taken along, and an absolute one is expected on the device."""
    needs, folder = Requirements(), plan.topology_folder
    wanted = [(name, False) for name in included]
    specs: list[SourceSpec | OutputSpec] = [plan.source, *plan.outputs]
    for spec in specs:
        needs.extras |= {spec.type} & set(_EXTRAS)
        needs.extras |= {"excel"} if getattr(spec, "path", "").lower().endswith((".xlsx", ".xlsm")) else set()
        needs.variables |= {value for key, value in spec if key.endswith("_env") and value}
        wanted += _named_files(spec, folder)
    if (model := plan.node.model.type) not in MODEL_SPECS:
        top = model.partition(":")[0].partition(".")[0]
        beside = [name for name in (f"{top}.py", top) if top and (folder / name).exists()]
        wanted += [(name, False) for name in beside]
        needs.modules |= set() if beside else {top}
    for name, secret in sorted(wanted, key=lambda pair: pair[1]):
        needs.files.update(_read(folder, name, secret))
    return needs


def _named_files(spec: SourceSpec | OutputSpec, folder: Path) -> Iterator[tuple[str, bool]]:
    """Each relative path in a source or an output, and whether it holds a secret."""
    for key, value in spec:
        if key == "run":
            for place, word in enumerate(value):
                is_file = "/" in word if place == 0 else os.path.isfile(folder / word)
                if (is_file or word == script_in(value)) and not os.path.isabs(word):
                    yield word, False
        elif not isinstance(value, str) or os.path.isabs(value):
            continue
        elif key.endswith("_file"):
            yield value, key not in _PUBLIC_FILES
        elif key == "path" and isinstance(spec, FileSource) and not spec.follow:
            for path in files_named(folder, value) or [folder / value]:
                yield str(path.relative_to(folder)), False
        elif key in ("path", "port"):
            raise InputError(f'its source is at "{value}". On a device that needs an absolute path.')


def _read(folder: Path, name: str, secret: bool) -> Iterator[tuple[str, tuple[bytes, int]]]:
    if os.path.isabs(name) or ".." in PurePosixPath(name).parts or not PurePosixPath(name).parts:
        raise InputError(f'"{name}" should be something inside the topology\'s folder, to be taken along.')
    start = folder / name
    for path in sorted(start.rglob("*")) if os.path.isdir(start) else [start]:
        if "__pycache__" in path.parts or os.path.isdir(path):
            continue
        try:
            content, mode = path.read_bytes(), path.stat().st_mode
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} cannot be taken along: {getattr(error, 'strerror', error)}. "
                "For a file that is on the device, give an absolute path."
            ) from None
        if _ZEROMQ_SECRET.search(content):
            raise InputError(f"{path} holds a secret key, and a bundle gets no key but its node's own.")
        mode = 0o600 if secret else 0o755 if mode & 0o100 else 0o644
        yield path.relative_to(folder).as_posix(), (content, mode)
