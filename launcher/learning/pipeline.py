"""From a history and a graph to each node's fit, a rule, its thresholds, and what they can catch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from launcher.data.history import History
from launcher.data.labels import Label
from launcher.learning import settings
from launcher.learning.fitting.movements import Movements
from launcher.learning.fitting.regressing import Fitter
from launcher.learning.kinds import STUDIES, study_of
from launcher.learning.kinds.study import Shape
from launcher.learning.validation.held_out import Scored, Scorer, joined
from launcher.learning.validation.labelled import heights_in, labelled_events
from launcher.learning.validation.network_rules import limits_for
from launcher.learning.validation.thresholds import weigh, weighted_y
from launcher.learning.validation.trials import Catch, Target, Trials, trial_starts, waiting_rounds
from launcher.simulation.engine.runs import Limits
from launcher.workers import run_jobs
from sensor_node.models.baseline.model import Look
from sensor_node.models.baseline.pooled import weak_step
from sensor_node.protocol.causes import JUMP, LEVEL
from topology.errors import InputError, listing
from topology.network import Topology
from topology.spec.base import per_channel
from topology.spec.fit import Fit
from topology.spec.models import Baseline
from topology.spec.top_level import Rule

_SCORE_S = 2e-5
_LONGEST_STRETCH = 50_000
_POOLED_TRIAL_ROUNDS = 16
_TRIED_SHARE = 0.75


class Reach(NamedTuple):
    """The smallest change of each kind that is caught nine times in ten. None if none is, or it is not watched."""

    target: Target
    smallest: Catch | None
    """A step."""
    asked: Catch | None = None
    """How a step of the user's smallest change fares."""
    others: Mapping[str, float | None] = {}
    """The size for each other kind that is watched, by its name."""


@dataclass(frozen=True)
class Study:
    fits: list[Fit]
    rule: Rule
    limits: Limits
    rule_shares: dict[Rule, float]
    """The share of small steps at several sensors that each rule caught, if there was such a trial."""
    wait_rounds: int
    each: list[Reach]
    together: list[Reach]
    shares: dict[str, float]
    """Of the false alarms, by each kind's key."""
    labelled_events: int
    """How many guided those."""


