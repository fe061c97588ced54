"""A node's latest rounds, for plots: the extremes of each slot of time, so that no peak is lost."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from launcher.views.live.statuses import Status

SLOTS, SLOT_S = 480, 0.25
_NO_RANGE = (float("inf"), float("-inf"))


@dataclass(slots=True)
class Slot:
    number: int
    round: int
    level: float | None
    """None for a round from before the observer came."""
    readings: Sequence[Sequence[float]]
    """Each channel's lowest and highest."""
    expected: Sequence[float]


class RecentValues:
    def __init__(self) -> None:
        self.slots: deque[Slot] = deque(maxlen=SLOTS)

    def add(self, status: Status, now: float, period_s: float) -> None:
        """Between rounds a status repeats itself, and adds nothing."""
        closed_at, slots = now - status.round_age_s, self.slots
        if status.recent and not any(slot.readings for slot in slots):
            slots.clear()
            for number, ranges in status.recent:
                if 0 <= (ago := status.round - number) < SLOTS and (ago or not status.readings):
                    expected = status.latest.expected if status.latest and not ago else ()
                    self._keep(Slot(slot_at(closed_at - ago * period_s), number, None, ranges, expected))
        if not slots or slots[-1].round != status.round or slots[-1].level is None or status.readings:
            self._keep(Slot(slot_at(closed_at), status.round, status.level, status.readings, status.expected))

    def _keep(self, new: Slot) -> None:
        if self.slots and (self.slots[-1].number >= new.number or self.slots[-1].round == new.round):
            last = self.slots.pop()
            pairs = zip_longest(last.readings, new.readings, fillvalue=_NO_RANGE)
            new.readings = [(min(a[0], b[0]), max(a[1], b[1])) for a, b in pairs]
            new.number, new.expected = last.number, new.expected or last.expected
            new.level = new.level if last.level is None else max(last.level, new.level or 0)
        self.slots.append(new)


def slot_at(time: float) -> int:
    return math.floor(time / SLOT_S)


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


def line(points: Iterable[tuple[int, float]], now: int, gap_s: float) -> dict[str, list[float | None]]:
    """Slots' values against seconds before now, with a break wherever nothing was heard for `gap_s`."""
    xs: list[float | None] = []
    ys: list[float | None] = []
    previous = None
    for number, value in points:
        if previous is not None and (number - previous - 1) * SLOT_S >= gap_s:
            xs.append(None)
            ys.append(None)
        xs.append(round((number - now) * SLOT_S, 3))
        ys.append(value)
        previous = number
    return {"x": xs, "y": ys}
