"""The report's horizontal axis: rounds with the clock beside them, or the clock alone after a restart."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from launcher.incidents.grouping import Axis, Incident
from launcher.views.report.contents.traces import Window
from launcher.wording import spelt_duration
from sensor_node.vocabulary.events import Record
from sensor_node.vocabulary.sentences import clock_text

_MOST_BINS = 480
_MOST_TICKS = 6
_CLOCK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_DAY_S = 86400


class Timeline:
    def __init__(self, axis: Axis, period_s: float | None, records: Iterable[Record]) -> None:
        self.round_length = (period_s or 1.0) if axis == "time" else 1.0
        """In this axis's units."""
        self.axis, self._period_s = axis, self.round_length if axis == "time" else period_s
        clocks: dict[str, dict[int, float]] = defaultdict(dict)
        for record in records:
            if record["time"] is not None and record["event"] != "ready":
                clocks[str(record["node"])][record["round"]] = record["time"]
        # One device's clock, since they may disagree.
        self._clock = sorted(max(clocks.values(), key=lambda each: max(each) - min(each), default={}).items())

    def at(self, record: Record) -> float:
        return float(record[self.axis])

    def window(self, start: float, end: float) -> Window:
        """No bin is shorter than a round, or live rounds' jitter would leave some empty."""
        end = max(end, start + self.round_length, math.nextafter(start, math.inf))
        rounds = (end - start) / self.round_length
        if self.axis == "round" and rounds < _MOST_BINS and end < 2**50:
            return Window(start - 0.5, end + 0.5, round(rounds) + 1)
        return Window(start, end, max(1, int(min(rounds / 1.5, _MOST_BINS))))

    def onset(self, incident: Incident, whole: Window) -> Window:
        """From a little before an incident began to a little after it stopped spreading."""
        alarm = incident.first
        start = self.at(alarm) - (alarm["round"] - alarm.get("since", alarm["round"])) * self.round_length
        end = max(map(self.at, (incident.first, *incident.alarms.values(), *incident.reached.values())))
        margin = max(15, math.ceil((end - start) / self.round_length / 3)) * self.round_length
        first, last = (whole.start, whole.end)
        if self.axis == "round":
            first, last = math.ceil(first), math.floor(last)
        return self.window(max(start - margin, first), min(end + margin, last))

    def between(self, earlier: Record, later: Record) -> str:
        return self.rounds_text(round((self.at(later) - self.at(earlier)) / self.round_length))

    def rounds_text(self, rounds: int) -> str:
        return (
            _duration(rounds * self._period_s) if self._period_s else f"{rounds:,} round{'s' * (rounds != 1)}"
        )

    def began_at(self, alarm: Record) -> float | None:
        """The time of an alarm's `since`, if that can be told."""
        if alarm["time"] is None or not self._period_s:
            return None
        return float(alarm["time"] - (alarm["round"] - alarm["since"]) * self._period_s)

    def ticks(self, window: Window) -> list[tuple[float, Sequence[str]]]:
        """Positions, each with its lines of label."""
        step = self._step((window.end - window.start) / _MOST_TICKS)
        first = math.ceil(window.start / step)
        positions = [n * step for n in range(first, first + _MOST_TICKS + 1) if n * step <= window.end]
        if self.axis == "time":
            return [(position, _clock_lines(position, step)) for position in positions]
        return [(position, [f"{position:,.0f}", *self._clock_at(position, step)]) for position in positions]

    @property
    def caption(self) -> str:
        return "UTC" if self.axis == "time" else "round"

    def _step(self, least: float) -> float:
        if self.axis == "time" and least <= _CLOCK_STEPS_S[-1]:
            return next(step for step in _CLOCK_STEPS_S if step >= least)
        unit = _DAY_S if self.axis == "time" else 1
        power = unit * 10.0 ** max(0, math.floor(math.log10(least / unit)))
        return next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= least)

    def _clock_at(self, round_number: float, step: float) -> list[str]:
        if not self._clock:
            return []
        rounds, times = np.array(self._clock, float).T
        nearest = float(np.clip(round_number, rounds[0], rounds[-1]))
        if nearest != round_number and not self._period_s:
            return []
        moment = float(np.interp(nearest, rounds, times)) + (round_number - nearest) * (self._period_s or 0)
        step_s = step * (self._period_s or (times[-1] - times[0]) / max(rounds[-1] - rounds[0], 1))
        return _clock_lines(moment, step_s)[: 1 + (step_s > _DAY_S / 12)]


def _clock_lines(moment: float, step_s: float) -> list[str]:
    if not clock_text(moment).endswith("Z"):
        return [f"{moment:.6g} s"]
    if step_s < 1:
        return [clock_text(moment)[11:-1]]
    parts = time.gmtime(moment)
    with_seconds = step_s < 60 or (step_s < 3600 and parts.tm_sec)
    return [time.strftime("%H:%M:%S" if with_seconds else "%H:%M", parts), time.strftime("%d %b", parts)]


def _duration(seconds: float) -> str:
    return (
        f"{round(seconds, 3):.3g}\N{NO-BREAK SPACE}s" if abs(seconds) < 120 else spelt_duration(abs(seconds))
    )