def study(
    topology: Topology,
    history: History,
    movements: Movements,
    specs: Sequence[Baseline],
    groups: Sequence[Target],
    arl: float,
    rule: Rule | None,
    reach: bool,
    whole: History,
    labels: Sequence[Label],
    channel_names: Sequence[Sequence[object]],
) -> Study:
    """`specs` are the nodes' settings, and `groups` the sets of channels that are tried changing all at once.

    With no `rule`, a trial chooses one. `whole` is the history with the stretches that have `labels`.
    """
    nodes = range(len(topology.nodes))
    neighbors, context = (
        [list(each) for each in topology.neighbors],
        [node.context for node in topology.nodes],
    )
    halves = range(len(history) // 2), range(len(history) // 2, len(history))
    stretches = [
        half[at : at + _LONGEST_STRETCH] for half in halves for at in range(0, len(half), _LONGEST_STRETCH)
    ]
    sizes = [
        per_channel(spec.smallest_change or [0.0], history.values[n].shape[1]) for n, spec in enumerate(specs)
    ]
    seconds = _SCORE_S * len(history) * len(nodes)
    events = labelled_events(whole, history, labels)
    firsts = [rows.start for rows in stretches] + [event.resumes for event in events]
    fitter = Fitter(history, movements, neighbors, sizes, channel_names)
    fitted = run_jobs(partial(fitter.fits, firsts), nodes, seconds / 4, "fitting")
    del fitter
    leans = [channel.lean for fit, _ in fitted for channel in fit.channels]
    may_pool = (
        sum(map(len, groups)) > 2 and bool(topology.edges) and np.median(leans) < settings.MOST_POOLED_LEAN
    )
    scorer = Scorer(history, neighbors, pooled=rule == "multiscale" or (not rule and bool(may_pool)))

    wait = waiting_rounds(history)
    starts = trial_starts(halves, wait)
    crossed = [[_for_scoring(specs[node], fit) for fit in fitted[node][1]] for node in nodes]
    jobs = [(node, crossed[node][at], rows, starts) for node in nodes for at, rows in enumerate(stretches)]
    parts = run_jobs(partial(_score, scorer), jobs, seconds, "scoring the history")
    scored = [joined(parts[node * len(stretches) :][: len(stretches)]) for node in nodes]
    del parts
    scored = [
        _silent(each) if context[node] else _watched(each, specs[node]) for node, each in enumerate(scored)
    ]
    if not any(each.paths for each in scored) and all(_calibrated(spec) for spec in specs):
        kinds = listing(dict.fromkeys(kind for spec in specs for kind in spec.watched))
        raise InputError(
            f"The history gives nothing to watch for {kinds} by. Choose more kinds with --watch."
        )
    labelled = [
        heights_in(event, whole, scorer, [own[at] for own in crossed])
        for at, event in enumerate(events, len(stretches))
    ]
    for_a_step = any(spec.smallest_change for spec in specs)
    weighted = weigh(scored, [fit for fit, _ in fitted], arl, for_a_step, labelled)

    finish = partial(_finished, threshold=weighted.threshold)
    tried = [
        [
            spec.model_copy(update={"fit": finish(spec.fit, weighted.weights[node], sizes[node])})
            for spec in (crossed[node][0], crossed[node][len(stretches) - 1])
        ]
        for node in nodes
    ]
    y = np.array([weighted_y(own, weights) for own, weights in zip(scored, weighted.weights, strict=True)])
    evidence, before = np.array([each.evidence for each in scored]), [each.before for each in scored]
    del scored
    rivals: dict[Rule, Trials] = {}
    candidates: Sequence[Rule] = (
        [rule] if rule else ["one-shot", "multiscale"] if scorer.pooled else ["one-shot"]
    )
    for name in candidates:
        ruled = replace(topology, detector=topology.detector.model_copy(update={"rule": name}))
        limits = limits_for(ruled, weighted, y, evidence, arl)
        rivals[name] = Trials(ruled, limits, scorer, tried, before, y, evidence, starts, wait)
    shares = _try_rules(rivals, groups) if len(rivals) > 1 else {}
    rule = rule or (
        "multiscale"
        if shares and shares["multiscale"] > shares["one-shot"] + settings.CLEARLY_MORE
        else "one-shot"
    )

    fits = [finish(fitted[node][0], weighted.weights[node], sizes[node]) for node in nodes]
    singles = [
        [(node, channel)] for node in nodes if not context[node] for channel in range(len(sizes[node]))
    ]
    work = partial(_reach, rivals[rule], specs, fits)
    reaches = run_jobs(work, [*groups, *singles], math.inf, "trying changes") if reach else []
    return Study(
        fits,
        rule,
        rivals[rule].limits,
        shares,
        wait,
        reaches[len(groups) :],
        reaches[: len(groups)],
        weighted.shares,
        len(events),
    )


def _calibrated(spec: Baseline) -> list[str]:
    """The kinds that are watched, and have a share of the false alarms."""
    without = {each.KIND.NAME for each in STUDIES if not each.share(bool(spec.smallest_change))}
    return [kind for kind in spec.watched if kind not in without]


def _for_scoring(spec: Baseline, fit: Fit) -> Baseline:
    """Steps that were foreseen count here. A routine may be moved to another hour, and is then no more of an event."""
    channels = [
        each.model_copy(update={"quick": each.quick and each.quick.model_copy(update={"foreseen": False})})
        for each in fit.channels
    ]
    fit = fit.model_copy(update={"channels": channels})
    return spec.model_copy(update={"fit": fit, "watch": _calibrated(spec) or [LEVEL]})


def _score(scorer: Scorer, job: tuple[int, Baseline, range, Sequence[int]]) -> Scored:
    return scorer.stretch(*job)


def _silent(scored: Scored) -> Scored:
    return Scored({}, np.zeros_like(scored.evidence), scored.before)


def _watched(scored: Scored, spec: Baseline) -> Scored:
    return replace(
        scored,
        paths={
            look: path
            for look, path in scored.paths.items()
            if look.key and study_of(look.key).KIND.NAME in spec.watched
        },
    )


def _finished(
    fit: Fit | None, weights: Mapping[Look, float], sizes: Sequence[float], threshold: float
) -> Fit:
    """With its weights. Small jumps are ignored only now, so that a smallest change cannot lower a threshold."""
    assert fit
    channels = []
    for at, (channel, size) in enumerate(zip(fit.channels, sizes, strict=True)):
        assert channel.quick
        kinds = {}
        for key, kind in channel.kinds.items():
            otherwise = 1.0 if study_of(key).share(bool(size)) else threshold
            own = [weights.get(Look(key, at, look), otherwise) for look in range(len(kind.weights))]
            kinds[key] = kind.model_copy(update={"weights": own})
        update = {"kinds": kinds, "quick": channel.quick.model_copy(update={"smallest_jump": size / 2})}
        channels.append(channel.model_copy(update=update))
    return fit.model_copy(update={"channels": channels})


def _try_rules(rivals: Mapping[Rule, Trials], groups: Sequence[Target]) -> dict[Rule, float]:
    """A step too small for any one sensor is added to all that are alike, and in a large network to a third."""
    group = max(groups, key=len)
    found = []
    for target in [group, group[::3]] if len(group) >= 9 else [group]:
        sds, sizes = zip(*(_weak_step(rivals["one-shot"], *place) for place in target), strict=True)
        if np.median(sds) < settings.MOST_WEAK_SDS:
            short = {
                rule: replace(each, wait=min(each.wait, _POOLED_TRIAL_ROUNDS))
                for rule, each in rivals.items()
            }
            found.append({rule: trials.catch(target, sizes).share for rule, trials in short.items()})
    return max(found, key=lambda shares: shares["multiscale"] - shares["one-shot"], default={})


def _weak_step(trials: Trials, node: int, channel: int) -> tuple[float, float]:
    """In sd, and in the reading's units."""
    model = trials.scorer.model(node, trials.specs[node][0])
    residual = model.residuals[channel]
    residual.sd = model.slow.regression.without(())[channel].sd
    return weak_step(residual), _TRIED_SHARE * weak_step(residual) * residual.sd


def _reach(trials: Trials, specs: Sequence[Baseline], fits: Sequence[Fit], target: Target) -> Reach:
    node, channel = target[0]
    spec, fit, model = (
        specs[node],
        fits[node].channels[channel],
        trials.scorer.model(node, trials.specs[node][0]),
    )
    asked = model.residuals[channel].smallest_change
    guess = max(asked, 0.7 * fit.step * model.slow.regression.without(())[channel].sd)
    if len(target) > 1:
        return Reach(target, trials.smallest(target, 2 * guess))

    def search(guess: float, shape: Shape, most: float = math.inf) -> float | None:
        found = trials.smallest(target, guess, shape, most)
        return found.size if found else None

    studies = [study_of(key) for key in fit.kinds]
    others = {
        each.KIND.NAME: each.reach(fit, trials.own_threshold, search)
        for each in studies
        if each.REACH and each.KIND.NAME in spec.watched
    }
    if not {LEVEL, JUMP} & set(spec.watched):
        return Reach(target, None, None, others)
    return Reach(
        target, trials.smallest(target, guess), trials.catch(target, [asked]) if asked else None, others
    )
