"""From a history and a graph to each node's fit, a rule, its threshold, and what they can catch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from launcher.data.history import History
from launcher.learning.fitting.movements import Movements
from launcher.learning.fitting.regressing import Fitter
from launcher.learning.validation.held_out import Scored, Scorer, cusums
from launcher.learning.validation.peaks import Peak, incidents_among, peaks_of
from launcher.learning.validation.thresholds import consensus_of, consensus_threshold, weigh
from launcher.learning.validation.trials import Catch, Target, Trials, trial_starts, waiting_rounds
from launcher.workers import run_jobs
from sensor_node.models.baseline.regression import Regression
from sensor_node.models.baseline.residual import USUAL_STEP
from topology.graph.sparse import Sparse, consensus_rows
from topology.network import Topology
from topology.spec.base import per_channel
from topology.spec.fit import Fit
from topology.spec.models import Baseline
from topology.spec.top_level import Rule

_SCORE_S = 2e-5
_RULE_TRIAL_SENSORS = 6
_CLEARLY_MORE = 0.1
"""Consensus is chosen only if it catches so much more, since one-shot needs no neighbour to be up."""
_STANDS_OUT = 5


class Reach(NamedTuple):
    target: Target
    smallest: Catch | None
    asked: Catch | None
    """How the user's smallest change fares, at one sensor."""


@dataclass(frozen=True)
class Study:
    fits: list[Fit]
    rule: Rule
    threshold: float
    rule_shares: dict[Rule, float]
    """The share of steps that each rule caught in their trial."""
    wait_rounds: int
    each: list[Reach]
    together: list[Reach]
    events: list[Peak]
    """Peaks in the history that are far above the rest."""


def study(
    topology: Topology,
    history: History,
    movements: Movements,
    specs: Sequence[Baseline],
    groups: Sequence[Target],
    arl: float,
) -> Study:
    """`specs` are the nodes' settings, and `groups` the sets of channels that are tried changing all at once."""
    ids, nodes = [str(node.id) for node in topology.nodes], range(len(topology.nodes))
    halves = range(len(history) // 2), range(len(history) // 2, len(history))
    wait = waiting_rounds(history)
    starts = trial_starts(halves, wait)
    scorer = Scorer(history, ids, [list(neighbors) for neighbors in topology.neighbors])
    work = partial(_fit_and_score, Fitter(history, movements, ids), scorer, specs, halves, starts)
    fits, scored = zip(*run_jobs(work, nodes, _SCORE_S * len(history) * len(ids), "fitting"), strict=True)
    weighted = weigh([each.scores for each in scored], arl)
    channels = [(node, channel) for node in nodes for channel in range(len(fits[node].channels))]
    asked = [
        size
        for spec, fit in zip(specs, fits, strict=True)
        for size in per_channel(spec.smallest_change or [0.0], len(fit.channels))
    ]
    noise = [prediction.sd for fit in fits for prediction in Regression(fit).without(())]
    guesses = {
        place: max(size, USUAL_STEP * sd) for place, size, sd in zip(channels, asked, noise, strict=True)
    }

    rivals: dict[Rule, Trials] = {
        "one-shot": Trials(scorer, scored, weighted, starts, wait, weighted.threshold, weighted.y, None)
    }
    if topology.edges:
        mix = Sparse(consensus_rows(topology.neighbors), len(ids))
        z = consensus_of(weighted.y[..., None], mix)[..., 0]
        rivals["consensus"] = replace(
            rivals["one-shot"], threshold=consensus_threshold(z, weighted, arl), quiet=z, mix=mix
        )
    shares = _try_rules(rivals, guesses)
    rule: Rule = (
        "consensus" if shares.get("consensus", 0) > shares["one-shot"] + _CLEARLY_MORE else "one-shot"
    )

    jobs = [([place], size) for place, size in zip(channels, asked, strict=True)]
    reaches = run_jobs(
        partial(_reach, rivals[rule], guesses),
        [*((group, 0.0) for group in groups), *jobs],
        math.inf,
        "trying changes",
    )
    fitted = [
        _with_weights(fit, weights.tolist()) for fit, weights in zip(fits, weighted.weights, strict=True)
    ]
    found = reaches[len(groups) :], reaches[: len(groups)], _standing_out(scored)
    return Study(fitted, rule, rivals[rule].threshold, shares, wait, *found)


def _fit_and_score(
    fitter: Fitter,
    scorer: Scorer,
    specs: Sequence[Baseline],
    halves: tuple[range, range],
    starts: Sequence[int],
    node: int,
) -> tuple[Fit, Scored]:
    first, second = (slice(half.start, half.stop) for half in halves)
    design = fitter.design(node, scorer.inputs[node], (first, second))
    crossed = [
        (specs[node].model_copy(update={"fit": fitter.fit(design, seen, unseen.start)}), unseen)
        for seen, unseen in zip((second, first), halves, strict=True)
    ]
    return fitter.fit(design, slice(None), halves[1].stop), scorer.whole(node, crossed, starts)


def _try_rules(rivals: dict[Rule, Trials], guesses: dict[tuple[int, int], float]) -> dict[Rule, float]:
    places = list(guesses)[:: math.ceil(len(guesses) / _RULE_TRIAL_SENSORS)]
    shares = run_jobs(partial(_shares, rivals, guesses), places, math.inf, "trying the rules")
    return dict(zip(rivals, np.mean(shares, axis=0).tolist(), strict=True))


def _shares(
    rivals: dict[Rule, Trials], guesses: dict[tuple[int, int], float], place: tuple[int, int]
) -> list[float]:
    return [trials.catch([place], guesses[place]).share for trials in rivals.values()]


def _reach(trials: Trials, guesses: dict[tuple[int, int], float], job: tuple[Target, float]) -> Reach:
    target, asked = job
    guess = float(np.median([guesses[place] for place in target])) * (2 if len(target) > 1 else 1)
    return Reach(target, trials.smallest(target, guess), trials.catch(target, asked) if asked else None)


def _with_weights(fit: Fit, weights: list[list[float]]) -> Fit:
    channels = [
        each.model_copy(update={"weights": own}) for each, own in zip(fit.channels, weights, strict=True)
    ]
    return fit.model_copy(update={"channels": channels})


def _standing_out(scored: Sequence[Scored]) -> list[Peak]:
    """Weights hide an event, since they make room for it. So this looks at the scores as they were."""
    paths = (cusums(each.scores).max(axis=0) for each in scored)
    peaks = incidents_among(peak for node, path in enumerate(paths) for peak in peaks_of(path, node))
    usual = peaks[_STANDS_OUT].height if len(peaks) > _STANDS_OUT else 0.0
    high = (peak._replace(first=peak.start) for peak in peaks[:_STANDS_OUT] if peak.height > 4 * usual + 25)
    return incidents_among(high)
