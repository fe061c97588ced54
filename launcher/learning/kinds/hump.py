"""A `level` of no set size."""

import math

import numpy as np

from launcher.learning import settings
from launcher.learning.fitting.smoothing import ewma
from launcher.learning.kinds.study import ChannelHistory, KindStudy, Numbers
from sensor_node.models.baseline import settings as device
from sensor_node.models.baseline.arithmetic import SD_A_SIZE
from sensor_node.models.baseline.kinds.hump import Hump


class HumpStudy(KindStudy):
    KIND = Hump
    RECURS = True

    def fit(self, channel: ChannelHistory) -> Numbers | None:
        """The usual size of each running mean. It is no less than independent noise would give."""
        if channel.smallest_change:
            return None
        residuals = channel.residuals * channel.bands ** (0 if channel.rests else device.HUMP_FLATNESS)
        known = np.concatenate([[0.0, 0.0, 0.0], residuals[np.isfinite(residuals)]])
        first, second, third = known[:-2], known[1:-1], known[2:]
        medians = third.clip(np.minimum(first, second), np.maximum(first, second))
        numbers = {}
        for rounds in device.HUMP_ROUNDS:
            usual = SD_A_SIZE * float(np.abs(ewma(medians, rounds, 0.0)).mean())
            unsure = 1 + settings.HUMP_ERRORS * math.sqrt(rounds / len(known))
            numbers[f"usual_{rounds}"] = max(usual, _of_independent_noise(rounds)) * unsure
        return numbers

    def share(self, for_a_step: bool) -> float:
        """It is small unless labelled events are humps, because a false hump lasts far longer than a false jump."""
        return 0.17

    def look_share(self, look: int) -> float:
        """The shorter means mostly pass together, so their shares need not add up to 1."""
        return (0.7, 0.7, 0.02)[look]

    def least_level(self, rounds: float, look: int, numbers: Numbers) -> float:
        """A running mean is part independent noise, and part lean.

        The lean has a longer tail than a Gaussian, though one season may not show it.
        """
        memory = device.HUMP_ROUNDS[look]
        chances = max(rounds / memory, math.e)
        of_noise = math.sqrt(2 * math.log(chances))
        of_lean = max(of_noise, settings.HUMP_TAIL * math.log(chances / settings.HUMP_TAIL_FROM))
        independent = (_of_independent_noise(memory) / numbers[f"usual_{memory}"]) ** 2
        height = math.sqrt(independent * of_noise**2 + (1 - independent) * of_lean**2)
        return max(height - device.HUMP_FROM, 1.0)


def _of_independent_noise(memory: int) -> float:
    """The sd of a running mean."""
    return 1 / math.sqrt(2 * memory - 1)
