"""What every format makes of its lines, and how a column is found by name."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sensor_node.vocabulary.sentences import printable
from topology.errors import InputError


class NoValueError(InputError):
    """There are rows, and none is usable. Live, that is the sensor's fault and not the user's."""


class NoDataError(InputError):
    """There is nothing to read so far. A live source may yet bring something."""


class Damage(str):
    """Stands in for the cells of a row that could not be taken apart, and says why."""


class Rows(NamedTuple):
    """The wanted cells of some rows."""

    lines: Sequence[int]
    """Each row's line number."""
    columns: Sequence[Sequence[str]]
    """The cells of each value column, and then of each time column."""

    @classmethod
    def of(cls, numbered: Sequence[tuple[int, Sequence[str]]]) -> "Rows":
        """From (line number, cells) pairs."""
        return cls([line for line, _ in numbered], list(zip(*(cells for _, cells in numbered), strict=True)))


class Format:
    """Picks the wanted cells out of lines."""

    preamble: Sequence[str] = ()
    """The lines above the first row."""
    time_heading: str = ""
    """What the time columns are called, which may tell their zone or unit."""
    decimal_hint: str | None = None
    """The decimal mark that the other columns show."""
    delimiter: str | None = None

    def rows(self, lines: list[str], first_line: int) -> Rows:
        """The rows among these lines. Comments, empty lines and headers are none."""
        raise NotImplementedError


def quoted(text: str) -> str:
    """The source's own text, fit for a message: short, and with no control characters."""
    text = text.strip()
    return '"' + printable(text if len(text) <= 60 else text[:57] + "...") + '"'


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _bare(name: str) -> str:
    return re.sub(r"[\s_()\[\]°'\"]|(?<=\w)-(?=\w)", "", _folded(name))


def _without_unit(name: str) -> str:
    return _bare(re.split(r"[,(\[]| /", name, maxsplit=1)[0])


_SPELLINGS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str.strip, str.strip),
    (_folded, _folded),
    (_bare, _bare),
    (_bare, _without_unit),
)


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Where a name stands: as written, or else but for letter case, spacing, or a unit after it."""
    for spell_wanted, spell in _SPELLINGS:
        target = spell_wanted(wanted)
        if target and (found := [place for place, name in enumerate(names) if spell(name) == target]):
            return found
    return []
