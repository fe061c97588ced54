"""Weights and thresholds from held-out scores, and the statistics that they give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from launcher.data.tables import Array
from launcher.learning.validation.held_out import cusums
from launcher.learning.validation.peaks import incidents_among, level_passed, peaks_of
from topology.graph.sparse import Sparse
from topology.spec.fit import LOOKS

SHARES = np.array([0.7, 0.1, 0.1, 0.1])
"""Of the false alarms, for each look."""
_OWN_SAY = 0.6
"""One history shows little of how noisy a sensor can be, so the others' levels count too."""


@dataclass(frozen=True)
class Weighted:
    weights: list[Array]
    """For each node, channels × looks."""
    threshold: float
    """For y, under the one-shot rule."""
    y: Array
    """Nodes × rounds."""


def weigh(scores: Sequence[Array], arl: float) -> Weighted:
    """Each channel and look gets the level that its own held-out sums pass with its share of the false alarms.

    A noisy sensor then does not deafen the others. No level is below what independent noise would need.
    """
    times = scores[0].shape[1] / arl
    channels = sum(map(len, scores)) / 2 / LOOKS
    least = np.log(2 * arl * channels / SHARES)
    found = [
        [incidents_among(peak for path in look for peak in peaks_of(path, node)) for look in channel]
        for node, own in enumerate(scores)
        for channel in cusums(own).reshape(-1, LOOKS, 2, own.shape[1])
    ]
    shares = times * SHARES / channels
    alone = np.maximum([list(map(level_passed, channel, shares)) for channel in found], least)
    levels = alone**_OWN_SAY * np.exp(np.log(alone).mean(axis=0)) ** (1 - _OWN_SAY)
    peaks = (
        peak._replace(height=peak.height / limit)
        for channel, limits in zip(found, levels, strict=True)
        for look, limit in zip(channel, limits, strict=True)
        for peak in look
    )
    levels = np.maximum(level_passed(incidents_among(peaks), times) * levels, least)
    threshold = float(f"{np.median(levels[:, 0]):.4g}")
    rounded = np.array([[float(f"{threshold / each:.3g}") for each in row] for row in levels])
    weights = np.split(rounded, np.cumsum([len(own) // (2 * LOOKS) for own in scores])[:-1])
    y = np.array([weighted_y(own, weight) for own, weight in zip(scores, weights, strict=True)])
    return Weighted(weights, threshold, y)


def weighted_y(scores: Array, weights: Array) -> Array:
    y: Array = (cusums(scores) * np.repeat(weights.ravel(), 2)[:, None]).max(axis=0)
    return y


def consensus_of(y: Array, mix: Sparse) -> Array:
    """z ← W(z + the change in y), for nodes × rounds × anything, from 0."""
    z, gained = np.empty_like(y), np.zeros_like(y[:, 0])
    for row in range(y.shape[1]):
        z[:, row] = mix @ (y[:, row] + gained)
        gained = z[:, row] - y[:, row]
    return z


def consensus_threshold(z: Array, weighted: Weighted, arl: float) -> float:
    peaks = incidents_among(
        p for node, path in enumerate(z) for p in peaks_of(path, node, float(np.median(path)))
    )
    least = min(math.log(arl), weighted.threshold) * float(np.median(np.concatenate(weighted.weights)[:, 0]))
    return float(f"{max(level_passed(peaks, z.shape[1] / arl), least):.4g}")
