"""Fits the quick predictor of one channel."""

import numpy as np
from numpy.typing import NDArray

from launcher.data.tables import Array
from launcher.learning.fitting.movements import resolution_of, significant
from launcher.learning.fitting.smoothing import ewma, robust_slopes
from sensor_node.models.baseline.kinds.jump import ORDINARY_RATIO
from sensor_node.models.baseline.quick_predictor import LEVEL_ROUNDS, SIZE_ROUNDS
from topology.spec.fit import QuickFit


def quick_fit(values: Array, rounds: NDArray[np.int64]) -> QuickFit:
    known = np.isfinite(values)
    readings, gaps = values[known], np.diff(rounds[known])
    gap = float(np.quantile(gaps, 0.9, method="lower"))
    steps = np.where(gaps <= gap, np.diff(readings), np.nan)
    sizes, quantum = np.abs(steps[np.isfinite(steps)]), resolution_of(readings)
    if (
        np.mean(sizes == 0) > 0.5 and np.count_nonzero(sizes) > 5
    ):  # it rests, and then moves by several quanta
        quantum = float(np.median(sizes[sizes > 0]))
    clip = max(1.5 * float(np.quantile(sizes, 0.999)), quantum)
    distance = readings[:-1] - ewma(readings, LEVEL_ROUNDS, readings[0])[1:-1]
    earlier = [np.concatenate([np.zeros(lag), steps[:-lag]]) for lag in (1, 2)]
    inputs = np.nan_to_num(np.stack([*earlier, distance], axis=1)).clip(-clip, clip)
    slopes = robust_slopes(inputs, steps)
    left = np.abs(steps - inputs @ slopes)
    size = max(float(np.nanmean(left)), quantum / 2)
    ratios = left / np.maximum(ewma(np.minimum(left, clip), SIZE_ROUNDS, size)[:-1], size)
    tail = max(float(np.nanquantile(ratios, 0.999)), ORDINARY_RATIO)
    numbers = {"clip": significant(clip), "size": significant(size), "tail": significant(tail), "gap": gap}
    return QuickFit.model_validate({"slopes": list(map(significant, slopes)), **numbers})
