"""The best linear prediction of a channel from whichever other variables are present."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from topology.spec.fit import Fit

_KEPT_SOLUTIONS = 512
_LEAST_LEFT = 1e-9
"""A variable that others explain but for this share of its variance adds nothing."""


class Prediction(NamedTuple):
    slopes: tuple[float, ...]
    """One for each variable: 0 for the channel itself, and for any that is missing."""
    sd: float
    """Of what is left."""
    unknown: float
    """The share of that variance which the missing variables would have explained."""


class Regression:
    def __init__(self, fit: Fit) -> None:
        self._sd, below = fit.sd, fit.correlation
        size = len(below)
        self._correlation = [
            [*below[i], 1.0, *(below[j][i] for j in range(i + 1, size))] for i in range(size)
        ]
        self._channels = range(len(fit.channels))
        self._least = [self._solve(channel, ())[1] for channel in self._channels]
        self._solutions: dict[tuple[int, ...], list[Prediction]] = {}

    def follows(self, variable: int) -> float:
        """How far a variable tends to move when the first channel moves by 1."""
        return self._correlation[variable][0] * self._sd[variable] / self._sd[0]

    def strays(self, variable: int) -> list[float]:
        """For each channel, the variance that this variable's own movements add to its prediction."""
        own = self._sd[variable] ** 2 * (1 - self._correlation[variable][0] ** 2)
        return [own * prediction.slopes[variable] ** 2 for prediction in self.without(())]

    def without(self, missing: tuple[int, ...]) -> list[Prediction]:
        """For each channel."""
        if (known := self._solutions.get(missing)) is None:
            if len(self._solutions) * len(self._channels) > _KEPT_SOLUTIONS:
                self._solutions.clear()
            solved = (self._solve(channel, missing) for channel in self._channels)
            known = self._solutions[missing] = [
                Prediction(slopes, sd, max(1 - (least / sd) ** 2, 0.0))
                for (slopes, sd), least in zip(solved, self._least, strict=True)
            ]
        return known

    def _solve(self, channel: int, missing: Sequence[int]) -> tuple[tuple[float, ...], float]:
        """Gauss-Jordan elimination, which leaves the slopes in the channel's column."""
        order = [*(v for v in range(len(self._sd)) if v != channel and v not in missing), channel]
        rows = [[self._correlation[i][j] for j in order] for i in order]
        used = []
        for place in range(len(order) - 1):
            if (pivot := rows[place][place]) > _LEAST_LEFT:
                used.append(place)
                top = rows[place] = [each / pivot for each in rows[place]]
                for other, row in enumerate(rows):
                    if other != place and (factor := row[place]):
                        rows[other] = [each - factor * above for each, above in zip(row, top, strict=True)]
        slopes = [0.0] * len(self._sd)
        for place in used:
            slopes[order[place]] = rows[place][-1] * self._sd[channel] / self._sd[order[place]]
        return tuple(slopes), self._sd[channel] * math.sqrt(max(rows[-1][-1], _LEAST_LEFT))
