"""Frames and Parquet files, as text for the node's own reader, so that they mean just what a file would.

pandas is never imported here. Other libraries' frames go through narwhals, which the `frames` extra brings.
"""

import csv
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

from launcher.data.columns import names_a_quantity
from launcher.data.entries import DataTable
from sensor_node.formats.metadata_columns import names_a_sensor
from sensor_node.formats.tables.cells import CellKind, kind_of
from sensor_node.sources.recorded.files import READERS
from topology.errors import InputError, require
from topology.spec.sources import zone_named

STAND_IN = "frame.csv"
"""The path of a source that was learnt from a frame or an array."""
ROW_NUMBER = "row_"
_FIRST_UNIX_TIME = 9e8
_LIBRARIES = ("pandas", "polars", "pyarrow", "narwhals", "duckdb", "_duckdb", "modin", "dask", "ibis", "cudf")


@dataclass(frozen=True)
class Export:
    folder: Path
    entries: list[DataTable]
    zone: str | None
    """The zone of the frame's times, if it has a name."""
    named: bool
    """False if the columns have only places, so that they go with the nodes in order."""


def _library(data: Any) -> str | None:
    modules = (each.__module__.partition(".")[0] for each in type(data).__mro__)
    return next((each for each in modules if each in (*_LIBRARIES, "xarray")), None)


def is_frame(data: Any) -> bool:
    """Whether this is a frame, or a mapping from sensors' names to frames."""
    if _library(data) == "xarray":
        call = "to_dataframe()" if isinstance(data, Mapping) else 'to_dataframe("value")'
        raise InputError(
            f"An xarray {type(data).__name__} is not read as it is. Give data.{call} in its place."
        )
    if isinstance(data, Mapping):
        return bool(data) and all(_library(each) in _LIBRARIES for each in data.values())
    return _library(data) in _LIBRARIES


@contextmanager
def exported(data: Any, settings: Mapping[str, Any]) -> Iterator[Export]:
    """The frame as tables in a temporary folder, of which no error speaks."""
    with TemporaryDirectory(prefix="sensor-node-") as name:
        folder, entries, zones = Path(name), [], []
        frames = {str(key): each for key, each in data.items()} if isinstance(data, Mapping) else {"": data}
        try:
            for key, frame in frames.items():
                path = folder / (f"{quote(key, safe='')[:200]}.csv" if key else STAND_IN)
                zones.append(_write(frame, path))
                entry = DataTable.of(key, path, {**settings, "delimiter": ","})
                entries.append(replace(entry, settings=settings))
            places = list(data.columns) if _library(data) == "pandas" and data.ndim == 2 else None
            named = places is None or places != list(range(len(places)))
            yield Export(folder, entries, next(filter(None, zones), None), named)
        except InputError as error:
            text = str(error).replace(str(folder / STAND_IN), "The data").replace(f"{folder}/", "")
            raise InputError(text) from None


def _write(frame: Any, path: Path) -> str | None:
    """Returns the name of the zone of its times."""
    try:
        zones = _write_pandas(frame, path) if _library(frame) == "pandas" else _write_other(frame, path)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"The data cannot be read as a table: {str(error).strip().rstrip('.')}.") from None
    for zone in filter(None, zones):
        with suppress(ValueError):
            zone_named(name := str(zone).removeprefix("tzfile('/usr/share/zoneinfo/").removesuffix("')"))
            return None if name == "UTC" else name
    return None


def _write_other(frame: Any, path: Path) -> list[Any]:
    frame = frame.to_frame() if hasattr(frame, "to_frame") else frame
    if not (
        _library(frame) == "polars" and hasattr(frame, "write_csv")
    ):  # which has narwhals' methods itself
        frame = require("narwhals", "frames", f"A {_library(frame)} table").from_native(frame)
        frame = frame.collect() if hasattr(frame, "collect") else frame
    frame = frame.with_row_index(ROW_NUMBER) if _needs_a_word(frame.columns) else frame
    frame.write_csv(path)
    return [getattr(kind, "time_zone", None) for kind in frame.schema.values()]


