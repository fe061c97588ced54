"""`noise`: the readings vary more from one to the next, which includes a quick oscillation.

The score is the log-likelihood ratio of three times the usual size of the quick predictor's remainders. Their
distribution is taken to be Student's t with four degrees of freedom, so that one wild value proves little.
"""

import math
from collections.abc import Sequence

from sensor_node.models.baseline import settings
from sensor_node.models.baseline.departure import ordinary_sds
from sensor_node.models.baseline.kinds.kind import Kind
from sensor_node.models.baseline.residual import Residual
from sensor_node.models.findings import Finding
from sensor_node.protocol.causes import NOISE, SPREAD
from topology.spec.fit import KindFit


class Noise(Kind):
    KEY = NAME = NOISE
    KEPT = ("usual_size",)

    def __init__(self, residual: Residual, fit: KindFit) -> None:
        super().__init__(residual, fit)
        assert self.quick.fit
        self.usual_size = self._floor = self.quick.fit.size
        self._foreseen = self.quick.fit.foreseen
        self._wider_square = settings.NOISE_WIDER**2
        self._log_wider = math.log(settings.NOISE_WIDER)
        self._changed_round = -math.inf
        self.last_score = 0.0
        """Before its weight."""

    def score(self) -> Sequence[float]:
        quick = self.quick
        usual = self.usual_size if self.usual_size > self._floor else self._floor
        if self.residual.changed:
            self._changed_round = quick.round
        is_settling = quick.round - self._changed_round <= settings.SETTLING_ROUNDS
        size = abs(quick.remainder_after_a_step if is_settling else quick.remainder)
        most = settings.MOST_GROWTH * usual
        if quick.recent_size < most and not self.residual.changed:
            self.usual_size += ((size if size < most else most) - self.usual_size) / settings.NOISE_MEMORY
        ratio = size / usual / quick.allowance
        if self._foreseen and ratio > 1.0:
            ratio = min(ratio, self.residual.unforeseen_ratio)
        if ratio > 2.0 * settings.MOST_SCORE:
            ratio = 2.0 * settings.MOST_SCORE
        square = ratio * ratio
        widened = square / self._wider_square
        self.last_score = 2.5 * math.log((4.0 + square) / (4.0 + widened)) - self._log_wider
        return (self.weights[0] * self.last_score,)

    def describe(self, began: int) -> Finding:
        latest = self._latest_readings()
        middle = sum(latest) / len(latest)
        return Finding(began, None, SPREAD, middle, max(latest, key=lambda reading: abs(reading - middle)))

    def gone(self, found: Finding) -> float:
        """The usual size stands still while a change is open, so this is the score read the other way.

        The noise may have been only the start of a move. With the neighbours gone, no `level` would be found for
        that, so nothing then speaks for an end while the readings are far from what is expected.
        """
        residual = self.residual
        is_far = max(abs(residual.lean), abs(residual.error)) > ordinary_sds(residual, 0.0) * residual.sd
        if is_far and residual.unknown > settings.MOSTLY:
            return min(-self.last_score, 0.0)
        return -self.last_score

    def expected(self, found: Finding) -> float:
        latest = self._latest_readings()
        return sorted(latest)[len(latest) // 2]

    def rebase(self) -> None:
        super().rebase()
        self.usual_size = max(self.usual_size, self.quick.recent_size)

    def _latest_readings(self) -> list[float]:
        return [each[1] for each in self.residual.latest(2 * settings.QUOTED_ROUNDS)]
