"""Cells to numbers. A decimal mark is settled by evidence, never by a guess that could be silently wrong."""

import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import Damage, Format, quoted
from sensor_node.formats.values.units import converted, factor
from topology.errors import InputError

log = logging.getLogger(__name__)

_NUMBER = re.compile(
    r"([-+]?)((?:\d{1,3}(?:[ '’]\d{3})+(?![\d])|\d|[.,]\d)[\d.,]{0,400})([eEdD][-+]?\d{1,3})?"
    r" ?((?:[%°‰]|[^\W\d_])(?:[%°/]|[^\W\d_]){0,9}(?:(?<=/m)[23])?)?"
)
_PLAIN = {mark: re.compile(rf"\d*(?:[{mark}]\d*)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_SWITCHES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_MISSING = re.compile(
    r"[-+]?(?:nan|inf|infinity|ovf)|n/?a|n\.a\.|null|none|nil|err|error|missing|mm|-+|\?+|\*+|#[\w/]+[!?]?",
    re.IGNORECASE,
)


def _parts(cell: str) -> tuple[str, str, str, str] | None:
    """Sign, digits, exponent and unit."""
    cell = cell.strip()
    if not cell.isascii():
        # NFKC would turn 10² into 102.
        cell = re.sub(r"(?<=\d)[²³¹⁰-⁹¼-¾]", "?", cell)
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if cell[:1] == "(" and cell[-1:] == ")":
        cell = "-" + cell[1:-1]
    elif cell[-1:] == "-":
        cell = "-" + cell[:-1]
    found = _NUMBER.fullmatch(cell)
    return (found[1], found[2], found[3] or "", found[4] or "") if found else None


def _marks(cell: str) -> str:
    """The decimal marks with which this is a number."""
    parts = _parts(cell)
    if parts is None:
        return ""
    return "".join(
        mark for mark in ".," if _PLAIN[mark].fullmatch(parts[1]) or _GROUPED[mark].fullmatch(parts[1])
    )


def is_number(cell: str) -> bool:
    """Whether this is a number in some spelling."""
    return bool(_marks(cell)) or cell.strip().lower() in _SWITCHES


def is_missing(cell: str) -> bool:
    """Whether this is one of the words that loggers write for no value."""
    return bool(_MISSING.fullmatch(cell.strip()))


def mark_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of these prove: 1,5 proves a comma, and 1,500 nothing."""
    votes = Counter(marks for cell in cells if len(marks := _marks(cell)) == 1)
    return votes.most_common(1)[0][0] if votes else None


class Numbers:
    """Reads one column. `ahead` gives the column's cells in the rest of the source, in batches."""

    def __init__(
        self,
        options: ParseOptions,
        channel: int,
        layout: Format,
        ahead: Callable[[], Iterable[Sequence[str]]],
    ) -> None:
        self._mark: str | None = options.spec.decimal
        self._options, self._channel = options, channel
        self._layout = layout
        self._ahead = ahead
        self._assumed_from: str | None = None
        self._unit: str | None = None

    def read(self, cells: Sequence[str], units: Sequence[str] | None = None) -> list[float]:
        """A number for each cell, NaN where there is none. `units` is a column that gives each one's unit."""
        numbers = self._read(cells)
        if units is None or self._unit:
            return numbers
        # Another unit altogether is another series, which has a warning of its own.
        return [
            converted(number, self._factor(unit.strip()) or 1) if math.isfinite(number) else number
            for number, unit in zip(numbers, units, strict=True)
        ]

    def _factor(self, unit: str) -> float | None:
        """What brings this unit to that of the readings: the `unit` setting, or else the first row's."""
        found, stated = self._options.found, self._options.spec.unit
        if not unit or isinstance(unit, Damage):
            return None
        if self._channel not in found.units:
            scaled = self._options.scaling[self._channel] != (1, 0)
            found.units[self._channel] = stated if stated and not scaled and factor(unit, stated) else unit
        target = found.units[self._channel]
        times = factor(unit, target)
        if times not in (None, 1) and target != stated and found.first_mention("unit"):
            log.info(
                'rows in %s are converted to %s, as the first was. "unit" can fix that choice.', unit, target
            )
        return times

    def _read(self, cells: Sequence[str]) -> list[float]:
        text = "".join(cells)
        if self._mark is None and ("." in text or "," in text):
            self._settle(cells)
        # float() would take 1_000, and 1.000 where that is a thousand.
        if "_" not in text and not self._unit and not (self._mark == "," and "." in text):
            try:
                plain = [cell.replace(",", ".") for cell in cells] if self._mark == "," else cells
                numbers = list(map(float, plain if all(plain) else [cell or "nan" for cell in plain]))
            except ValueError:
                pass
            else:
                if self._unit is None and any(number and math.isfinite(number) for number in numbers):
                    self._unit = ""
                return numbers
        return [self._number(cell) for cell in cells]

    def _number(self, cell: str) -> float:
        mark = self._mark or "."
        if self._unit == "" and mark == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        parts = _parts(cell)
        if parts is None:
            return _SWITCHES.get(cell.strip().lower(), math.nan)
        sign, digits, exponent, unit = parts
        marks = _marks(cell)
        if self._assumed_from and marks == ",":
            raise _unclear(self._assumed_from)
        if not unit and mark in marks and not digits.strip("0.,"):
            return 0.0  # in any unit
        if mark not in marks or (self._unit is not None and bool(unit) != bool(self._unit)):
            return math.nan
        if (times := self._factor(unit) if unit else 1.0) is None:
            return math.nan
        self._unit = unit
        digits = "".join(letter for letter in digits if letter == mark or letter.isdigit())
        return converted(float(sign + digits.replace(",", ".") + (exponent and "e" + exponent[1:])), times)

    def _settle(self, cells: Sequence[str]) -> None:
        marked = [cell for cell in cells if "." in cell or "," in cell]
        self._mark = mark_shown(marked[:50]) or mark_shown(marked[50:])
        unclear = next((cell for cell in marked if _marks(cell)), None)
        if self._mark or unclear is None:
            return
        hint = self._layout.decimal_hint
        if "." in unclear and hint != ",":
            self._mark, self._assumed_from = ".", unclear
            return
        whole = any(cell.strip().isdigit() for cell in cells)
        for batch in self._ahead():
            self._mark = mark_shown(batch)
            if self._mark:
                return
            whole = whole or any(cell.strip().isdigit() for cell in batch)
        # Semicolons are what a spreadsheet writes where the comma is taken; 987 beside 1,234 casts doubt.
        self._mark = hint or ("," if self._layout.delimiter == ";" and not whole else None)
        if self._mark is None or ("." in unclear and not whole):
            self._mark = None
            raise _unclear(unclear)


def _unclear(cell: str) -> InputError:
    return InputError(
        f"has the number {quoted(cell)}, whose mark may be for decimals or for thousands. "
        'Set "decimal" to "," or "."'
    )
