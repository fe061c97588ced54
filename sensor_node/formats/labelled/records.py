"""Lines that name their own values: JSON, and labels such as `temp:21.5 hum=40`."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from sensor_node.formats.rows import Damage, Format, NoDataError, Rows, matches, quoted
from sensor_node.formats.tables.cells import is_blank, is_comment
from sensor_node.formats.values.numbers import is_number
from sensor_node.formats.wanted import Wanted
from sensor_node.vocabulary.sentences import printable
from topology.errors import suggestion
from topology.spec.base import refuse_nesting

MAX_NESTING = 64
_MAX_RECORD_LINES = 10_000
# Numbers stay text, so that they take the same path as a table's cells.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False).decode
_LABEL = re.compile(
    r"(?<![\w.:-])([^\W\d][\w.]{0,40}(?: ?\([^()]{1,12}\))?) ?[:=]\s*"
    r"((?:[^\s,;|]|,(?=\d))+)"
)
_JSON_START = re.compile(r'\s*(?:\{\s*(?:"|$)|\[\s*(?:[{\[]|$)|\[[^\]]*\],?\s*$)')


def looks_like_json(lines: Sequence[str]) -> bool:
    """Whether these lines hold JSON objects or lists."""
    if lines[0].strip() in ("{", "[", "[{"):
        return True
    recent = lines[-9:]
    found = [
        line for line in recent if _JSON_START.match(line) and not re.fullmatch(r"\[[A-Z].*\]", line, re.I)
    ]
    return 2 * len(found) >= len(recent) or (bool(found) and found[-1] is recent[-1])


def looks_labelled(lines: Sequence[str], wanted: Wanted) -> bool:
    """Whether the first wanted column is a label on the latest lines, and not in a note above a table."""
    name = wanted.columns[0] if wanted.columns else None
    if not isinstance(name, str):
        return False
    records = [dict(_LABEL.findall(line)) for line in lines[-9:]]
    labelled = bool(records[-1]) or 2 * sum(map(bool, records)) > len(records)
    return labelled and any(matches(name, list(record)) for record in records)


def refuse_other_labels(lines: Sequence[str], wanted: Wanted) -> None:
    """For lines that make no table: if they are labelled numbers, say which labels they have."""
    pairs = [pair for line in lines[-40:] for pair in _LABEL.findall(line)]
    if labels := [printable(label) for label, value in pairs if is_number(value)]:
        name = str(wanted.columns[0]) if wanted.columns else ""
        lack = f"has no column {quoted(name)}" if name else 'has labels, so "column" must say which to read'
        raise NoDataError(f"{lack}. {suggestion(name, labels)}")


class Records(Format):
    """Picks the wanted paths out of each record."""

    def __init__(self, wanted: Wanted, labelled: bool = False) -> None:
        self._paths: list[str | int | None] = [*(wanted.columns or (None,)), *wanted.times, *wanted.where]
        self._keys = list(wanted.where)
        self._labelled = labelled
        self._open: list[str] = []
        self._explained: dict[str | int | None, Damage] = {}
        self.time_heading = " ".join(map(str, wanted.times))

    def rows(self, lines: list[str], first_line: int) -> Rows:
        picked = []
        for number, line in enumerate(lines, first_line):
            for record in self._labels(line) if self._labelled else self._json(line):
                picked.append((number, [self._cell(record, path) for path in self._paths]))
        return Rows.of(picked, self._keys)

    def whole_rows(self, lines: list[str]) -> Iterator[dict[str | int, str]]:
        for line in lines:
            for record in self._labels(line) if self._labelled else self._json(line):
                if isinstance(record, dict):
                    yield {path: leaf if isinstance(leaf, str) else "" for path, leaf in _leaves(record)}

    def _labels(self, line: str) -> Sequence[object]:
        if is_blank(line) or is_comment(line):
            return ()
        pairs = _LABEL.findall(line)
        record = dict(reversed(pairs))
        if record and not any(matches(str(path), list(record)) for path in self._paths):
            return ()  # a sketch that prints each value on a line of its own
        return [record or Damage(f"{quoted(line)} has no labels")]

    def _json(self, line: str) -> Sequence[object]:
        text = line.strip()
        if self._open or text in ("{", "[{"):
            # An indented record ends at the brace that stands under its first.
            self._open.append(line)
            depth = len(self._open[0]) - len(self._open[0].lstrip())
            if not line.startswith("}", depth) and len(self._open) < _MAX_RECORD_LINES:
                return ()
            text = "".join(self._open).strip().removeprefix("[").removesuffix("]")
            self._open = []
        if text in ("", "[", "]") or is_comment(text):
            return ()
        try:
            record = _parsed(text.removesuffix(","))
            if text.count("{") + text.count("[") > MAX_NESTING:
                refuse_nesting(record, MAX_NESTING)
        except ValueError:
            return [Damage(f"{quoted(text)} is not valid JSON")]
        except RecursionError:
            return [Damage(f"the JSON is nested more than {MAX_NESTING} deep, which is the limit")]
        if isinstance(record, list) and record and isinstance(record[0], dict):
            return record if _at(record, self._paths[0]) is _ABSENT else [record]
        return [record]

    def _cell(self, record: object, path: str | int | None) -> str:
        if isinstance(record, Damage):
            return record
        value = _at(record, path)
        if isinstance(value, str):
            return value
        if value is None or isinstance(value, bool):
            return json.dumps(value)
        if path not in self._explained:
            known = [printable(name[:60]) for name, _ in islice(_leaves(record), 200)]
            if path is None:
                problem = f'"column" must say which value to read. {suggestion("", known)}'
            elif value is _ABSENT:
                problem = f"there is no column {quoted(str(path))}. {suggestion(str(path), known)}"
            else:
                problem = f"{quoted(str(path))} holds several values. {suggestion(str(path), known)}"
            self._explained[path] = Damage(problem.rstrip("."))
        return self._explained[path]


_ABSENT = object()


def _parsed(text: str) -> object:
    try:
        return _decode(text)
    except ValueError:
        # A sketch that prints its own JSON leaves a comma after the last item, and writes nan as C does.
        text = re.sub(r",\s*(?=[}\]])", "", text)
        return _decode(re.sub(r"(?<=[:,\[]) ?-?(?:nan|inf|ovf)(?= ?[,}\]])", "null", text))


def _leaves(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, f"{path}.{key}" if path else str(key))
    else:
        yield path, value


def _at(value: object, path: str | int | None) -> object:
    """What stands at a dotted path, or at a list's place from 1. With no path, the only number."""
    if path is None:
        leaves = [leaf for _, leaf in _leaves(value)]
        return leaves[0] if len(leaves) == 1 and (leaves[0] is None or is_number(str(leaves[0]))) else _ABSENT
    if isinstance(path, int):
        if isinstance(value, dict):
            return value.get(str(path), _ABSENT)
        items = value if isinstance(value, list) else [value]
        return items[path - 1] if path <= len(items) else _ABSENT
    if isinstance(value, dict) and path in value:
        return value[path]
    step, dot, rest = path.partition(".")
    if isinstance(value, list) and step.isdecimal() and len(step) < 9 and int(step) < len(value):
        return _at(value[int(step)], rest) if dot else value[int(step)]
    if not isinstance(value, dict):
        return _ABSENT
    if dot and step in value:
        return _at(value[step], rest)
    # A key may be spelt otherwise, or hold a dot itself, as pm2.5 does.
    keys = list(value)
    for end in [found.start() for found in re.finditer(r"\.|$", path)]:
        if len(found := matches(path[:end], keys)) == 1:
            inner = value[keys[found[0]]]
            return inner if end == len(path) else _at(inner, path[end + 1 :])
    return _ABSENT
