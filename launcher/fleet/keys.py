"""Makes a network's keys, and writes the public halves into its topology."""

import contextlib
import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sensor_node.network.curve import KeyPair, load_key
from topology.atomic_write import replace_file
from topology.errors import InputError
from topology.json_text import locate, read_document, rewrite
from topology.loading import parse
from topology.network import Topology

log = logging.getLogger(__name__)

OBSERVER = "observer"


@dataclass
class KeyReport:
    """Whose keys were made, were in the folder already, or are in the topology but kept somewhere else."""

    made: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)
    elsewhere: list[str] = field(default_factory=list)
    file_changed: bool = False


def make_keys(file: str | Path, folder: Path, replace: Collection[str] = ()) -> KeyReport:
    """Give a key to each node that has none, and to the observer. Only those in `replace` are overwritten."""
    path = locate(file)
    try:
        document = read_document(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # A "curve" file with a new node is not valid until that node has its key.
    topology = parse(
        document | {"security": "none"} if document.get("security") == "curve" else document, path
    )
    topology.refuse_if_bundled()
    for name in set(replace) - {OBSERVER}:
        topology.index(name)
    report, new = KeyReport(), dict[str, KeyPair]()
    nodes = []
    for node, entry in zip(topology.nodes, document["nodes"], strict=True):
        name, listed = str(node.id), node.public_key
        held = None if name in replace else _held(folder, name)
        if held and listed not in (None, held):
            raise InputError(
                f"{folder / name}.key is not the key that {path} lists for node {name}. "
                f"Is this the right folder? To make a new key in its place, add --replace {name}."
            )
        if name in replace or not (held or listed):
            new[name] = KeyPair.new()
        else:
            (report.kept if held else report.elsewhere).append(name)
        nodes.append(entry | {"public_key": new[name].public if name in new else held or listed})
    observers = _observers(topology, folder, OBSERVER in replace, new, report)
    wanted = {"security": "curve", "observer_keys": observers, "nodes": nodes}
    changes = {key: value for key, value in wanted.items() if document.get(key) != value}
    parse(document | changes, path)
    commit(folder, new, path, changes)
    report.made, report.file_changed = list(new), bool(changes)
    return report


def _held(folder: Path, name: str) -> str | None:
    """The public half of the key in the folder."""
    path = folder / f"{name}.key"
    return load_key(path).public if path.exists() or path.is_symlink() else None


def _observers(
    topology: Topology, folder: Path, replace: bool, new: dict[str, KeyPair], report: KeyReport
) -> list[str]:
    listed, held = list(topology.observer_keys), _held(folder, OBSERVER)
    first_time = (
        not any(node.public_key for node in topology.nodes) or "observer_keys" not in topology.document
    )
    if replace and not held and listed:
        log.warning(
            "there is no %s.key to tell which key was the old one. Remove it from observer_keys yourself.",
            folder / OBSERVER,
        )
    if replace or (not held and (first_time or not listed)):
        new[OBSERVER] = KeyPair.new()
        return [*(key for key in listed if key != held), new[OBSERVER].public]
    # A key that was taken off the list has been revoked, and must not come back.
    if held and first_time and held not in listed:
        listed.append(held)
    if held in listed or not held:
        (report.kept if held else report.elsewhere).append(OBSERVER)
    return listed


def commit(folder: Path, new: Mapping[str, KeyPair], path: Path, changes: Mapping[str, Any]) -> None:
    """The keys go first, so that the topology never lists one that does not exist."""
    replaced: dict[Path, bytes] = {}
    try:
        try:
            for name, pair in new.items():
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                if (target := folder / f"{name}.key").exists():
                    replaced[target] = target.read_bytes()
                replace_file(target, pair.certificate(), mode=0o600)
        except OSError as error:
            raise InputError(f"Keys cannot be written in {folder}: {error.strerror}.") from None
        if changes:
            rewrite(path, changes)
    except BaseException:
        for target, content in replaced.items():
            with contextlib.suppress(OSError):
                replace_file(target, content, mode=0o600)
        raise
