"""The estimates behind `auto`: its autoregression, and how far to trust what it has fitted.

This is plain arithmetic, so that the node runs it on floats and the simulator on arrays.
"""

from collections.abc import Callable, Sequence
from operator import mul
from typing import Any, TypeVar

ORDER = 4
BLOCK_READINGS = 16
"""Readings that are learnt together."""
TINY = 1e-300
"""Added to a divisor that is 0 for a constant signal."""

Number = TypeVar("Number", bound=Any)


def credence(t_squared: Number) -> Number:
    """The share of an estimate to believe: none within chance of 0, half at 2.5 standard errors, then all."""
    share: Number = 1 - 1 / (1 + (t_squared / 6.25) * (t_squared / 6.25))
    return share


def believed_slope(slope: Number, count: int, power: Number, half_square_step: Number) -> Number:
    """As much of a fitted slope as chance does not explain, given the scatter about the line.

    Correlated noise makes slopes by itself: the readings count as (1 − ρ)/(1 + ρ) as many. A slope from
    few readings needs more proof, as it would be carried far beyond them.
    """
    explained = slope * slope * (count * (count * count - 1) / 12)
    share = half_square_step / (abs(2 * power - half_square_step) + power * 0.1 + TINY)
    exact = explained * 1e-12 + TINY  # What rounding leaves of a perfect ramp.
    t_squared = explained * (share + exact / (power + exact)) / (power + exact)
    believed: Number = slope * credence(t_squared * count / (count + 500))
    return believed


def level_error(deviations: Number, residuals: Number, gain: Number) -> Number:
    """How far a block's readings were above the level, in sum, from the sums of these two.

    The deviations say it directly, but a hum shakes their sum. The residuals are free of the hum, and hold
    the share `gain` of the answer, so they are used unless that share is tiny.
    """
    error: Number = deviations + (residuals - gain * deviations) / (abs(gain) + 0.05)
    return error


def level_variance(variance: Number, wander: Number, count: Number, gain: Number) -> Number:
    """The variance of a reading as it shows in a long sum of residuals, which is what a CUSUM is.

    It is more than one residual's: the level is itself an estimate, more so early on and in correlated
    noise (a low `gain`); and real signals wander in ways that the autoregression does not catch.
    """
    expected = variance * (1.15 + 40 / count / (abs(gain) + 0.01) ** 0.5)
    excess = (wander - expected + abs(wander - expected)) / 2
    ratio = excess / (expected + excess * 1e-6 + TINY)
    total: Number = expected + 1.5 * excess * credence(ratio * ratio * count / (2 * BLOCK_READINGS))
    return total


def coefficients(
    power: Number,
    variogram: Sequence[Number],
    padding: Number,
    count: Number,
    clip: Callable[[Number, float, float], Number],
) -> list[Number]:
    """The weights of the last ORDER deviations, newest first, by the Levinson–Durbin recursion.

    `power` is the mean square deviation and `variogram[k]` half the mean square difference at lag k + 1,
    both from `count` readings. The fit acts as if white noise of variance `padding` were added.
    """
    # The averages agree only to a part in `count`, which would upset the fit to a nearly pure tone.
    total = power * (1 + 2 / count) + padding + TINY
    correlations = [(power - half_square) / total for half_square in variogram]
    exact: list[Number] = []
    believed: list[Number] = []
    error: Any = 1.0
    for lag, correlation in enumerate(correlations):
        explained = sum(map(mul, exact, reversed(correlations[:lag])))
        reflection = clip((correlation - explained) / error, -0.999, 0.999)
        error = error * (1 - reflection * reflection)
        exact = _extended(exact, reflection)
        believed = _extended(believed, reflection * credence(reflection * reflection * count))
    return believed


def _extended(weights: list[Number], reflection: Number) -> list[Number]:
    extended = []
    for index, near in enumerate(weights, 1):
        extended.append(near - reflection * weights[-index])
    extended.append(reflection)
    return extended
