"""Labels such as `temp:21.5 hum=40` and `Heat index: 20.1 °C`."""

import re
from collections.abc import Iterator, Sequence

from sensor_node.formats.key_value.records import Records
from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import Damage, NoDataError, matches, quoted
from sensor_node.formats.tables.cells import is_blank, is_comment
from sensor_node.formats.values.numbers import is_number
from sensor_node.formats.values.units import is_unit
from sensor_node.protocol.sentences import printable
from topology.errors import suggestion

_PAIR = re.compile(
    r"(?<![\w.:-])([^\W\d][\w.]{0,40}(?: [^\W\d][\w.]{0,40}| #?\d{1,3}(?:\.\d)?(?![\w.])){0,5}"
    r"(?: ?\([^()]{1,12}\))?) ?[:=]\s*+"
    r"(?!(?<=\s)[^\W\d][\w.]{0,40}=)((?:[^\s,;|]|,(?=\d))+)(?=(?: ([^\s\d,;|:=]{1,6})(?![^\s,;|]| ?[:=]))?)"
)


def _pairs(line: str) -> list[tuple[str, str, bool]]:
    """Each label, its value, and whether the label's first word may really be the unit of the one before."""
    pairs, end, unit = [], -2, ""
    for found in _PAIR.finditer(line):
        label, follows = found[1], found.start() == end + 1 and line[end] == " "
        if follows and unit:
            label = label.removeprefix(f"{unit} ")
        unit = found[3] if found[3] and found[2][-1].isdigit() and is_unit(found[3]) else ""
        pairs.append((label, f"{found[2]} {unit}".rstrip(), follows))
        end = found.end()
    return pairs


def _endings(label: str) -> list[str]:
    words = label.split(" ")
    return [" ".join(words[start:]) for start in range(1, len(words))]


def looks_labelled(lines: Sequence[str], options: ParseOptions) -> bool:
    """Whether the first wanted column is a label on the latest lines, and not in a note above a table."""
    name = options.columns[0] if options.columns else None
    if not isinstance(name, str):
        return False
    records = [[label for label, _, _ in _pairs(line)] for line in lines[-40:]]
    labelled = bool(records[-1]) or 2 * sum(map(bool, records[-9:])) > len(records[-9:])
    # A sketch may print a long round of labels, a line each.
    searched = records if 2 * sum(map(bool, records)) > len(records) else records[-9:]
    return labelled and any(matches(name, [label, *_endings(label)]) for each in searched for label in each)


def refuse_other_labels(lines: Sequence[str], options: ParseOptions) -> None:
    """For lines that make no table: if they are labelled numbers, say which labels they have."""
    pairs = [pair for line in lines[-40:] for pair in _pairs(line)]
    if labels := [printable(label) for label, value, _ in pairs if is_number(value)]:
        name = str(options.columns[0]) if options.columns else ""
        lack = f"has no column {quoted(name)}" if name else 'has labels, so "column" must say which to read'
        raise NoDataError(f"{lack}. {suggestion(name, labels)}")


class Pairs(Records):
    """A name stands for a label's last words, as `temp` for `Outside temp`, until it is seen as a whole one."""

    def __init__(self, options: ParseOptions) -> None:
        super().__init__(options)
        self._names = [str(path) for path in self._paths]
        self._whole: set[str] = set()

    def records(self, lines: list[str], first_line: int) -> Iterator[tuple[int, object]]:
        found = [
            (number, line, _pairs(line))
            for number, line in enumerate(lines, first_line)
            if not is_blank(line) and not is_comment(line)
        ]
        labels = list({label for _, _, pairs in found for label, _, _ in pairs})
        self._whole |= {name for name in self._names if matches(name, labels)}
        endings = {
            label: [name for name in self._names if matches(name, _endings(label))] for label in labels
        }
        for number, line, pairs in found:
            record = {label: value for label, value, _ in reversed(pairs)}
            for label, value, follows in pairs:
                for name in endings[label]:
                    if (follows or name not in self._whole) and not matches(name, list(record)):
                        # Should two labels end alike, `where` can tell them apart.
                        record |= {name: value} if follows else {name: value, "label": label}
            # A sketch may print each value on a line of its own.
            if not record or any(matches(name, list(record)) for name in self._names):
                yield number, record or Damage(f"{quoted(line)} has no labels")
