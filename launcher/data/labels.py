"""Stretches of time that the user has marked: events to catch, or times to leave out."""

import csv
import logging
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensor_node.formats.lines import Lines
from sensor_node.formats.values.stamps import days_of, stamp_of
from sensor_node.sources.recorded.window import moment
from topology.errors import InputError, listing

log = logging.getLogger(__name__)

_ENDS = ("start", "end")
_LAST_OF_DAY_S = 86400 - 1e-3


Moment = str | float | date | np.datetime64 | None
"""A time as a user gives it."""


class Sensor(NamedTuple):
    node: str
    """The node's id, as text."""
    channel: int | None = None
    """From 0. None stands for the whole node."""


class Label(NamedTuple):
    start: float
    end: float
    """Both are inside it. They are times, or rounds if they were plain numbers that cannot be times."""
    note: str = ""
    """The row's other cells."""
    nodes: tuple[Sensor, ...] | None = None
    """The sensors that it happened to. None if it does not say, and empty if the network has none of them."""

    def concerns(self, node: object) -> bool:
        return self.nodes is None or any(sensor.node == str(node) for sensor in self.nodes)


def seconds_at(when: Moment, zone: tzinfo) -> float:
    if isinstance(when, datetime):
        return (when if when.tzinfo else when.replace(tzinfo=zone)).timestamp()
    return moment(str(when), zone)


def labels_of(given: Any, zone: tzinfo, sensors: Mapping[str, Sequence[Sensor]]) -> list[Label]:
    """From a file, a DataFrame, or a list of (start, end) or of mappings.

    `sensors` has what each name in the column `nodes` may stand for.
    """
    name = "The labels"
    if isinstance(given, str | os.PathLike):
        name, rows = str(given), _read(Path(given))
    elif hasattr(given, "columns"):
        rows = given.to_dict("records")
    else:
        try:
            rows = [
                row if isinstance(row, Mapping) else dict(zip(_ENDS, row[:2], strict=True)) for row in given
            ]
        except (TypeError, ValueError):
            raise InputError("Labels should be a file, a DataFrame, or a list of (start, end).") from None
    rows = [{str(key).strip().lower(): cell for key, cell in row.items() if key} for row in rows]
    for row in rows:
        if not set(_ENDS) <= row.keys():
            raise InputError(f'{name} should have the columns "start" and "end", and has {listing(row)}.')
    order = _date_order([str(row[end]) for row in rows for end in _ENDS])
    labels = []
    unknown: list[str] = []
    for number, row in enumerate(rows, 1):
        try:
            start, end = (seconds_at(_unambiguous(row[end], order), zone) for end in _ENDS)
        except InputError as error:
            raise InputError(f"{name}, label {number}: {error}") from None
        if _is_whole_day(row["end"]):
            end += _LAST_OF_DAY_S
        if end < start:
            raise InputError(
                f"{name}, label {number}: it ends at {row['end']}, before its start at {row['start']}."
            )
        note = ", ".join(_text(cell) for key, cell in row.items() if key not in _ENDS and _text(cell))
        nodes = _sensors_in(_text(row.get("nodes")), sensors, unknown)
        labels.append(Label(start, end, note, nodes))
    if unknown:
        log.warning(
            '%s: the network has no sensor called %s, so no change can name it. "nodes" takes ids or columns\' names.',
            name,
            listing(dict.fromkeys(unknown), 8),
        )
    return sorted(labels, key=lambda label: (label.start, label.end))


def _text(cell: Any) -> str:
    """pandas reads an empty cell as NaN, and the ids in a column that has one as floats."""
    if isinstance(cell, list | tuple | set | np.ndarray):
        return " ".join(map(_text, cell))
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None or str(cell) == "<NA>" else str(cell).strip()


def _sensors_in(
    text: str, sensors: Mapping[str, Sequence[Sensor]], unknown: list[str]
) -> tuple[Sensor, ...] | None:
    """A name may hold spaces itself, so the longest that is known goes first. The rest are added to `unknown`."""
    words, found = text.split(), list[Sensor]()
    while words:
        for length in range(len(words), 0, -1):
            name = " ".join(words[:length])
            if known := sensors.get(name) or sensors.get(name.casefold()):
                found += known
                break
        else:
            unknown.append(words[0])
        del words[:length]
    return tuple(dict.fromkeys(found)) if text else None


def _read(path: Path) -> Sequence[Mapping[str, Any]]:
    try:
        lines = [line for line in Lines().feed(path.read_bytes(), final=True) if line.strip(" \t,;")]
        lines = [line for line in lines if not re.match(r'#|"?sep=.', line)]
        delimiter = max(",;\t|", key=lines[0].count) if lines else ","
        rows = csv.DictReader(lines, delimiter=delimiter, skipinitialspace=True, restval="")
        if not set(_ENDS) <= {name.strip().lower() for name in rows.fieldnames or ()}:
            found = listing(rows.fieldnames or ["none"])
            raise InputError(f'{path} should have the columns "start" and "end", and has {found}.')
        return list(rows)
    except (OSError, csv.Error) as error:
        raise InputError(
            f"The labels in {path} cannot be read: {getattr(error, 'strerror', error)}."
        ) from None


def _date_order(texts: Iterable[str]) -> str | None:
    """A spreadsheet writes 3/4/2024. The order of day and month is the only one that suits every row."""
    orders = {"dmy", "mdy"}
    for text in texts:
        if (stamp := stamp_of(text)) and (possible := orders & days_of(stamp.date).keys()):
            orders = possible
    return orders.pop() if len(orders) == 1 else None


def _unambiguous(cell: Any, order: str | None) -> Any:
    if isinstance(cell, str) and order and (stamp := stamp_of(cell)):
        with suppress(KeyError):
            day = date.fromordinal(date(1970, 1, 1).toordinal() + days_of(stamp.date)[order])
            return cell.replace(stamp.date, day.isoformat())
    return cell


def _is_whole_day(cell: Any) -> bool:
    if isinstance(cell, str):
        return (stamp := stamp_of(cell)) is not None and stamp.date.strip() == cell.strip()
    return isinstance(cell, date) and not isinstance(cell, datetime)
