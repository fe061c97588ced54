"""From a table, a folder or a program's data to a topology that has its nodes and sources, and no more."""

import os
import re
import unicodedata
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from launcher.data.recording import Recording
from launcher.data.survey import survey
from launcher.data.tables import Series, table_of
from launcher.design.new_topology import address_for
from sensor_node.formats.values.units import Channel, name_and_unit
from topology.errors import InputError, listing
from topology.loading import parse
from topology.network import Topology
from topology.spec.sources import FileSource
from topology.spec.top_level import MAX_LABEL, MIN_PERIOD_S, RESERVED_IDS, VERSION

_SAMPLED_ROWS = 2000
_ROUND_PERIODS_S = (
    1,
    2,
    3,
    5,
    10,
    15,
    20,
    30,
    60,
    120,
    180,
    300,
    600,
    900,
    1200,
    1800,
    3600,
    7200,
    10800,
    21600,
    86400,
)


@dataclass(frozen=True)
class Layout:
    """What the user has said about a table. The rest is found."""

    time: Sequence[str | int] = ()
    columns: Sequence[str | int] = ()
    node_column: str | int | None = None


@dataclass(frozen=True)
class Draft:
    topology: Topology
    data: Any = None
    """What stands in for its sources."""
    left_out: list[tuple[str, str]] = field(default_factory=list)


def draft_of(data: Any, layout: Layout) -> Draft:
    if not isinstance(data, str | os.PathLike):
        return _of_table(data, layout)
    path = Path(data)
    found = survey(path, layout.time, layout.columns, layout.node_column)
    folder = path if path.is_dir() else path.parent
    sources = [each.source | {"path": os.path.relpath(each.source["path"], folder)} for each in found.sensors]
    nodes = _nodes([each.name for each in found.sensors])
    shared = {
        key: value for key, value in sources[0].items() if all(each.get(key) == value for each in sources)
    }
    for node, source in zip(nodes, sources, strict=True):
        if own := {key: value for key, value in source.items() if key not in shared}:
            node["source"] = own
    if all(node.get("source") == {"column": node["id"]} for node in nodes):
        shared["column"], nodes = "{id}", [{k: v for k, v in node.items() if k != "source"} for node in nodes]
    document = {"version": VERSION, "mode": "replay", "source": shared, "nodes": nodes}
    return Draft(parse(document, folder / "topology.json"), None, found.left_out)


def draft_for(topology: Topology, data: Any, layout: Layout) -> Draft:
    """A network whose sources are live reads its history from a table or a folder, in which its ids are found."""
    on_disk = isinstance(data, str | os.PathLike)
    if not on_disk or all(
        isinstance(node.source, FileSource) and not node.source.follow for node in topology.nodes
    ):
        return Draft(topology, data)
    found = draft_of(data, layout).topology
    sources = {name: node.source for node in found.nodes for name in (str(node.id), node.label)}
    if without := [node.id for node in topology.nodes if str(node.id) not in sources]:
        if all(isinstance(node.source, FileSource) for node in topology.nodes):
            return Draft(topology, data)
        raise InputError(
            f"{data} has no readings for node {listing(without)}. It has {listing(filter(None, sources))}."
        )
    nodes = tuple(replace(node, source=sources[str(node.id)]) for node in topology.nodes)
    return Draft(replace(topology, nodes=nodes), found.path.parent)


def _of_table(data: Any, layout: Layout) -> Draft:
    table = table_of(data, layout.time, layout.node_column)
    left_out, kept = list(table.left_out), {}
    for name, series in table.series.items():
        if layout.columns:
            why = None if name in map(str, layout.columns) else "it was not asked for"
        else:
            why = _why_no_sensor(name, series) if table.named else None
        if why:
            left_out.append((name, why))
        else:
            kept[name] = series
    if not kept:
        raise InputError(
            "The data has no sensor's readings."
            + f" Left out: {listing(n for n, _ in left_out)}." * bool(left_out)
        )
    names = [name_and_unit(name) for name in kept]
    nodes = _nodes([name for name, _ in names] if len(dict(names)) == len(names) else list(kept))
    for node, (_, unit), series in zip(nodes, names, kept.values(), strict=True):
        if not table.named:
            node["id"] = int(node["id"])
        if channels := [name_and_unit(each) for each in series.channels] or [Channel("", unit)] * bool(unit):
            node["channels"] = [
                {k: v[:MAX_LABEL] for k, v in zip(("name", "unit"), each, strict=True) if v}
                for each in channels
            ]
    topology = parse({"version": VERSION, "mode": "replay", "nodes": nodes})
    return Draft(
        topology, {str(node["id"]): each for node, each in zip(nodes, kept.values(), strict=True)}, left_out
    )


def _why_no_sensor(name: str, series: Series) -> str | None:
    values = series.values[np.isfinite(series.values).all(axis=1)]
    if len(values) < 2:
        return "it has no readings"
    steps = np.diff(values[:, 0])
    if values.shape[1] == 1 and steps.min() > 0 and (np.ptp(steps) <= 1e-6 * steps[0] or values[0, 0] > 1e9):
        return "it counts rows or time"
    return None


def _nodes(names: Sequence[str]) -> list[dict[str, Any]]:
    """A name that cannot be an id is kept as the label."""
    nodes, taken = [], set(RESERVED_IDS)
    for number, name in enumerate(names):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9._-]+", "-", plain).strip("._-")[:56] or "sensor"
        node = next(
            each for n in count(1) if (each := stem if n == 1 else f"{stem}-{n}").lower() not in taken
        )
        taken.add(node.lower())
        label = {"label": name[:MAX_LABEL]} if node != name and name else {}
        nodes.append({"id": node, **label, "address": address_for(number, node, None)})
    return nodes


def period_of(recording: Recording) -> float | None:
    """The usual time between a sensor's readings, for the slower half of them. None if the data has no times."""
    gaps = []
    with ExitStack() as stack:
        for readings in [stack.enter_context(closing(each)) for each in recording.open() if each]:
            usable = (time for time, values in readings if time is not None and values)
            steps = np.diff(np.unique(list(islice(usable, _SAMPLED_ROWS))))
            gaps += [float(np.median(steps))] if len(steps) else []
    if not gaps:
        return None
    gap = sorted(gaps)[len(gaps) // 2]
    near = [period for period in _ROUND_PERIODS_S if 0.9 * period < gap < 1.05 * period]
    return near[0] if near else max(float(f"{gap:.3g}"), MIN_PERIOD_S)
