"""Notices rows of several sensors in one stream. Taken for one, they hide changes and invent others."""

import json
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice, pairwise

from sensor_node.formats.metadata_columns import (
    cycles,
    names_a_sensor,
    names_a_unit,
    names_a_zone,
    names_an_id,
)
from sensor_node.formats.rows import Damage, quoted
from sensor_node.formats.values.numbers import is_number
from sensor_node.formats.values.units import factor, is_unit
from topology.errors import listing

_JUDGED_ROWS = 600
_MOST_SENSORS = 5000


class MixedSeriesCheck:
    """A column tells sensors apart if its name says so, or if the values jump to and fro with it."""

    def __init__(self) -> None:
        self._counts: dict[str, Counter[str]] = {}
        self._early: dict[str, list[tuple[str, float]]] = {}
        self._cleared: set[str] = set()

    def watch(self, labels: Mapping[str, Sequence[str]], values: Sequence[float]) -> str | None:
        """Take usable rows. Gives the complaint, if they are plainly from several sensors."""
        plain = []
        for name, cells in labels.items():
            if name in self._cleared:
                continue
            counts = self._counts.setdefault(name, Counter())
            counts.update(cells)
            for cell in [cell for cell in set(cells) if isinstance(cell, Damage) or not cell.strip()]:
                del counts[cell]
            if len(counts) > _MOST_SENSORS:
                self._cleared.add(name)
            elif self._tells_apart(name, counts, cells, values):
                plain.append(name)
        if not plain:
            return None
        name = max(
            plain, key=lambda name: (len(self._counts[name]), names_a_sensor(name), "id" in name.lower())
        )
        seen = [cell.strip()[:200] for cell in self._counts[name]]
        return (
            f"mixes several series: its {quoted(name)} is {listing(map(quoted, seen), 6)}. "
            f'Choose one with "where": {json.dumps({name: seen[0]})}, or for `read`, '
            f"--where {shlex.quote(quoted(name)[1:-1] + '=' + quoted(seen[0])[1:-1])}."
        )

    def _tells_apart(
        self, name: str, counts: Counter[str], cells: Sequence[str], values: Sequence[float]
    ) -> bool:
        named = names_a_sensor(name)
        if named and (names_an_id(name) or not any(map(is_number, islice(counts, 9)))):
            # An id that never comes again is a row's, and not a sensor's.
            return len(counts) > 1 and (name == "topic" or counts.total() >= 1.5 * len(counts))
        early = self._early.setdefault(name, [])
        early += list(zip(cells, values, strict=True))[: _JUDGED_ROWS - len(early)]
        if named and any("." in cell or "," in cell for cell in counts):
            self._cleared.add(name)
            return False
        if names_a_unit(name) or (name.isdecimal() and all(map(is_unit, counts))):
            return any(factor(one, other) is None for one, other in pairwise(counts))
        if len(early) == _JUDGED_ROWS:
            self._cleared.add(name)
        if named and cycles([label for label, _ in early]):
            return True
        return len(counts) > 1 and not names_a_zone(name) and _alternate(early, named)


def _alternate(rows: Sequence[tuple[str, float]], numbered: bool) -> bool:
    last: dict[str, float] = {}
    turns, across, along = 0, 0.0, 0.0
    for (before, previous), (label, value) in pairwise(rows):
        last[before] = previous
        if label != before and label in last:
            turns, across, along = turns + 1, across + abs(value - previous), along + abs(value - last[label])
    # A status such as HIGH follows the value too, but not in nearly every row.
    in_turn = turns >= 0.9 * (len(rows) - len(last) - 1) and turns >= 2 * len(last)
    return turns >= 4 and (
        (turns >= 0.55 * len(rows) and across > 5 * along) or (in_turn and across > along and not numbered)
    )
