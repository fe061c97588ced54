"""A node's own statistic: y ← max(y + L(x), 0), for each reading x."""

from collections.abc import Sequence

from sensor_node.models.base import Model
from sensor_node.protocol.readings import Values

MAX_Y = 1e12
"""Keeps sums finite, whatever a reading is."""
_LEAST = -MAX_Y
_FADE = 0.9


class Cusum:
    """One CUSUM for each change that the model watches for. y is the largest."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.y = 0.0
        self.evidence = 0.0
        """The round's log-likelihood ratio, each reading scored by the change that led before it."""
        self._peak = 0.0
        # Each sum is kept before it is cut off at 0, so that one of them leads even when y is 0.
        self._sums = [0.0] * model.hypotheses
        self._began = [0] * model.hypotheses
        self.leader = 0

    @property
    def began(self) -> int:
        """The round in which y last left 0."""
        return self._began[self.leader]

    def add(self, readings: Sequence[Values], round_number: int) -> int:
        """Take a round's readings. Returns how many of them the model cannot have produced."""
        sums, began, score = self._sums, self._began, self.model.score
        y, leader, evidence, impossible = self.y, self.leader, 0.0, 0
        for values in readings:
            scores = score(values, y)
            if scores is None:
                impossible += 1
                continue
            led = scores[leader]
            evidence += led if _LEAST < led < MAX_Y else 0.0
            best, hypothesis = _LEAST, 0
            for step in scores:
                if (before := sums[hypothesis]) > 0.0:
                    step += before
                else:
                    began[hypothesis] = round_number
                sums[hypothesis] = step if step < MAX_Y else MAX_Y
                if step > best:
                    best, leader = sums[hypothesis], hypothesis
                hypothesis += 1  # noqa: SIM113
            y = best if best > 0.0 else 0.0
        self.y, self.leader, self.evidence = y, leader, evidence
        if y > self._peak or not y:
            self._peak = y
        return impossible

    def restrain(self, ceiling: float, convincing_fall: float) -> None:
        """During an alarm: hold y under a ceiling, and reset it once the return to normal is convincing.

        The fall of y from its peak is itself a CUSUM, for the change back.
        """
        self._cap(0.0 if self._peak - self.y >= convincing_fall else ceiling)

    def reset(self) -> None:
        self._cap(0.0)

    def fade(self) -> None:
        """A faulty sensor's evidence grows old."""
        self._cap(self.y * _FADE if self.y > 1e-3 else 0.0)

    def sums(self) -> list[float]:
        return [max(total, 0.0) for total in self._sums]

    def resume(self, sums: Sequence[float], most: float) -> None:
        """Go on from saved sums, if they are this model's."""
        if len(sums) == len(self._sums):
            self._sums[:] = (min(total, most) for total in sums)
            self.y = self._peak = max(self._sums)
            self.leader = self._sums.index(self.y)

    def _cap(self, most: float) -> None:
        if self.y > most:
            self._sums[:] = (min(total, most) for total in self._sums)
            self.y = most
        self._peak = min(self._peak, most)
