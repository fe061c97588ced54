"""A network's recorded readings, from its own sources, a file or a Python program, ready to be gone through."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from launcher.data.labels import Label, Moment, Sensor, labels_of, seconds_at
from launcher.data.tables import Series, Table, table_of
from sensor_node.formats.values.units import name_and_unit
from sensor_node.runtime.core_settings import names_for
from sensor_node.runtime.plan import data_folder, found_in
from sensor_node.sources.opening import Readings, channels_of, refuse_endless, replay_together
from sensor_node.sources.recorded.rounds import RowRounds, TimedRounds, rounds_of
from sensor_node.sources.recorded.window import Window, zone_of
from sensor_node.storage.history import FILES as HISTORY_FILES
from topology.errors import InputError, listing
from topology.network import Node, Topology
from topology.spec.sources import FileSource, SyntheticSource, TextSource, zone_named
from topology.spec.top_level import MAX_LABEL

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recording:
    topology: Topology
    """With each node's source as it is to be read."""
    folder: Path
    zone: tzinfo
    window: Window
    series: Sequence[Series] | None = None
    """In place of the sources."""
    labels: Sequence[Label] = ()

    def channels(self, index: int) -> int | None:
        return self.series[index].values.shape[1] if self.series else self.topology.nodes[index].channels

    def rounds(self, index: int, readings: Readings, period_s: float | None) -> RowRounds:
        source = self.topology.nodes[index].source
        if source and not self.series:
            return rounds_of(readings, source, period_s)
        timed = self.series and self.series[index].times is not None
        return TimedRounds(readings, period_s, source) if timed and period_s else RowRounds(readings)

    def names(self, index: int) -> Sequence[tuple[str, str]]:
        """Each channel's name and unit, as the data has them."""
        source = self.topology.nodes[index].source
        if self.series:
            return [name_and_unit(name) for name in self.series[index].channels]
        return channels_of(source, self.folder) if source else ()

    def with_labels(self, given: Any) -> "Recording":
        """The labels' times are read in the recording's zone, and their `nodes` found among its sensors."""
        return self if given is None else replace(self, labels=labels_of(given, self.zone, self._sensors()))

    def _sensors(self) -> dict[str, list[Sensor]]:
        """What a name stands for. An id goes before a column's name, and exact case before any other."""
        named: dict[str, list[Sensor]] = {}
        for index, node in enumerate(self.topology.nodes):
            columns = getattr(node.source, "column", None) or ()
            channels = [name for name, _ in names_for(node, self.names(index)).channels]
            for channel, name in (*enumerate(columns), *enumerate(channels)):
                for each in (name, f"{node.id}.{name}") if isinstance(name, str) else ():
                    named.setdefault(each, []).append(Sensor(str(node.id), channel))
        named |= {node.label: [Sensor(str(node.id))] for node in self.topology.nodes if node.label}
        named |= {str(node.id): [Sensor(str(node.id))] for node in self.topology.nodes}
        return {name.casefold(): sensors for name, sensors in named.items()} | named

    def open(self) -> list[Readings | None]:
        """Each node's readings, to be taken side by side. None for a synthetic source."""
        if self.series:
            rows = (each.readings() for each in self.series)
            return [self.window.cut(each) if self.window else each for each in rows]
        sources = [node.source for node in self.topology.nodes]
        read = iter(
            replay_together([s for s in sources if isinstance(s, TextSource)], self.folder, None, self.window)
        )
        return [next(read) if isinstance(source, TextSource) else None for source in sources]


def recording_of(
    topology: Topology, data: Any = None, start: Moment = None, until: Moment = None, labels: Any = None
) -> Recording:
    """`data` is a folder or a file, what `table_of` takes, or None for the topology's own sources."""
    if data is None or isinstance(data, str | os.PathLike):
        topology, folder = _on_disk(topology, None if data is None else Path(data))
        zone = zone_for(topology, folder)
        return Recording(topology, folder, zone, window_of(start, until, zone)).with_labels(labels)
    sources = [node.source for node in topology.nodes if isinstance(node.source, TextSource)]
    series = _for_nodes(topology, table_of(data, [name for source in sources for name in source.time or ()]))
    stated = next((zone_named(source.timezone) for source in sources if source.timezone), None)
    zone = stated or series[0].zone or UTC
    window = window_of(start, until, zone)
    if window and any(each.times is None for each in series):
        raise InputError("A stretch of time can be chosen only from data with times. Slice the rows instead.")
    return Recording(topology, Path(), zone, window, [_in_zone(each, stated) for each in series]).with_labels(
        labels
    )


