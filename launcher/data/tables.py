"""Readings that a Python program holds: an array, a mapping or a DataFrame. pandas is never imported."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sensor_node.formats.values.stamps import stamp_of
from sensor_node.protocol.readings import Reading
from sensor_node.sources.opening import Readings
from sensor_node.sources.recorded.window import moment
from topology.errors import InputError

Array = NDArray[np.float64]

_ROWS_AT_ONCE = 4096
_TIME_NAMES = ("time", "timestamp", "datetime", "date", "t", "epoch")


@dataclass(frozen=True)
class Series:
    """One sensor's readings."""

    values: Array
    """Shaped (rows, channels)."""
    times: Array | None = None
    """Seconds. Times that named no zone are as if in UTC, and `naive`."""
    zone: tzinfo | None = None
    naive: bool = False
    channels: tuple[str, ...] = ()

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


def table_of(data: Any, time_columns: Sequence[object] = (), node_column: object = None) -> Table:
    if hasattr(data, "to_frame") and hasattr(data, "index"):
        data = data.to_frame()
    if hasattr(data, "columns") and hasattr(data, "index"):
        return _of_frame(data, time_columns, node_column)
    if isinstance(data, Mapping):
        return Table({str(name): _series(each, f'"{name}"') for name, each in data.items()}, named=True)
    values = _numbers(data, "The data")
    if not 1 <= values.ndim <= 3:
        raise InputError(f"The data has {values.ndim} dimensions. It should have a column for each node.")
    columns = values.reshape(len(values), *values.shape[1:2] or (1,), *values.shape[2:] or (1,))
    return Table({str(n + 1): Series(columns[:, n]) for n in range(columns.shape[1])}, named=False)


def _of_frame(frame: Any, time_columns: Sequence[object], node_column: object) -> Table:
    if frame.columns.has_duplicates:
        raise InputError(f'The data has two columns named "{frame.columns[frame.columns.duplicated()][0]}".')
    if frame.index.dtype.kind != "M" and frame.columns.nlevels == 1:
        stated = [name for name in frame.columns if name in time_columns or frame[name].dtype.kind == "M"]
        if clocks := stated or [name for name in frame.columns if str(name).lower() in _TIME_NAMES]:
            frame = frame.set_index(clocks[0])
    texts = [name for name in frame.columns if frame[name].dtype.kind not in "biuf"]
    if node_column is None and len(texts) == 1 and frame.index.duplicated().mean() > 0.4:
        node_column = texts[0]
    if node_column is not None:
        if node_column not in frame.columns:
            raise InputError(f'The data has no column "{node_column}".')
        numbers = [name for name in frame.columns if name not in (*texts, node_column)]
        return table_of(
            {name: rows[numbers].dropna(axis=1, how="all") for name, rows in frame.groupby(node_column)}
        )
    series, left_out = {}, []
    clock = _clock(frame.index)
    for name in dict.fromkeys(frame.columns.get_level_values(0)):
        try:
            series[str(name)] = _series(frame[name], f'Column "{name}"', clock)
        except InputError:
            left_out.append((str(name), "it does not hold numbers"))
    return Table(series, list(frame.columns) != list(range(len(frame.columns))), tuple(left_out))


def _series(data: Any, what: str, clock: tuple[Array | None, tzinfo | None, bool] | None = None) -> Series:
    if isinstance(data, Series):
        return data
    values = _numbers(data, what)
    if values.ndim not in (1, 2):
        raise InputError(f"{what} should be a list of readings, each a number or a row of numbers.")
    index = getattr(data, "index", None)
    clock = clock or (_clock(index) if hasattr(index, "dtype") else (None, None, False))
    return Series(
        values[:, None] if values.ndim == 1 else values, *clock, tuple(map(str, getattr(data, "columns", ())))
    )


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


def _clock(index: Any) -> tuple[Array | None, tzinfo | None, bool]:
    """An index of dates, of dates as text or of seconds by that name gives times. Any other only counts rows."""
    named = str(index.name).lower() in _TIME_NAMES
    if index.dtype.kind in "iuf":
        return np.asarray(index, float) if named else None, None, False
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if index.dtype.kind != "M":
        try:
            texts = list(map(str, index))
            if not (stamp := stamp_of(texts[0] if texts else "")) and not named:
                return None, None, False
            return (
                np.array([moment(text, UTC) for text in texts]),
                None,
                bool(stamp and stamp.offset_s is None),
            )
        except InputError as error:
            if named:
                raise InputError(f'The times in "{index.name}" cannot be read: {error}') from None
            return None, None, False
    zone = getattr(index, "tz", None)
    moments = np.asarray(index if zone is None else index.tz_convert(None)).astype("datetime64[us]")
    return np.where(np.isnat(moments), np.nan, moments.astype(np.int64) / 1e6), zone, zone is None
