"""Predicts a channel's next reading from its own last few, for the kinds of change that are quick.

The neighbours are left out. On real sites they added nothing, and without them no lost message or wild
neighbour can make a sensor seem to jump.
"""

import math

from topology.spec.fit import QuickFit

LEVEL_ROUNDS = 30
SIZE_ROUNDS = 20
MOST_GROWTH = 5.0
"""A remainder counts towards a mean size for at most so many times that size."""
_LONGEST_GAPS = 8
_WILD_STEPS = 3.0
_HABIT_ROUNDS, _BURST_ROUNDS = 5000, 8
_HABIT_STEP, _FREE_HABIT, _MOST_HABIT = 0.2, 0.6, 1.8
"""Logarithms. Three bursts cost nothing, each further one widens the size by a fifth, and it can triple."""
_ROUGH = 2.0
_SD_A_SIZE = 1.25
"""The sd of Gaussian noise, over its mean absolute value."""


class QuickPredictor:
    KEPT = ("recent_size", "habit")

    def __init__(self, fit: QuickFit | None) -> None:
        """With no fit, as from release 0.2.0, it is never updated."""
        self.fit = fit
        self.remainder = 0.0
        """The last reading, less what was expected."""
        self.ratio = 0.0
        """The remainder over the recent mean size of remainders, or the history's if that is more."""
        self.recent_size = fit.size if fit else 0.0
        self.habit, self.allowance = 0.0, 1.0
        """A sensor that has taken to jumping is less surprising each time. Sizes are multiplied by the allowance."""
        self.extra_variance = 0.0
        """What a channel that has turned noisy adds to any prediction's error."""
        self.last = self.expected = 0.0
        self._step = self._step_before = self._distance = 0.0
        """The last two steps, and the last reading's distance from the recent level."""
        self.round = self._burst_round = -math.inf

    def is_wild(self, value: float, now: int) -> bool:
        """Whether the step to this reading is far beyond the history's."""
        fit = self.fit
        return bool(
            fit and abs(value - self.last) > _WILD_STEPS * fit.clip and 0 < now - self.round <= fit.gap
        )

    def update(self, value: float, now: int) -> None:
        fit = self.fit
        assert fit
        gaps, step = (now - self.round) / fit.gap, value - self.last
        self.round = now
        if not 0 < gaps <= _LONGEST_GAPS:
            self.last = self.expected = value
            self.remainder = self.ratio = self._step = self._step_before = self._distance = 0.0
            return
        on_step, on_step_before, on_distance = fit.slopes
        move = on_step * self._step + on_step_before * self._step_before + on_distance * self._distance
        self.expected, self.last = self.last + move, value
        self.remainder = (step - move) / gaps if gaps > 1 else step - move
        most = fit.clip
        self._step_before, self._step = self._step, most if step > most else step if step > -most else -most
        distance = (self._distance + self._step) * (1 - 1 / LEVEL_ROUNDS)
        self._distance = most if distance > most else distance if distance > -most else -most
        floor, recent, size = fit.size, self.recent_size, abs(self.remainder)
        usual = recent if recent > floor else floor
        most = MOST_GROWTH * usual
        self.recent_size = recent = recent + ((size if size < most else most) - recent) / SIZE_ROUNDS
        self.ratio = size / usual / self.allowance
        rough = _ROUGH * floor
        self.extra_variance = _SD_A_SIZE**2 * (recent * recent - rough * rough) if recent > rough else 0.0
        if self.ratio > fit.tail:
            if now - self._burst_round > _BURST_ROUNDS:
                self.habit = min(self.habit + _HABIT_STEP, _MOST_HABIT)
            self._burst_round = now

    def start_afresh(self) -> None:
        self.round = -math.inf

    def fade_habit(self, rounds: int) -> None:
        self.habit *= 1 - rounds / _HABIT_ROUNDS
        self.allowance = math.exp(max(self.habit - _FREE_HABIT, 0.0))
