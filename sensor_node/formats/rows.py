"""What every format makes of its lines, and how a column is found by name."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from sensor_node.formats.values.units import Channel
from sensor_node.protocol.sentences import printable
from topology.errors import InputError


class NoValueError(InputError):
    """There are rows, and none is usable. Live, that is the sensor's fault and not the user's."""


class NoDataError(InputError):
    """There is nothing to read so far. A live source may yet bring something."""


class Damage(str):
    """Stands in for the cells of a row that could not be taken apart, and says why."""


class TopicLine(str):
    """A line that came on an MQTT topic."""

    topic: str


class Rows(NamedTuple):
    """The wanted cells of some rows."""

    lines: Sequence[int]
    """Each row's line number."""
    columns: Sequence[Sequence[str]]
    """The cells of each value column, and then of each time column."""
    labels: Mapping[str, Sequence[str]] = {}
    """The cells of the columns in `where`, and of others that may describe a row."""

    @classmethod
    def of(cls, numbered: Sequence[tuple[int, Sequence[str]]], labels: Sequence[str] = ()) -> "Rows":
        """From (line number, cells) pairs. The last cells are those of the `labels`."""
        columns = list(zip(*(cells for _, cells in numbered), strict=True))
        return cls.parted([line for line, _ in numbered], columns, labels)

    @classmethod
    def parted(cls, lines: Sequence[int], columns: Sequence[Sequence[str]], labels: Sequence[str]) -> "Rows":
        """From whole columns, of which the last are the `labels`."""
        split = len(columns) - len(labels)
        return cls(lines, columns[:split], dict(zip(labels, columns[split:], strict=False)))


class SharedLines(list[str]):
    """Lines that several sources read, with what the first of them has worked out."""

    def __init__(self, lines: list[str]) -> None:
        super().__init__(lines)
        self.work: dict[object, Any] = {}


def work_on(lines: list[str]) -> dict[object, Any]:
    """Where to look for, and to leave, what has been worked out from these lines."""
    return lines.work if isinstance(lines, SharedLines) else {}


class Format:
    """Picks the wanted cells out of lines."""

    preamble: Sequence[str] = ()
    """The lines above the first row."""
    time_heading: str = ""
    """What the time columns are called, which may tell their zone or unit."""
    decimal_hint: str | None = None
    """The decimal mark that the other columns show."""
    delimiter: str | None = None
    no_rows = "has no rows of data"
    channels: Sequence[Channel] = ()
    """What the text calls the value columns, if that says more than the settings do."""
    unit_labels: Mapping[int, str] = {}
    """For each channel whose unit has a column of its own, that column."""
    levels: Mapping[str | int, tuple[str, str]] = {}
    """Under a header of two lines, each column's upper and lower name."""

    def rows(self, lines: list[str], first_line: int) -> Rows:
        """The rows among these lines. Comments, empty lines and headers are none."""
        raise NotImplementedError

    def whole_rows(self, lines: list[str]) -> Iterator[dict[str | int, str]]:
        """Every cell of each row, by what `column` would call it."""
        raise InputError("is neither a table nor lines that name their values")


def quoted(text: str) -> str:
    """The source's own text, fit for a message: short, and with no control characters."""
    text = text.strip()
    return '"' + printable(text if len(text) <= 60 else text[:57] + "...") + '"'


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache(maxsize=256)
def _bare(name: str) -> str:
    return re.sub(r"[\s_()\[\]°'\"]|(?<=\w)-(?=\w)", "", _folded(name))


def _without_unit(name: str) -> str:
    return _bare(re.split(r"[,(\[]| /", name, maxsplit=1)[0])


_SPELLINGS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str.strip, str.strip),
    (_folded, _folded),
    (_bare, _bare),
    (_bare, _without_unit),
    (lambda name: name.strip().lstrip("#%/ "), str.strip),  # a header that is commented out
)


def matches(options: str, names: Sequence[str]) -> list[int]:
    """Where a name stands: as written, or else but for letter case, spacing, or a unit after it."""
    for spell_wanted, spell in _SPELLINGS:
        target = spell_wanted(options)
        if target and (found := [place for place, name in enumerate(names) if spell(name) == target]):
            return found
    return []
