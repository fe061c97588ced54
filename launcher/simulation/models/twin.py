"""What the simulator asks of a model: many independent copies of it, scored side by side."""

import numpy as np
from numpy.typing import NDArray

from sensor_node.models.base import MAX_SCORE, Model, Moments

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Memory = dict[str, NDArray[np.generic]]
"""What runs remember. The last axis of every array is the run, so runs can be dropped or cloned."""


class Lanes:
    """The vectorised twin of a node's `Model`, for a group of nodes that have the same one."""

    channels: int = 1
    hypotheses: int = 1
    exact: bool = False
    """True if the first score is exactly the log-likelihood ratio of `draw`, changed against not."""
    settling_readings: int = 0
    """Readings after the warm-up that a learning model needs to reach its long-run false-alarm rate."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.channels = model.channels
        self.hypotheses = model.hypotheses

    def quiet_y(self) -> float:
        """About the mean of y with no change, as the node's model gives it."""
        return self._model.quiet_y()

    def moments(self) -> Moments | None:
        """The first score's mean and variance before the change and its mean after, where they are known."""
        return self._model.moments()

    def start(self, rng: np.random.Generator, nodes: int, runs: int) -> Memory:
        """The model's memory at the end of its warm-up."""
        return {}

    def draw(self, rng: np.random.Generator, nodes: int, runs: int, changed: Mask | None) -> Array:
        """Readings, shaped (channels, nodes, runs). `changed` is (nodes, runs), or None for nowhere."""
        raise NotImplementedError

    def score(self, memory: Memory, readings: Array, y: Array) -> Array:
        """Scores, shaped (hypotheses, nodes, runs). Updates `memory`, and may overwrite `readings`."""
        raise NotImplementedError


def bounded(scores: Array) -> Array:
    """The scores within ±MAX_SCORE, in place, with NaN as 0."""
    if scores.size and not -MAX_SCORE <= scores.min() <= scores.max() <= MAX_SCORE:
        np.clip(np.nan_to_num(scores, copy=False), -MAX_SCORE, MAX_SCORE, out=scores)
    return scores


def by_channel(values: list[float]) -> Array:
    """A setting for each channel, shaped to broadcast over nodes and runs."""
    return np.array(values)[:, None, None]
