"""A node's last few minutes, for plots: the extremes of each slot of time, so that no peak is lost."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

SLOTS = 240
_NO_RANGE = (float("inf"), float("-inf"))


@dataclass(slots=True)
class Slot:
    number: int
    round: int
    level: float
    readings: Sequence[Sequence[float]]
    """Each channel's lowest and highest."""
    expected: Sequence[float]


class RecentValues:
    def __init__(self) -> None:
        self._slots: deque[Slot] = deque(maxlen=SLOTS)
        self.latest: Slot | None = None
        """The last with a reading, which for a slow sensor may be older than all that is kept."""

    def add(
        self,
        number: int,
        last_round: int,
        level: float,
        readings: Sequence[Sequence[float]],
        expected: Sequence[float],
    ) -> None:
        if self._slots and self._slots[-1].number == number:
            last = self._slots.pop()
            pairs = zip_longest(last.readings, readings, fillvalue=_NO_RANGE)
            level, readings = max(level, last.level), [(min(a[0], b[0]), max(a[1], b[1])) for a, b in pairs]
            expected = expected or last.expected
        self._slots.append(Slot(number, last_round, level, readings, expected))
        self.latest = self._slots[-1] if readings else self.latest

    def recent(self, now: int) -> list[Slot]:
        return [slot for slot in self._slots if slot.number > now - SLOTS]


def reading_points(slots: Iterable[Slot]) -> list[list[tuple[int, float]]]:
    """For each channel, both extremes of each slot."""
    channels: dict[int, list[tuple[int, float]]] = {}
    for slot in slots:
        for channel, extremes in enumerate(slot.readings):
            points = channels.setdefault(channel, [])
            # The nearer extreme first, or a falling signal would be drawn as a saw.
            falling = bool(points) and points[-1][1] > extremes[0] / 2 + extremes[1] / 2
            points += [(slot.number, end) for end in sorted(set(extremes), reverse=falling)]
    return list(channels.values())


def line(
    points: Iterable[tuple[int, float]], now: int, slot_s: float, gap_s: float
) -> dict[str, list[float | None]]:
    """Slots' values against seconds before now, with a break wherever nothing was heard for `gap_s`."""
    xs: list[float | None] = []
    ys: list[float | None] = []
    previous = None
    for number, value in points:
        if previous is not None and (number - previous - 1) * slot_s >= gap_s:
            xs.append(None)
            ys.append(None)
        xs.append(round((number - now) * slot_s, 3))
        ys.append(value)
        previous = number
    return {"x": xs, "y": ys}
