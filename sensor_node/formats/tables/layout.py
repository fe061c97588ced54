"""Works out a table from its first lines: the delimiter, where the rows start, and the wanted columns.

The rows are found first, from the end of the sample, because whatever stands above them may look like
anything. The header is then the line above them that has the wanted names and fits their width.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile

from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import NoDataError, quoted
from sensor_node.formats.tables.cells import (
    DATA,
    DELIMITERS,
    GAPS,
    SPACES,
    STAMPED,
    CellKind,
    is_blank,
    is_comment,
    kinds_of,
    shape_of,
    split,
)
from sensor_node.formats.tables.delimiter import find_delimiter
from sensor_node.formats.tables.header import find_header, place_of
from sensor_node.formats.values.numbers import mark_shown
from topology.errors import InputError, listing
from topology.spec.sources import MAX_COLUMNS

_TAIL_LINES = 40
_TAIL_CHARS = 20_000


@dataclass(frozen=True)
class TableLayout:
    """A table's shape."""

    delimiter: str
    start: int
    """The lines above the first row."""
    kinds: Sequence[CellKind]
    """What each column mostly holds."""
    header: Sequence[str]
    header_at: int
    places: Sequence[int]
    """The value columns, the time columns and those in `where`, from 0."""
    decimal_hint: str | None
    plain_first: bool
    """Whether the first column never holds text, so that a line that starts with a word is no row."""
    levels: Sequence[tuple[str, str]] = ()


