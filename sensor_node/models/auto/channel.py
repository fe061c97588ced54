"""One channel of `auto`: scores each reading against what is normal, and keeps that up to date.

Readings are summed in blocks, and a block is learnt only once the next has ended with no sign of an event.
So the first readings of a change, which come before any statistic can notice it, are not learnt either.
"""

import math

from sensor_node.models.auto.normal import SAME_STEP, SUMS, Normal, clip
from sensor_node.models.auto.predictor import ORDER, TINY, coefficients, level_error, level_variance

LEVEL_GAIN = 1 / 128
TREND_GAIN = LEVEL_GAIN**2 / 4
"""Critically damped. With no trend the level lags a daily cycle by enough to alarm."""
MEMORY = 3000.0
"""Readings that the noise is averaged over."""
CAUTION = 16.0
"""A variance from n readings is taken to be 1 + CAUTION/n times as large, since it may be too low."""
MOST = 4.0
"""The most that one reading can score, either way."""
WILD = 6.0
"""A residual of more sd than this is scored, but neither learnt nor used to predict."""
SPREAD_WEIGHT, SPREAD_OFFSET = 4 / 9, math.log(3)
"""The log-likelihood ratio of a threefold spread is SPREAD_WEIGHT·residual² − SPREAD_OFFSET."""
IGNORED_REPEATS = 2
STUCK_WITHIN = 2.0
"""A repeated value looks stuck only within so many times the reach of ordinary deviations, which is 4 sd."""
LIVELY_QUANTA, LIVELY_REPEAT_SHARE = 2.0, 0.25
"""A channel whose sd is more quanta, and that repeats less often, has no business repeating a value."""


class ChannelDetector:
    """`smallest_change` is 0 if the user gave none."""

    def __init__(self, normal: Normal, smallest_change: float) -> None:
        self.normal = normal
        self._smallest_change = smallest_change
        self._tune()

    def _tune(self) -> None:
        """Work out from what is normal all that scoring needs."""
        normal = self.normal
        noise = math.sqrt(normal.variance * (1 + CAUTION / normal.count))
        if self._smallest_change:
            floor, smallest = self._smallest_change / 3, self._smallest_change
        else:
            # Where noise is below the resolution, a step of one quantum is only rounding.
            floor, smallest = normal.quantum, (3 * normal.quantum - 2 * noise) * normal.quantum_recurs
        padding = max(floor * floor - noise * noise, 0.0)
        self._weights = coefficients(normal.power, normal.variogram, padding, normal.count, clip)
        self.sd = max(noise, floor, TINY)
        gain = 1 - sum(self._weights)  # How much of a lasting step stays in the residuals.
        summed = level_variance(normal.variance, normal.wander, normal.count, gain)
        self._level_sd = max(math.sqrt(summed), self.sd)
        self._shift = max(smallest * gain / self._level_sd, 1.0)
        self._wild = WILD * (self.sd if self._smallest_change or normal.quantum_recurs else noise)
        self._reach = 4 * math.sqrt(normal.power)
        self._lively = noise > LIVELY_QUANTA * normal.quantum and normal.repeat_share < LIVELY_REPEAT_SHARE

    def score(self, value: float) -> tuple[float, ...] | None:
        """The scores of a rise, a drop and a wider spread; or None for a repeat that looks stuck."""
        normal = self.normal
        step = abs(value - normal.last)
        if step:
            normal.last, normal.repeats = value, 0
            if step < normal.quantum * SAME_STEP:
                self._see_quantum(step)
        else:
            normal.repeats += 1
            # A fall to a constant far from the level, as when a pump stops, is an event and no fault.
            ordinary = abs(value - normal.level) <= STUCK_WITHIN * self._reach
            if self._lively and ordinary and normal.repeats >= IGNORED_REPEATS:
                return None

        normal.level += normal.trend
        lag1, lag2, lag3, lag4 = normal.lags
        weight1, weight2, weight3, weight4 = self._weights
        predicted = weight1 * lag1 + weight2 * lag2 + weight3 * lag3 + weight4 * lag4
        residual = value - normal.level - predicted
        size, lean = residual / self.sd, residual / self._level_sd
        if abs(residual) > self._wild:
            # One wild value is dropped. A run of them is followed, or the prediction would be lost for good.
            residual = clip(residual, -self._reach, self._reach) if normal.wild_lags else 0.0
            normal.wild_lags = ORDER
        elif normal.wild_lags:
            normal.wild_lags -= 1
        deviation = predicted + residual
        normal.lags = [deviation, lag1, lag2, lag3]

        count, deviations, residuals, squares, repeats, power, apart1, apart2, apart3, apart4 = normal.block
        normal.block = [
            count + 1.0,
            deviations + deviation,
            residuals + residual,
            squares + residual * residual,
            repeats if step else repeats + 1.0,
            power + deviation * deviation,
            apart1 + (deviation - lag1) * (deviation - lag1),
            apart2 + (deviation - lag2) * (deviation - lag2),
            apart3 + (deviation - lag3) * (deviation - lag3),
            apart4 + (deviation - lag4) * (deviation - lag4),
        ]

        shift = self._shift
        rise, drop = shift * (lean - shift / 2), shift * (-lean - shift / 2)
        spread = SPREAD_WEIGHT * size * size - SPREAD_OFFSET
        return (
            MOST if rise > MOST else rise if rise > -MOST else -MOST,
            MOST if drop > MOST else drop if drop > -MOST else -MOST,
            MOST if spread > MOST else spread,
        )

    def expected_after(self, readings: list[float]) -> float:
        """About where the readings would stay after these, if nothing changed."""
        level, memory = self.normal.level, clip(sum(self._weights), 0.0, 1.0)
        return level + memory * (sorted(readings)[len(readings) // 2] - level) if readings else level

    def _see_quantum(self, step: float) -> None:
        normal = self.normal
        if step < normal.quantum or not normal.quantum_recurs:
            normal.quantum_recurs = step * SAME_STEP > normal.quantum
            normal.quantum = min(step, normal.quantum)
            self._tune()

    def forget_recent(self) -> None:
        """Drop what has not been learnt yet, because it may be part of an event."""
        self.normal.block, self.normal.pending = [0.0] * SUMS, [0.0] * SUMS

    def end_block(self) -> None:
        """Learn the block before the one that has just ended."""
        normal = self.normal
        count, deviation, residual, variance, repeats, power, *differences = normal.pending
        normal.block, normal.pending = [0.0] * SUMS, normal.block
        error = level_error(deviation, residual, 1 - sum(self._weights))
        correction = LEVEL_GAIN * error
        normal.level += correction
        normal.lags = [lag - correction for lag in normal.lags]
        normal.trend += TREND_GAIN * error
        total = normal.count = min(normal.count + count, MEMORY)
        kept = 1 - count / total
        normal.variance = kept * normal.variance + variance / total
        normal.wander = kept * normal.wander + residual * residual / total
        normal.repeat_share = kept * normal.repeat_share + repeats / total
        normal.power = kept * normal.power + power / total
        normal.variogram = [
            kept * old + new / 2 / total for old, new in zip(normal.variogram, differences, strict=True)
        ]
        self._tune()
