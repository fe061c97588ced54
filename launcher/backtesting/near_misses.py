"""The times when the network came nearest to an alarm, and gave none."""

from dataclasses import dataclass
from operator import attrgetter

from launcher.backtesting.network import Network, Part
from sensor_node.protocol.events import Event, Record

MOST_MISSES = 5
_LEAST_LEVEL = 0.01
_APART_ROUNDS = 20
"""Two rises are one miss, unless the statistic was under half the first's peak for so long in between."""
_level = attrgetter("level")


@dataclass
class _Rise:
    peak: float = 0.0
    record: Record | None = None
    low_rounds: int = 0


class NearMisses:
    """Each is a record like a `change`, whose `level` is the statistic as a share of its threshold."""

    def __init__(self, network: Network) -> None:
        self._found: list[Record] = []
        self._least = _LEAST_LEVEL
        self._rises: dict[Part, _Rise] = {}
        self._levels: dict[Part, float] = {}
        self._journals = dict(zip(network.cores, network.journals, strict=True))

    def note(self, part: Part) -> None:
        """Look at the round that a part has just closed."""
        level, rise = max(map(_level, part.cores)), self._rises.get(part)
        if rise is None:
            before, self._levels[part] = self._levels.get(part, 0.0), level
            if level <= self._least or level <= before:
                return
            rise = self._rises[part] = _Rise()
        if level >= 1 or part.cores[0].network.announced:
            rise.peak, rise.record, rise.low_rounds = 1.0, None, 0  # it was no miss, and nor is its tail
        elif level > rise.peak:
            core = max(part.cores, key=attrgetter("attribution.strength"))
            details = {"level": level, **core.attribution.change.as_cause(0.0).details()}
            record = self._journals[core].recorder.record(Event("change", core.round, details), core.time)
            rise.peak, rise.record, rise.low_rounds = level, record, 0
        else:
            rise.low_rounds = rise.low_rounds + 1 if level < rise.peak / 2 else 0
            if rise.low_rounds >= _APART_ROUNDS:
                self._keep(self._rises.pop(part))
                self._levels[part] = level

    def nearest(self) -> list[Record]:
        while self._rises:
            self._keep(self._rises.popitem()[1])
        return self._found

    def _keep(self, rise: _Rise) -> None:
        if rise.record and rise.peak > self._least:
            found = [*self._found, {**rise.record, "event": "near_miss"}]
            self._found = sorted(found, key=lambda record: -record["level"])[:MOST_MISSES]
            self._least = self._found[-1]["level"] if len(self._found) == MOST_MISSES else _LEAST_LEVEL
