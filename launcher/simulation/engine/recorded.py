"""Where simulated runs get their y from recordings: blocks of recorded rounds, strung together at random.

A block has the same rounds at every node, so what the nodes share is kept, and it is long beside the
time over which scores are correlated, so that is kept too.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from launcher.simulation.engine.drawn import State
from launcher.simulation.models.twin import Array, Mask


@dataclass(frozen=True)
class RoundScores:
    """The rounds in which every node has data and has warmed up. The last axis of each array is the round.

    A round takes a CUSUM from c to max(c + gain, floor), whatever the number of readings in it.
    """

    gain: Array
    """Shaped (hypotheses, nodes, rounds)."""
    floor: Array
    evidence: Array
    """Shaped (nodes, rounds)."""
    round_numbers: Array
    """As the nodes count them. A long gap at every node is cut short, so it costs nothing."""
    unused_rounds: int
    """Of the longest recording, after the shortest had ended."""

    @property
    def rounds(self) -> int:
        return len(self.evidence[0])


class RecordedFeed:
    """A step is one recorded round."""

    steps_per_round = 1.0
    settling_steps = 0

    def __init__(self, scores: RoundScores, block: int, starts: NDArray[np.intp] | None = None) -> None:
        self._scores = scores
        self._starts = np.arange(scores.rounds) if starts is None else starts
        self.split_every_steps = block
        self.cost_ns = 12.0 * scores.gain[..., 0].size
        self._fall = max(-float(np.median(scores.gain.mean(axis=2).max(axis=0))), 0.01)

    def resampled(self, rng: np.random.Generator) -> "RecordedFeed":
        """As if another recording of the same length had been made: some stretches twice, and some not at all."""
        stretches = np.array_split(self._starts, max(len(self._starts) // (2 * self.split_every_steps), 2))
        chosen = rng.integers(len(stretches), size=len(stretches))
        return RecordedFeed(
            self._scores, self.split_every_steps, np.concatenate([stretches[k] for k in chosen])
        )

    def rise_steps(self, log_odds: float) -> int:
        blocks = min(2 * log_odds / self._fall / self.split_every_steps, 2 * log_odds)
        return self.split_every_steps * math.ceil(max(blocks, log_odds / 2))

    def start(self, rng: np.random.Generator, runs: int, evidence: bool) -> State:
        sums = np.zeros((*self._scores.gain.shape[:2], runs))
        state: State = {
            "sums": sums,
            "y": sums[0].copy(),
            "place": np.zeros(runs, np.intp),
            "steps": np.zeros(runs, int),
        }
        return state | ({"evidence": sums[0].copy()} if evidence else {})

    def step(self, state: State, rng: np.random.Generator, changed: Mask | None) -> None:
        if state["steps"][0] % self.split_every_steps:
            place = (state["place"] + 1) % self._scores.rounds
        else:
            place = rng.choice(self._starts, len(state["place"]))
        self.take_rounds(state, place)

    def take_rounds(self, state: State, place: NDArray[np.intp]) -> None:
        """Give each run the recorded round at its `place`."""
        scores, state["place"] = self._scores, place
        state["steps"] += 1
        state["sums"] += scores.gain.take(place, axis=2)
        np.maximum(state["sums"], scores.floor.take(place, axis=2), out=state["sums"])
        state["y"] = state["sums"].max(axis=0)
        if "evidence" in state:
            state["evidence"] += scores.evidence.take(place, axis=1)

    def tilted_step(self, state: State, rng: np.random.Generator) -> Array | None:
        self.step(state, rng, None)
        return None