def find_layout(lines: Sequence[str], options: ParseOptions, live: bool) -> TableLayout:
    """The layout of a table that starts with these lines."""
    body = [at for at, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
    tail = _tail(_likely_wanted([lines[at] for at in body], options))
    if not tail:
        raise NoDataError("has no numbers in it" if len(body) > 1 else "has no rows of data")
    delimiter = find_delimiter([lines[at] for at in body], tail, options)
    try:
        return _layout(lines, body, tail, delimiter, options, live)
    except InputError:
        # Columns that are lined up for the eye can be split in more than one way.
        for other in (SPACES, STAMPED, GAPS) if delimiter in "\t " and options.names else ():
            try:
                return _layout(lines, body, tail, other, options, live)
            except InputError:
                continue
        raise


def _likely_wanted(body: list[str], options: ParseOptions) -> list[str]:
    """The rows that `where` leaves out may have other columns, so they must not decide the layout."""
    for value in options.where.values():
        cell = re.compile(rf'(?:^|[\s,;|"]){re.escape(value)}(?:$|[\s,;|"])')
        if len(kept := list(filter(cell.search, body))) > 1:
            body = kept
    return body


def _tail(body: list[str]) -> list[str]:
    tail: list[str] = []
    size = 0
    for line in reversed(body):
        if re.search(r"\d|\b(?:nan|inf|ovf|true|false|on|off)\b", line, re.IGNORECASE):
            if max(map(line.count, DELIMITERS)) >= MAX_COLUMNS or len(split(line, SPACES)) > 2 * MAX_COLUMNS:
                raise InputError(f"has more than {MAX_COLUMNS:,} columns, which is the limit")
            tail.append(line)
            size += len(line)
            if len(tail) == _TAIL_LINES or (size > _TAIL_CHARS and len(tail) >= 3):
                break
    return tail[::-1]


def _usual_shape(sample: Sequence[Sequence[CellKind]]) -> tuple[int, bool] | None:
    """Notes start with a word and come first, so later rows, and rows that start with data, count for more."""
    shapes = [shape_of(kinds) for kinds in sample]
    votes: Counter[tuple[int, bool]] = Counter()
    for at, (kinds, shape) in enumerate(zip(sample, shapes, strict=True), 1):
        if shape:
            trust = 1 if shape[1] else 20 if shapes.count(shape) > 1 else 3
            votes[shape] += at * (1 + sum(kind in DATA for kind in kinds)) * trust
    return votes.most_common(1)[0][0] if votes else None


def _layout(
    lines: Sequence[str], body: list[int], tail: list[str], delimiter: str, options: ParseOptions, live: bool
) -> TableLayout:
    sample = [(cells, kinds_of(cells)) for cells in (split(line, delimiter) for line in tail)]
    usual = _usual_shape([kinds for _, kinds in sample])
    if usual is None:
        raise NoDataError(f"has no row with a number in it. One line is {quoted(tail[-1])}")
    width, labelled = usual
    # Labels such as a1 and 12 may take turns in the first column; notes and totals keep to the ends.
    shapes = list(dropwhile((width, False).__ne__, (shape_of(kinds) or () for _, kinds in sample)))
    mixed = (width, True) in list(dropwhile((width, False).__ne__, reversed(shapes))) and width > 1
    accepted = {usual, (width, True), (width, False)} if mixed else {usual}
    rows = [(cells, kinds) for cells, kinds in sample if shape_of(kinds) in accepted]
    if live and labelled and len(rows) < 3 and _may_be_banner(lines, options):
        raise NoDataError("has only given text so far")  # a banner such as "Firmware 2" is no reading
    kinds = [_mostly(column) for column in zip(*(kinds for _, kinds in rows), strict=True)]

    def is_row(at: int) -> bool:
        cells = split(lines[at], delimiter)
        return shape_of(kinds_of(cells)) in accepted and cells != ["", *map(str, range(width - 1))]

    first = next(filter(is_row, body), body[-1])
    header = find_header(lines, first, delimiter, kinds, options)
    below = (at for at in body if at > header.at and not _has_units(split(lines[at], delimiter), rows[-1][0]))
    start = next((at for at in below if is_row(at) or _could_be_row(lines[at], delimiter, kinds)), None)
    if start is None:
        raise NoDataError("has no rows of data")
    places = [
        place_of(column, header.cells, width) for column in (*options.columns, *options.times, *options.where)
    ]
    if not options.columns:
        places.insert(0, _only_number(kinds, places, header.cells))
    hint = mark_shown(cell for cells, _ in rows for cell in cells[:100])
    plain = not (labelled or mixed)
    return TableLayout(delimiter, start, kinds, header.cells, header.at, places, hint, plain, header.levels)


def _may_be_banner(lines: Sequence[str], options: ParseOptions) -> bool:
    text = "\n".join(lines).casefold()
    return not options.columns or not all(name.casefold() in text for name in options.names)


def _mostly(column: Sequence[CellKind]) -> CellKind:
    counts = Counter(
        CellKind.NUMBER if kind is CellKind.MISSING else kind for kind in column if kind is not CellKind.EMPTY
    )
    return counts.most_common(1)[0][0] if counts else CellKind.EMPTY


def _has_units(cells: Sequence[str], usual: Sequence[str]) -> bool:
    """Whether a line describes the columns: only dashes, or the likes of 10m above bare numbers."""
    if len(cells) > 1 and not "".join(cells).strip("- "):
        return True
    pairs = [(cell.strip(), other.strip()) for cell, other in zip(cells, usual, strict=False)]
    figures = [cell for cell, other in pairs if other[-1:].isdigit() and cell[:1].isdigit()]
    return (
        len(cells) > 1 and bool(figures) and all(re.fullmatch(r"\d+ ?[a-z]{1,2}", cell) for cell in figures)
    )


def _could_be_row(line: str, delimiter: str, usual: Sequence[CellKind]) -> bool:
    """Whether a line of another shape than most is a row all the same, and not units or a note."""
    if len(usual) == 1:
        return line.strip() == '""'
    kinds = kinds_of(split(line, delimiter))
    if any(
        kind is CellKind.TEXT and other in DATA for kind, other in zip(kinds[1:], usual[1:], strict=False)
    ):
        return False
    if len(kinds) != len(usual):
        return len(kinds) > 1 and kinds[0] is usual[0] and kinds[0] in DATA
    if kinds[0] is CellKind.TEXT and usual[0] is CellKind.NUMBER:
        return any(kind in DATA for kind in kinds)
    return kinds[0] is usual[0] or (kinds[0] is not CellKind.TEXT and any(kind in DATA for kind in kinds))


def _only_number(kinds: Sequence[CellKind], times: Sequence[int], header: Sequence[str]) -> int:
    """The value's place, where no column is named."""
    unfilled = any(name and kind is CellKind.EMPTY for name, kind in zip(header, kinds, strict=False))
    numbers = [place for place, kind in enumerate(kinds) if kind is CellKind.NUMBER and place not in times]
    if len(kinds) == 1 or (len(numbers) == 1 and not unfilled):
        return numbers[0] if numbers else 0
    choices = listing(quoted(name) for name in header if name) or f"the numbers 1 to {len(kinds)}"
    raise InputError(
        f'has {len(kinds)} columns, so "column" must say which to read. The choices are {choices}'
    )
