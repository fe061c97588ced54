"""Tells what separates a table's columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import dropwhile, takewhile

from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import quoted
from sensor_node.formats.tables.cells import DATA, DELIMITERS, SPACES, CellKind, kind_of, kinds_of, split
from sensor_node.formats.values.numbers import is_missing, is_number
from topology.errors import InputError

_HOUR_OR_NUMBER = re.compile(r"\s*\d{1,4}[-/.]\d\d?[-/.]\d{1,4} (?:[01]?\d|2[0-4]),\d+\s*")


def find_delimiter(body: Sequence[str], tail: Sequence[str], options: ParseOptions) -> str:
    """The delimiter that brings out the most numbers and times. `tail` is the last rows of `body`."""
    if options.spec.delimiter:
        return options.spec.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?', body[0].strip(" "), re.IGNORECASE):
        return declared[1]
    scores = {delimiter: _data_cells(tail, delimiter) for delimiter in DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    shown = _shown_by_header(body, tail)
    if shown and SPACES not in shown:
        return max(shown, key=scores.__getitem__)
    if (
        best == ","
        and shown == [SPACES]
        and _damaged_lines(tail[-9:], SPACES) <= _damaged_lines(tail[-9:], ",")
    ):
        return SPACES
    if (
        best == ","
        and not shown
        and not options.spec.decimal
        and all(map(_HOUR_OR_NUMBER.fullmatch, tail[-200:]))
    ):
        raise InputError(
            f"has lines such as {quoted(tail[-1])}, which may hold an hour and a number, or a decimal comma. "
            'Set "delimiter" to "," or " "'
        )
    if best == "," and (
        _spaced_decimals(tail[len(tail) // 2 :], options) or _one_number_a_line(body, options)
    ):
        return SPACES
    return best if scores[best] else SPACES


def _shown_by_header(body: Sequence[str], tail: Sequence[str]) -> list[str]:
    """The delimiters that part a line of names, above the rows, into as many cells as they part the rows."""
    above = list(takewhile(lambda line: not re.match(r'[\s"]*[-+]?\d', line), body[:50]))[-50:]
    rows = [row for row in tail[-9:] if row not in above] or tail[-1:]
    if len(above) == len(body[:50]):  # rows that start with a label
        above = above[:1]
    shown = []
    for delimiter in (*DELIMITERS, SPACES):
        width = Counter(len(split(row, delimiter)) for row in rows).most_common(1)[0][0]
        headers = (kinds_of(split(line, delimiter)) for line in above[-1:])
        named = any(
            len(kinds) == width > 1 and CellKind.TEXT in kinds and not set(kinds) & set(DATA)
            for kinds in headers
        )
        if named and _data_cells(rows, delimiter):
            shown.append(delimiter)
    return shown


def _damaged_lines(rows: Sequence[str], delimiter: str) -> int:
    return sum(
        any(
            re.search(r"\d.*[ ,]|[ ,].*\d", cell[:200].strip()) and kind_of(cell) is CellKind.TEXT
            for cell in split(row, delimiter)
        )
        for row in rows
    )


def _data_cells(tail: Sequence[str], delimiter: str) -> int:
    counts = [
        sum(kind in DATA or kind is CellKind.MISSING for kind in kinds_of(cells)) if len(cells) > 1 else 0
        for cells in (split(line, delimiter) if delimiter in line else [] for line in tail)
    ]
    # Later lines count for more, since the first may be a title and notes.
    share = sum(at for at, count in enumerate(counts, 1) if count) / sum(range(len(tail) + 1))
    return sum(counts) if share >= 0.4 or (len(counts) > 2 and all(counts[-3:])) else 0


def _spaced_decimals(rows: Sequence[str], options: ParseOptions) -> bool:
    """Whether the commas are decimal marks, as in `1,5 2,5`."""
    return not _damaged_lines(rows, SPACES) and (
        2 * _damaged_lines(rows, ",") > len(rows) or options.spec.decimal == ","
    )


def _one_number_a_line(body: Sequence[str], options: ParseOptions) -> bool:
    """Whether lines like 21,5 are one number and not two."""
    if options.times or (
        options.columns and (len(options.columns) > 1 or options.columns[0] not in (1, *options.names))
    ):
        return False
    rows = list(dropwhile(lambda line: not is_number(line), body))
    if not rows or 10 * sum(not (is_number(row) or is_missing(row)) for row in rows[:200]) > len(rows[:200]):
        return False
    if len(rows) < len(body):
        return all(len(split(line, ",")) == 1 for line in body[: -len(rows)][-2:])
    # The first and the last line may be cut, and prove nothing.
    if any("," not in row and is_number(row) for row in rows[1:-1]):
        return True
    if options.columns or options.spec.decimal:
        return False
    raise InputError(
        f"has lines such as {quoted(rows[0])}, which may be one number or two. "
        'Set "decimal" to "," for one, or name a "column"'
    )
