"""The times when the network came nearest to an alarm, and gave none.

A level is a statistic as a share of its threshold. A backtest gives the level of every round, and the report
those of the nodes' traces.
"""

from collections.abc import Hashable
from dataclasses import dataclass

from sensor_node.protocol.events import Record

MOST_MISSES = 5
LEAST_LEVEL = 0.01
_APART_ROUNDS = 20
"""Two rises are one miss, unless the level was under half the first's peak for so long in between."""


@dataclass
class Rise:
    peak: float = 0.0
    record: Record | None = None
    """What the caller knows of the peak. None if the rise led to an alarm."""
    low_rounds: float = 0


class NearMisses:
    def __init__(self) -> None:
        self._found: list[Record] = []
        self._least = LEAST_LEVEL
        self._rises: dict[Hashable, Rise] = {}
        self._levels: dict[Hashable, float] = {}

    def note(self, part: Hashable, level: float, in_alarm: bool, rounds: float = 1) -> Rise | None:
        """Take the highest level in a connected part's next rounds.

        At a new peak it returns the rise, whose `record` the caller then fills in.
        """
        if (rise := self._rises.get(part)) is None:
            before, self._levels[part] = self._levels.get(part, 0.0), level
            if level <= self._least or level <= before:
                return None
            rise = self._rises[part] = Rise()
        if level >= 1 or in_alarm:
            rise.peak, rise.record, rise.low_rounds = 1.0, None, 0  # it was no miss, and nor is its tail
        elif level > rise.peak:
            rise.peak, rise.low_rounds = level, 0
            return rise
        else:
            rise.low_rounds = rise.low_rounds + rounds if level < rise.peak / 2 else 0
            if rise.low_rounds >= _APART_ROUNDS:
                self._keep(self._rises.pop(part))
                self._levels[part] = level
        return None

    def nearest(self) -> list[Record]:
        """The peaks' records, each with its `level`, the highest first."""
        while self._rises:
            self._keep(self._rises.popitem()[1])
        return self._found

    def _keep(self, rise: Rise) -> None:
        if rise.record and rise.peak > self._least:
            found = [*self._found, {**rise.record, "event": "near_miss", "level": rise.peak}]
            self._found = sorted(found, key=lambda record: -record["level"])[:MOST_MISSES]
            self._least = self._found[-1]["level"] if len(self._found) == MOST_MISSES else LEAST_LEVEL


def level_text(miss: Record) -> str:
    """Never 100%, which would have been an alarm."""
    return f"{min(miss['level'], 0.99):.0%}"
