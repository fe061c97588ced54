"""Splitting a line of a table into cells, and telling what kind of thing each holds."""

import csv
import re
from collections.abc import Sequence
from enum import Enum

from sensor_node.formats.values.numbers import is_missing, is_number
from sensor_node.formats.values.stamps import stamp_of

DELIMITERS = ("\t", ";", "|", ",")
SPACES = " "
STAMPED = "spaces, but not inside a time"
GAPS = "two spaces or more"

_WORD = r'"([^"]*)"|(\S+{})'
_WORDS = {
    SPACES: re.compile(_WORD.format(r"(?:(?<=:\d\d) (?:[AP]M|[ap]m?)\b)?")),
    STAMPED: re.compile(
        _WORD.format(r"(?:(?<=\d) \d\d?:\d\d\S*(?: (?:[AP]M|[ap]m?)\b)?| [(\[][^)\]]{0,20}[)\]])?")
    ),
    GAPS: re.compile(_WORD.format(r"(?: \S+)*")),
}
# What an ESP32 or an ESP8266 prints as it starts.
_BOOT = (
    r"ets [A-Z][a-z]{2} +\d|rst:0x|configsip:|clk_drv:|mode:[DQ]\w+, ?clock|load[: ]0x|entry 0x|ho \d+ tail|"
    r"ESP-ROM:|Build:[A-Z]|SPIWP:|Saved PC:|tail \d+$|c(?:hk)?sum 0x|~ld$|[IWE] \(\d+\) (?:boot|cpu_start|esp_image|"
    r"heap_init|spi_flash|app_init|app_start|main_task)\b"
)
_COMMENT = re.compile(rf"\s*(?:#|//|%|```|{_BOOT})")


class CellKind(Enum):
    """What a cell holds."""

    EMPTY = 0
    MISSING = 1
    NUMBER = 2
    TIME = 3
    TEXT = 4


DATA = (CellKind.NUMBER, CellKind.TIME)


def split(line: str, delimiter: str) -> list[str]:
    """The line's cells, without their quotes."""
    if delimiter in _WORDS:
        return [inside or word for inside, word in _WORDS[delimiter].findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    return line.split(delimiter)


def kind_of(cell: str) -> CellKind:
    """What this cell holds."""
    if not cell.strip():
        return CellKind.EMPTY
    if is_number(cell):
        return CellKind.NUMBER
    if is_missing(cell):
        return CellKind.MISSING
    return CellKind.TIME if stamp_of(cell) else CellKind.TEXT


def kinds_of(cells: Sequence[str]) -> list[CellKind]:
    """What each cell holds."""
    return [kind_of(cell) for cell in cells]


def shape_of(kinds: Sequence[CellKind]) -> tuple[int, bool] | None:
    """A row's width and whether it starts with a word; None if it holds no data."""
    if not any(kind in DATA for kind in kinds) and (CellKind.TEXT in kinds or CellKind.MISSING not in kinds):
        return None
    return len(kinds), kinds[0] is CellKind.TEXT


def is_comment(line: str) -> bool:
    """Whether the line is commented out. A spreadsheet's #N/A is a value."""
    return bool(_COMMENT.match(line)) and not re.match(r"#(?:N/A|[A-Z/0]+[!?])", line)


def is_blank(line: str) -> bool:
    """Whether the line is empty, a rule, or nothing but separators. A lone "" is an empty value."""
    return (not line.strip(' \t,;|"\xa0') and line.strip() != '""') or bool(
        re.fullmatch(r"[-=+|:\s]{5,}", line)
    )


def uncommented(line: str) -> str:
    """The line without its comment sign, for a header that has one."""
    return line.lstrip().lstrip("#/%").lstrip(" ") if is_comment(line) else line
