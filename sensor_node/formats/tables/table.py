"""Delimited rows, and bare numbers, which are rows of one column."""

import csv
import re
from collections.abc import Sequence
from operator import itemgetter

from sensor_node.formats.rows import Damage, Format, Rows, matches, quoted
from sensor_node.formats.tables.cells import (
    DATA,
    DELIMITERS,
    SPACES,
    Kind,
    is_blank,
    is_comment,
    kind_of,
    kinds_of,
    split,
)
from sensor_node.formats.tables.header import header_cells, place_of
from sensor_node.formats.tables.layout import Layout
from sensor_node.formats.wanted import Wanted

_SUMMARY = r"(?:(?:grand |sub)?totals?|sum|summe|average|avg|mean|min(?:imum)?|max(?:imum)?|count)\b"
_IS_SUMMARY = re.compile(rf"\W*{_SUMMARY}[^\w,;\t|]*(?:[,;\t|]|\s\S|$)", re.IGNORECASE)
# Each finds the lines that need a closer look, so that a batch without any can be split in one go.
_NOT_A_FIGURE = re.compile(r'\n(?![ "]*[-+.]?\d)')
_NOT_A_LABEL = re.compile(rf'\n(?:(?![ "]*\w)|[ "]*{_SUMMARY})', re.IGNORECASE)


class Table(Format):
    """Picks the wanted columns out of rows, and only out of those whose cells cannot have shifted."""

    def __init__(self, layout: Layout, lines: Sequence[str], wanted: Wanted) -> None:
        self._layout = layout
        self._columns = [*(wanted.columns or [layout.places[0] + 1]), *wanted.times]
        self._names = wanted.names
        self._places = layout.places
        self._width = len(layout.kinds)
        self._kinds = layout.kinds
        self._plain_first = layout.plain_first
        self.preamble = lines[: layout.start]
        self._above = set(self.preamble)
        self._summaries = not _IS_SUMMARY.match(lines[layout.start])
        self.decimal_hint = layout.decimal_hint
        self.delimiter = layout.delimiter
        times = layout.places[len(wanted.columns or [0]) :]
        self.time_heading = " ".join(layout.header[place] for place in times if place < len(layout.header))

    def rows(self, lines: list[str], first_line: int) -> Rows:
        if (table := self._regular(lines)) is not None:
            columns = [list(map(itemgetter(place), table)) for place in self._places]
            return Rows(range(first_line, first_line + len(lines)), columns)
        picked = ((number, self._pick(line)) for number, line in enumerate(lines, first_line))
        return Rows.of([(number, cells) for number, cells in picked if cells is not None])

    def _regular(self, lines: list[str]) -> list[list[str]] | None:
        """The cells of all lines, if every one is plainly a row."""
        text = "\n" + "\n".join(lines)
        delimiter = self._layout.delimiter
        if (_NOT_A_FIGURE if self._plain_first else _NOT_A_LABEL).search(text) or len(delimiter) > 1:
            return None
        if not self._plain_first and any(name.casefold() in text.casefold() for name in self._names[:1]):
            return None
        if '"' not in text:
            separator = None if delimiter == SPACES else delimiter
            table = [line.split(separator) for line in lines]
        elif delimiter == SPACES:
            return None
        else:
            try:
                table = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                return None
        whole = len(table) == len(lines) and set(map(len, table)) == {self._width}
        return table if whole and max(self._places) < self._width and self._above.isdisjoint(lines) else None

    def _pick(self, line: str) -> Sequence[str] | None:
        cells = split(line, self._layout.delimiter)
        if line in self._above and not self._names:
            return None
        if not (line[:1].isdigit() and len(cells) == self._width):
            if is_blank(line) or self._takes_header(line) or is_comment(line) or line in self._above:
                return None
            if self._summaries and _IS_SUMMARY.match(line):
                # Among labelled rows it could be a real one, so there it is counted.
                summary = Damage(f"{quoted(line)} is a summary")
                return None if self._plain_first else [summary] * len(self._places)
            if damage := self._damage(cells, line):
                return [damage] * len(self._places)
        return [cells[place] if place < len(cells) else "" for place in self._places]

    def _takes_header(self, line: str) -> bool:
        """Whether this is a header again, as where files were joined. Its columns may have moved."""
        if not self._names or self._names[0][:1].casefold() not in line.casefold():
            return False
        if is_comment(line) and line not in self._above:
            return False
        cells = header_cells(line, self._layout.delimiter, self._width)
        if not all(matches(name, cells) for name in self._names):
            return False
        if list(cells) != list(self._layout.header):
            if line in self._above or any(kind in DATA for kind in kinds_of(cells)):
                return False
            self._width, self._kinds, self._plain_first = len(cells), [Kind.NUMBER] * len(cells), False
        else:
            self._kinds, self._plain_first = self._layout.kinds, self._layout.plain_first
            self._width = len(self._kinds)
        self._places = [place_of(column, cells, self._width) for column in self._columns]
        return True

    def _damage(self, cells: list[str], line: str) -> Damage | None:
        """Why this line's cells cannot be trusted to be in their columns, if they can't."""
        if not cells or (self._plain_first and 0 not in self._places and kind_of(cells[0]) is Kind.TEXT):
            return Damage(f"{quoted(line)} is not a row of the table")
        if len(cells) == self._width:
            return None
        kinds, usual = kinds_of(cells), self._kinds
        delimited = self._layout.delimiter in DELIMITERS
        aligned = all(
            kind is other or kind in (Kind.EMPTY, Kind.MISSING) or other is Kind.EMPTY
            for kind, other in zip(kinds, usual, strict=False)
        )
        # Notes at the end may come and go. A number more or less may have pushed the others along.
        spare = kinds[len(usual) :] or usual[len(kinds) :]
        if aligned and not any(kind in DATA for kind in spare):
            return None
        if aligned and delimited and len(cells) == len(self._layout.header):
            return None
        if (
            aligned
            and delimited
            and kinds[0] is Kind.TIME
            and max(self._places) + 1 < len(kinds) < len(usual)
        ):
            return None
        if self._width == 1 or len(cells) == 1:
            return Damage(f"{quoted(line)} is not {'a number' if self._width == 1 else 'a row of the table'}")
        return Damage(f"{quoted(line)} has {len(cells)} columns, not {self._width}")
