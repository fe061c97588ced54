"""`jump`: a sudden move."""

import math

import numpy as np

from launcher.data.tables import Array
from launcher.learning.kinds.study import KindStudy, Numbers, Search
from sensor_node.models.baseline.arithmetic import SD_A_SIZE
from sensor_node.models.baseline.kinds.jump import Jump
from sensor_node.models.baseline.settings import ORDINARY_RATIO
from topology.spec.fit import ChannelFit


def spike(number: int, readings: Array) -> Array:
    return np.array([1.0 if number % 2 else -1.0, 0.0])


class JumpStudy(KindStudy):
    KIND = Jump
    REACH = "A jump is one reading."

    def share(self, for_a_step: bool) -> float:
        """Most real events are sudden, and a jump's false alarm is over in a few rounds."""
        return 0.1 if for_a_step else 0.7

    def least_level(self, rounds: float, look: int, numbers: Numbers) -> float:
        return math.log(max(SD_A_SIZE * math.sqrt(2 * math.log(rounds)) / ORDINARY_RATIO, 1.3))

    def reach(self, fit: ChannelFit, threshold: float, search: Search) -> float | None:
        assert fit.quick
        return search(max(3 * ORDINARY_RATIO * fit.quick.size, fit.quick.smallest_jump), spike)
