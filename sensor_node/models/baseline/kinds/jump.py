"""`jump`: a sudden move, however short. It is a step that is many times the size of the recent ones.

The tail of such ratios is a power law, so the statistic is the logarithm.
"""

import math
from collections.abc import Sequence

from sensor_node.models.baseline import settings
from sensor_node.models.baseline.departure import gone_ratio, is_ordinary_ratio, over_a_cycle
from sensor_node.models.baseline.kinds.kind import Kind, size_of
from sensor_node.models.baseline.residual import Residual
from sensor_node.models.findings import Finding
from sensor_node.protocol.causes import DOWN, JUMP, UP
from topology.spec.fit import KindFit

_NOTHING = (0.0,)


class Jump(Kind):
    KEY = NAME = JUMP
    SUMMED = False
    SEASONAL = True

    def __init__(self, residual: Residual, fit: KindFit) -> None:
        super().__init__(residual, fit)
        self._found = Finding(0)
        self._error_at_first = 0.0
        """The residual just before the first jump of the open change."""
        self._furthest = 0.0
        """How far the residual has since been from there, and from 0, the way that the jump went."""

    def ratio(self) -> float:
        """How many times the usual size the last step was. It is 0 if that is too small to matter."""
        quick = self.quick
        if not quick.fit or abs(quick.remainder) < quick.fit.smallest_jump:
            return 0.0
        return min(quick.ratio, self.residual.unforeseen_ratio) if quick.fit.foreseen else quick.ratio

    def score(self) -> Sequence[float]:
        quick = self.quick
        if quick.ratio <= settings.ORDINARY_RATIO or self.ratio() <= settings.ORDINARY_RATIO:
            return _NOTHING
        if not self.residual.changed:
            self._error_at_first = self.residual.error_before
        direction = UP if quick.remainder > 0 else DOWN
        self._found = Finding(self.residual.recent[-1][0], None, direction, quick.expected, quick.last)
        return (self.weights[0] * math.log(self.ratio() / settings.ORDINARY_RATIO),)

    def describe(self, began: int) -> Finding:
        return self._found if self._found.direction else Finding(began)

    def gone(self, found: Finding) -> float:
        """A jump is over once the reading is as expected again, or is back where it was."""
        errors, size = (self.residual.error, self.residual.error - self._error_at_first), size_of(found)
        side = math.copysign(1.0, size)
        self._furthest = max(self._furthest, min(side * error for error in errors))
        sizes = size, side * max(abs(size), self._furthest)  # the jump may have been only the start of a ramp
        return max(min(self._is_back(error, each) for each in sizes) for error in errors)

    def end(self) -> None:
        super().end()
        self._furthest = 0.0

    def _is_back(self, error: float, size: float) -> float:
        """A sensor that often leans far has wide ordinary readings, so a plain jump must also have been undone."""
        residual = self.residual
        ratio = is_ordinary_ratio(residual, error, size)
        plain_sds = settings.ORDINARY_SDS / 2 if residual.fit.cycle else settings.ORDINARY_SDS
        if abs(size) > plain_sds * residual.sd:
            undone = gone_ratio(residual, error, 2 * settings.JUMP_LEFT * size)
            return over_a_cycle(residual, min(ratio, undone), size)
        return ratio

    def expected(self, found: Finding) -> float:
        return self.quick.last if found.expected is None else found.expected

    def is_news(self) -> bool:
        """The way back from another change is not."""
        return abs(self.residual.error) > abs(self.residual.error - self.quick.remainder)
