"""One sensor's evidence for `shared`: CUSUMs against what its timetable and the context predict, with no neighbour.

`core/statistics/shared_change.py` averages them over the network.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping

from sensor_node.models.baseline import settings
from sensor_node.models.baseline.arithmetic import clip, shift_score
from sensor_node.models.baseline.clock import Clock
from sensor_node.models.findings import Finding
from sensor_node.protocol.causes import DOWN, SHARED, UP
from sensor_node.protocol.readings import Values
from topology.spec.fit import ContextFit, Fit, RoutineFit


def memories_of(period_s: float) -> list[float]:
    """In rounds: of the context's two means, and of the sensor's own offset."""
    return [max(seconds / period_s, 2.0) for seconds in settings.ROUTINE_MEMORIES_S]


class _Context:
    """A context sensor's last reading and its two means, since a building follows the weather slowly."""

    KEPT = ("quick", "slow")

    def __init__(self, fit: ContextFit) -> None:
        self.fit = fit
        self.last = 0.0
        self.quick, self.slow = fit.means
        """Each less the level in the history."""
        self.missed_rounds = settings.LASTING_ROUNDS

    def take(self, neighbors: Mapping[str, Values], memories: list[float]) -> None:
        theirs = neighbors.get(self.fit.node, ())
        self.missed_rounds += 1
        if self.fit.channel <= len(theirs):
            self.last, self.missed_rounds = theirs[self.fit.channel - 1] - self.fit.level, 0
        if self.missed_rounds < settings.LASTING_ROUNDS:
            self.quick += (self.last - self.quick) / memories[0]
            self.slow += (self.last - self.slow) / memories[1]

    def effect(self) -> float:
        now, quick, slow = self.fit.slopes
        return now * self.last + quick * self.quick + slow * self.slow

    def doubt(self) -> float:
        """The slopes are less sure beyond the history's range, as in a cold spell."""
        beyond = max(abs(self.quick) - self.fit.reach, 0.0)
        return settings.ROUTINE_DOUBT * beyond * sum(map(abs, self.fit.slopes))


class Routine:
    KEPT = ("offset",)

    def __init__(self, own: RoutineFit, threshold: float, fit: Fit) -> None:
        assert fit.period
        self.channel = own.channel - 1
        self.contexts = list(map(_Context, own.context))
        self.clock = Clock(fit.model_copy(update={"timetable": own.timetable}))
        self.offset = own.offset
        """It follows the seasons."""
        self.sums = [0.0, 0.0]
        """The CUSUMs for a rise and for a drop."""
        self.is_broken = False
        """Many of the network's sensors have left their routines."""
        self._began = [0, 0]
        self._recent: deque[tuple[int, float, float]] = deque(maxlen=settings.LEAN_ROUNDS)
        """Each round, with its reading and what was expected."""
        self._z: float | None = None
        """The last reading's departure in sd, or None if it could not be judged."""
        self._is_new = False
        self._sd, self._threshold, self._memories = own.sd, threshold, memories_of(fit.period)

    def see(self, neighbors: Mapping[str, Values], time: float | None, round_number: int) -> None:
        self.clock.tick(time, round_number)
        for context in self.contexts:
            context.take(neighbors, self._memories)
        if not self._is_new:  # evidence does not outlast its readings
            self.sums = [max(each - 1, 0.0) for each in self.sums]
        self._is_new = False

    def score(self, reading: float, shift: float, time: float | None, round_number: int) -> None:
        """`shift` is what has become normal at this sensor alone."""
        self._z = None
        is_blind = any(each.missed_rounds >= settings.LASTING_ROUNDS for each in self.contexts)
        if time is None or is_blind or math.isnan(reading):
            return
        expected = self.clock.variables(time)[0] + self.offset + shift
        expected += sum(each.effect() for each in self.contexts)
        sd = math.hypot(self._sd, *(each.doubt() for each in self.contexts))
        z = (reading - expected) / sd
        if max(self.sums) < self._threshold / 2:
            self.offset += sd * clip(z, settings.SHARED_SHIFT) / self._memories[2]
        if not self.clock.trusted:
            self.clock.test([z])
            return
        self._z, self._is_new = z, True
        self._recent.append((round_number, reading, expected))
        for side, step in enumerate((settings.SHARED_SHIFT, -settings.SHARED_SHIFT)):
            score = shift_score(z, step)
            if not self.sums[side] or (score <= 0 and self.sums[side] < self._threshold / 2):
                self._began[side] = round_number
            total = self.sums[side] + score
            self.sums[side] = min(max(total, 0.0), settings.SHARED_CEILING * self._threshold)

    def departure(self) -> float:
        """Of the last reading."""
        return self._recent[-1][1] - self._recent[-1][2] if self._recent else 0.0

    def describe(self, side: int) -> Finding:
        _, reading, expected = self._recent[-1]
        return Finding(self._began[side], self.channel, (UP, DOWN)[side], expected, reading, SHARED)

    def latest(self, since: int) -> Iterator[tuple[int, float, float]]:
        return (each for each in self._recent if each[0] >= since)

    def gone(self, found: Finding) -> float:
        """The log-likelihood ratio of "gone" against "still there". It is halved, as these errors linger."""
        if self._z is None:
            return 0.0
        return -shift_score(self._z if found.direction == UP else -self._z, 2 * settings.SHARED_SHIFT) / 2

    def start_afresh(self) -> None:
        """The change has ended. What is left of it is normal now."""
        errors = [reading - expected for _, reading, expected in self._recent][-settings.LASTING_ROUNDS :]
        if errors and min(map(abs, errors)) > settings.SHARED_SHIFT * self._sd:
            self.offset += sum(errors) / len(errors)
        self.sums = [0.0, 0.0]
        self._recent.clear()
