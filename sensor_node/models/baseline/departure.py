"""How an open change departs from the prediction, and so what would show that it is gone.

It is fitted by least squares both as a step and as a gain on the predicted swing. While the two explain it about as
well, it is gone only if both are. A gain predicts nothing when there is no swing, so such a round counts for nothing:
at night, a weak solar panel and a sound one both read 0.
"""

import math

from sensor_node.models.baseline import settings
from sensor_node.models.baseline.arithmetic import clip, shift_score, shrink
from sensor_node.models.baseline.residual import Residual


def ordinary_sds(residual: Residual, size: float) -> float:
    """How far the residual may be from 0 in a sensor that is back from a change of this size."""
    if residual.smallest_change:
        return max(residual.smallest_change / residual.sd / 2, settings.ORDINARY_SDS)
    negligible = settings.NEGLIGIBLE_SHARE * abs(size) / residual.sd
    return max(settings.FAR_LEANS * residual.fit.lean, settings.ORDINARY_SDS, negligible)


def is_ordinary_ratio(residual: Residual, error: float, size: float) -> float:
    """The log-likelihood ratio of no `error` against one that is plainly not ordinary, on either side."""
    z = shrink(error / residual.sd, residual.doubt)
    return -shift_score(abs(z), 2 * ordinary_sds(residual, size))


def gone_ratio(residual: Residual, error: float, size: float) -> float:
    """The log-likelihood ratio of an `error` whose mean is 0, against one whose mean is `size`."""
    z = error / residual.sd
    doubt = residual.doubt * settings.ENDING_DOUBT
    shift = size / residual.sd
    ratio = (shrink(z - shift, doubt) ** 2 - shrink(z, doubt) ** 2) / 2
    # Residuals linger. The variance of their running mean says how many are worth one independent reading.
    lingering = (residual.fit.lean_square or 0.0) * settings.LEAN_ROUNDS
    return clip(ratio / min(max(lingering, 1.0), settings.MOST_LINGERING), settings.MOST_SCORE)


def over_a_cycle(residual: Residual, ratio: float, size: float) -> float:
    """Each trough of a cycle hides a change of modest size, so it takes a whole cycle to show that gone."""
    if residual.fit.cycle and abs(size) < 2 * settings.ORDINARY_SDS * residual.sd:
        return clip(ratio, settings.MOST_A_CYCLE / residual.fit.cycle)
    return ratio


class _Shape:
    """The least-squares size of one shape, from the rounds in which the change was still there."""

    def __init__(self, product: float = 0.0, square: float = 0.0) -> None:
        self.product = product
        self.square = square
        self._pending_product = self._pending_square = 0.0

    @property
    def size(self) -> float:
        return self.product / self.square if self.square else 0.0

    @property
    def explained(self) -> float:
        return self.product * self.size

    def add(self, z: float, shape: float) -> None:
        self._pending_product += z * shape
        self._pending_square += shape * shape

    def confirm(self) -> None:
        self.product += self._pending_product
        self.square += self._pending_square
        self._pending_product = self._pending_square = 0.0


class Departure:
    def __init__(self, residual: Residual, since: int, size: float) -> None:
        """`size` is the step that was found. A step is not taken to be much smaller, even if it dwindles."""
        self._residual = residual
        self._step = _Shape()
        self._gain = _Shape()
        self._gone = 0.0
        self._had_swing = False
        run = [each for each in residual.recent if each[0] >= since]
        for _, reading, expected, sd, swing in run:
            self._add(reading - expected, sd, swing)
        self._step.confirm()
        self._gain.confirm()
        least = (
            0.0 if residual.smallest_change else settings.FAR_STEPS * residual.fit.lean * residual.fitted_sd
        )
        self._found_size = math.copysign(max(abs(size), least) or residual.step, size)

    @property
    def is_gain(self) -> bool:
        """Whether a step has been ruled out."""
        return self._step.explained < settings.PLAUSIBLE * self._gain.explained

    def _sizes(self) -> list[float]:
        """The residual that each shape predicts for the last reading, if that shape is still possible."""
        residual, step, gain = self._residual, self._step, self._gain
        least = settings.PLAUSIBLE * self._found_size
        step_size = step.size if step.size * least > least * least else least
        may_be_gain = self._had_swing and abs(gain.size) < settings.MOST_GAIN and residual.is_predicted
        if not may_be_gain or gain.explained <= settings.PLAUSIBLE * step.explained:
            return [step_size]
        gain_size = gain.size * residual.swing if has_swing(residual) else 0.0
        return [gain_size] if self.is_gain else [step_size, gain_size]

    def gone(self) -> float:
        """Take the last reading. Returns the log-likelihood ratio of "gone" against "still there"."""
        residual = self._residual
        # What is left of a large change may be a change still, so no more than the smallest is looked for.
        most = 2 * (ordinary_sds(residual, self._found_size) + residual.doubt) * residual.sd
        ratio = min(gone_ratio(residual, residual.error, clip(size, most)) for size in self._sizes())
        ratio = min(ratio, is_ordinary_ratio(residual, residual.error, self._found_size))
        ratio = over_a_cycle(residual, ratio, self._found_size)
        self._add(residual.error, residual.sd, residual.swing)
        self._gone = max(self._gone + ratio, 0.0)
        if ratio < 0 and not self._gone:
            self._step.confirm()
            self._gain.confirm()
        return ratio

    def _add(self, error: float, sd: float, swing: float) -> None:
        self._had_swing |= abs(swing) > sd and not self._gone
        self._step.add(error / sd, 1 / sd)
        self._gain.add(error / sd, swing / sd)


def has_swing(residual: Residual) -> bool:
    """A swing within the noise may be no more than the prediction's own error."""
    return abs(residual.swing) > residual.sd
