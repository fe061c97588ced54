"""What is normal for one channel, and its first fit to a stretch of readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from sensor_node.models.auto.predictor import BLOCK_READINGS, ORDER, believed_slope, coefficients

LARGEST = 1e100
"""Readings are clipped to this, so that their squares are finite."""
NO_QUANTUM = 1e101
"""The quantum of a signal that has never moved."""
SAME_STEP = 1.4
"""Steps within this ratio are the same quantum, rounded differently."""
SUMS = 6 + ORDER


@dataclass(slots=True)
class Normal:
    """All that a channel remembers. A deviation is a reading less the level; a residual is what the
    autoregression leaves of that."""

    level: float
    trend: float
    """The change in level from one reading to the next."""
    count: float
    """The readings that the next five averages rest on."""
    variance: float
    """The mean square residual."""
    wander: float
    """The same as a block's sum of residuals shows it: larger, if residuals lean one way for a while."""
    repeat_share: float
    """The share of readings that equal the one before."""
    power: float
    """The mean square deviation."""
    variogram: list[float]
    """Half the mean square difference between deviations, 1 to ORDER readings apart."""
    quantum: float
    """The smallest step between two readings."""
    quantum_recurs: bool
    """Whether it was seen twice. A signal's only step so far may be an event, and not its resolution."""
    last: float
    lags: list[float]
    """The last ORDER deviations, newest first."""
    repeats: int = 0
    wild_lags: int = 0
    """Readings until the last wild one has left the lags."""
    block: list[float] = field(default_factory=lambda: [0.0] * SUMS)
    """Sums over the current block: of 1, deviations, residuals, and the terms of the other four averages."""
    pending: list[float] = field(default_factory=lambda: [0.0] * SUMS)
    """The same for the block before, which is learnt if this one too ends quietly."""

    def keep_swings(self, earlier: "Normal") -> None:
        """For a fit after a long event: it may be too short to show the slow swings that were known before."""
        self.power = max(self.power, self.variogram[-1] + earlier.power - earlier.variogram[-1])
        self.wander = max(self.wander, earlier.wander)


def clip(value: float, low: float, high: float) -> float:
    return high if value > high else value if value > low else low


def fit(raw: Sequence[float], smallest_change: float) -> Normal:
    """Fit a line, and an autoregression about it, to readings that may hold wild values."""
    count = len(raw)
    steps = [abs(after - before) for before, after in pairwise(raw)]
    quantum = min((step for step in steps if step), default=NO_QUANTUM)
    origin, readings = _clipped(raw, steps)

    times = [index - (count - 1) / 2 for index in range(count)]
    leverage = count * (count * count - 1) / 12
    mean = sum(readings) / count
    slope = sum(time * value for time, value in zip(times, readings, strict=True)) / leverage
    scatter = [value - mean - slope * time for time, value in zip(times, readings, strict=True)]
    slope = believed_slope(slope, count, _mean_square(scatter), _variogram(scatter, 1))
    deviations = [value - mean - slope * time for time, value in zip(times, readings, strict=True)]

    power = _mean_square(deviations)
    variogram = [_variogram(deviations, lag) for lag in range(1, ORDER + 1)]
    floor = smallest_change / 3 if smallest_change else quantum
    weights = coefficients(power, variogram, max(floor * floor - variogram[0], 0.0), float(count), clip)
    residuals = deviations[ORDER:]
    for lag, weight in enumerate(weights, 1):
        residuals = [
            rest - weight * past for rest, past in zip(residuals, deviations[ORDER - lag :], strict=False)
        ]
    most = 4 * math.sqrt(_mean_square(residuals))
    residuals = [clip(residual, -most, most) for residual in residuals]
    sums = [
        sum(residuals[start : start + BLOCK_READINGS]) for start in range(0, len(residuals), BLOCK_READINGS)
    ]
    return Normal(
        level=origin + (mean + slope * times[-1]),
        trend=slope,
        count=float(count),
        variance=_mean_square(residuals),
        wander=_mean_square(sums) * len(sums) / len(residuals),
        repeat_share=steps.count(0) / len(steps),
        power=power,
        variogram=variogram,
        quantum=quantum,
        quantum_recurs=sum(0 < step < quantum * SAME_STEP for step in steps) > 1,
        last=raw[-1],
        lags=deviations[: -ORDER - 1 : -1],
    )


def _clipped(raw: Sequence[float], steps: list[float]) -> tuple[float, list[float]]:
    """The median, and the readings less it, with those that are some 6 sd astray replaced."""
    count = len(raw)
    ranked = sorted(raw)
    tail = max(count // 20, 1)
    low, median, high = ranked[tail], ranked[count // 2], ranked[-1 - tail]
    margin = 1.5 * (high - low)
    readings = [value - median if low - margin <= value <= high + margin else 0.0 for value in raw]
    # A signal that wanders can hide a wild value within its range, but not among its neighbours.
    reach = 2.5 * sorted(steps)[-1 - max(count // 10, 2)]
    nearby = [sorted(readings[start : start + 5])[2] for start in range(count - 4)]
    nearby = nearby[:1] * 2 + nearby + nearby[-1:] * 2
    return median, [
        value if abs(value - near) <= reach else near for value, near in zip(readings, nearby, strict=True)
    ]


def _variogram(values: list[float], lag: int) -> float:
    return _mean_square([after - before for before, after in zip(values, values[lag:], strict=False)]) / 2


def _mean_square(values: list[float]) -> float:
    return sum(value * value for value in values) / len(values)
