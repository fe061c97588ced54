"""From a table, a folder or a program's data to a topology that has its nodes and sources, and no more."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from launcher.data.columns import Layout
from launcher.data.recording import Recording
from launcher.data.survey import ids_for, no_sensors, survey
from launcher.data.tables import table_of, why_no_sensor
from launcher.design.new_topology import address_for
from sensor_node.formats.values.units import Channel, name_and_unit
from topology.loading import parse
from topology.network import Topology
from topology.spec.top_level import MAX_LABEL, MIN_PERIOD_S, VERSION

_SAMPLED_ROWS = 2000
_ROUND_PERIODS_S = (
    *(1, 2, 3, 5, 10, 15, 20, 30),
    *(60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 24)),
)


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


def _of_table(data: Any, layout: Layout) -> Draft:
    table = table_of(data, layout)
    left_out, kept = list(table.left_out), {}
    for name, series in table.series.items():
        if layout.columns:
            why = None if name in map(str, layout.columns) else "it was not asked for"
        else:
            why = why_no_sensor(name, series) if table.named else None
        if why:
            left_out.append((name, why))
        else:
            kept[name] = series
    if not kept:
        raise no_sensors("The data", left_out)
    names = [name_and_unit(name) for name in kept]
    nodes = _nodes([name for name, _ in names] if len(dict(names)) == len(names) else list(kept))
    for node, (_, unit), series in zip(nodes, names, kept.values(), strict=True):
        if not table.named:
            node["id"] = int(node["id"])
        if series.channels or unit:
            channels = [name_and_unit(each) for each in series.channels] or [Channel("", unit)]
            node["channels"] = [
                {k: v[:MAX_LABEL] for k, v in zip(("name", "unit"), each, strict=True) if v}
                for each in channels
            ]
    topology = parse({"version": VERSION, "mode": "replay", "nodes": nodes})
    return Draft(
        topology, {str(node["id"]): each for node, each in zip(nodes, kept.values(), strict=True)}, left_out
    )


def _nodes(names: Sequence[str]) -> list[dict[str, Any]]:
    """A name that cannot be an id is kept as the label."""
    nodes = []
    for number, (name, node) in enumerate(zip(names, ids_for(names), strict=True)):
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
