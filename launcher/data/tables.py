"""Readings that a Python program holds: an array, a mapping or a DataFrame. pandas is never imported."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from launcher.data.columns import FIRST_ROWS, Column, Layout, Sample
from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.values.times import Times
from sensor_node.protocol.readings import Reading
from sensor_node.sources.opening import Readings
from topology.errors import InputError
from topology.spec.sources import FileSource, TextSource, zone_named

Array = NDArray[np.float64]

_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Series:
    """One sensor's readings."""

    values: Array
    """Shaped (rows, channels)."""
    times: Array | None = None
    """Unix seconds."""
    zone: tzinfo | None = None
    channels: tuple[str, ...] = ()

    def scaled(self, options: ParseOptions) -> "Series":
        """With a source's `scale` and `offset` applied, and NaN for what is outside its `valid` range."""
        scale, offset = np.transpose(options.scaling)
        values = self.values * scale + offset
        if valid := options.spec.valid:
            values[(values < valid[0]) | (values > valid[1])] = np.nan
        return replace(self, values=values)

    def readings(self) -> Readings:
        order = np.arange(len(self.values)) if self.times is None else np.argsort(self.times, kind="stable")
        for start in range(0, len(order), _ROWS_AT_ONCE):
            rows = order[start : start + _ROWS_AT_ONCE]
            values = self.values[rows]
            times = [math.nan] * len(rows) if self.times is None else self.times[rows].tolist()
            for time, row, usable in zip(
                times, values.tolist(), map(all, np.isfinite(values).tolist()), strict=True
            ):
                yield Reading(time if time == time else None, tuple(row) if usable else None)


@dataclass(frozen=True)
class Table:
    series: dict[str, Series]
    named: bool
    """False if the columns have only places, so that they go with the nodes in order."""
    left_out: tuple[tuple[str, str], ...] = ()


def table_of(data: Any, layout: Layout, source: TextSource | None = None) -> Table:
    """Times are read by the `source`'s settings, as they would be from its file."""
    clock = _Clock(
        source or FileSource.model_validate({"path": "data"}),
        (*layout.time, *((source and source.time) or ())),
    )
    if hasattr(data, "to_frame") and hasattr(data, "index"):
        data = data.to_frame()
    if hasattr(data, "columns") and hasattr(data, "index"):
        return _of_frame(data, clock, layout.node_column)
    if isinstance(data, Mapping):
        return _of_mapping(data, clock)
    values = _numbers(data, "The data")
    if not 1 <= values.ndim <= 3:
        raise InputError(f"The data has {values.ndim} dimensions. It should have a column for each node.")
    columns = values.reshape(len(values), *values.shape[1:2] or (1,), *values.shape[2:] or (1,))
    return Table({str(n + 1): Series(columns[:, n]) for n in range(columns.shape[1])}, named=False)


def _of_frame(frame: Any, clock: "_Clock", node_column: object) -> Table:
    if frame.columns.has_duplicates:
        raise InputError(f'The data has two columns named "{frame.columns[frame.columns.duplicated()][0]}".')
    named = list(frame.columns) != list(range(len(frame.columns)))
    flat = named and frame.columns.nlevels == 1
    if flat and frame.index.dtype.kind != "M" and (time := clock.columns_in(frame)):
        frame = frame.set_index(time)
    if flat and node_column is None:
        node_column = _node_column(frame)
    if node_column is not None:
        if node_column not in frame.columns:
            raise InputError(f'The data has no column "{node_column}".')
        numbers = [name for name in frame.columns if name != node_column and frame[name].dtype.kind in "biuf"]
        groups = frame.groupby(node_column)
        return _of_mapping({name: rows[numbers].dropna(axis=1, how="all") for name, rows in groups}, clock)
    series, left_out, times = {}, [], clock.read(frame.index)
    for name in dict.fromkeys(frame.columns.get_level_values(0)):
        try:
            series[str(name)] = _series(frame[name], f'Column "{name}"', times)
        except InputError:
            left_out.append((str(name), "it does not hold numbers"))
    return Table(series, named, tuple(left_out))


def _node_column(frame: Any) -> object:
    """In a long frame, whose rows share their times, the column that says which sensor each is from."""
    if not frame.index.has_duplicates:
        return None
    names = {str(name): name for name in frame.columns if frame[name].dtype.kind in "OUSiu"}
    rows = frame.iloc[np.argsort(frame.index.factorize()[0], kind="stable")]
    cells: dict[Column, list[str]] = {text: _cells(rows[name]) for text, name in names.items()}
    return names.get(str(Sample.of_cells({0: _cells(rows.index), **cells}).node_column([0])))


