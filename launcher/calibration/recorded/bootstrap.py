"""New quiet data from recorded: blocks of rounds, strung together at random.

A block has the same rounds at every node, so what the nodes share is kept, and it is long beside the
time over which scores are correlated, so that is kept too.
"""

import math

import numpy as np
from numpy.typing import NDArray

from launcher.calibration.recorded.round_scores import RoundScores
from launcher.simulation.engine.drawn import State
from launcher.simulation.models.twin import Array, Mask

_CORRELATION_TIMES = 10
_PIECES = 20


class RecordedFeed:
    """A step is one recorded round."""

    steps_per_round = 1.0
    settling_steps = 0

    def __init__(self, recordings: RoundScores, block: int, starts: NDArray[np.intp] | None = None) -> None:
        self._recordings = recordings
        self._starts = np.arange(recordings.rounds) if starts is None else starts
        self.split_every_steps = block
        self.cost_ns = 12.0 * recordings.gain[..., 0].size
        self._fall = max(-float(np.median(recordings.gain.mean(axis=2).max(axis=0))), 0.01)

    def resampled(self, rng: np.random.Generator) -> "RecordedFeed":
        """As if another recording of the same length had been made: some stretches twice, and some not at all."""
        stretches = np.array_split(self._starts, max(len(self._starts) // (2 * self.split_every_steps), 2))
        chosen = rng.integers(len(stretches), size=len(stretches))
        return RecordedFeed(
            self._recordings, self.split_every_steps, np.concatenate([stretches[k] for k in chosen])
        )

    def rise_steps(self, log_odds: float) -> int:
        blocks = min(2 * log_odds / self._fall / self.split_every_steps, 2 * log_odds)
        return self.split_every_steps * math.ceil(max(blocks, log_odds / 2))

    def start(self, rng: np.random.Generator, runs: int, evidence: bool) -> State:
        sums = np.zeros((*self._recordings.gain.shape[:2], runs))
        state: State = {
            "sums": sums,
            "y": sums[0].copy(),
            "place": np.zeros(runs, np.intp),
            "steps": np.zeros(runs, int),
        }
        return state | ({"evidence": sums[0].copy()} if evidence else {})

    def step(self, state: State, rng: np.random.Generator, changed: Mask | None) -> None:
        recordings = self._recordings
        if state["steps"][0] % self.split_every_steps:
            place = (state["place"] + 1) % recordings.rounds
        else:
            place = rng.choice(self._starts, len(state["place"]))
        state["place"] = place
        state["steps"] += 1
        state["sums"] += recordings.gain.take(place, axis=2)
        np.maximum(state["sums"], recordings.floor.take(place, axis=2), out=state["sums"])
        state["y"] = state["sums"].max(axis=0)
        if "evidence" in state:
            state["evidence"] += recordings.evidence.take(place, axis=1)

    def tilted_step(self, state: State, rng: np.random.Generator) -> Array | None:
        self.step(state, rng, None)
        return None


def block_rounds(recordings: RoundScores) -> int:
    """Ten correlation times of the most correlated score, and more for a long recording; a quarter of it at most."""
    rounds = recordings.rounds
    longest = 1.0
    for scores in (*recordings.gain.reshape(-1, rounds), *recordings.gain.sum(axis=1)):
        spectrum = np.abs(np.fft.rfft(scores - scores.mean(), 2 * rounds)) ** 2
        covariance = np.fft.irfft(spectrum)[: rounds // 4]
        if covariance[0] > 0:
            lags = int(np.flatnonzero(covariance <= 0).min(initial=len(covariance)))
            longest = max(longest, 2 * covariance[:lags].sum() / covariance[0] - 1)
    return math.ceil(
        min(max(_CORRELATION_TIMES * longest, rounds ** (1 / 3)), math.sqrt(rounds) * 4, rounds / 4)
    )


def likely_event(recordings: RoundScores) -> tuple[int, int] | None:
    """A node's index and a round, if its y goes far beyond what it does in the rest of its recording."""
    peaks, where = [], []
    pieces = np.array_split(np.arange(recordings.rounds), _PIECES)
    for piece in pieces:
        total = np.cumsum(recordings.gain[..., piece], axis=2)
        y = (total + np.maximum(np.maximum.accumulate(recordings.floor[..., piece] - total, axis=2), 0)).max(
            axis=0
        )
        peaks.append(y.max(axis=1))
        where.append(piece[y.argmax(axis=1)])
    usual = np.quantile(peaks, 0.25, axis=0)
    # Where the scores are positive on average, y rises all the time, and nothing in the recording is usual.
    usual[recordings.gain.mean(axis=2).max(axis=0) > 0] = 0
    excess = np.array(peaks) / (4 * usual + 12 + math.log(len(usual)))
    piece_number, node = np.unravel_index(excess.argmax(), excess.shape)
    return (int(node), int(recordings.round_numbers[where[piece_number][node]])) if excess.max() > 1 else None
