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
    level: float
    readings: Sequence[Sequence[float]]
    """Each channel's lowest and highest."""


class History:
    def __init__(self) -> None:
        self._slots: deque[Slot] = deque(maxlen=SLOTS)

    def add(self, number: int, level: float, readings: Sequence[Sequence[float]]) -> None:
        if self._slots and self._slots[-1].number == number:
            last = self._slots.pop()
            pairs = zip_longest(last.readings, readings, fillvalue=_NO_RANGE)
            level, readings = max(level, last.level), [(min(a[0], b[0]), max(a[1], b[1])) for a, b in pairs]
        self._slots.append(Slot(number, level, readings))

    def recent(self, now: int) -> list[Slot]:
        return [slot for slot in self._slots if slot.number > now - SLOTS]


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
