"""A `level` of a size that was asked for. CUSUMs watch the residual for a rise and a drop of three sizes."""

from collections.abc import Sequence

from sensor_node.models.base import MAX_SCORE
from sensor_node.models.baseline import settings
from sensor_node.models.baseline.arithmetic import shift_score
from sensor_node.models.baseline.kinds.level import Level
from sensor_node.models.baseline.residual import Residual
from topology.spec.fit import KindFit


class Step(Level):
    KEY = "step"
    SIDES = 2

    def __init__(self, residual: Residual, fit: KindFit) -> None:
        super().__init__(residual, fit)
        self._lowest = tuple(-settings.MOST_SCORE * weight for weight in self.weights for _ in range(2))
        self._rebased = False

    def rebase(self) -> None:
        super().rebase()
        self._rebased = True

    @classmethod
    def looks(cls) -> int:
        return len(settings.STEPS)

    def score(self) -> Sequence[float]:
        """What a missing input would have explained may lean one way for days, so then only a larger step counts.

        With no input left, the residual is the weather itself, whose range a history shows least well.
        """
        if self._rebased:  # under a high threshold, the sums would take days to fall
            self._rebased = False
            return (-MAX_SCORE,) * len(self._lowest)
        residual = self.residual
        z = residual.error / residual.sd
        smallest = residual.step / residual.sd
        unknown = residual.unknown
        least = (2 + unknown**4) * residual.doubt if unknown else 0.0
        if not unknown and smallest * (abs(z) - smallest / 2) < -settings.MOST_SCORE:
            return self._lowest
        scores = list(self._lowest)
        for look, step in enumerate(settings.STEPS):
            shift = step * smallest if step * smallest > least else least
            if shift * (abs(z) - shift / 2) < -settings.MOST_SCORE:
                break  # and so are the larger steps
            weight = self.weights[look] * (1 - unknown / 2)
            scores[2 * look] = weight * shift_score(z, shift)
            scores[2 * look + 1] = weight * shift_score(z, -shift)
        if residual.blind:  # a lost message must not undo the evidence
            return [score * (1 - unknown) for score in scores]
        return scores
