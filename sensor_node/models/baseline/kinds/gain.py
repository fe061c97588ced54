"""`gain`: the sensor follows its neighbours with a smaller or larger swing than it should, or none.

A gain g predicts a residual of (g - 1) times the predicted swing, and a CUSUM watches for each of a few gains.
With no swing, as between storms, every gain predicts the same, so the sums stand still. The seasons alter a gain
too, so it is measured from the usual one of late, and only gains well beyond those of the history are looked for.
"""

from collections.abc import Sequence

from sensor_node.models.base import MAX_SCORE
from sensor_node.models.baseline import settings
from sensor_node.models.baseline.arithmetic import clip, shift_score
from sensor_node.models.baseline.departure import has_swing
from sensor_node.models.baseline.kinds.kind import Kind
from sensor_node.models.baseline.residual import Residual
from sensor_node.models.findings import Finding
from sensor_node.protocol.causes import DOWN, GAIN, UP
from topology.spec.fit import KindFit


class Gain(Kind):
    KEY = NAME = GAIN
    RELATIVE = True
    KEPT = ("usual", "usual_square")

    def __init__(self, residual: Residual, fit: KindFit) -> None:
        super().__init__(residual, fit)
        self._least = fit.numbers["least"]
        self._choose_gains()
        self._nothing = (0.0,) * self.looks()
        self._against = tuple(-settings.MOST_SCORE * weight for weight in self.weights)
        self.usual = 0.0
        """The share of the swing that the residual has had of late."""
        self.usual_square = max(fit.numbers["square"], 1.0)
        self._forgotten = False
        self._lean = 0.0
        """In sd: the recent mean of the residual along the swing, in rounds that have one."""
        self._lead = 0.0
        """A CUSUM of the best gain's score. The rounds since it was last 0 are the run."""
        self._rounds = 0
        self._product = self._product_above = self._square = 0.0
        """Over the run, in sd: sums of the residual times the swing, of those where it was up, and of its square."""

    @classmethod
    def looks(cls) -> int:
        return len(settings.GAINS)

    def score(self) -> Sequence[float]:
        residual = self.residual
        if self._forgotten:  # sums that stand still without a swing would not fall by themselves
            self._forgotten = False
            return (-MAX_SCORE,) * self.looks()
        if residual.stuck or residual.unknown > settings.MOSTLY or not has_swing(residual):
            return self._nothing
        swing = residual.swing / residual.sd
        z = residual.error / residual.sd - self.usual * swing
        self._lean += ((z if swing > 0 else -z) - self._lean) / settings.LEAN_ROUNDS
        if not (residual.changed or residual.far):
            self.usual_square += (swing * swing - self.usual_square) / settings.GAIN_MEMORY
            self.usual += (
                clip(z, settings.ORDINARY_SDS) * swing / max(self.usual_square, 1.0) / settings.GAIN_MEMORY
            )
        if not self._lead and 2.0 * abs(z) < self._least_loss * abs(swing):
            return self._against  # it is nearer to no change than to any of the gains
        scores = [shift_score(z, loss * swing) if loss else -1.0 for loss in self._losses]
        best = max(scores)
        if best > 0 or self._lead:
            self._follow_run(best, z, swing)
            if abs(residual.error) < residual.smallest_change / 2 or self._may_be_a_step():
                scores = [min(score, 0.0) for score in scores]
        return [weight * score for weight, score in zip(self.weights, scores)]  # noqa: B905

    def describe(self, began: int) -> Finding:
        """Its direction is that of the swing's size. The reading is that of the largest recent swing."""
        latest = self.residual.latest(settings.QUOTED_ROUNDS)
        run = [each for each in latest if each[0] >= began] or latest[-1:]
        _, reading, expected, _, _ = max(run, key=lambda each: abs(each[4]))
        return Finding(began, None, UP if self._product > 0 else DOWN, expected, reading)

    def strength(self) -> float:
        return settings.LEAN_ROUNDS * self._lean * self._lean

    def is_news(self) -> bool:
        return self.residual.fit.rests or (self._rounds > 0 and not self._may_be_a_step())

    def tend(self, rounds: int, novelty: float) -> None:
        self._choose_gains()

    def _choose_gains(self) -> None:
        """A sensor that has left its fit strays further in its gain too."""
        least = self._least * self.residual.widening**2
        self._losses = [gain - 1 if abs(gain - 1) >= least else 0.0 for gain in settings.GAINS]
        self._least_loss = min((abs(loss) for loss in self._losses if loss), default=1.0)

    def begin(self) -> None:
        """What came before a change says nothing of its shape."""
        self._end_run()

    def rebase(self) -> None:
        if self._rounds > settings.LEAN_ROUNDS and not self._may_be_a_step():
            self.usual += self._product / self._square
        super().rebase()

    def forget(self) -> None:
        self._forgotten = True
        self._lean = 0.0
        self._end_run()

    def _follow_run(self, best: float, z: float, swing: float) -> None:
        self._lead = min(self._lead + best, settings.LEAN_ROUNDS * settings.MOST_SCORE)
        if self._lead <= 0:
            self._end_run()
            return
        self._rounds += 1
        if swing > 0:
            self._product_above += z * swing
        self._product += z * swing
        self._square += swing * swing

    def _end_run(self) -> None:
        self._rounds = 0
        self._lead = self._product = self._product_above = self._square = 0.0

    def _may_be_a_step(self) -> bool:
        """A gain must show on both sides of the swing. But a step in a sensor that rests would show at rest."""
        if self.residual.fit.rests or not self._rounds:
            return False
        above = self._product_above / self._product if self._product else 0.0
        return min(above, 1 - above) < (1 - settings.PLAUSIBLE) / 2
