"""The limits on a node's readings. Each side of each limit, on each channel, has a timer:

    inside ──a reading past it──▶ passed ──for its time──▶ open ──inside for twice that, and 8 rounds──▶ inside

A reading inside starts the time afresh only until the limit is open, so readings that hover give one change. A
missing reading or a restart neither ends it nor starts its time afresh.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sensor_node.core.alarms.own_alarm import CLEAR_ROUNDS
from sensor_node.models.findings import Finding
from sensor_node.protocol.causes import DOWN, LIMIT, UP, Names
from sensor_node.protocol.readings import Values
from topology.errors import InputError, listing
from topology.spec.limits import Limit

_ROUNDING = 1 - 1e-9


@dataclass
class Timer:
    channel: int
    direction: str
    bound: float
    for_s: float
    passed_s: float | None = None
    """Since the start of the first round that was past the limit."""
    passed_rounds: int = 0
    open: bool = False
    reading: float | None = None
    """The latest, if it was past the limit."""
    inside_s: float = 0.0
    inside_rounds: int = 0

    @property
    def key(self) -> str:
        return f"{self.channel} {self.direction} {self.bound!r} {self.for_s!r}"

    def take(self, readings: Sequence[Values], seconds: float, rounds: int, at_fault: bool) -> bool:
        """Take the time since the last call, and this round's readings. True if the limit has just opened."""
        if readings:
            values = [reading[self.channel] for reading in readings]
            furthest = max(values) if self.direction == UP else min(values)
            value = math.fsum(values) / len(values) if self.for_s and len(set(values)) > 1 else furthest
            is_past = value > self.bound if self.direction == UP else value < self.bound
            self.reading = value if is_past else None
        if self.passed_s is None:
            if self.reading is None:
                return False
            self.passed_s, self.passed_rounds, seconds, rounds = 0.0, 0, seconds / rounds, 1
        self.passed_s, self.passed_rounds = self.passed_s + seconds, self.passed_rounds + rounds
        if self.reading is not None:
            self.inside_s, self.inside_rounds = 0.0, 0
            opens = bool(readings) and not self.open and self.passed_s >= self.for_s * _ROUNDING
            self.open |= opens
            return opens
        if readings or not at_fault:
            self.inside_s, self.inside_rounds = self.inside_s + seconds / rounds, self.inside_rounds + 1
        stayed = self.inside_s >= 2 * self.for_s * _ROUNDING and self.inside_rounds >= CLEAR_ROUNDS
        if readings and (stayed or not self.open):
            self.passed_s, self.open = None, False
        return False

    def finding(self, now: int) -> Finding:
        since = max(now - self.passed_rounds + 1, 0)
        return Finding(since, self.channel, self.direction, self.bound, self.reading, LIMIT)


class Limits:
    def __init__(self, period_s: float | None, live: bool) -> None:
        """With no period, time is told by the readings' own, and failing that a round counts as a second."""
        self.timers: list[Timer] = []
        self.opened: list[Timer] = []
        """Those that have opened, until their `change` is given."""
        self.open = False
        self._period_s, self._live = period_s, live
        self._round = 0
        self._time: float | None = None
        self._stored: dict[str, Any] = {}
        self._stored_at: float | None = None

    def set(self, limits: Sequence[Limit], names: Names, channels: int) -> None:
        """A limit that was there before keeps its time."""
        before = {timer.key: timer for timer in self.timers}
        timers = {timer.key: timer for limit in limits for timer in _timers(limit, names, channels)}
        self.timers = [before.get(key, timer) for key, timer in timers.items()]
        self.opened = [timer for timer in self.opened if timer.key in timers]
        for timer in self.timers:
            if stored := self._stored.pop(timer.key, None):
                timer.passed_s, timer.passed_rounds, timer.open, timer.reading = stored
        self.open = any(timer.open for timer in self.timers) or any(each[2] for each in self._stored.values())

    @property
    def passed(self) -> bool:
        """Whether the latest reading is past a limit that is open."""
        return self.open and any(timer.open and timer.reading is not None for timer in self.timers)

    def take(self, readings: Sequence[Values], now: int, time: float | None, at_fault: bool) -> None:
        rounds = 1 if self._live or not self._round else max(now - self._round, 1)
        seconds = rounds * (self._period_s or 1.0)
        if not self._period_s and time is not None:
            seconds = max(time - self._time, 0.0) if self._time is not None else 0.0
        if (
            self._stored_at is not None and time is not None and self._period_s
        ):  # the time that the node was off
            rounds = max(round((time - self._stored_at) / self._period_s), 1)
            seconds = rounds * self._period_s
        self._round, self._time, self._stored, self._stored_at = now, time, {}, None
        self.opened += [timer for timer in self.timers if timer.take(readings, seconds, rounds, at_fault)]
        self.open = any(timer.open for timer in self.timers)

    def running(self) -> list[tuple[str, bool]]:
        """Changes whenever there is something new to store."""
        return [(timer.key, timer.open) for timer in self.timers if timer.passed_s is not None]

    def stored(self) -> dict[str, Any]:
        timers = {
            timer.key: [timer.passed_s, timer.passed_rounds, timer.open, timer.reading]
            for timer in self.timers
            if timer.passed_s is not None
        }
        return {"time": self._stored_at or self._time, "timers": self._stored | timers}

    def restore(self, stored: dict[str, Any]) -> None:
        """The limits are `set` after this, once the channels' names are known."""
        self._stored_at, self._stored = stored["time"], dict(stored["timers"])
        self.open = any(is_open for _, _, is_open, _ in self._stored.values())


def _timers(limit: Limit, names: Names, channels: int) -> Iterator[Timer]:
    for channel in range(channels) if limit.channel is None else [channel_of(limit.channel, names, channels)]:
        if limit.above is not None:
            yield Timer(channel, UP, limit.above, limit.for_s)
        if limit.below is not None:
            yield Timer(channel, DOWN, limit.below, limit.for_s)


def channel_of(wanted: str | int, names: Names, channels: int) -> int:
    """The place of a channel, from its name or its number from 1."""
    known = [(name or "").casefold() for name, _ in names.channels[:channels]]
    if str(wanted).casefold() in known and not isinstance(wanted, int):
        return known.index(wanted.casefold())
    if str(wanted).isdecimal() and 1 <= int(wanted) <= channels:
        return int(wanted) - 1
    named = dict(enumerate(name for name, _ in names.channels))
    offered = listing(named.get(place) or place + 1 for place in range(channels))
    raise InputError(f'A limit is for the channel "{wanted}", but this sensor has only {offered}.')