def _needs_a_word(names: list[str]) -> bool:
    """Without a first column that is always filled and has a word for a name, a header or a row may be missed."""
    return ROW_NUMBER not in names and not (
        names and kind_of(names[0]) is CellKind.TEXT and "time" in names[0].lower()
    )


def _write_pandas(frame: Any, path: Path) -> list[Any]:
    if frame.ndim == 1:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if frame.columns.has_duplicates:
        raise InputError(f'The data has two columns named "{frame.columns[frame.columns.duplicated()][0]}".')
    header = _header(frame.columns)
    table = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    for level in reversed(range(frame.index.nlevels)):
        values = frame.index.get_level_values(level)
        values = values.to_timestamp() if hasattr(values, "to_timestamp") else values
        name, kind = values.name, values.dtype.kind
        counts = (
            kind in "iuf"
            and frame.index.nlevels == 1
            and not (len(values) and values.min() > _FIRST_UNIX_TIME)
        )
        if (name is None and counts) or str(name) in header[-1]:
            continue
        if name is None:
            dated = kind in "Mm" or frame.index.nlevels == 1 or kind_of(str(values[0])) is CellKind.TIME
            name = "time" if dated else "parameter" if "sensor" in header[-1] else "sensor"
        table.insert(0, f"level {level}", values)
        header = [*(["", *line] for line in header[:-1]), [str(name), *header[-1]]]
    for place, column in enumerate(table.columns):
        if table[column].dtype.kind == "m":
            table[column] = table[column].dt.total_seconds()
            header[-1][place] += " (s)"
    if _needs_a_word(header[-1]):
        table.insert(0, ROW_NUMBER, range(len(table)))
        header = [*(["", *line] for line in header[:-1]), [ROW_NUMBER, *header[-1]]]
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(header)
        table.to_csv(file, header=False, index=False)
    return [getattr(kind, "tz", None) for kind in table.dtypes]


def _header(columns: Any) -> list[list[str]]:
    """One line of names, or the sensors' above the quantities'."""
    levels = [[str(name) for name in columns.get_level_values(at)] for at in range(columns.nlevels)]
    if len(levels) == 1:
        return levels
    # `pivot` puts the quantities above the sensors, and `reset_index` leaves the time in the upper level.
    names = [str(name) for name in columns.names]
    if (names_a_sensor(names[-1]) and not names_a_quantity(names[-1])) or (
        columns.names[0] is None and columns.names[-1] is not None and not names_a_quantity(names[-1])
    ):
        levels.reverse()
    lower = [" ".join(filter(None, each)) for each in zip(*levels[1:], strict=True)]
    pairs = [(a, b) if b else ("", a) for a, b in zip(levels[0], lower, strict=True)]
    if len({b for a, b in pairs if a}) == 1:
        return [[a or b for a, b in pairs]]
    return [[a for a, _ in pairs], [b for _, b in pairs]]


def _parquet_lines(path: Path) -> Iterator[str]:
    parquet = require("pyarrow.parquet", "frames", f"{path} is a Parquet file, which")
    with TemporaryDirectory(prefix="sensor-node-") as folder:
        try:
            table = parquet.read_table(path)
            # Only pandas knows what its index and its levels of columns became.
            frame = table.to_pandas() if table.schema.pandas_metadata and find_spec("pandas") else table
        except Exception as error:  # the library passes on whatever its parts raise
            raise InputError(f"{path} cannot be read as Parquet: {str(error).rstrip('.')}.") from None
        _write(frame, text := Path(folder, STAND_IN))
        with text.open(encoding="utf-8") as file:
            yield from (line.rstrip("\n") for line in file)


READERS[b"PAR1"] = _parquet_lines
