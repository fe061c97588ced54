"""Adds steps to held-out data, to see which would be caught, and how soon."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from launcher.data.history import History
from launcher.data.tables import Array
from launcher.learning.validation.held_out import Scored, Scorer, Steps, cusums
from launcher.learning.validation.thresholds import Weighted, consensus_of, weighted_y
from sensor_node.models.baseline.daytime import DAY_S
from topology.graph.sparse import Sparse

USUALLY = 0.9
_TRIALS = 40
_ROUNDS_AT_ONCE = 8
_WAIT_ROUNDS = 48, 200
_CLOSE_ENOUGH = 1.12
_MOST_DOUBLINGS = 12

Target = Sequence[tuple[int, int]]
"""The nodes and channels that a step is added to."""


class Catch(NamedTuple):
    size: float
    share: float
    """Of the trials, in which it was caught."""
    rounds: float | None
    """The median delay of those."""


def waiting_rounds(history: History) -> int:
    """How long a trial's step lasts: a day, within limits."""
    rounds = np.clip(DAY_S / (history.period_s or DAY_S), *_WAIT_ROUNDS)
    return int(min(rounds, len(history) // 8))


def trial_starts(halves: Sequence[range], wait: int) -> list[int]:
    """Evenly over each half."""
    spread = (np.linspace(half.start + 1, half.stop - wait, _TRIALS // 2).astype(int) for half in halves)
    return sorted({int(row) for rows in spread for row in rows})


@dataclass(frozen=True)
class Trials:
    scorer: Scorer
    scored: Sequence[Scored]
    weighted: Weighted
    starts: Sequence[int]
    wait: int
    threshold: float
    quiet: Array
    """The rule's statistic with no step: nodes × rounds."""
    mix: Sparse | None
    """W, under the consensus rule."""

    def catch(self, target: Target, size: float, give_up: bool = False) -> Catch:
        """Rises and drops take turns. A trial in which the quiet data itself alarms tells nothing."""
        values, delays = self.scorer.history.values, []
        numbers = [n for n, row in enumerate(self.starts) if self._has_data(target, row)]
        calm = [n for n in numbers if self.quiet[:, self._rows(n)].max() < self.threshold]
        numbers = calm if len(calm) >= len(numbers) / 4 else numbers
        for count, number in enumerate(numbers, 1):
            steps = {node: np.zeros(values[node].shape[1]) for node, _ in target}
            for node, channel in target:
                steps[node][channel] = size * (-1) ** count
            delay = self._delay(number, {node: step.tolist() for node, step in steps.items()})
            delays += [] if delay is None else [delay]
            if give_up and count - len(delays) > (1 - USUALLY) * len(numbers) + 1e-9:
                break
        return Catch(size, len(delays) / max(len(numbers), 1), float(np.median(delays)) if delays else None)

    def smallest(self, target: Target, guess: float) -> Catch | None:
        """The smallest step that is caught nine times in ten. None if there is none."""
        low, best, size = 0.0, None, _rounded(guess)
        for _ in range(2 * _MOST_DOUBLINGS):
            found = self.catch(target, size, give_up=True)
            low, best = (low, found) if found.share >= USUALLY else (size, best)
            size = _rounded(2 * low if best is None else math.sqrt(low * best.size) if low else best.size / 2)
            if (
                best and (best.size <= _CLOSE_ENOUGH * low or size in (low, best.size))
            ) or size > guess * 2**_MOST_DOUBLINGS:
                break
        return best

    def _rows(self, number: int) -> slice:
        return slice(self.starts[number], self.starts[number] + self.wait)

    def _has_data(self, target: Target, row: int) -> bool:
        values = self.scorer.history.values
        return any(np.isfinite(values[node][row : row + self.wait, 0]).any() for node, _ in target)

    def _delay(self, number: int, steps: Steps) -> int | None:
        """A round's readings count in the next, which makes the delay one longer."""
        rows, inputs = self._rows(number), self.scorer.inputs
        if self.mix is None:  # an alarm at a neighbour, for the mirror of the step, is not counted on
            firsts = [self.wait]
            for node in steps:
                firsts.append(self._first_over(node, number, steps, min(firsts)))
            return min(firsts) + 1 if min(firsts) < self.wait else None
        more = np.zeros((len(inputs), self.wait, 1))
        for node in (u for u, theirs in enumerate(inputs) if u in steps or steps.keys() & set(theirs)):
            changed = np.array(list(self._scores(node, number, steps, self.wait))).T
            quiet, weights = self.scored[node].scores[:, rows], self.weighted.weights[node]
            more[node, :, 0] = weighted_y(changed, weights) - weighted_y(quiet, weights)
        over = np.flatnonzero(
            (self.quiet[:, rows] + consensus_of(more, self.mix)[..., 0]).max(axis=0) >= self.threshold
        )
        return int(over[0]) + 1 if len(over) else None

    def _first_over(self, node: int, number: int, steps: Steps, most: int) -> int:
        """The rounds before a node's y reaches the threshold, or `most`."""
        limits = np.repeat(self.threshold / self.weighted.weights[node].ravel(), 2)
        scores, sums = self._scores(node, number, steps, most), np.zeros((len(limits), 1))
        for done in range(0, most, _ROUNDS_AT_ONCE):
            sums = cusums(np.array(list(islice(scores, _ROUNDS_AT_ONCE))).T, sums[:, -1:])
            if len(over := np.flatnonzero((sums >= limits[:, None]).any(axis=0))):
                return done + int(over[0])
        return most

    def _scores(self, node: int, number: int, steps: Steps, rounds: int) -> Iterator[Sequence[float]]:
        model, start = copy.copy(self.scored[node].before[number]), self.starts[number]
        return self.scorer.scores(node, model, range(start, start + rounds), steps)


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")
