"""The evidence that `baseline` gives to the sums of the multiscale rule and the quorum.

It looks for less than a sensor could prove alone: a small step, a rise in noise, or a modest jump. Each round is
scored by whichever of those led before it, so that the score is a fair log-likelihood ratio.
"""

import math
from collections.abc import Sequence

from sensor_node.models.baseline.kinds.jump import ORDINARY_RATIO, Jump
from sensor_node.models.baseline.kinds.kind import Kind
from sensor_node.models.baseline.kinds.level import Level
from sensor_node.models.baseline.kinds.noise import Noise, noise_score
from sensor_node.models.baseline.residual import Residual

_MOST = 3.0
"""The most that one sensor adds in a round, so that a sum needs several sensors or several rounds."""
_JUMP_WEIGHT = 4.0
_LEAST_SDS = 0.7


def weak_step(residual: Residual) -> float:
    """In sd: the user's smallest change, or else half of what a sensor watches for alone."""
    smallest = residual.smallest_change
    return max(smallest / residual.sd if smallest else residual.fit.step / 2, _LEAST_SDS)


class PooledEvidence:
    def __init__(self, watchers: Sequence[Kind]) -> None:
        self._residuals = [each.residual for each in watchers if isinstance(each, Level)]
        self._noises = [each for each in watchers if isinstance(each, Noise)]
        self._jumps = [each.quick for each in watchers if isinstance(each, Jump)]
        self._sums = [0.0] * (2 * len(self._residuals) + len(self._noises))

    def score(self) -> float:
        scores: list[float] = []
        for residual in self._residuals:
            z, least = residual.error / residual.sd, 6 * residual.lasting * math.sqrt(residual.unknown)
            shift = max(weak_step(residual), least)
            scores += shift * (z - shift / 2), -shift * (z + shift / 2)
        for noise in self._noises:
            assert noise.quick.fit
            usual = max(noise.usual_size, noise.quick.fit.size) * noise.quick.allowance
            scores.append(noise_score(abs(noise.quick.remainder) / usual))
        scores = [max(-_MOST, min(score, _MOST)) for score in scores]
        evidence = scores[self._sums.index(max(self._sums))] if scores else -1.0
        self._sums = [
            min(max(before, 0.0) + score, 4 * _MOST) for before, score in zip(self._sums, scores, strict=True)
        ]
        for quick in self._jumps:
            if (
                quick.fit
                and quick.ratio > ORDINARY_RATIO / 2
                and abs(quick.remainder) >= quick.fit.smallest_jump
            ):
                evidence = max(
                    evidence, min(_JUMP_WEIGHT * math.log(quick.ratio / ORDINARY_RATIO), 2 * _MOST)
                )
        return evidence
