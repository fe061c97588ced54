"""The columns that describe a row: which sensor it is from, its unit and its zone."""

import logging
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import compress
from operator import eq, ne

from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import Damage, Rows, quoted
from sensor_node.protocol.sentences import printable
from topology.errors import suggestion

log = logging.getLogger(__name__)

MAX_LABELS = 12
_THING = (
    "sensor|node|device|dev|entity|station|site|probe|mote|logger|meter|machine|location|room|host|"
    "channel|chan|tag|series|metric|field|measurement|parameter|variable|friendly|serial"
)
_MAY_BE_MEASURED = {"sensor", "probe", "meter", "machine", "room", "channel", "chan", "series", "metric"}
_MAY_BE_MEASURED |= {"field", "measurement", "parameter", "variable", "location", "model", "dev"}
_IDENTITY = re.compile(
    rf"(?:(?:{_THING}) ?(?:id|name|no|nr|number|code|key|type|eui|address)|{_THING}|"
    r"id|name|topic|mac|mac address|address|addr|rom|model|uid|uuid|unit id|value type)"
)


@lru_cache(maxsize=256)
def _words(name: str) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.rpartition(".")[2] or name)
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def names_a_sensor(name: str) -> bool:
    """Whether a column of this name usually says which sensor a row is from."""
    return bool(_IDENTITY.fullmatch(_words(name)))


def names_an_id(name: str) -> bool:
    """Whether it does so even if it holds numbers. A column called `room` may be that room's temperature."""
    last = _words(name).rpartition(" ")[2]
    return names_a_sensor(name) and last not in _MAY_BE_MEASURED


def cycles(cells: Sequence[str]) -> bool:
    """Whether the same few labels follow one another in a fixed order."""
    turn = len(set(cells))
    again = sum(map(eq, cells, cells[turn:]))
    changes = sum(map(ne, cells, cells[1:]))
    return 1 < turn <= len(cells) / 3 and again >= 0.8 * (len(cells) - turn) and changes >= 0.8 * len(cells)


def names_a_unit(name: str) -> bool:
    """Whether a column of this name holds the unit of another."""
    return bool(re.fullmatch(r"(?:.+ )?(?:units?|uom|einheit|unité|unidad)(?: of measure\w*)?", _words(name)))


def names_a_zone(name: str) -> bool:
    """Whether a column of this name may hold the zone of the times."""
    return bool(re.fullmatch(r"tz(?: \w+)?|(?:time ?|zeit)?zone|(?:utc|gmt|time ?zone) offset", _words(name)))


def describes_rows(name: str) -> bool:
    """Whether it is any of the three."""
    return names_a_sensor(name) or names_a_unit(name) or names_a_zone(name)


@lru_cache(maxsize=1024)
def plain_label(cell: str) -> str:
    """A label, without what saving it again may change. A spreadsheet writes the id 41 as 41.0."""
    text = " ".join(unicodedata.normalize("NFKC", cell).split())
    return text[:-2] if re.fullmatch(r"\d+\.0", text) else text


def _loose(cell: str) -> str:
    return plain_label(cell).casefold().strip(".'").lstrip("0")


class Where:
    """Keeps the rows that have the wanted values."""

    def __init__(self, options: ParseOptions, name: str) -> None:
        where = self._where = options.where
        self._found, self._name = options.found, name
        self._seen: dict[str, dict[str, None]] = {key: {} for key in where}
        self._cased: Callable[[str], str] = str.casefold if options.spec.any_case else str
        self._matched = not where
        self.refused_all = False

    def keep(self, rows: Rows) -> Rows:
        offered = bool(rows.lines)
        for key, value in self._where.items():
            if not rows.lines:
                break
            cells = rows.labels[key]
            spellings = dict.fromkeys(cells)
            if not self._matched and len(self._seen[key]) < 200:
                self._seen[key] |= {c.strip()[:60]: None for c in spellings if not isinstance(c, Damage)}
            right = {
                cell
                for cell in spellings
                if self._cased(plain_label(cell)) == self._cased(plain_label(value))
            }
            for cell in spellings.keys() - right:
                if _loose(cell) == _loose(value) and self._found.first_mention("near miss"):
                    log.warning(
                        "%s has rows where %s is %s. They are left out, as that is not quite %s.",
                        *(self._name, quoted(key), quoted(cell), quoted(value)),
                    )
            if len(right) < len(spellings):
                rows = _only(rows, list(map(right.__contains__, cells)))
        self._matched = self._matched or bool(rows.lines)
        self.refused_all = not self._matched and (self.refused_all or offered)
        return rows

    def complaint(self) -> str:
        """Why no row was kept."""
        for key, value in self._where.items():
            known = [printable(cell) for cell in self._seen[key] if cell]
            if value not in known:
                advice = suggestion(value, known) if known else "No row has that column."
                return f"has no row where {quoted(key)} is {quoted(value)}. {advice}"
        return 'has no row with all the values in "where".'


def _only(rows: Rows, kept: Sequence[bool]) -> Rows:
    return Rows(
        list(compress(rows.lines, kept)),
        [list(compress(column, kept)) for column in rows.columns],
        {name: list(compress(cells, kept)) for name, cells in rows.labels.items()},
    )
