"""Writes a new topology that runs as it is."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from launcher.calibration.calibrating import QUICK, Calibrated, calibrate_within
from launcher.design.assign_columns import assign, find_recordings, try_sources
from launcher.design.positions import read_positions
from topology.atomic_write import replace_file
from topology.errors import InputError
from topology.graph.shapes import nearest, regular
from topology.json_text import render
from topology.loading import parse
from topology.network import Topology
from topology.spec.top_level import VERSION

_FIRST_PORT = 5601
_PORTS = 25_000
"""Ports above 32767 are handed out to clients, and one of those could be in the way."""
_CHANGE_AT = 20


def create(
    shape: str,
    size: str,
    out: Path,
    settings: Mapping[str, Any],
    neighbors: int,
    host: str | None,
    arl: float,
    data: Path | None = None,
) -> tuple[Topology, Calibrated]:
    """`settings` are top-level keys of the file, in place of the defaults. `data` is where recordings are."""
    if not out.parent.is_dir() or out.is_dir():
        raise InputError(f"--out {out} should name a file in a folder that exists.")
    if shape == "nearest":
        table, in_degrees = read_positions(Path(size))
        positions, edges = nearest(table, neighbors, in_degrees)
    else:
        positions, edges = regular(shape, size)
    document = {
        "version": VERSION,
        "mode": "live",
        **({} if settings.get("mode") == "replay" else {"period": 1}),
        "source": {"type": "synthetic", "change_at": _CHANGE_AT},
        "model": {"type": "gaussian-mean", "mean": 0, "sd": 1, "shift": 1},
        "detector": {},
        **settings,
        "weights": "metropolis",
        "nodes": [
            {"id": node, "address": address_for(number, str(node), host), "position": list(position)}
            for number, (node, position) in enumerate(positions.items())
        ],
        "edges": [list(edge) for edge in edges],
    }
    if document["source"]["type"] == "synthetic" and document["model"]["type"] == "auto":
        document["source"] = {"type": "synthetic", "change_at": _CHANGE_AT + 600}  # after the warm-up
    _look_at_data(document, out, [data] if data else [out.parent, Path()])
    found = calibrate_within(QUICK, parse(document, out), arl, None, None, 0)
    document["detector"] = found.detector
    try:
        replace_file(out, render(document).encode())
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}.") from None
    return parse(document, out), found


def _look_at_data(document: dict[str, Any], out: Path, places: Sequence[Path]) -> None:
    parse(document, out)
    ids = [str(node["id"]) for node in document["nodes"]]
    if folder := find_recordings(document["source"], ids, places):
        document["source"], own = assign(document["source"], ids, folder)
        for node, source in zip(document["nodes"], own, strict=False):
            node["source"] = source
        try_sources(parse(document, out), folder)


def address_for(number: int, node_id: str, host: str | None) -> str:
    if host and "{id}" in host:
        return f"tcp://{host.replace('{id}', node_id)}:{_FIRST_PORT}"
    return f"tcp://{host or f'127.0.0.{1 + number // _PORTS}'}:{_FIRST_PORT + number % _PORTS}"