def _of_mapping(data: Mapping[Any, Any], clock: "_Clock") -> Table:
    series = {}
    for name, each in data.items():
        index = getattr(each, "index", None)
        times = clock.read(index) if hasattr(index, "dtype") else (None, None)
        series[str(name)] = each if isinstance(each, Series) else _series(each, f'"{name}"', times)
    return Table(series, named=True)


def _series(data: Any, what: str, times: tuple[Array | None, tzinfo | None]) -> Series:
    values = _numbers(data, what)
    if values.ndim not in (1, 2):
        raise InputError(f"{what} should be a list of readings, each a number or a row of numbers.")
    channels = tuple(map(str, getattr(data, "columns", ())))
    return Series(values[:, None] if values.ndim == 1 else values, *times, channels)


def why_no_sensor(name: str, series: Series) -> str | None:
    """What a column is, if it is not a sensor's readings."""
    values = series.values[np.isfinite(series.values).all(axis=1)]
    if len(values) < 2:
        return "it has no readings"
    if series.channels or values.shape[1] > 1:
        return None
    spread = np.concatenate([values[:FIRST_ROWS, 0], values[FIRST_ROWS :: 1 + len(values) // FIRST_ROWS, 0]])
    return Sample.of_cells({name: _cells(spread, None)}).why_no_sensor(name)


def _cells(column: Any, most: int | None = FIRST_ROWS) -> list[str]:
    """The first of a column's values, as a file would have them."""
    texts = map(str, islice(column, most))
    return ["" if text in ("nan", "NaT", "None", "<NA>") else text for text in texts]


def _numbers(data: Any, what: str) -> Array:
    try:
        if getattr(getattr(data, "dtype", None), "kind", None) in ("M", "m", "c"):
            raise TypeError(f"it holds {data.dtype}")
        if hasattr(data, "to_numpy") and hasattr(data, "index"):
            data = data.to_numpy(dtype=float, na_value=np.nan)
        values: Array = np.ma.filled(np.ma.asarray(data, float), np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} cannot be read as numbers: {error}.") from None
    return values


@dataclass(frozen=True)
class _Clock:
    """Finds and reads a frame's times, with the code that does so for a file."""

    source: TextSource
    stated: Sequence[Column]
    """The columns of times that the user or the source names."""

    def columns_in(self, frame: Any) -> list[Any]:
        stated = [name for name in dict.fromkeys(self.stated) if name in frame.columns]
        dated = [name for name in frame.columns if frame[name].dtype.kind == "M"]
        if stated or dated:
            return stated or dated[:1]
        names = {str(name): name for name in frame.columns}
        found = Sample.of_cells({text: _cells(frame[name]) for text, name in names.items()}).time()
        return [names[str(text)] for text in found]

    def read(self, index: Any) -> tuple[Array | None, tzinfo | None]:
        """The times, and the zone that they name. An index that holds none only counts rows."""
        if hasattr(index, "to_timestamp"):
            index = index.to_timestamp()
        if index.dtype.kind == "M":
            return self._of_dates(index)
        levels = index.to_frame(index=False)
        if not (names := self.columns_in(levels)):
            return None, None
        heading, cells = " ".join(map(str, names)), [_cells(levels[name], None) for name in names]
        # The source's own spelling goes first. A program may have rewritten the times, or counted them in seconds.
        plain = {"time_format": None, "time_unit": "s" if index.dtype.kind in "iuf" else None}
        problem = "has no time that can be read"
        for source in (self.source, self.source.model_copy(update=plain)):
            options = ParseOptions.of(source)
            try:
                times = np.array(Times(options, heading, tuple).read(cells, {}) if len(index) else [], float)
            except InputError as error:
                problem = str(error)
                continue
            if np.isfinite(times).any():
                return times, options.found.zone
        raise InputError(f'The data\'s "{heading}" {problem}.')

    def _of_dates(self, index: Any) -> tuple[Array, tzinfo | None]:
        zone = getattr(index, "tz", None)
        moments = np.asarray(index if zone is None else index.tz_convert(None)).astype("datetime64[us]")
        seconds = np.where(np.isnat(moments), np.nan, moments.astype(np.int64) / 1e6)
        if zone is None and self.source.timezone:
            in_zone = Times(ParseOptions.of(self.source), "", tuple).from_wall_clock
            seconds = np.array(list(map(in_zone, seconds.tolist())), float)
        # A zone from pytz has the offset of one date, whatever time it is put on.
        return seconds, zone_named(name) if (name := getattr(zone, "zone", None)) else zone
