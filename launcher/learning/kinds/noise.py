"""`noise`: readings that vary more from one to the next."""

import numpy as np

from launcher.data.tables import Array
from launcher.learning import settings
from launcher.learning.kinds.study import KindStudy, Numbers, Search
from sensor_node.models.baseline.kinds.noise import Noise
from topology.spec.fit import ChannelFit


def added_noise(number: int, readings: Array) -> Array:
    return np.random.default_rng(number).standard_normal(len(readings[:48]))


class NoiseStudy(KindStudy):
    KIND = Noise
    REACH = "Noise is the sd that is added."

    def share(self, for_a_step: bool) -> float:
        return 0.05

    def margin(self) -> float:
        return settings.SEASON_MARGIN

    def least_level(self, rounds: float, look: int, numbers: Numbers) -> float:
        """The margin is for what the history showed. The usual size follows the seasons, so this bound needs none."""
        return super().least_level(rounds, look, numbers) / self.margin()

    def reach(self, fit: ChannelFit, threshold: float, search: Search) -> float | None:
        assert fit.quick
        return search(4 * fit.quick.size, added_noise)
