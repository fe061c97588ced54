"""Predicts a channel's next reading from its own last few, for the kinds of change that are quick.

The neighbours are left out, so that no lost message or wild neighbour can make a sensor seem to jump.
"""

import math

from sensor_node.models.baseline import settings
from sensor_node.models.baseline.arithmetic import SD_A_SIZE, clip, shrink
from topology.spec.fit import QuickFit

_PAST_STEPS = 2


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
        self.habit = 0.0
        self.allowance = 1.0
        """A sensor that has taken to jumping is less surprising each time. Sizes are multiplied by this."""
        self.extra_variance = 0.0
        """What a channel that has turned noisy adds to any prediction's error."""
        self.last = self.expected = 0.0
        self._step = self._step_before = self._distance = 0.0
        """The last two steps, and the last reading's distance from the recent level."""
        self._level_readings = 1
        """How many the recent level rests on."""
        self._unknown_steps = _PAST_STEPS
        self.round = self._burst_round = self._far_step_round = -math.inf

    def is_wild(self, value: float, now: int) -> bool:
        """Whether the step to this reading is far beyond the history's."""
        fit = self.fit
        if not fit or abs(value - self.last) <= settings.WILD_STEPS * fit.clip:
            return False
        return 0 < now - self.round <= fit.gap

    def update(self, value: float, now: int) -> None:
        fit = self.fit
        assert fit
        gaps = (now - self.round) / fit.gap
        self.round = now
        if not 0.0 < gaps <= settings.LONGEST_GAPS:
            self.last = self.expected = value
            self.remainder = self.ratio = self._step = self._step_before = self._distance = 0.0
            self._unknown_steps, self._level_readings = _PAST_STEPS, 1
            return
        on_step, on_step_before, on_distance = fit.slopes
        step = value - self.last
        move = on_step * self._step + on_step_before * self._step_before + on_distance * self._distance
        self.expected = self.last + move
        self.last = value
        self.remainder = step - move
        if gaps > 1.0 or self._unknown_steps:
            self._allow_for_unseen_past(fit, gaps)
        if self._level_readings < settings.QUICK_LEVEL_ROUNDS:
            # The level is the plain mean so far. That of a smooth signal may be far from the true one.
            self._level_readings += 1
            self.remainder = shrink(self.remainder, _momentum(fit) * abs(on_distance) * fit.clip)
        self._step_before = self._step
        most = fit.clip
        if not -most <= step <= most:
            step, self._far_step_round = clip(step, most), now
        self._step = step
        self._distance = (self._distance + step) * (1 - 1 / self._level_readings)
        if not -most <= self._distance <= most:
            self._distance = clip(self._distance, most)

        size = abs(self.remainder)
        recent = self.recent_size
        usual = recent if recent > fit.size else fit.size
        self.ratio = size / usual / self.allowance
        if size > settings.MOST_GROWTH * usual:
            size = settings.MOST_GROWTH * usual
        self.recent_size = recent = recent + (size - recent) / settings.SIZE_ROUNDS
        rough = settings.ROUGH * fit.size
        self.extra_variance = SD_A_SIZE**2 * (recent * recent - rough * rough) if recent > rough else 0.0
        if self.ratio > fit.tail:
            if now - self._burst_round > settings.LONGEST_GAPS:
                self.habit = min(self.habit + settings.HABIT_STEP, settings.MOST_HABIT)
            self._burst_round = now

    @property
    def remainder_after_a_step(self) -> float:
        """For a while after a far step it expects a way back, so a reading that stays put would seem noisy."""
        is_settling = 0 < self.round - self._far_step_round <= settings.SETTLING_ROUNDS
        return min(self.remainder, self._step, key=abs) if is_settling else self.remainder

    def start_afresh(self) -> None:
        self.round = -math.inf

    def fade_habit(self, rounds: int) -> None:
        self.habit *= 1 - rounds / settings.HABIT_ROUNDS
        self.allowance = math.exp(max(self.habit - settings.FREE_HABIT, 0.0))

    def _allow_for_unseen_past(self, fit: QuickFit, gaps: float) -> None:
        """A smooth signal goes on as it was going. Until that is known, only what it cannot explain counts."""
        if gaps > 1:
            self.remainder /= gaps
            self._unknown_steps = _PAST_STEPS
        else:
            self._unknown_steps -= 1
        self.remainder = shrink(self.remainder, _momentum(fit) * fit.clip)


def _momentum(fit: QuickFit) -> float:
    return max(fit.slopes[0] + fit.slopes[1], 0.0)
