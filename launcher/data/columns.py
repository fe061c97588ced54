"""Tells what each column of a file or a frame holds: the time, a sensor's name, readings, or none of these."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

from sensor_node.formats.converter import about
from sensor_node.formats.metadata_columns import cycles, names_a_sensor, names_a_zone, names_an_id
from sensor_node.formats.parse_options import Found, ParseOptions
from sensor_node.formats.parser import find_format
from sensor_node.formats.rows import Damage, Format, matches, quoted
from sensor_node.formats.tables.cells import Kind, kind_of
from sensor_node.formats.values.stamps import stamp_of
from sensor_node.formats.values.units import name_and_unit
from sensor_node.sources.recorded.files import file_batches
from topology.errors import InputError, suggestion
from topology.spec.sources import FileSource

Column = str | int
FIRST_ROWS, _ROWS_A_BATCH = 1000, 12
_CLOCK = re.compile(
    r"(?:utc|unix|epoch|local|elapsed|gps|up)? ?(?:time|date|date ?time|time ?stamp|ts|t|epoch|unix|millis|"
    r"micros|elapsed|seconds|secs|zeit|datum|created at|last changed)(?: ?(?:utc|local|[mun]?s|sec|unix))?"
)
_PARTS = (
    "year|yr|yy|yyyy",
    "month|mo|mon|mm",
    "day|dd|dy",
    "hour|hr|hh",
    "minute|min|mn|mm",
    "second|sec|ss",
)
_COUNTER = re.compile(r"|unnamed 0|index|idx|row|n|no|nr|record|reading|sample|seq|sequence|entry id|line")
_ABOUT = re.compile(r"(?:.* )?id|lat|lon|lng|latitude|longitude|label|table|firmware.*|.*version|weekday|doy")


def _words(column: Column) -> str:
    return " ".join(re.findall(r"[^\W_]+", name_and_unit(str(column)).name.casefold()))


@dataclass(frozen=True)
class Layout:
    """What the user has said about a table. The rest is found."""

    time: Sequence[Column] = ()
    columns: Sequence[Column] = ()
    node_column: Column | None = None


@dataclass(frozen=True)
class Sample:
    """The first rows of a file, and a few from all along it."""

    path: Path
    cells: Mapping[Column, Sequence[str]]
    kinds: Mapping[Column, Kind]

    @classmethod
    def of(cls, path: Path, settings: Mapping[str, Any]) -> "Sample":
        layout, batches = _opened(path, {**settings, "column": [1]})
        rows: list[dict[Column, str]] = []
        try:
            for lines in batches:
                # A record may be spread over lines, so only a table's can be left out.
                few = len(rows) >= FIRST_ROWS
                found = list(layout.whole_rows(lines[:_ROWS_A_BATCH] if few and layout.delimiter else lines))
                rows += found[:_ROWS_A_BATCH] if few else found
        except InputError as error:
            raise about(str(path), error) from None
        cells = {name: [row.get(name, "").strip() for row in rows] for name in dict.fromkeys(chain(*rows))}
        return cls.of_cells(cells, path)

    @classmethod
    def of_cells(cls, cells: Mapping[Column, Sequence[str]], path: Path = Path()) -> "Sample":
        return cls(path, cells, {name: _kind(column) for name, column in cells.items()})

    def column(self, given: Column) -> Column:
        """The column that a user means."""
        known = list(self.cells)
        if isinstance(given, str) and (places := matches(given, list(map(str, known)))):
            return known[places[0]]
        if str(given).isdecimal() and 1 <= int(given) <= len(known):
            return known[int(given) - 1]
        advice = suggestion(str(given), map(str, known))
        raise InputError(f"{self.path} has no column {quoted(str(given))}. {advice}")

    def time(self) -> list[Column]:
        """The column of times, a date and a clock, or a year, a month and so on. Empty if there is none."""
        names = list(self.cells)
        stamps = [name for name in names if self.kinds[name] is Kind.TIME]
        first = {
            name: next(cell for cell in self.cells[name] if kind_of(cell) is Kind.TIME) for name in stamps
        }
        clocks = [name for name in stamps if re.match(r"\d\d?:\d\d", first[name])]
        dated = sorted(
            set(stamps) - set(clocks), key=lambda name: (-len(set(self.cells[name])), names.index(name))
        )
        if dated:
            bare = all(not re.search(r"[1-9]\d?:|:\d?[1-9]", cell) for cell in self.cells[dated[0]])
            hours = [name for name in names if re.fullmatch(_PARTS[3], _words(name))]
            return [dated[0], *(clocks or hours)[:1]] if bare else dated[:1]
        parts: list[Column] = []
        for part in _PARTS:
            if not (fits := [n for n in names if n not in parts and re.fullmatch(part, _words(n))]):
                break
            parts.append(fits[0])
        if len(parts) >= 3:
            return parts
        counted = [name for name in names if self.kinds[name] is Kind.NUMBER and self._is_clock(name)]
        return (
            counted[:1] + clocks[:1]
            if counted and len(self.cells[counted[0]][0]) == 8
            else (counted or clocks)[:1]
        )

    def _is_clock(self, name: Column) -> bool:
        numbers = self._numbers(name)
        steps = [after - before for before, after in pairwise(numbers) if after != before]
        one_way = bool(steps) and not 0.1 < sum(step > 0 for step in steps) / len(steps) < 0.9
        unix = bool(numbers) and any(9e8 < numbers[0] / 1000**power < 4e9 for power in range(4))
        if _CLOCK.fullmatch(_words(name)):
            return one_way or unix or _words(name) not in ("t", "ts")  # T may be a temperature
        return one_way and unix and name == next(iter(self.cells))

    def _numbers(self, name: Column) -> list[float]:
        cells = (cell.replace(",", ".") for cell in self.cells[name][:FIRST_ROWS])
        return [float(cell) for cell in cells if re.fullmatch(r"-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?", cell)]

    def why_no_sensor(self, name: Column, node: Column | None = None) -> str | None:
        """What a column is, if it is not a sensor's readings."""
        kind, words, numbers = self.kinds[name], _words(name), self._numbers(name)
        if kind is not Kind.NUMBER:
            return {Kind.TIME: "it holds times", Kind.TEXT: "it holds text"}.get(kind, "it is empty")
        if self._is_clock(name) or (words not in ("min", "mm") and re.fullmatch("|".join(_PARTS), words)):
            return "it holds times"
        steps = [after - before for before, after in pairwise(numbers)]
        named = isinstance(name, int) or _COUNTER.fullmatch(words)
        if len(steps) >= (1 if named else 9) and steps.count(1) >= 0.95 * len(steps):
            return "it counts the rows"
        if (
            isinstance(name, str)
            and named
            and steps
            and min(steps) >= 0
            and all(map(float.is_integer, numbers))
        ):
            return "it counts the rows"
        whole = all(map(float.is_integer, numbers))
        owners = self.cells[node] if node else [""] * len(self.cells[name])
        fixed = len(set(zip(owners, self.cells[name], strict=True))) == len(set(owners))
        labels = (
            names_a_sensor(str(name)) and whole and (fixed or (names_an_id(str(name)) and self._few(name)))
        )
        if _ABOUT.fullmatch(words) or labels:
            return "it describes the sensor or the row"
        return None

    def _few(self, name: Column) -> bool:
        return 2 * len(set(self.cells[name])) <= max(len(self.cells[name]), 2)

    def node_column(self, time: Sequence[Column]) -> Column | None:
        """The column that says which sensor a row is from, if the rows are from several."""
        moments = list(zip(*(self.cells[name] for name in time), strict=True))
        shared = bool(moments) and len(set(moments)) < 0.75 * len(moments)
        choices = []
        for name, cells in self.cells.items():
            text, named = self.kinds[name] is Kind.TEXT, names_a_sensor(str(name))
            if name in time or not (text or named) or len(set(cells) - {""}) < 2 or not self._few(name):
                continue
            if names_a_zone(str(name)) and all(stamp_of(f"0:00 {cell}") for cell in set(cells)):
                continue
            if not text and not all(map(float.is_integer, self._numbers(name))):
                continue
            apart = len(set(zip(moments, cells, strict=False)))
            explains = shared and apart > 1.3 * len(set(moments))
            turns = sum(one != other for one, other in pairwise(cells)) > 0.9 * (len(cells) - 1)
            plainly = text or names_an_id(str(name)) or cycles(cells[:FIRST_ROWS])
            if explains or (named and plainly) or (text and turns):
                choices.append((apart, named, len(set(cells)), name))
        return max(choices, key=lambda choice: choice[:3])[3] if choices else None


