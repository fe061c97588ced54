"""The report's horizontal axis. It counts rounds, or time after a restart, and is marked by the site's clock."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime

import numpy as np

from launcher.events.incidents import Axis
from launcher.views.report.contents.traces import Window
from launcher.wording import counted, spelt_duration
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import is_date

MOST_BINS = 480
_MOST_TICKS = 7
_DAY_S, _MONTH_S = 86400, 2_629_800
_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_STEPS_S_IN_DAYS = tuple(days * _DAY_S for days in (1, 2, 4, 7, 14))
_STEPS_IN_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 600, 6000)

Tick = tuple[float, str, str]
"""A position, its label, and the date or year that it falls in."""


class Timeline:
    def __init__(
        self, axis: Axis, period_s: float | None, records: Iterable[Record], offset: Callable[[float], int]
    ) -> None:
        clocks: dict[str, dict[int, float]] = defaultdict(dict)
        for record in records:
            if record["time"] is not None and record["event"] != "ready":
                clocks[str(record["node"])][record["round"]] = record["time"]
        # One device's clock, since they may disagree.
        clock = max(clocks.values(), key=lambda each: (max(each) - min(each), len(each)), default={})
        self._rounds = np.array(sorted(clock), float)
        self._times = np.maximum.accumulate(np.array([clock[each] for each in sorted(clock)], float))
        self._pace_s = period_s or 0.0
        if not period_s and len(clock) > 1:
            self._pace_s = float(np.ptp(self._times) / max(np.ptp(self._rounds), 1))
        self.axis, self._period_s, self._offset = axis, period_s, offset
        self.timed = axis == "time" or bool(clock and self._pace_s)
        self.round_length = (self._pace_s or 1.0) if axis == "time" else 1.0
        """In this axis's units."""

    def at(self, record: Record) -> float:
        return float(record[self.axis])

    def onset(self, record: Record, change: Record | None = None) -> float:
        """The start of the round `since`, in a record or in the cause that it names."""
        change = change or record
        if self.axis == "time" and change.get("since_time") is not None:
            return float(min(change["since_time"], record["time"]))
        rounds = max(record["round"] - change.get("since", record["round"]), 0)
        return float(self.at(record) - (rounds + 1) * self.round_length)

    def time_at(self, position: float) -> float:
        if self.axis == "time":
            return position
        inside = float(np.clip(position, self._rounds[0], self._rounds[-1]))
        return float(np.interp(inside, self._rounds, self._times)) + (position - inside) * self._pace_s

    def place(self, moment: float) -> float:
        """The position of a time, or of a round if there are no times."""
        if self.axis == "time" or not self.timed:
            return moment
        inside = float(np.clip(moment, self._times[0], self._times[-1]))
        return float(np.interp(inside, self._times, self._rounds)) + (moment - inside) / self._pace_s

    def window(self, start: float, end: float, most_bins: int = MOST_BINS) -> Window:
        """Bins hold equally many rounds. Live ones jitter, so by the clock a bin is longer than one."""
        if self.axis == "round" and max(abs(start), abs(end)) < 2**50:
            start = math.floor(start)
            rounds = max(math.ceil(end) - start, 1)
            each = math.ceil(rounds / most_bins)
            bins = math.ceil(rounds / each)
            return Window(start, start + each * bins, bins)
        end = max(end, start + self.round_length, math.nextafter(start, math.inf))
        return Window(start, end, max(1, int(min((end - start) / self.round_length / 1.5, most_bins))))

    def length(self, start: float, end: float) -> str:
        if self.axis == "round" and not (self._period_s or self.timed):
            return counted(round(end - start), "round")
        by_period = self.axis == "round" and self._period_s
        seconds = abs((end - start) * self._pace_s if by_period else self.time_at(end) - self.time_at(start))
        return f"{round(seconds, 3):.3g}\N{NO-BREAK SPACE}s" if seconds < 120 else spelt_duration(seconds)

    def ticks(self, window: Window) -> list[Tick]:
        if not self.timed:
            return [(each, f"{each:,.0f}", "round") for each in _plain(window.start, window.end, 1)]
        start, end = self.time_at(window.start), self.time_at(window.end)
        if not (is_date(start) and is_date(end) and start <= end):
            return [(self.place(each), f"{each:,.10g} s", "") for each in _plain(start, end, 1e-3)]
        ticks = []
        for wall, label, wider in _on_the_clock(start + self._offset(start), end + self._offset(end)):
            ticks.append((self.place(wall - self._offset(wall - self._offset(wall))), label, wider))
        return ticks


def round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= least)


def multiples(start: float, end: float, step: float) -> list[float]:
    first = math.ceil(start / step)
    return [n * step for n in range(first, first + _MOST_TICKS + 1) if n * step <= end]


def _plain(start: float, end: float, least: float) -> list[float]:
    return multiples(start, end, round_step(max((end - start) / _MOST_TICKS, least)))


def _on_the_clock(start: float, end: float) -> Iterator[Tick]:
    """Round times between two readings of a wall clock."""
    least = (end - start) / _MOST_TICKS
    step = next((each for each in (*_STEPS_S, *_STEPS_S_IN_DAYS) if each >= least), None)
    if step:
        for wall in multiples(start, end, step):
            day = datetime.fromtimestamp(wall, UTC)
            date = f"{day.day} {day:%b}"
            clock = f"{day:%H:%M:%S}" if step < 60 else f"{day:%H:%M}"
            yield (wall, clock, f"{day:%a} {date}") if step < _DAY_S else (wall, date, str(day.year))
        return
    months = next(each for each in _STEPS_IN_MONTHS if each * _MONTH_S >= least)
    first, last = (datetime.fromtimestamp(each, UTC) for each in (start, end))
    for month in multiples(12 * first.year + first.month, 12 * last.year + last.month - 1, months):
        day = datetime(int(month) // 12, int(month) % 12 + 1, 1, tzinfo=UTC)
        yield (day.timestamp(), *((f"{day:%b}", str(day.year)) if months < 12 else (str(day.year), "")))
