"""Whether a change is gone, from readings alone. The fall of y is no proof: a mute or a restart makes it fall too.

The test is the likelihood ratio that finds a change, run the other way, at the size that the change has had. One
CUSUM adds up the evidence that it is gone, and another that it is still there. Either needs `PROOF`.
A reading that cannot tell the two apart adds nothing to either.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sensor_node.models.base import Model, bounded
from sensor_node.models.findings import Finding, Shown
from sensor_node.protocol.readings import Values

PROOF = 10.0
"""A log-likelihood ratio. Chance reaches it less than once in 20,000 readings."""
_REMEMBERED_READINGS = 256
"""The size is the mean over about so many."""
_WILD_SDS = 3.0
_SMALLEST, _LARGEST = 1e-100, 1e100
"""These keep squares and sums finite."""
_QUIET_READINGS = 32


@dataclass
class Trial:
    """Of one kind of change that the model has found in a channel."""

    found: Finding
    hypothesis: int
    anchor: float | None = None
    """The model's note of what was normal. It is taken with the first reading."""
    size: float | None = None
    weight: float = 0.0
    """The precision of the readings that `size` rests on."""
    doubtful: tuple[float, float, int] = (0.0, 0.0, 0)
    """The weighted sum, the weight and the number of the readings since the change may have gone."""
    for_gone: float = 0.0
    for_staying: float = 0.0

    @property
    def gone(self) -> bool:
        return self.for_gone >= PROOF

    @property
    def still_there(self) -> bool:
        return self.for_staying >= PROOF and self.for_gone < PROOF / 2

    @property
    def is_going(self) -> bool:
        return self.for_gone > 0

    def take(
        self, model: Model, readings: Sequence[Values], scores: Sequence[Sequence[float]], fall: float
    ) -> None:
        """Take the readings that the model has just scored, each with its scores.

        Neither sum grows past what a convincing `fall` of y would be, so that it can be overturned as soon.
        """
        channel, most = self.found.channel, max(2 * PROOF, fall)
        for values, scored in zip(readings, scores, strict=False):
            if channel is not None and math.isnan(values[channel]):
                continue
            if self.anchor is None:
                self.anchor = model.anchor(self.found)
            shown = model.shown(self.found, self.anchor, values)
            if shown is None:
                self._weigh_score(model, scored[min(self.hypothesis, len(scored) - 1)], most)
            elif not isinstance(shown, Shown):
                self._add(shown, most)
            elif shown.sd < math.inf:
                self._weigh(shown, model.most_score, most)

    def start_over(self) -> None:
        """What readings showed before a gap says nothing of the present."""
        self.for_gone = self.for_staying = 0.0
        self.doubtful = (0.0, 0.0, 0)

    def _weigh_score(self, model: Model, score: float, most: float) -> None:
        """Where the model measures no size, the mean of the change's scores stands for it."""
        self.size = score if self.size is None else self.size + (score - self.size) / (self.weight + 1)
        self.weight += 1
        self._add(model.gone_by_score(self.found, score, self.size), most)

    def _weigh(self, shown: Shown, most_score: float, most: float) -> None:
        sd = _clip(shown.sd, _SMALLEST, _LARGEST)
        extent = _clip(shown.extent, -_LARGEST, _LARGEST)
        if self.size is None:
            self.size = extent
        size = _clip(self.size, shown.least, max(shown.least, shown.most))
        ratio = bounded(size / sd * ((size / 2 - extent) / sd))
        self._add(_clip(ratio, -most_score, most_score), most)

        reach = max(_WILD_SDS * sd, abs(self.size))
        usual = _clip(extent, self.size - reach, self.size + reach)
        total, weight, count = self.doubtful
        self.doubtful = total + usual / (sd * sd), weight + 1 / (sd * sd), count + 1
        if self.gone:
            self.doubtful = (0.0, 0.0, 0)
        elif not self.for_gone:
            self._measure(self.size)

    def _measure(self, size: float) -> None:
        """The doubtful readings have turned out to be part of the change."""
        total, weight, count = self.doubtful
        kept = self.weight * (1 - 1 / _REMEMBERED_READINGS) ** count
        self.weight = kept + weight
        self.size = (size * kept + total) / self.weight
        self.doubtful = (0.0, 0.0, 0)

    def _add(self, ratio: float, most: float) -> None:
        self.for_gone = _clip(self.for_gone + ratio, 0.0, most)
        self.for_staying = _clip(self.for_staying - ratio, 0.0, most)


class QuietTrial:
    """For a change of which nothing is known: the readings must show that there is none that the model watches for."""

    def __init__(self) -> None:
        self._readings = 0

    @property
    def gone(self) -> bool:
        return self._readings >= _QUIET_READINGS

    def take(self, readings: int, is_quiet: bool, highest_sum: float) -> None:
        if not is_quiet:
            self._readings = 0
        elif readings:
            self._readings += _QUIET_READINGS if highest_sum <= -PROOF else readings

    def start_over(self) -> None:
        self._readings = 0


def _clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))
