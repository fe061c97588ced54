"""Twins of the models of counts. A reading that the node would skip scores 0."""

import numpy as np

from launcher.simulation.models.twin import Array, Lanes, Mask, Memory, bounded, by_channel
from sensor_node.models.known.counts import ROUNDING, CountModel


class _CountLanes(Lanes):
    exact = True

    def __init__(self, model: CountModel) -> None:
        super().__init__(model)
        self._mean, self._mean_after, self._weights = map(
            by_channel, (model.mean, model.mean_after, model.weights)
        )
        self._offset, self._most = model.offset, model.most

    def _means(self, changed: Mask | None) -> Array:
        return self._mean if changed is None else np.where(changed, self._mean_after, self._mean)

    def score(self, memory: Memory, readings: Array, y: Array) -> Array:
        counts = np.rint(readings)
        possible = (abs(readings - counts) <= ROUNDING) & (counts >= 0) & (counts <= self._most)
        with np.errstate(over="ignore", invalid="ignore"):
            scores = bounded((self._weights * counts).sum(axis=0, keepdims=True) + self._offset)
        scores *= possible.all(axis=0)
        return scores


class PoissonLanes(_CountLanes):
    def draw(self, rng: np.random.Generator, nodes: int, runs: int, changed: Mask | None) -> Array:
        return rng.poisson(self._means(changed), (self.channels, nodes, runs)).astype(np.float64)


class BernoulliLanes(_CountLanes):
    def draw(self, rng: np.random.Generator, nodes: int, runs: int, changed: Mask | None) -> Array:
        return (rng.random((self.channels, nodes, runs)) < self._means(changed)).astype(np.float64)
