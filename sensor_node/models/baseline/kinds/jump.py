"""`jump`: a sudden move, however short. It is a step that is many times the size of the recent ones.

The tail of such ratios is a power law, so the statistic is the logarithm.
"""

import math
from collections.abc import Sequence

from sensor_node.models.baseline.kinds.kind import Kind
from sensor_node.models.baseline.residual import ORDINARY_SDS
from sensor_node.models.findings import Finding
from sensor_node.protocol.causes import DOWN, JUMP, UP

ORDINARY_RATIO = 4.0
_NOTHING = (0.0,)


class Jump(Kind):
    NAME, SUMMED = JUMP, False

    def score(self) -> Sequence[float]:
        quick = self.quick
        if quick.ratio <= ORDINARY_RATIO or (quick.fit and abs(quick.remainder) < quick.fit.smallest_jump):
            return _NOTHING
        return (self.weight * math.log(quick.ratio / ORDINARY_RATIO),)

    def describe(self, began: int) -> Finding:
        quick = self.quick
        direction = UP if quick.remainder > 0 else DOWN
        return Finding(self.residual.recent[-1][0], None, direction, quick.last - quick.remainder, quick.last)

    def expected(self, found: Finding) -> float:
        return self.quick.last if found.expected is None else found.expected

    def is_news(self) -> bool:
        """The way back from another change is not."""
        return abs(self.residual.error) > abs(self.residual.error - self.quick.remainder)

    def got_used_to(self, found: Finding) -> bool:
        residual, size = self.residual, (found.reading or 0.0) - (found.expected or 0.0) or math.inf
        stayed = (self.quick.last - self.expected(found)) / size > 0.5
        latest = residual.latest_error()
        return stayed and latest / size > 0.5 and abs(latest) > ORDINARY_SDS * residual.sd