def _kind(cells: Sequence[str]) -> Kind:
    filled = [cell for cell in cells if cell]
    kinds = [kind_of(cell) for cell in filled[:: 1 + len(filled) // 150]]
    most = max((Kind.NUMBER, Kind.TIME, Kind.TEXT), key=kinds.count)
    if most is Kind.TEXT and 4 * kinds.count(Kind.NUMBER) > len(kinds):
        return Kind.NUMBER  # with many a row of "unavailable"
    return most if most in kinds else Kind.EMPTY


def _opened(path: Path, settings: Mapping[str, Any]) -> tuple[Format, Iterator[list[str]]]:
    options = ParseOptions.of(FileSource(path=path.name, **settings), found=Found(quiet=True))
    batches = file_batches(path, options)
    head = next(batches, [])
    try:
        layout = find_format(head, options, live=False)
    except InputError as error:
        raise about(str(path), error) from None
    return layout, chain([head[len(layout.preamble) :]], batches)


def values_in(path: Path, column: Column, settings: Mapping[str, Any]) -> list[str]:
    """Each different text in a column, through the whole file."""
    layout, batches = _opened(path, {**settings, "column": [column]})
    cells: dict[str, None] = {}
    for lines in batches:
        for found in layout.rows(lines, 1).columns[:1]:
            cells |= dict.fromkeys(found)
    return list(
        dict.fromkeys(cell.strip() for cell in cells if cell.strip() and not isinstance(cell, Damage))
    )
