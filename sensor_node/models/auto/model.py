"""`auto`: the warm-up, the pause in learning during an event, and the new normal after a long one."""

import math
from collections.abc import Sequence
from dataclasses import asdict, fields
from itertools import pairwise
from random import Random
from typing import Any

from sensor_node.models.auto.channel import MOST, ChannelDetector
from sensor_node.models.auto.findings import still_shows, watched_in
from sensor_node.models.auto.normal import LARGEST, SUMS, Normal, clip, fit
from sensor_node.models.auto.predictor import BLOCK_READINGS, ORDER
from sensor_node.models.base import Model
from sensor_node.models.findings import Finding, Recent, clearest
from sensor_node.protocol.causes import DOWN, SPREAD, UP
from sensor_node.protocol.readings import Values
from topology.spec.base import per_channel
from topology.spec.models import Auto

FIT_READINGS = 500
"""The most readings that a line is fitted to. A longer warm-up goes on by tracking, to follow curves."""
EVENT_Y = 8.0
"""From this y up, nothing is learnt."""
STUCK_REPEATS = 100
MOST_TOGETHER = 3 * MOST
"""The most that one reading of channels that are taken together can score."""

_VERSION = 1


class AutoModel(Model):
    """Scores each channel's residuals, against a level, trend and autoregression that it has learnt.

    The scores are a rise and a drop for each channel, then the wider spreads, so far as each is watched.

    >>> model, random = AutoModel(Auto(warmup=100), 1), Random(1)
    >>> {score for _ in range(100) for score in model.score((random.gauss(20, 0.1),), 0.0)}
    {0.0}
    >>> model.warming_up, model.score((25.0,), 0.0)
    (False, [4.0, -4.0, 4.0])
    """

    def __init__(self, spec: Auto, channels: int) -> None:
        self.spec = spec
        self.channels = channels
        self.watches_level, self.watches_spread = spec.watch != "variance", spec.watch != "level"
        self.spreads = self.watches_spread * (1 if spec.channels == "together" else channels)
        self.hypotheses = 2 * channels * self.watches_level + self.spreads
        self.smallest_changes = [
            min(size, LARGEST) for size in per_channel(spec.smallest_change or [0.0], channels)
        ]
        self.first_fit_readings = min(spec.warmup, FIT_READINGS)
        self.refit_readings = min(spec.hold // 2, FIT_READINGS)
        self.warming_up = True
        self._channels: list[ChannelDetector] = []
        self._kept: list[Sequence[float]] = []  # Readings for the next fit.
        self._age = 0
        self._refitted = self._is_plain = False
        self._event_readings = 0

    def score(self, values: Values, y: float) -> Sequence[float]:
        self._age += 1
        if self._is_plain and y < EVENT_Y and self._age % BLOCK_READINGS and -LARGEST <= values[0] <= LARGEST:
            # The usual case, in which `_track` would only pass the channel's scores on, at half again the cost.
            if scores := self._channels[0].score(values[0]):
                return scores
            self._channels[0].normal.repeats -= 1  # it looks stuck, and is counted again below
        if not -LARGEST <= min(values) <= max(values) <= LARGEST:
            values = tuple(clip(value, -LARGEST, LARGEST) for value in values)
        if self._channels:
            tracked = self._track(values, in_event=y >= EVENT_Y and not self.warming_up)
            if not self.warming_up:
                self._is_plain = self.hypotheses == 3 == 3 * self.channels and not (
                    self.fault or self._event_readings
                )
                return tracked
        else:
            self._kept.append(values)
            if len(self._kept) >= self.first_fit_readings:
                self._fit()
        self.warming_up = self._age < self.spec.warmup
        return [0.0] * self.hypotheses

    def _track(self, values: Values, in_event: bool) -> list[float]:
        levels: list[float] = []
        spreads: list[float] = []
        ignored = False
        self.fault = None
        for index, channel in enumerate(self._channels):
            triple = channel.score(values[index])
            if triple is None:
                triple, ignored = (0.0, 0.0, 0.0), True
                if channel.normal.repeats >= STUCK_REPEATS:
                    subject = f"channel {index + 1}" if self.channels > 1 else "the sensor"
                    self.fault = f"{subject} is stuck at {values[index]:g}"
            levels += triple[:2]
            spreads.append(triple[2])
            if in_event:
                channel.forget_recent()
            if self._age % BLOCK_READINGS == 0:
                channel.end_block()
        if in_event and not ignored:
            self._hold(values)
        elif not in_event and self._event_readings:
            self._event_readings, self._kept = 0, []
        if self.spreads < self.channels:
            spreads = [min(sum(spreads), MOST_TOGETHER)] * self.spreads
        return levels + spreads if self.watches_level else spreads

    def _hold(self, values: Values) -> None:
        self._event_readings += 1
        if self._event_readings > self.spec.hold - self.refit_readings:
            self._kept.append(values)
            if len(self._kept) >= self.refit_readings:
                self._fit()

    def _fit(self) -> None:
        normals = list(map(fit, zip(*self._kept, strict=True), self.smallest_changes))
        for normal, earlier in zip(normals, self._channels, strict=False):
            normal.keep_swings(earlier.normal)
        self._channels = list(map(ChannelDetector, normals, self.smallest_changes))
        self._event_readings, self._kept, self._refitted = 0, [], True

    def expected(self, values: Values) -> Sequence[float] | None:
        return [channel.normal.level for channel in self._channels] or None

    def describe(self, hypothesis: int, recent: Recent, began: int) -> Finding:
        levels = self.hypotheses - self.spreads
        if hypothesis < levels:
            indices, direction = [hypothesis // 2], (UP, DOWN)[hypothesis % 2]
        else:
            together = self.spreads < self.channels
            indices, direction = list(range(self.channels)) if together else [hypothesis - levels], SPREAD
        watched = [
            watched_in(self._channels[index], index, direction, self.watches_level, recent, began)
            for index in indices
            if self._channels
        ]
        return clearest(watched, recent, began)

    def begin_change(self, change: Finding) -> None:
        self._refitted = False

    def got_used_to(self, change: Finding, recent: Recent) -> bool:
        if self._refitted or not self._channels:
            return True
        return still_shows(change, self._channels[change.channel or 0], recent)

    def accept(self, readings: Sequence[Values]) -> bool:
        for index, channel in enumerate(self._channels):
            normal, column = channel.normal, sorted(values[index] for values in readings)
            normal.level, normal.trend, normal.lags = (
                clip(column[len(column) // 2], -LARGEST, LARGEST),
                0.0,
                [0.0] * ORDER,
            )
            steps = [
                clip(after[index] - before[index], -LARGEST, LARGEST) for before, after in pairwise(readings)
            ]
            if (
                variance := sum(step * step for step in steps) / max(2 * len(steps), 1)
            ) > 3 * normal.variance:
                normal.variance = normal.wander = normal.power = variance
                normal.variogram, normal.count = [variance] * ORDER, len(column)
            channel.forget_recent()
            self._channels[index] = ChannelDetector(normal, self.smallest_changes[index])
        self._event_readings, self._kept = 0, []
        return True

    def draw(self, random: Random, changed: bool) -> Values:
        sizes = [max(3.0, smallest) for smallest in self.smallest_changes]
        if self.spec.watch == "variance":
            return tuple(random.gauss(0, size if changed else 1) for size in sizes)
        return tuple(random.gauss(size * changed, 1) for size in sizes)

    def quiet_y(self) -> float:
        """Fitted to simulations on Gaussian noise."""
        if self.watches_level:
            return 0.85 + 0.77 * math.log(self.channels)
        if self.spreads < self.channels:
            return 0.16 * 0.66 ** (self.channels - 1)
        return 1.3 * math.log1p(self.channels / 7.5)

    def learnt(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "age": self._age,
            "event_readings": self._event_readings,
            "kept": [list(values) for values in self._kept],
            "channels": [asdict(channel.normal) for channel in self._channels],
        }

    def restore(self, learnt: dict[str, Any]) -> None:
        try:
            if learnt["version"] != _VERSION:
                raise ValueError(f"it has version {learnt['version']}, and this release reads {_VERSION}")
            age, event_readings = (int(_number(learnt[key], 0)) for key in ("age", "event_readings"))
            kept: list[Sequence[float]] = [_numbers(row, self.channels, -LARGEST) for row in learnt["kept"]]
            normals = [_normal(saved) for saved in learnt["channels"]]
            if len(normals) not in (0, self.channels):
                raise ValueError(f"it has {len(normals)} channels, and the source has {self.channels}")
        except (KeyError, TypeError, ValueError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"what the auto model learnt cannot be used: {cause}") from None
        self._channels = list(map(ChannelDetector, normals, self.smallest_changes))
        self._age, self._event_readings, self._kept = age if normals else len(kept), event_readings, kept
        self.warming_up, self._is_plain = self._age < self.spec.warmup or not normals, False


def _number(value: object, least: float) -> float:
    if not isinstance(value, int | float) or not least <= value <= (1e250 if least >= 0 else -least):
        raise ValueError(f"{value!r:.40} is out of range")
    return value


def _numbers(values: list[object], length: int, least: float) -> list[float]:
    if len(values) != length:
        raise ValueError(f"a list has {len(values)} numbers in place of {length}")
    return [_number(value, least) for value in values]


def _normal(saved: dict[str, Any]) -> Normal:
    """What `asdict` gave, once each number is known to be one that a channel can work with."""
    normal = Normal(**{item.name: saved[item.name] for item in fields(Normal)})
    _number(normal.count, 1)
    averages = normal.variance, normal.wander, normal.repeat_share, normal.power
    _numbers([*averages, normal.quantum, normal.repeats], 6, 0)
    _numbers([*normal.variogram, normal.quantum_recurs, normal.wild_lags], ORDER + 2, 0)
    _numbers([normal.level, normal.trend, normal.last, *normal.lags], ORDER + 3, -1e120)
    for count, deviation, residual, *squares in (normal.block, normal.pending):
        _numbers([count, *squares], SUMS - 2, 0)
        _numbers([deviation, residual], 2, -1e120)
        if count > BLOCK_READINGS:
            raise ValueError(f"a block has {count} readings")
    return normal
