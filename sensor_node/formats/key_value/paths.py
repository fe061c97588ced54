"""Finding a value, or the rows, in nested JSON."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from sensor_node.formats.rows import matches
from sensor_node.formats.values.numbers import is_number

Path = str | int | None
ABSENT = object()
_VALUE_KEYS = ("value", "v", "val", "state", "reading")


def leaves(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    """Each plain value, with its dotted path."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{path}.{key}" if path else str(key))
    else:
        yield path, value


def at(value: object, path: Path) -> object:
    """What stands at a dotted path, or at a list's place from 1. With no path, the only number."""
    if isinstance(value, dict) and path in value:
        return value[path]
    if path is None:
        found = [leaf for _, leaf in leaves(value)]
        return found[0] if len(found) == 1 and (found[0] is None or is_number(str(found[0]))) else ABSENT
    if isinstance(path, int):
        if isinstance(value, dict):
            return value.get(str(path), ABSENT)
        items = value if isinstance(value, list) else [value]
        return items[path - 1] if path <= len(items) else ABSENT
    step, dot, rest = path.partition(".")
    if isinstance(value, list):
        if step.isdecimal() and len(step) < 9 and int(step) < len(value):
            return at(value[int(step)], rest) if dot else value[int(step)]
        return _named(value, path)
    if not isinstance(value, dict):
        return ABSENT
    if dot and step in value:
        return at(value[step], rest)
    # A key may be spelt otherwise, or hold a dot itself, as pm2.5 does.
    keys = list(value)
    for end in [each.start() for each in re.finditer(r"\.|$", path)]:
        if len(places := matches(path[:end], keys)) == 1:
            inner = value[keys[places[0]]]
            return inner if end == len(path) else at(inner, path[end + 1 :])
    named = (_named(inner, path) for inner in value.values() if isinstance(inner, list))
    return next((each for each in named if each is not ABSENT), ABSENT)


def _named(items: list[Any], name: str) -> object:
    """The value in a list such as [{"type": "pm10", "value": 9}, ...], whose order may change."""
    found = [
        item[key]
        for item in items
        if isinstance(item, dict) and name in item.values()
        for key in _VALUE_KEYS
        if key in item
    ]
    return ABSENT if not found else found[0] if len(found) == 1 else found


def rows_in(record: object, paths: Sequence[Path]) -> Sequence[object]:
    """The record itself, or else the rows inside it that have the first of the `paths`."""
    value = at(record, paths[0])
    if value is not ABSENT and not isinstance(value, dict | list):
        return [record]
    return _inner_rows(record, paths) or (
        record if _is_rows(record) and isinstance(record, list) else [record]
    )


def _is_rows(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict | list)


def _inner_rows(value: object, paths: Sequence[Path]) -> list[object]:
    if isinstance(value, list):
        if not _is_rows(value):
            return []
        if any(_is_plain(at(item, paths[0])) for item in value):
            return value
        return [row for item in value for row in _inner_rows(item, paths)]
    if not isinstance(value, dict):
        return []
    # What stands beside the rows, such as the sensor's id, belongs to each of them.
    beside = {key: inner for key, inner in value.items() if not isinstance(inner, list)}
    own = at(value, paths[0])
    if isinstance(own, list) and own and not _is_rows(own):  # a list for each column
        columns = {str(p): c for p in paths if isinstance(c := at(value, p), list) and len(c) == len(own)}
        if len(columns) > 1:
            return [
                beside | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
    names: list[object] = next(
        (value[key] for key in ("columns", "fields", "header") if isinstance(value.get(key), list)), []
    )
    rows: list[object] = []
    for key, inner in value.items():
        if names and _is_rows(inner) and isinstance(inner[0], list) and isinstance(paths[0], str):
            inner = [dict(zip(map(str, names), row, strict=False)) for row in inner if isinstance(row, list)]
        inside = [p.removeprefix(f"{key}.") if isinstance(p, str) else p for p in paths]
        for row in _inner_rows(inner, inside) if isinstance(inner, dict | list) else ():
            rows.append(beside | {key: row} | row if isinstance(row, dict) else row)
        if rows:
            break
    return rows


def _is_plain(value: object) -> bool:
    return value is not ABSENT and not isinstance(value, dict | list)
