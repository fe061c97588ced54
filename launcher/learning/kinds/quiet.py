"""`quiet`: a machine that has stopped cycling."""

import math

import numpy as np

from launcher.learning import settings
from launcher.learning.fitting.stretches import furthest
from launcher.learning.kinds.study import ChannelHistory, KindStudy, Numbers, Search
from sensor_node.models.baseline import settings as device
from sensor_node.models.baseline.kinds.quiet import Quiet, rest_after
from topology.spec.fit import ChannelFit


class QuietStudy(KindStudy):
    KIND = Quiet
    REACH = "Quiet is the number of readings for which a sensor may rest untold."
    IN_ITS_UNIT = False

    def fit(self, channel: ChannelHistory) -> Numbers | None:
        """Where the neighbours say when a sensor should move, `gain` does this job, and knows about dark days."""
        if channel.explained >= device.GAIN_EXPLAINED:
            return None
        known = channel.values[np.isfinite(channel.values)]
        band = settings.QUIET_BAND * float(known.std())
        mean, length, lengths = 0.0, 0, []
        for value in known.tolist():
            mean, length = rest_after(value, mean, length, band)
            lengths.append(length)
        longest = furthest(np.array(lengths, float))
        usual = 2 * float(np.median(lengths))  # a reading is on average half way through its rest
        is_regular = longest <= max(settings.REGULAR_RESTS * usual, settings.SHORT_REST_ROUNDS)
        if not is_regular or longest * settings.RESTS_A_HISTORY > len(known):
            return None
        return {"band": band, "longest": longest}

    def share(self, for_a_step: bool) -> float:
        return 0.02

    def least_level(self, rounds: float, look: int, numbers: Numbers) -> float:
        return math.log(settings.QUIET_MARGIN)

    def reach(self, fit: ChannelFit, threshold: float, search: Search) -> float | None:
        own = fit.kinds[Quiet.KEY]
        return math.ceil(own.numbers["longest"] * math.exp(min(threshold / own.weights[0], 20)))
