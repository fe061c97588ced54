"""One channel of `baseline`: scores what its prediction leaves, and keeps its slow level."""

import math
from bisect import bisect

from sensor_node.models.baseline.regression import Prediction
from topology.spec.fit import LOOKS, STEPS, ChannelFit

MEMORY = 500
"""Rounds that a slow level remembers."""
MOST = 4.0
"""The most that one round can score, either way, before its weight."""
USUAL_STEP = 3.0
"""In sd: what is looked for if the user gave no smallest change."""
FAR_OUTSIDE = 1.5
"""A swing of so many times the history's largest is a change, whatever the neighbours read."""
_LEVEL_STEP, _WILD = 2.0, 4.0
_LEAN_ROUNDS = 12
_UNKNOWN_SDS = 3.0
_ROUNDS_A_LESSON = 10
"""Residuals linger, so it takes so many to tell as much about the level as one independent reading."""
_SILENT = (0.0,) * (2 * LOOKS)


class Residual:
    def __init__(self, fit: ChannelFit, level: float, smallest_change: float) -> None:
        self.fit, self.level, self._smallest_change = fit, level, smallest_change
        self.doubt = 0.0
        """The variance of the level, after a time with no readings."""
        self.lean = 0.0
        """The recent mean of the residuals, in sd."""
        self.absorbed = 0.0
        """How far the open change has moved the level."""
        self.kept = 0.0
        """The same for past changes that became the new normal."""
        self.expected, self.sd = level, 1.0
        self.outside = 0
        """1 if the last reading was far above the history, and -1 if far below."""
        self.last, self.repeats, self._ordinary = math.nan, 0, True
        self._weights = fit.weights

    @property
    def strength(self) -> float:
        return _LEAN_ROUNDS * self.lean * self.lean

    def looks_stuck(self, value: float) -> bool:
        """A fall to a constant is an event. An ordinary value that repeats too often is not."""
        return value == self.last and self._ordinary and self.repeats >= self.fit.repeats

    def side_outside(self, value: float) -> int:
        (lowest, highest), (below, above), swing = self.fit.recorded, self.fit.swings, value - self.level
        if value > highest:
            return int(swing > FAR_OUTSIDE * above)
        return -int(value < lowest and swing < FAR_OUTSIDE * below)

    def tamed(self, movement: float) -> float:
        """So that one wild value cannot throw a level off for good."""
        return max(_WILD * self.fit.swings[0], min(movement, _WILD * self.fit.swings[1]))

    def noise(self, predicted: float, prediction: Prediction) -> float:
        """The sd beside such a prediction. Past either end it goes on growing, and never shrinks."""
        at, noise = self.fit.predicted, self.fit.noise
        share = noise[0]
        if len(at) > 1:
            upper = min(max(bisect(at, predicted), 1), len(at) - 1)
            along = (predicted - at[upper - 1]) / (at[upper] - at[upper - 1])
            share = noise[upper - 1] + along * (noise[upper] - noise[upper - 1])
            if not 0 <= along <= 1:
                share = max(share, noise[upper - (along < 0)])
        if unknown := prediction.unknown:  # the bands were measured with every input there
            share = math.sqrt(share * share + unknown * max(1 - share * share, 0) * unknown)
        sd = share * prediction.sd
        return math.sqrt(sd * sd + self.doubt) if self.doubt else sd

    def score(
        self, value: float, movement: float, prediction: Prediction, lasting: float, changed: bool
    ) -> tuple[float, ...]:
        """A rise and a drop for each look. `movement` is how far from its level the inputs put this channel.

        What a missing input would have explained may lean one way for days. So once its absence is `lasting`,
        from 0 to 1, only a step well beyond that counts.
        """
        stuck = self.looks_stuck(value)
        self.expected = self.level + movement
        self.sd = sd = self.noise(self.expected, prediction)
        residual = (value - self.expected) / sd
        if value == self.last:
            self.repeats += 1
        else:
            self.last, self.repeats, self._ordinary = value, 0, abs(residual) < USUAL_STEP and not changed
        if stuck:
            self.level += self.tamed(movement) / MEMORY
            return _SILENT
        self.outside = self.side_outside(value)
        self.lean += (max(-1e6, min(residual, 1e6)) - self.lean) / _LEAN_ROUNDS
        rise = drop = residual
        if self.absorbed:  # the way back to the old level is no second change
            rise, drop = sorted((residual, residual + self.absorbed / sd))
        smallest = max(self._smallest_change / sd, 1.0) if self._smallest_change else USUAL_STEP
        least = 2 * _UNKNOWN_SDS * lasting * math.sqrt(prediction.unknown) if lasting else 0.0
        trust, scores = 1 - prediction.unknown / 2, []
        for step, weight in zip(STEPS, self._weights, strict=False):
            shift = step * smallest if step * smallest > least else least
            up, down, weight = shift * (rise - shift / 2), -shift * (drop + shift / 2), weight * trust
            scores.append(weight * (MOST if up > MOST else up if up > -MOST else -MOST))
            scores.append(weight * (MOST if down > MOST else down if down > -MOST else -MOST))
        far = MOST * self._weights[-1]
        self._follow(movement, max(-_LEVEL_STEP, min(residual, _LEVEL_STEP)) * sd, changed)
        return (*scores, far if self.outside > 0 else -far, far if self.outside < 0 else -far)

    def relearn(self, value: float) -> None:
        """Take the change as the new normal."""
        jump = value - self.level if self.outside else self.lean * self.sd
        self.level += jump
        self.absorbed += 0.0 if self.outside else jump
        self.lean = 0.0

    def end_change(self, returned: bool, mirror: bool) -> None:
        """In a `mirror`, it was another channel of the node that changed."""
        if returned:
            self.level -= self.absorbed
        else:
            self.kept += 0.0 if mirror else self.absorbed
            self.doubt = max(self.doubt, (self.absorbed / 2) ** 2)
        self.absorbed = self.lean = 0.0

    def _follow(self, movement: float, residual: float, changed: bool) -> None:
        gain = 1 / MEMORY
        if self.doubt:
            quicker = self.doubt / (self.doubt + _ROUNDS_A_LESSON * (self.sd * self.sd - self.doubt) + 1e-300)
            self.doubt, gain = (self.doubt * (1 - quicker), quicker) if quicker > gain else (0.0, gain)
        self.level += self.tamed(movement) / MEMORY + gain * residual
        if changed:
            self.absorbed += gain * residual
