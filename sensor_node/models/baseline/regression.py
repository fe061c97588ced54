"""The best linear prediction of each variable from whichever others are present."""

import math
from typing import NamedTuple

from topology.spec.fit import Fit

_KEPT_PREDICTIONS = 2048
_LEAST_LEFT = 1e-9
"""A variable that others explain but for this share of its variance adds nothing."""


class Prediction(NamedTuple):
    slopes: tuple[float, ...]
    """One for each variable: 0 for the predicted one itself, and for any that is missing."""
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
        self._predicted = range(len(fit.level) + fit.earlier_count)
        self.no_guides = tuple(place for place, each in enumerate(fit.channels) if not each.guides)
        """These are predicted, and predict nothing."""
        self._least = [sd for _, sd in self._solve(())]
        self._solutions: dict[tuple[int, ...], list[Prediction]] = {}

    def without(self, missing: tuple[int, ...]) -> list[Prediction]:
        """For each variable but the clock's, the missing ones too."""
        if (known := self._solutions.get(missing)) is None:
            if len(self._solutions) * len(self._predicted) > _KEPT_PREDICTIONS:
                self._solutions.clear()
            known = self._solutions[missing] = [
                Prediction(slopes, sd, max(1 - (least / sd) ** 2, 0.0))
                for (slopes, sd), least in zip(self._solve(missing), self._least, strict=True)
            ]
        return known

    def _solve(self, missing: tuple[int, ...]) -> list[tuple[tuple[float, ...], float]]:
        """By the sweep operator, which leaves minus the inverse among the variables that it has swept.

        The row of any other variable then holds its slopes on those, and on the diagonal what they leave.
        """
        rows, swept, sd = [list(row) for row in self._correlation], set(), self._sd
        left_out = missing + self.no_guides
        for place in range(len(rows)):
            if place not in left_out and (pivot := rows[place][place]) > _LEAST_LEFT:
                swept.add(place)
                top = [each / pivot for each in rows[place]]
                for other, row in enumerate(rows):
                    if other != place and (factor := row[place]):
                        rows[other] = [each - factor * above for each, above in zip(row, top, strict=True)]
                        rows[other][place] = factor / pivot
                top[place], rows[place] = -1 / pivot, top
        solved = []
        for place in self._predicted:
            row = rows[place]
            left = -1 / row[place] if place in swept else row[place]
            factor = sd[place] * (left if place in swept else 1.0)
            slopes = (
                each * factor / sd[u] if u in swept and u != place else 0.0 for u, each in enumerate(row)
            )
            solved.append((tuple(slopes), sd[place] * math.sqrt(max(left, _LEAST_LEFT))))
        return solved
