"""Lines to readings: finds the format, then scales, checks and counts what it gives."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import repeat

from sensor_node.formats.labelled.records import Records, looks_labelled, looks_like_json, refuse_other_labels
from sensor_node.formats.labelled.shake import Shake, looks_like_shake
from sensor_node.formats.lines import MAX_LINE_CHARS, TOO_LONG
from sensor_node.formats.rows import Damage, Format, NoDataError, NoValueError, Rows, quoted
from sensor_node.formats.tables.cells import is_blank, is_comment
from sensor_node.formats.tables.layout import find_layout
from sensor_node.formats.tables.table import Table
from sensor_node.formats.values.numbers import Numbers
from sensor_node.formats.values.times import Times, joined
from sensor_node.formats.wanted import Wanted
from sensor_node.vocabulary.readings import Reading, Values
from topology.errors import InputError

log = logging.getLogger(__name__)

MAX_PREAMBLE_LINES = 1000
Ahead = Callable[[], Iterable[list[str]]]
"""Gives the lines that have not been fed yet, in batches, without using them up."""

_new_reading: Callable[[tuple[float | None, Values | None]], Reading] = partial(tuple.__new__, Reading)


def find_format(lines: Sequence[str], wanted: Wanted, live: bool) -> Format:
    """The format of a source that starts with these lines."""
    body = [line for line in lines if not is_blank(line) and not is_comment(line)]
    if not body:
        raise NoDataError("is empty")
    if looks_like_shake(body):
        return Shake(body, wanted)
    if looks_like_json(body):
        return Records(wanted)
    if looks_labelled(body, wanted):
        return Records(wanted, labelled=True)
    try:
        return Table(find_layout(lines, wanted, live), lines, wanted)
    except NoDataError:
        refuse_other_labels(body, wanted)
        raise


def about(name: str, error: InputError) -> InputError:
    """The parts of this package leave out a complaint's subject, which is always the source."""
    text = f"{name} {error}"
    return type(error)(text if text[-1] in ".?" else text + ".")


class Converter:
    """Turns the lines of one known format into readings."""

    def __init__(self, layout: Format, wanted: Wanted, name: str, ahead: Ahead = tuple) -> None:
        self.format = layout
        self.usable = 0
        self.skipped = 0
        self.first_skip: str | None = None
        """Where and why the first row was skipped."""
        self.numbered = True
        self._wanted, self._name, self._ahead = wanted, name, ahead
        self._width = width = len(wanted.scaling)
        self._numbers = [
            Numbers(wanted.decimal, layout, partial(self._cells_ahead, at, at + 1)) for at in range(width)
        ]
        self._times = Times(wanted, layout.time_heading, partial(self._cells_ahead, width, None))
        self._last_time: float | None = None

    def read(self, lines: list[str], first_line: int) -> list[Reading]:
        """A reading for each row among these lines."""
        try:
            rows = self.format.rows(lines, first_line)
            return self._readings(rows) if rows.lines else []
        except InputError as error:
            raise about(self._name, error) from None

    def _cells_ahead(self, start: int, stop: int | None) -> Iterator[Sequence[str]]:
        import copy

        scout = copy.deepcopy(self.format)
        for lines in self._ahead():
            if columns := scout.rows(lines, 0).columns:
                yield joined(columns[start:stop])

    def _readings(self, rows: Rows) -> list[Reading]:
        columns = []
        for numbers, cells, (scale, offset) in zip(
            self._numbers, rows.columns, self._wanted.scaling, strict=False
        ):
            column = numbers.read(cells)
            columns.append(column if (scale, offset) == (1, 0) else [x * scale + offset for x in column])
        timed = len(rows.columns) > self._width
        times = self._times.read(joined(rows.columns[self._width :])) if timed else ()
        vectors = zip(*columns, strict=True)
        if None not in times and all(map(self._all_usable, columns)):
            self.usable += len(rows.lines)
            self._last_time = times[-1] if timed else None
            return list(map(_new_reading, zip(times or repeat(None), vectors, strict=False)))
        readings = []
        for at, values in enumerate(vectors):
            time = times[at] if timed else None
            if time is not None:
                self._last_time = time
            if (timed and time is None) or not all(map(self._is_usable, values)):
                self.first_skip = self.first_skip or self._explain(rows, at, values)
                self.skipped += 1
                readings.append(Reading(self._last_time, None))
            else:
                self.usable += 1
                readings.append(Reading(time, values))
        return readings

    def _all_usable(self, column: list[float]) -> bool:
        valid = self._wanted.valid
        return math.isfinite(sum(column)) and (
            not valid or valid[0] <= min(column) <= max(column) <= valid[1]
        )

    def _is_usable(self, value: float) -> bool:
        valid = self._wanted.valid
        return valid[0] <= value <= valid[1] if valid else math.isfinite(value)

    def _explain(self, rows: Rows, at: int, values: Values) -> str:
        bad = next((place for place, value in enumerate(values) if not self._is_usable(value)), self._width)
        cell = rows.columns[bad][at]
        if isinstance(cell, Damage):
            why = str(cell)
        elif bad == self._width:
            text = " ".join(column[at] for column in rows.columns[bad:])
            why = f"{quoted(text)} is not a time that can be read"
        elif not cell.strip():
            why = "the value is missing"
        elif math.isfinite(values[bad]):
            why = f"{values[bad]:g} is outside the valid range, {self._wanted.valid}"
        else:
            why = f"{quoted(cell)} is not a finite number, written like the others"
        where = f"line {rows.lines[at]}: " if self.numbered else ""
        return where + why + ("" if why.endswith("?") else ".")

    def nothing_usable(self) -> InputError:
        """The complaint for a source that has given no usable row."""
        if not self.first_skip:
            return NoDataError(f"{self._name} has no rows of data.")
        columns = ", ".join(quoted(str(column)) for column in self._wanted.columns)
        place = f" in column {columns}" if columns else ""
        return NoValueError(f"{self._name} has no usable value{place}; {self.first_skip}")

    def report_skip(self) -> None:
        """Log the first skipped row."""
        log.warning("%s, %s Such rows are skipped and counted.", self._name, self.first_skip)


def read_recording(
    batches: Iterable[list[str]], wanted: Wanted, name: str, ahead: Ahead, quiet: bool = False
) -> Iterator[list[Reading]]:
    """The readings of a source that has a start and an end, in batches. Anything unclear is an error."""
    converter = None
    held: list[str] = []
    problem: InputError = NoDataError("is empty")
    line = 1
    for lines in batches:
        if TOO_LONG in lines:
            number = line + len(held) + lines.index(TOO_LONG)
            raise InputError(
                f"{name}, line {number}, is longer than {MAX_LINE_CHARS:,} characters, the limit."
            )
        if converter is None:
            held += lines
            try:
                converter = Converter(find_format(held, wanted, live=False), wanted, name, ahead)
            except InputError as error:
                problem = error
                if len(held) > MAX_PREAMBLE_LINES or sum(map(len, held)) > 4 * MAX_LINE_CHARS:
                    break
                continue
            line += len(converter.format.preamble)
            lines, held = held[len(converter.format.preamble) :], []
        readings = converter.read(lines, line)
        line += len(lines)
        if converter.first_skip and converter.usable and not quiet:
            converter.report_skip()
            quiet = True
        yield readings
    if converter is None:
        raise about(name, problem)
    if not converter.usable:
        raise converter.nothing_usable()
