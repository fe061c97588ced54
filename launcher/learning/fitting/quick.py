"""Fits the quick predictor of one channel."""

import numpy as np
from numpy.typing import NDArray

from launcher.data.tables import Array
from launcher.learning import settings
from launcher.learning.fitting.movements import resolution_of, significant
from launcher.learning.fitting.smoothing import ewma, robust_slopes
from launcher.learning.fitting.stretches import usual_mean
from sensor_node.models.baseline import settings as device
from sensor_node.models.baseline.clock import DAY_S
from topology.spec.fit import QuickFit


def quick_fit(values: Array, rounds: NDArray[np.int64]) -> tuple[QuickFit, Array]:
    """The fit, and the size of each row's remainder under it, or NaN."""
    known = np.isfinite(values)
    readings = values[known]
    steps, gap = _steps(readings, np.diff(rounds[known]))
    quantum, clip = _quantum_and_clip(readings, np.abs(steps[np.isfinite(steps)]))
    slopes, left = _regressed(readings, steps, clip)
    size = max(usual_mean(left), quantum / 2)
    ratios = left / np.maximum(ewma(np.minimum(left, clip), device.SIZE_ROUNDS, size)[:-1], size)
    tail = max(float(np.nanquantile(ratios, 0.999)), device.ORDINARY_RATIO)
    numbers = {"clip": significant(clip), "size": significant(size), "tail": significant(tail), "gap": gap}
    remainders = np.full(len(values), np.nan)
    remainders[np.flatnonzero(known)[1:]] = left
    return QuickFit.model_validate({"slopes": list(map(significant, slopes)), **numbers}), remainders


def keeps_hours(remainders: Array, times: Array) -> bool:
    """Whether most of the largest steps come in the same few hours of the day, as a heating's do."""
    hours = (times[np.sort(_largest(remainders))] % DAY_S // 3600).astype(int)
    earlier, later = np.array_split(hours, 2)
    usual = np.argsort(-np.bincount(earlier, minlength=24), kind="stable")[: settings.ROUTINE_HOURS]
    return bool(np.isin(later, usual).sum() > len(later) / 2)


def are_foreseen(remainders: Array, errors: Array) -> bool:
    """Whether the slow predictor, which left these `errors`, took most of the largest steps in its stride."""
    error_steps = np.abs(np.diff(errors, prepend=np.nan))
    largest = _largest(np.where(np.isfinite(error_steps), remainders, np.nan))
    taken = error_steps[largest] < settings.FORESEEN_SHARE * remainders[largest]
    return bool(taken.sum() > len(largest) / 2)


def _largest(remainders: Array) -> NDArray[np.intp]:
    """The places of the largest hundredth."""
    return np.argsort(np.nan_to_num(remainders))[::-1][: np.isfinite(remainders).sum() // 100]


def _steps(readings: Array, gaps: NDArray[np.int64]) -> tuple[Array, float]:
    """From each reading to the next, or NaN across more than the usual gap. And that gap."""
    gap = float(np.quantile(gaps, 0.9, method="lower"))
    return np.where(gaps <= gap, np.diff(readings), np.nan), gap


def _quantum_and_clip(readings: Array, sizes: Array) -> tuple[float, float]:
    quantum = resolution_of(readings)
    if np.mean(sizes == 0) > 0.5 and np.count_nonzero(sizes) > 5:
        quantum = float(np.median(sizes[sizes > 0]))  # it rests, and then moves by several quanta
    return quantum, max(1.5 * float(np.quantile(sizes, 0.999)), quantum)


def _regressed(readings: Array, steps: Array, clip: float) -> tuple[Array, Array]:
    """The slopes of a step on the two before it and on the distance from the level, and the size of what is left."""
    inputs = np.zeros((len(steps), 3))
    inputs[:, 2] = readings[:-1] - ewma(readings, device.QUICK_LEVEL_ROUNDS, readings[0])[1:-1]
    inputs[1:, 0] = steps[:-1]
    inputs[2:, 1] = steps[:-2]
    inputs[np.isnan(inputs)] = 0
    inputs.clip(-clip, clip, out=inputs)
    slopes = robust_slopes(inputs, steps)
    return slopes, np.abs(steps - inputs @ slopes)
