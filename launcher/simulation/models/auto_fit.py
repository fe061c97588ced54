"""The twin of `sensor_node.models.auto.normal`: the first fit, to many stretches of readings at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from launcher.simulation.models.twin import Array
from sensor_node.models.auto.normal import NO_QUANTUM, SAME_STEP, SUMS
from sensor_node.models.auto.predictor import BLOCK_READINGS, ORDER, believed_slope, coefficients

State = dict[str, NDArray[Any]]
"""The fields of the node's `Normal`. Each ends in the axes (channels, nodes, runs)."""


def floors(quantum: Array, smallest_change: Array) -> Array:
    """The least that each channel's sd is taken to be."""
    return np.where(smallest_change > 0, smallest_change / 3, quantum)


def fit(raw: Array, smallest_change: Array) -> State:
    """`raw` is shaped (readings, channels, nodes, runs)."""
    count, shape = len(raw), raw.shape[1:]
    steps = abs(np.diff(raw, axis=0))
    quantum = steps.min(axis=0, where=steps > 0, initial=NO_QUANTUM)
    origin, readings = _clipped(raw, steps)

    times = (np.arange(count) - (count - 1) / 2)[:, None, None, None]
    leverage = count * (count * count - 1) / 12
    mean = readings.mean(axis=0)
    slope = (times * readings).sum(axis=0) / leverage
    readings -= mean
    scatter = readings - slope * times
    slope = believed_slope(slope, count, _mean_square(scatter), _mean_square(np.diff(scatter, axis=0)) / 2)
    deviations = readings - slope * times

    power = _mean_square(deviations)
    variogram = [_mean_square(deviations[lag:] - deviations[:-lag]) / 2 for lag in range(1, ORDER + 1)]
    padding = np.maximum(floors(quantum, smallest_change) ** 2 - variogram[0], 0)
    counts = np.full(shape, float(count))
    residuals = deviations[ORDER:].copy()
    for lag, weight in enumerate(coefficients(power, variogram, padding, counts, np.clip), 1):
        residuals -= weight * deviations[ORDER - lag : -lag]
    most = 4 * np.sqrt(_mean_square(residuals))
    np.clip(residuals, -most, most, out=residuals)
    sums = np.add.reduceat(residuals, np.arange(0, len(residuals), BLOCK_READINGS))
    return {
        "level": origin + (mean + slope * times[-1]),
        "trend": slope,
        "count": counts,
        "variance": _mean_square(residuals),
        "wander": _mean_square(sums) * len(sums) / len(residuals),
        "repeat_share": (steps == 0).mean(axis=0),
        "power": power,
        "variogram": np.array(variogram),
        "quantum": quantum,
        "quantum_recurs": ((steps > 0) & (steps < quantum * SAME_STEP)).sum(axis=0) > 1,
        "last": raw[-1].copy(),
        "lags": deviations[: -ORDER - 1 : -1].copy(),
        "repeats": np.zeros(shape, np.int32),
        "wild_lags": np.zeros(shape, np.int8),
        "block": np.zeros((SUMS, *shape)),
        "pending": np.zeros((SUMS, *shape)),
    }


def _clipped(raw: Array, steps: Array) -> tuple[Array, Array]:
    count = len(raw)
    ranked = np.sort(raw, axis=0)
    tail = max(count // 20, 1)
    low, median, high = ranked[tail], ranked[count // 2], ranked[-1 - tail]
    margin = 1.5 * (high - low)
    readings = np.where((low - margin <= raw) & (raw <= high + margin), raw - median, 0.0)
    reach = 2.5 * np.sort(steps, axis=0)[-1 - max(count // 10, 2)]
    nearby = np.pad(_median_of_five(readings), [(2, 2), (0, 0), (0, 0), (0, 0)], mode="edge")
    return median, np.where(abs(readings - nearby) <= reach, readings, nearby)


def _median_of_five(readings: Array) -> Array:
    """Of each five in a row. Neither the least nor the greatest of four can be it, which leaves three."""
    lows, highs = np.minimum(readings[:-2], readings[1:-1]), np.maximum(readings[:-2], readings[1:-1])
    first, second = np.maximum(lows[:-2], lows[2:]), np.minimum(highs[:-2], highs[2:])
    median: Array = np.clip(readings[4:], np.minimum(first, second), np.maximum(first, second))
    return median


def _mean_square(values: Array) -> Array:
    mean: Array = np.einsum("t...,t...->...", values, values) / len(values)
    return mean
