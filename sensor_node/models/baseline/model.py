"""`baseline`: each channel is predicted from the neighbours, the node's other channels and the time of day.

Every variable is a slow level plus a quick movement. The fit says how the movements go together, so the weather,
which moves them all, leaves no residual. The levels follow the seasons and each sensor's drift.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from copy import copy
from operator import mul, sub
from random import Random
from typing import Any

from sensor_node.models.base import NeighborlyModel
from sensor_node.models.baseline.daytime import Daytime, harmonics
from sensor_node.models.baseline.regression import Regression
from sensor_node.models.baseline.residual import MEMORY, Residual
from sensor_node.models.findings import Finding, Recent, latest_step
from sensor_node.protocol.causes import DOWN, UP
from sensor_node.protocol.readings import Values
from topology.errors import InputError
from topology.spec.base import per_channel
from topology.spec.fit import HARMONICS, LOOKS
from topology.spec.models import Baseline

LARGEST = 1e99
_VERSION = 1
_LASTING_ROUNDS, _LONG_ABSENCE_ROUNDS = 10, 100
_RECENT_ROUNDS, _QUOTED_ROUNDS = 256, 6
_KEPT = ("level", "doubt", "lean", "absorbed", "kept")


class BaselineModel(NeighborlyModel):
    """The scores are, for each channel and each look, a rise and a drop.

    >>> channel = dict(predicted=[0], noise=[1], wander=0, recorded=[10, 30], swings=[-9, 9], repeats=3)
    >>> channel["weights"] = [1, 1, 1, 1]
    >>> fit = dict(channels=[channel], inputs=[{"node": "hall"}], daily=False, level=[20, 18], sd=[2, 2])
    >>> model = BaselineModel(Baseline(fit=fit | {"correlation": [[], [0.99]]}), 1)
    >>> model.see({"hall": (21.0,)}, None, 1)
    >>> model.score((23.0,), 0.0)[:2], model.score((25.0,), 0.0)[:2]
    ([-4.0, -4.0], [4.0, -4.0])
    """

    def __init__(self, spec: Baseline, channels: int) -> None:
        if spec.fit is None:
            raise InputError(
                "The baseline model has not been fitted. Run: sensor-launcher learn FILE --write"
            )
        self._fit = fit = spec.fit
        self._hold, self.channels, self.hypotheses = spec.hold, channels, 2 * LOOKS * channels
        self._regression = Regression(fit)
        sizes = per_channel(spec.smallest_change or [0.0], channels)
        self._residuals = list(map(Residual, fit.channels, fit.level, sizes))
        self._inputs = [(each.node, each.channel - 1) for each in fit.inputs]
        self._levels = list(fit.level)
        """Of each channel and input, as a guide to the others. These follow the readings wherever they go."""
        self._absent_rounds = [_LASTING_ROUNDS] * len(fit.inputs)
        self._daytime = Daytime(fit.period, fit.until) if fit.daily and fit.period else None
        self._waves = tuple(range(len(fit.level), len(fit.sd)))
        self._neighbors: Mapping[str, Values] = {}
        self._time: float | None = None
        self._round = 0
        self._scored_at: tuple[float | None, int | None] = fit.until, None
        self._recent: deque[tuple[int, Values, list[tuple[float, float]]]] = deque(maxlen=_RECENT_ROUNDS)
        self._changed_rounds: int | None = None
        self._relearnt, self._changed = False, 0
        self._told_by_neighbors = False
        """The open change was measured against them, and not against the history."""

    def __copy__(self) -> "BaselineModel":
        """One that goes on from here by itself, for a trial."""
        twin = object.__new__(BaselineModel)
        vars(twin).update(vars(self))
        for name in ("_levels", "_absent_rounds", "_daytime"):
            setattr(twin, name, copy(getattr(self, name)))
        twin._residuals, twin._recent = list(map(copy, self._residuals)), deque(maxlen=1)
        return twin

    def trust_clock(self) -> None:
        """For the history that was fitted, whose clock is right by definition."""
        self._daytime = None

    def see(self, neighbors: Mapping[str, Values], time: float | None, round_number: int) -> None:
        self._neighbors, self._time, self._round = neighbors, time, round_number
        if self._daytime:
            self._daytime.tick(time, round_number)

    def score(self, values: Values, y: float) -> Sequence[float]:
        if not -LARGEST < min(values) <= max(values) < LARGEST:
            values = tuple(max(-LARGEST, min(value, LARGEST)) for value in values)
        self._allow_for_gap()
        movements, absent = self._movements(values)
        untimed = (
            self._try_clock(values, movements, absent) if self._daytime and not self._daytime.trusted else ()
        )
        lasting = self._follow_inputs(movements, absent)
        changed = self._changed_rounds is not None
        scores: list[float] = []
        for residual, value, prediction in zip(
            self._residuals, values, self._regression.without(absent + untimed), strict=True
        ):
            movement = sum(map(mul, prediction.slopes, movements))
            scores += residual.score(value, movement, prediction, 1.0 if untimed else lasting, changed)
        self._note(values)
        return scores

    def expected(self, values: Values) -> Sequence[float]:
        movements, absent = self._movements(values)
        untimed = self._waves if self._daytime and not self._daytime.trusted else ()
        return [
            residual.level - residual.absorbed + sum(map(mul, prediction.slopes, movements))
            for residual, prediction in zip(
                self._residuals, self._regression.without(absent + untimed), strict=True
            )
        ]

    def as_guide(self, values: Values) -> Values:
        """Less any change that has become normal here, so that the neighbours need not learn it too."""
        guide = []
        for residual, value in zip(self._residuals, values, strict=True):
            if residual.looks_stuck(value) or residual.side_outside(value):
                return ()
            guide.append(value - residual.kept)
        return tuple(guide)

    def describe(self, hypothesis: int, recent: Recent, began: int) -> Finding:
        channel = self._strongest()
        residual = self._residuals[channel]
        direction = UP if (residual.outside or residual.lean) > 0 else DOWN
        run = [each for each in self._recent if each[0] >= began] or list(self._recent)[-1:]
        if not run:
            return Finding(began)
        readings = [values[channel] for _, values, _ in run]
        expected = [residual.level if residual.outside else judged[channel][0] for _, _, judged in run]
        deviations = [
            (x - e) / judged[channel][1] for x, e, (_, _, judged) in zip(readings, expected, run, strict=True)
        ]
        count = latest_step(deviations, direction)[1]
        quoted = min(count, _QUOTED_ROUNDS)
        since = began if count == len(run) and began else run[-count][0]
        return Finding(
            since, channel, direction, sum(expected[-quoted:]) / quoted, sum(readings[-quoted:]) / quoted
        )

    def forget_evidence(self) -> None:
        self.strength = 0.0
        for residual in self._residuals:
            residual.lean = 0.0

    def begin_change(self) -> None:
        self._changed_rounds, self._relearnt, self._changed = (
            self._changed_rounds or 0,
            False,
            self._strongest(),
        )
        self._told_by_neighbors = bool(self._recent) and not self._residuals[self._changed].outside

    def got_used_to(self, change: Finding, recent: Recent) -> bool:
        """It has if the readings are still far from what was normal, and the level has gone after them."""
        if self._relearnt or change.channel is None or change.reading is None or change.expected is None:
            return self._relearnt
        residual, step = self._residuals[change.channel], change.reading - change.expected or math.inf
        lowest, highest = residual.fit.recorded
        recorded = lowest <= change.reading <= highest or lowest <= residual.last <= highest
        if not (recorded or self._told_by_neighbors):
            return (residual.last - change.expected) / step > 0.5
        still_off = residual.lean * residual.sd + residual.absorbed
        return residual.absorbed / step > 0.25 and still_off / step > 0.5

    def end_change(self, returned: bool) -> None:
        self._changed_rounds = None
        for channel, residual in enumerate(self._residuals):
            residual.end_change(returned, mirror=channel != self._changed)

    def draw(self, random: Random, changed: bool) -> Values:
        raise InputError(
            "The baseline model cannot make up readings, as the synthetic source and simulation need. "
            "Use recordings: `sensor-launcher learn` sets its threshold, and `backtest` tries it."
        )

    def quiet_y(self) -> float:
        return 1.0

    def learnt(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "time": self._scored_at[0],
            "inputs": list(self._levels),
            "channels": [[getattr(residual, name) for name in _KEPT] for residual in self._residuals],
        }

    def restore(self, learnt: dict[str, Any]) -> None:
        try:
            time, levels, channels = learnt["time"], learnt["inputs"], learnt["channels"]
            sound = (
                learnt["version"] == _VERSION
                and [len(levels), *map(len, channels)] == [len(self._levels), *[len(_KEPT)] * self.channels]
                and all(abs(each) < 1e250 for row in ([time or 0.0], levels, *channels) for each in row)
                and all(doubt >= 0 for _, doubt, *_ in channels)
            )
        except (KeyError, TypeError):
            sound = False
        if not sound:
            raise ValueError("what the baseline model learnt cannot be used")
        self._levels, self._scored_at = list(levels), (time, None)
        for residual, numbers in zip(self._residuals, channels, strict=True):
            vars(residual).update(zip(_KEPT, numbers, strict=True))

    def _strongest(self) -> int:
        return max(range(self.channels), key=lambda channel: self._residuals[channel].strength)

    def _movements(self, values: Values) -> tuple[list[float], tuple[int, ...]]:
        """Each variable's movement, and the places of the inputs that are absent."""
        movements = list(map(sub, values, self._levels))
        absent: tuple[int, ...] = ()
        for (node, channel), level in zip(self._inputs, self._levels[self.channels :], strict=True):
            theirs = self._neighbors.get(node, ())
            if channel < len(theirs):
                movements.append(theirs[channel] - level)
            else:
                absent += (len(movements),)
                movements.append(0.0)
        if self._waves:
            movements += [0.0] * (2 * HARMONICS) if self._time is None else harmonics(self._time)
        return movements, absent

    def _try_clock(self, values: Values, movements: list[float], absent: tuple[int, ...]) -> tuple[int, ...]:
        """Returns the places of the harmonics, which are missing until the clock has been borne out."""
        if self._daytime and self._time is not None:
            misfits = []
            for value, residual, prediction in zip(
                values, self._residuals, self._regression.without(absent), strict=True
            ):
                expected = residual.level + sum(map(mul, prediction.slopes, movements))
                misfits.append((value - expected) / residual.noise(expected, prediction))
            self._daytime.test(misfits)
        return self._waves

    def _follow_inputs(self, movements: list[float], absent: tuple[int, ...]) -> float:
        """Move the inputs' levels, an absent one's as it probably went. Returns how lasting any absence is."""
        longest = 0
        for place in range(self.channels):
            self._levels[place] += self._residuals[place].tamed(movements[place]) / MEMORY
        for number in range(len(self._inputs)):
            if (place := self.channels + number) in absent:
                guess = self._regression.follows(place) * (
                    self._residuals[0].expected - self._residuals[0].level
                )
                self._levels[place] += guess / MEMORY
                self._absent_rounds[number] += 1
                longest = max(longest, self._absent_rounds[number])
            else:
                self._levels[place] += movements[place] / MEMORY
                if (
                    rounds := self._absent_rounds[number]
                ) > _LONG_ABSENCE_ROUNDS:  # its level is only a guess
                    for residual, variance in zip(
                        self._residuals, self._regression.strays(place), strict=True
                    ):
                        residual.doubt += variance * min(rounds / MEMORY, 1.0)
                self._absent_rounds[number] = 0
        return min(longest / _LASTING_ROUNDS, 1.0)

    def _allow_for_gap(self) -> None:
        """While nothing was read the levels may have strayed, so the noise is wider until they are found again."""
        (time, round_number), period = self._scored_at, self._fit.period
        gap = math.inf
        if round_number is not None and self._round - round_number < _LASTING_ROUNDS:
            gap = 0.0
        elif time is not None and self._time is not None and period:
            gap = abs(self._time - time) / period
        elif round_number is not None:
            gap = self._round - round_number
        self._scored_at = self._time, self._round
        if gap >= _LASTING_ROUNDS:
            for residual in self._residuals:
                residual.doubt = max(residual.doubt, residual.fit.wander**2 * min(gap / MEMORY, 1.0))

    def _note(self, values: Values) -> None:
        self.strength, self.stands_alone, self.fault, judged = 0.0, False, None, []
        for number, residual in enumerate(self._residuals):
            judged.append((residual.expected - residual.absorbed, residual.sd))
            self.strength = max(self.strength, residual.strength)
            self.stands_alone |= bool(residual.outside)
            if residual.repeats > 3 * residual.fit.repeats + _LASTING_ROUNDS and residual.looks_stuck(
                values[number]
            ):
                subject = f"channel {number + 1}" if self.channels > 1 else "the sensor"
                self.fault = f"{subject} is stuck at {values[number]:g}"
        self._recent.append((self._round, values, judged))
        if self._changed_rounds is not None:
            self._changed_rounds += 1
            if self._changed_rounds >= self._hold:
                self._changed_rounds, self._relearnt = 0, True
                for residual, value in zip(self._residuals, values, strict=True):
                    residual.relearn(value)
