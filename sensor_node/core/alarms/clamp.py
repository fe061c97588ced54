"""The paper stops at the first alarm. A device goes on, so its statistics must be able to come back down."""

from collections.abc import Iterable

from sensor_node.core.link import Link
from sensor_node.core.settings import Thresholds
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.core.statistics.multiscale import MultiscaleStatistics

_MIN_CONVINCING_FALL = 10.0


class AlarmClamp:
    def __init__(self, thresholds: Thresholds, size: int) -> None:
        # A reset in mid-event costs only a second notice of a real one, so it takes less evidence than an alarm.
        self.convincing_fall = max(_MIN_CONVINCING_FALL, 0.75 * thresholds.highest)
        # One sensor alone must be able to hold the whole network in alarm.
        self.ceiling = 2 * (size * thresholds.z + self.convincing_fall)
        self._most_flow = size * self.ceiling

    def apply(self, cusum: Cusum, multiscale: MultiscaleStatistics | None, links: Iterable[Link]) -> None:
        """Call in every round in which the network is in alarm."""
        cusum.restrain(self.ceiling, self.convincing_fall)
        if multiscale:
            multiscale.restrain(2 * self.convincing_fall)
        for link in links:
            link.flow = max(-self._most_flow, min(link.flow, self._most_flow))
