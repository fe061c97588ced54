"""Weights for every sensor and kind of change, so that one threshold gives the rate that was asked for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from launcher.data.tables import Array
from launcher.learning.fitting.movements import significant
from launcher.learning.validation.held_out import Look, Paths, Scored
from launcher.learning.validation.peaks import Peak, incidents_among, level_passed, peaks_needed, peaks_of
from sensor_node.models.baseline.kinds.jump import ORDINARY_RATIO
from sensor_node.protocol.causes import JUMP, LEVEL, NOISE

_SHARES = {LEVEL: 0.25, JUMP: 0.7, NOISE: 0.05}
"""Of the false alarms. Most real events are sudden, and a jump's false alarm is over in a few rounds."""
_SHARES_FOR_A_STEP = {LEVEL: 0.85, JUMP: 0.1, NOISE: 0.05}
"""Whoever gives a smallest change wants steps of that size caught."""
_LEVEL_SHARES = (0.7, 0.1, 0.1, 0.1)
_OWN_SAY = {LEVEL: 0.6, JUMP: 0.85, NOISE: 0.85}
"""One history shows little of how noisy a sensor can be, so the others' levels count too."""
_NOISE_MARGIN = 2.0
"""The size of real noise changes with the seasons, by more than any one history shows."""
_COMPARED_PEAKS = 8
_NOMINAL_THRESHOLD = 20.0


@dataclass(frozen=True)
class Weighted:
    weights: list[dict[Look, float]]
    """For each node."""
    threshold: float
    """For y, under the one-shot rule."""
    _peaks: list[Peak]
    _times: float

    def threshold_for(self, share: float) -> float:
        """For y, if it may give only this share of the false alarms."""
        whole, part = (level_passed(self._peaks, self._times * each) for each in (1, share))
        return significant(self.threshold * max(part / whole if whole else 1, 1) - math.log(share))


def weigh(scored: Sequence[Scored], arl: float, for_a_step: bool) -> Weighted:
    """Each look first gets a level from its own peaks, so that a noisy sensor does not deafen the others.

    Then those of each kind are moved together to give that kind's share, and last all to give the whole rate. No
    level goes below what independent noise would need.
    """
    times = len(scored[0].evidence) / arl
    groups: dict[tuple[str, int], list[tuple[int, Look]]] = {}
    for node, own in enumerate(scored):
        for look in own.paths:
            groups.setdefault((look.kind, look.size), []).append((node, look))
    by_kind = _SHARES_FOR_A_STEP if for_a_step else _SHARES
    shares = {
        (kind, size): by_kind[kind] * (_LEVEL_SHARES[size] if kind == LEVEL else 1) for kind, size in groups
    }
    levels: dict[tuple[int, Look], float] = {}
    floors, peaks = dict(levels), []
    for (kind, size), members in groups.items():
        share = shares[kind, size] / sum(shares.values())
        found = [peaks_of(scored[node].paths[look], peaks_needed(times)) for node, look in members]
        least = _least_level(kind, arl * len(members) / share)
        parts = times * share * _company(found) / len(members)
        alone = np.maximum(list(map(level_passed, found, parts)), least)
        pooled = alone ** _OWN_SAY[kind] * np.exp(np.log(alone).mean()) ** (1 - _OWN_SAY[kind])
        pooled = np.maximum(pooled * level_passed(_relative(found, pooled), times * share), least)
        if kind == NOISE:
            pooled = _NOISE_MARGIN * np.maximum(pooled, alone)
            least *= _NOISE_MARGIN
        peaks += _relative(found, pooled)
        levels |= dict(zip(members, pooled.tolist(), strict=True))
        floors |= dict.fromkeys(members, least)
    peaks = incidents_among(peaks, peaks_needed(times))
    together = level_passed(peaks, times)
    levels = {member: max(level * together, floors[member]) for member, level in levels.items()}
    steps = [levels[member] for member in groups.get((LEVEL, 0), ())]
    threshold = significant(float(np.median(steps))) if steps else _NOMINAL_THRESHOLD
    weights = [
        {look: significant(threshold / levels[node, look], 3) for look in own.paths}
        for node, own in enumerate(scored)
    ]
    return Weighted(weights, threshold, peaks, times)


def weighted_y(scored: Scored, weights: Mapping[Look, float]) -> Paths:
    y = np.zeros(len(scored.evidence), np.float32)
    for look, path in scored.paths.items():
        np.maximum(y, weights[look] * path.astype(np.float32), out=y)
    return y.clip(0, 6e4).astype(np.float16)


def _least_level(kind: str, rounds: float) -> float:
    """What Gaussian noise passes less than once in so many rounds."""
    if kind == JUMP:
        return math.log(max(1.25 * math.sqrt(2 * math.log(rounds)), 1.3 * ORDINARY_RATIO) / ORDINARY_RATIO)
    return math.log(2 * rounds)


def _company(peaks: Sequence[Sequence[Peak]]) -> Array:
    """For each sensor, how many peak when it does. Those would alarm together, and so may share their chances."""
    rows = [np.array([peak.last for peak in own[:_COMPARED_PEAKS]]) for own in peaks]
    every = np.sort(np.concatenate(rows))
    counts = (np.searchsorted(every, own + 2, "right") - np.searchsorted(every, own - 2) for own in rows)
    return np.array([each.mean() if len(each) else 1.0 for each in counts])


def _relative(peaks: Sequence[Sequence[Peak]], levels: Array) -> list[Peak]:
    pairs = zip(peaks, levels.tolist(), strict=True)
    return [peak._replace(height=peak.height / level) for own, level in pairs for peak in own]
