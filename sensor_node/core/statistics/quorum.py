"""Two statistics that no one sensor can drive, whatever it reads.

Among a node and its neighbours, one is the second largest y. For the other, each of them is left out in turn,
and a CUSUM is kept of the evidence of the rest. It is the smallest of those.
"""

from collections.abc import Sequence

from sensor_node.core.link import Link
from sensor_node.core.settings import Settings
from sensor_node.core.statistics.multiscale import Totals
from sensor_node.protocol.message import y_in

_CEILING = 2.0
"""In thresholds. What one sensor has added to the sums must be gone before another breaks."""


class Quorum:
    def __init__(self, settings: Settings) -> None:
        self.totals = Totals(settings)
        self.second_y = self.sum = 0.0
        self._ys = [0.0] * len(settings.neighbors)
        self._sums = [0.0] * (len(settings.neighbors) + 1)

    def close_round(self, links: Sequence[Link], y: float, sum_threshold: float) -> None:
        evidence = [self.totals.own]
        for place, link in enumerate(links):
            added = self.totals.added_by(link)
            evidence.append(added[0] if added else 0.0)
            if message := link.heard or link.latest:  # a y needs neither its round nor a weight
                self._ys[place] = y_in(message)
            elif not link.up:
                self._ys[place] = 0.0
        self.totals.nearby = total = sum(evidence)
        most = _CEILING * sum_threshold
        self._sums = [
            max(min(before + (total - own), most), 0.0)
            for before, own in zip(self._sums, evidence, strict=True)
        ]
        self.sum, self.second_y = min(self._sums), sorted([0.0, y, *self._ys])[-2]
