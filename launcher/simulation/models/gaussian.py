"""Twins of the Gaussian models."""

import numpy as np

from launcher.simulation.models.twin import Array, Lanes, Mask, Memory, bounded, by_channel
from sensor_node.models.known.gaussian_mean import GaussianMeanModel
from sensor_node.models.known.gaussian_variance import GaussianVarianceModel


class GaussianMeanLanes(Lanes):
    exact = True

    def __init__(self, model: GaussianMeanModel) -> None:
        super().__init__(model)
        self._mean, self._sd, self._shift = map(by_channel, (model.mean, model.sd, model.shift))
        self._weights = by_channel(model.weights)
        self._divergence = model.divergence

    def draw(self, rng: np.random.Generator, nodes: int, runs: int, changed: Mask | None) -> Array:
        readings = rng.standard_normal((self.channels, nodes, runs))
        readings *= self._sd
        readings += self._mean
        if changed is not None:
            readings += self._shift * changed
        return readings

    def score(self, memory: Memory, readings: Array, y: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            readings -= self._mean
            readings *= self._weights
            scores = readings if self.channels == 1 else readings.sum(axis=0, keepdims=True)
            if self.hypotheses == 2:
                scores = np.concatenate([scores, -scores])
            scores -= self._divergence
        return bounded(scores)


class GaussianVarianceLanes(Lanes):
    exact = True

    def __init__(self, model: GaussianVarianceModel) -> None:
        super().__init__(model)
        self._mean, self._sd, self._sd_after = map(by_channel, (model.mean, model.sd, model.sd_after))
        self._weights = by_channel(model.weights)
        self._offset = model.offset

    def draw(self, rng: np.random.Generator, nodes: int, runs: int, changed: Mask | None) -> Array:
        readings = rng.standard_normal((self.channels, nodes, runs))
        readings *= self._sd if changed is None else np.where(changed, self._sd_after, self._sd)
        readings += self._mean
        return readings

    def score(self, memory: Memory, readings: Array, y: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            readings -= self._mean
            readings /= self._sd
            return bounded((self._weights * readings * readings).sum(axis=0, keepdims=True) + self._offset)
