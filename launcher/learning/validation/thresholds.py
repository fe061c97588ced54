"""Weights for every sensor and kind of change, so that one threshold gives the rate that was asked for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from launcher.data.tables import Array
from launcher.learning import settings
from launcher.learning.fitting.movements import significant
from launcher.learning.kinds import study_of
from launcher.learning.validation.held_out import Paths, Scored
from launcher.learning.validation.peaks import (
    Peak,
    incidents_among,
    level_passed,
    own_peaks,
    peaks_needed,
    peaks_of,
)
from launcher.workers import still_working
from sensor_node.models.baseline.kinds.step import Step
from sensor_node.models.baseline.model import Look
from topology.spec.fit import Fit

Member = tuple[int, Look]
"""A look, and the node that has it."""

Heights = Mapping[Member, float]
"""How high the looks of a labelled event's sensors rose in it."""


@dataclass(frozen=True)
class Weighted:
    weights: list[dict[Look, float]]
    """For each node."""
    threshold: float
    """For y, under the one-shot rule."""
    shares: dict[str, float]
    """Of the false alarms, by each kind's key."""
    _peaks: list[Peak]
    _times: float

    def threshold_for(self, share: float) -> float:
        """For y, if it may give only this share of the false alarms."""
        whole, part = (level_passed(self._peaks, self._times * each) for each in (1, share))
        return significant(self.threshold * max(part / whole if whole else 1, 1) - math.log(share))


class _Levels(NamedTuple):
    """Where each look alarms."""

    of: dict[Member, float]
    least: dict[Member, float]
    peaks: list[Peak]
    """As shares of their looks' levels."""


def weigh(
    scored: Sequence[Scored], fits: Sequence[Fit], arl: float, for_a_step: bool, labelled: Sequence[Heights]
) -> Weighted:
    """Each look first gets a level from its own peaks, so that a noisy sensor does not deafen the others.

    Then those of each kind are moved together to give that kind's share, and last all to give the whole rate. No
    level goes below what independent noise would need.
    """
    times = len(scored[0].evidence) / arl
    peaks = {
        (node, look): _peaks(look, path, times)
        for node, own in enumerate(scored)
        for look, path in own.paths.items()
    }
    shares = _normalised({look.key: study_of(look.key).share(for_a_step) for _, look in peaks})
    favour = _favour(len(scored), labelled)
    if labelled:
        shares = _guided(
            shares, _levels(peaks, fits, dict.fromkeys(shares, 1.0), favour, arl, times), labelled
        )
    found = _levels(peaks, fits, shares, favour, arl, times)
    highest = incidents_among(found.peaks, peaks_needed(times))
    together = level_passed(highest, times)
    levels = {member: max(level * together, found.least[member]) for member, level in found.of.items()}
    steps = [level for (_, look), level in levels.items() if look.key == Step.KEY and not look.size]
    threshold = significant(float(np.median(steps))) if steps else settings.NOMINAL_THRESHOLD
    weights = [
        {look: significant(threshold / levels[node, look], 3) for look in own.paths}
        for node, own in enumerate(scored)
    ]
    return Weighted(weights, threshold, shares, highest, times)


def weighted_y(scored: Scored, weights: Mapping[Look, float]) -> Paths:
    y = np.zeros(len(scored.evidence), np.float32)
    for look, path in scored.paths.items():
        np.maximum(y, weights[look] * path.astype(np.float32), out=y)
    return y.clip(0, 6e4).astype(np.float16)


def _peaks(look: Look, path: Paths, times: float) -> list[Peak]:
    """The sum for a step of a set size has no scale of its own. A few very high peaks are its nature, and all count."""
    still_working()
    return peaks_of(path, peaks_needed(times)) if look.key == Step.KEY else own_peaks(path, times)


def _levels(
    peaks: Mapping[Member, list[Peak]],
    fits: Sequence[Fit],
    shares: Mapping[str, float],
    favour: Array,
    arl: float,
    times: float,
) -> _Levels:
    """`times` is the number of false alarms that the history may hold."""
    groups: dict[tuple[str, int], list[Member]] = {}
    for node, look in peaks:
        groups.setdefault((look.key, look.size), []).append((node, look))
    levels = _Levels({}, {}, [])
    for (key, size), members in groups.items():
        study = study_of(key)
        share = shares[key] * study.look_share(size)
        found = [peaks[member] for member in members]
        own = favour[[node for node, _ in members]] if study.RECURS else np.ones(len(members))
        own = share * own / own.sum()
        numbers = [fits[node].channels[look.channel].kinds[key].numbers for node, look in members]
        least = np.array(
            [study.least_level(arl / part, size, each) for part, each in zip(own, numbers, strict=True)]
        )
        parts = times * own * _company(found)
        alone = np.maximum(list(map(level_passed, found, parts)), least)
        pooled = alone ** study.own_say() * np.exp(np.log(alone).mean()) ** (1 - study.own_say())
        pooled = np.maximum(pooled * level_passed(_relative(found, pooled), times * share), least)
        if study.margin() > 1:
            pooled = study.margin() * np.maximum(pooled, alone)
        levels.peaks.extend(_relative(found, pooled))
        levels.of.update(zip(members, pooled.tolist(), strict=True))
        levels.least.update(zip(members, (least * study.margin()).tolist(), strict=True))
    return levels


def _guided(usual: Mapping[str, float], most_keen: _Levels, labelled: Sequence[Heights]) -> dict[str, float]:
    """Each labelled event votes for the likeliest kind that would name it, if that had all the false alarms.

    One that is only just named, as chance might, leaves part of its vote to the next kind. A kind with a
    margin gets none, since it could not use more.
    """
    votes = {key: share * settings.PRIOR_EVENTS for key, share in usual.items()}
    for heights in labelled:
        clarity: dict[str, float] = {}
        for (node, look), height in heights.items():
            beyond = height / most_keen.of.get((node, look), math.inf) - 1
            if beyond > 0 and study_of(look.key).margin() == 1:
                clarity[look.key] = max(clarity.get(look.key, 0.0), min(2 * beyond, 1.0))
        left = 1.0
        for key in sorted(clarity, key=usual.__getitem__, reverse=True):
            votes[key] += left * clarity[key]
            left *= 1 - clarity[key]
    return _normalised(votes)


def _favour(nodes: int, labelled: Sequence[Heights]) -> Array:
    """A node that has had more of the labelled events gets more of the false alarms, of the kinds that recur."""
    favour = np.full(nodes, settings.PRIOR_SENSOR_EVENTS)
    for heights in labelled:
        concerned = list({node for node, _ in heights})
        favour[concerned] += 1 / max(len(concerned), 1)
    return favour


def _normalised(shares: Mapping[str, float]) -> dict[str, float]:
    return {key: share / sum(shares.values()) for key, share in shares.items()}


def _company(peaks: Sequence[Sequence[Peak]]) -> Array:
    """For each sensor, how many peak when it does. Those would alarm together, and so may share their chances."""
    rows = [np.array([peak.last for peak in own[: settings.COMPARED_PEAKS]]) for own in peaks]
    every = np.sort(np.concatenate(rows))
    counts = (np.searchsorted(every, own + 2, "right") - np.searchsorted(every, own - 2) for own in rows)
    return np.array([each.mean() if len(each) else 1.0 for each in counts])


def _relative(peaks: Sequence[Sequence[Peak]], levels: Array) -> list[Peak]:
    pairs = zip(peaks, levels.tolist(), strict=True)
    return [peak._replace(height=peak.height / level) for own, level in pairs for peak in own]
