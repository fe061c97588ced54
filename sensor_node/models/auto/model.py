"""`auto`: the warm-up, the pause in learning during an event, and the new normal after a long one."""

import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, fields
from itertools import pairwise
from random import Random
from typing import Any

from sensor_node.models.auto.channel import MOST, SPREAD_OFFSET, SPREAD_WEIGHT, ChannelDetector
from sensor_node.models.auto.findings import watched_in
from sensor_node.models.auto.normal import LARGEST, SUMS, Normal, clip, fit
from sensor_node.models.auto.predictor import BLOCK_READINGS, ORDER
from sensor_node.models.base import Group, Model
from sensor_node.models.findings import Finding, Recent, Shown, along, clearest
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

_LEAST_STEP_SDS = 3.0
"""A smaller step is looked for at this size, so it is gone once the readings are within half of that."""
_NO_EVIDENCE = (0.0, 0.0, 0.0)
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

    takes_gaps, most_score = True, MOST

    def __init__(self, spec: Auto, channels: int) -> None:
        self.spec, self.hold = spec, spec.hold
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
        self._is_plain = False
        self._late: dict[int, list[float]] = {}
        """The channels that had too many gaps to be fitted with the others, and what each has read since."""
        self._unaffected: Collection[int] = ()
        self._event_readings = 0

    def score(self, values: Values, y: float) -> Sequence[float]:
        self._age += 1
        if self._is_plain and y < EVENT_Y and self._age % BLOCK_READINGS and -LARGEST <= values[0] <= LARGEST:
            # The usual case, in which `_track` would only pass the channel's scores on, at half again the cost.
            if scores := self._channels[0].score(values[0]):
                return scores
            self._channels[0].normal.repeats -= 1  # it looks stuck, and is counted again below
        if not math.hypot(*values) <= LARGEST:
            values = tuple(value if math.isnan(value) else clip(value, -LARGEST, LARGEST) for value in values)
        if self._channels:
            tracked = self._track(values, in_event=y >= EVENT_Y and not self.warming_up)
            if not self.warming_up:
                self._is_plain = self.hypotheses == 3 == 3 * self.channels and not (
                    self.stuck or self._event_readings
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
        stuck = {}
        for index, channel in enumerate(self._channels):
            value = values[index]
            triple: Sequence[float] | None = _NO_EVIDENCE
            if index in self._late:
                self._fit_late(index, value)
            elif not math.isnan(value):
                triple = channel.score(value)
            elif index in self.stuck:
                stuck[index] = self.stuck[index]
            if triple is None:
                triple, ignored = _NO_EVIDENCE, True
                if channel.normal.repeats >= STUCK_REPEATS:
                    stuck[index] = channel.normal.repeats
            levels += triple[:2]
            spreads.append(triple[2])
            if in_event and index not in self._unaffected:
                channel.forget_recent()
            if self._age % BLOCK_READINGS == 0:
                channel.end_block()
        self.stuck = stuck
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
        earlier, self._channels = self._channels, []
        for index, readings in enumerate(zip(*self._kept, strict=True)):
            column = [value for value in readings if not math.isnan(value)]
            is_enough = 2 * len(column) > len(readings)
            if earlier and (not is_enough or index in self._late):
                self._channels.append(earlier[index])
                continue
            if not is_enough:
                self._late[index], column = column, [0.0] * len(readings)
            normal = fit(column, self.smallest_changes[index])
            if earlier:
                normal.keep_swings(earlier[index].normal)
            self._channels.append(ChannelDetector(normal, self.smallest_changes[index]))
        self._event_readings, self._kept = 0, []
        self.fits += 1

    def _fit_late(self, index: int, value: float) -> None:
        column, smallest = self._late[index], self.smallest_changes[index]
        if not math.isnan(value):
            column.append(value)
        if len(column) >= self.first_fit_readings:
            self._channels[index] = ChannelDetector(fit(self._late.pop(index), smallest), smallest)

    def expected(self, values: Values) -> Sequence[float] | None:
        """A channel that is still to be fitted is expected to read what it does."""
        levels = enumerate(channel.normal.level for channel in self._channels)
        return [values[index] if index in self._late else level for index, level in levels] or None

    def groups(self) -> Sequence[Group]:
        if self.spec.channels == "together":
            return super().groups()
        levels = self.hypotheses - self.spreads
        groups = []
        for index in range(self.channels):
            hypotheses = [2 * index, 2 * index + 1] if self.watches_level else []
            groups.append(
                Group([index], [*hypotheses, levels + index] if self.watches_spread else hypotheses)
            )
        return groups

    def is_learning(self, channel: int) -> bool:
        return self.warming_up or channel in self._late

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

    def stays_told(self, kind: str | None) -> bool:
        """A step soon becomes part of the autoregression, so evidence that comes later is of something else."""
        return False

    def shown(self, change: Finding, anchor: float, values: Values) -> Shown | None:
        """A step is set against what was expected before it, however much of it has been learnt since."""
        if change.direction == SPREAD or change.channel is None or change.expected is None:
            return None
        sd = self._channels[change.channel].sd
        return Shown(along(change, values[change.channel] - change.expected), sd, _LEAST_STEP_SDS * sd)

    def gone_by_score(self, change: Finding, score: float, mean: float) -> float:
        """The score is for a threefold spread. A twofold one is found by it too, and must not pass for none."""
        if change.direction != SPREAD or not score:
            return -score
        channels = self.channels // max(self.spreads, 1)
        square, usual = ((each / channels + SPREAD_OFFSET) / SPREAD_WEIGHT for each in (score, mean))
        variance = clip(usual, 2**2, 3**2)
        return channels / 2 * (math.log(variance) - (1 - 1 / variance) * square)

    def go_on_learning(self, channels: Collection[int]) -> None:
        self._unaffected = channels

    def accept(self, readings: Sequence[Values]) -> bool:
        for index, channel in enumerate(self._channels):
            normal, run = channel.normal, [each[index] for each in readings if not math.isnan(each[index])]
            if not (column := sorted(run)):
                continue
            normal.level, normal.trend, normal.lags = (
                clip(column[len(column) // 2], -LARGEST, LARGEST),
                0.0,
                [0.0] * ORDER,
            )
            steps = [clip(after - before, -LARGEST, LARGEST) for before, after in pairwise(run)]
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
            "kept": [[None if math.isnan(value) else value for value in values] for values in self._kept],
            **({"late": list(self._late)} if self._late else {}),
            "channels": [asdict(channel.normal) for channel in self._channels],
        }

    def restore(self, learnt: dict[str, Any]) -> None:
        try:
            if learnt["version"] != _VERSION:
                raise ValueError(f"it has version {learnt['version']}, and this release reads {_VERSION}")
            age, event_readings = (int(_number(learnt[key], 0)) for key in ("age", "event_readings"))
            kept: list[Sequence[float]] = [_row(row, self.channels) for row in learnt["kept"]]
            late: dict[int, list[float]] = {int(index): [] for index in learnt.get("late", ())}
            normals = [_normal(saved) for saved in learnt["channels"]]
            if len(normals) not in (0, self.channels):
                raise ValueError(f"it has {len(normals)} channels, and the source has {self.channels}")
        except (KeyError, TypeError, ValueError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"what the auto model learnt cannot be used: {cause}") from None
        self._channels = list(map(ChannelDetector, normals, self.smallest_changes))
        self._late = late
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


def _row(values: list[object], channels: int) -> list[float]:
    """A reading that was kept. A gap in it is stored as null."""
    numbers = _numbers([0.0 if value is None else value for value in values], channels, -LARGEST)
    return [math.nan if value is None else number for value, number in zip(values, numbers, strict=True)]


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
