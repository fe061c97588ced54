"""The time of day as an input. A device's clock may be wrong, so it is used only once the readings bear it out."""

import logging
import math

from topology.spec.fit import HARMONICS

log = logging.getLogger(__name__)

DAY_S = 86400.0
_JUMP_S = 300.0
_MOST_MISFIT = 2.0
"""The mean square residual that half a day must stay under. Any error of the clock shows in so long."""
_WARN_AFTER_TRIALS = 4


def harmonics(time: float) -> list[float]:
    turn = 2 * math.pi * (time % DAY_S) / DAY_S
    return [wave(turn * number) for number in range(1, HARMONICS + 1) for wave in (math.sin, math.cos)]


class Daytime:
    def __init__(self, period_s: float, history_ends: float | None) -> None:
        self.trusted = False
        self._period_s, self._history_ends = period_s, history_ends
        self._trial_rounds = max(DAY_S / 2 / period_s, 6)
        self._last: tuple[float, int] | None = None
        self._misfit, self._tried, self._failures = 0.0, 0, 0

    def tick(self, time: float | None, round_number: int) -> None:
        if time is None:
            self.trusted = False
            return
        if self._last is None:  # a recording that goes straight on from the history has the same clock
            self.trusted = (
                self._history_ends is not None and 0 < time - self._history_ends < 1.5 * self._period_s
            )
        elif abs(time - self._last[0] - (round_number - self._last[1]) * self._period_s) > _JUMP_S:
            self.trusted, self._misfit, self._tried = False, 0.0, 0
        self._last = time, round_number

    def test(self, residuals: list[float]) -> None:
        """Take the residuals, in sd, that trusting the clock would have given."""
        self._misfit += sum(min(each * each, 16.0) for each in residuals) / len(residuals)
        self._tried += 1
        if self._tried >= self._trial_rounds:
            self.trusted = self._misfit < _MOST_MISFIT * self._tried
            self._misfit, self._tried, self._failures = 0.0, 0, 0 if self.trusted else self._failures + 1
            if self._failures == _WARN_AFTER_TRIALS:
                log.warning(
                    "the readings do not follow the time of day as they did in the history, so only larger changes "
                    'will be seen. Is this clock right, and was the history read in the right "timezone"?'
                )