def zone_for(topology: Topology, folder: Path) -> tzinfo:
    return next((zone_of(node.source, folder) for node in topology.nodes if node.source), UTC)


def window_of(start: Moment, until: Moment, zone: tzinfo) -> Window:
    window = Window(*(None if each is None else seconds_at(each, zone) for each in (start, until)))
    if window.start is not None and window.end is not None and window.end <= window.start:
        raise InputError(f"From {start} until {until} is no time at all: the end must come after the start.")
    return window


def _on_disk(topology: Topology, data: Path | None) -> tuple[Topology, Path]:
    one_file = data is not None and data.is_file()
    if data is not None and not one_file and not data.is_dir():
        raise InputError(f"{data}: there is no such file or folder.")
    nodes = []
    for node in found_in(topology, None if one_file else data).nodes:
        source = node.source
        if data and one_file:
            kept = (
                source.model_dump(include=set(TextSource.model_fields))
                if isinstance(source, FileSource)
                else {}
            )
            source = FileSource.model_validate(
                {"column": str(node.id), **kept, "type": "file", "path": data.name}
            )
        elif data and (history := next((data / str(node.id)).glob(HISTORY_FILES), None)):
            # A node's own history: its live source's scale and kind were applied before it was written.
            with history.open("rb") as file:
                width = node.channels or file.readline().count(b",")
            columns = list(range(2, 2 + max(width, 1)))
            source = FileSource.model_validate(
                {"path": f"{node.id}/*.csv", "time": "time", "column": columns}
            )
        elif isinstance(source, FileSource):
            source = source.model_copy(update={"follow": False})
        elif source is None:
            raise InputError(
                f'{topology.name}: node {node.id} has no "source", and no data was given for it.'
            )
        refuse_endless(source)
        nodes.append(replace(node, source=source))
    if one_file and len(nodes) > 1 and len({repr(node.source) for node in nodes}) < len(nodes):
        raise InputError(
            f"{topology.name} has a file for each node, so give their folder in place of {data}."
        )
    if data and all(isinstance(node.source, SyntheticSource) for node in nodes):
        log.warning(
            "%s is not used: the source of %s is synthetic, so its readings are made up.", data, topology.name
        )
    return replace(topology, nodes=tuple(nodes)), data.parent if data and one_file else data_folder(
        topology, data
    )


def _for_nodes(topology: Topology, table: Table) -> list[Series]:
    nodes, columns = topology.nodes, table.series
    if table.named:
        found = [_named(node, table) for node in nodes]
    elif len(columns) == len(nodes):
        found = list(columns.values())
    elif len(nodes) == 1 and len(columns) == (nodes[0].channels or nodes[0].model.width()):
        found = [_joined(list(columns.values()), ())]
    else:
        raise InputError(
            f"The data has {len(columns):,} columns, but {topology.name} has {len(nodes):,} nodes. "
            "It should have a row for each round, and a column for each node."
        )
    for node, series in zip(nodes, found, strict=True):
        if not np.isfinite(series.values).all(axis=1).any():
            raise InputError(f"The data has no usable reading for node {node.id}.")
    return found


def _named(node: Node, table: Table) -> Series:
    columns = table.series
    wanted = [str(name) for name in getattr(node.source, "column", None) or ()]
    for name in (str(node.id), node.label):
        if name in columns:
            return columns[name]
    if wanted and not getattr(node.source, "where", None) and all(name in columns for name in wanted):
        return _joined([columns[name] for name in wanted], tuple(wanted))
    for name, series in columns.items():
        if name_and_unit(name).name in (str(node.id), node.label) or name[:MAX_LABEL] == node.label:
            return replace(series, channels=series.channels or (name,))
    why = dict(table.left_out).get(str(node.id))
    raise InputError(
        f"The data has no readings for node {node.id}"
        + (f": {why}." if why else f". It has {listing(columns) or 'none'}.")
    )


def _joined(channels: list[Series], names: tuple[str, ...]) -> Series:
    return replace(channels[0], values=np.hstack([each.values for each in channels]), channels=names)


def _in_zone(series: Series, zone: tzinfo | None) -> Series:
    if zone is None or series.times is None or not series.naive:
        return series
    walls = series.times.tolist()
    times = [t if t != t else datetime.fromtimestamp(t, UTC).replace(tzinfo=zone).timestamp() for t in walls]
    return replace(series, times=np.array(times))
