"""Estimates of the ARL: how much to simulate, and how far the answer can be trusted."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from launcher.simulation.engine.runs import Limits, SimulatedNetwork
from launcher.simulation.models.twin import Array
from launcher.simulation.splitting import LEVELS, THINNED_WHILE_SETTLING, Effort, Passage, first_passage
from launcher.workers import core_count, run_jobs
from sensor_node.protocol.sentences import duration_text
from topology.errors import InputError

log = logging.getLogger(__name__)

MAX_ARL = 1e15
AT_LIMITS = int(np.searchsorted(LEVELS, 1.0))
LONGEST_S = 3600.0
"""A job that would take longer than this is refused."""

_BATCH = 8
_MOST_POPULATIONS = 64
_FEWEST_RUNS = 24
_FEWEST_ALARMS = 20
_SPLIT_NS = 100.0
_STEP_OVERHEAD_NS = 60_000.0
_SPLITTING_PAYS = 10
_SPLITTING_COST = 3
"""Splitting is used where the ARL is more than _SPLITTING_PAYS × log ARL × rise time. It costs more a round."""


@dataclass(frozen=True)
class Budget:
    """Work goes on until the 95% interval is within `tolerance`, or about `seconds` of one core are spent."""

    tolerance: float
    seconds: float


@dataclass(frozen=True)
class Estimate:
    level: float
    """The threshold, as a multiple of the limits that were simulated."""
    arl: float
    relative_error: float
    interval: tuple[float, float]
    """Holds the true ARL at this threshold 95 times in 100."""


def level_for(
    network: SimulatedNetwork, limits: Limits, target: float, budget: Budget, seed: np.random.SeedSequence
) -> Estimate:
    """The lowest level whose ARL is at least `target`."""
    return levels_for(network, limits, [target], budget, seed)[0]


def levels_for(
    network: SimulatedNetwork,
    limits: Limits,
    targets: Sequence[float],
    budget: Budget,
    seed: np.random.SeedSequence,
) -> list[Estimate]:
    """The same for several targets, from one simulation. The last must be the highest."""
    passages = _simulate(network, limits, targets[-1], budget, seed, partial(_place_for, targets[-1]))
    arl = _pooled(passages).arl()
    return [_with_interval(passages, _place_for(target, arl)) for target in targets]


def arl_at(
    network: SimulatedNetwork, limits: Limits, guess: float, budget: Budget, seed: np.random.SeedSequence
) -> Estimate:
    """The ARL at `limits`. The estimate is good if `guess` is no more than a hundred times too low."""
    return _with_interval(_simulate(network, limits, guess, budget, seed, lambda arl: AT_LIMITS), AT_LIMITS)


def refuse_if_long(seconds: float, advice: str) -> None:
    """`seconds` is about what a job takes on one core."""
    seconds /= core_count()
    if seconds > LONGEST_S:
        raise InputError(f"That would take hours: about {duration_text(seconds)} on this machine. {advice}")
    if seconds > 60:
        log.info("this will take about %s", duration_text(seconds))


def plan_effort(network: SimulatedNetwork, arl: float, budget: Budget) -> tuple[Effort, float]:
    """The size of each population of a first batch, and about the seconds that one takes."""
    feed, rate = network.feed, network.feed.steps_per_round
    longest = math.ceil(4 * arl)
    rising = min(math.ceil(feed.rise_steps(math.log(arl * network.size * max(rate, 1))) / rate) + 4, longest)
    settling = min(math.ceil(feed.settling_steps / rate), longest)
    # Either method has a relative variance of about so many rounds, over the rounds in which it counts alarms.
    plain, splitting = arl, _SPLITTING_PAYS * math.log(arl) * rising
    round_ns = network.round_cost_ns
    # On a very large network, plain runs could end without seeing a single alarm.
    split = splitting < plain or (
        arl > 10 * rising and budget.seconds * 1e9 / round_ns < _FEWEST_ALARMS * arl
    )
    if split:
        round_ns = 2 * round_ns + max(rate, 1) * _SPLIT_NS / feed.split_every_steps
    needed = min(plain, splitting / _SPLITTING_COST) * (2.4 / budget.tolerance) ** 2 / _BATCH
    rounds = min(1.4 * needed, budget.seconds / _BATCH * 1e9 / round_ns)
    uncounted = settling / THINNED_WHILE_SETTLING + rising
    runs = int(np.clip(rounds / (uncounted + 3 * rising), _FEWEST_RUNS, max(network.runs_in_cache(), 1024)))
    counted = min(max(int(rounds / runs - uncounted), 2 * rising), longest)
    steps = (settling + rising + counted) * max(rate, 1)
    cost_ns = runs * (uncounted + counted) * round_ns + steps * _STEP_OVERHEAD_NS
    return Effort(runs, settling, rising, counted, 1 / arl if split else None), cost_ns / 1e9


def _simulate(
    network: SimulatedNetwork,
    limits: Limits,
    arl: float,
    budget: Budget,
    seed: np.random.SeedSequence,
    choose: Callable[[Array], int],
) -> list[Passage]:
    effort, each_s = plan_effort(network, arl, budget)
    affordable = int(np.clip(budget.seconds / each_s, _BATCH, _MOST_POPULATIONS))
    refuse_if_long(_BATCH * each_s, "A larger change, or fewer readings a round, is quicker to simulate.")
    work = partial(first_passage, network, limits, effort)
    passages: list[Passage] = []
    wanted = _BATCH
    while True:
        more = wanted - len(passages)
        label = "narrowing the interval" if passages else "measuring false alarms"
        passages += run_jobs(work, seed.spawn(more), more * each_s, label)
        estimate = _with_interval(passages, choose(_pooled(passages).arl()))
        if estimate.level == LEVELS[0] and estimate.arl > 10 * arl:
            return passages  # even the lowest threshold is far too high, and more work cannot change that
        width = math.log(estimate.interval[1] / estimate.arl) if estimate.arl < math.inf else math.inf
        needed = len(passages) * (width / budget.tolerance) ** 2
        if needed <= len(passages) or len(passages) + 2 > affordable:
            return passages
        wanted = min(2 * math.ceil(min(0.5 * needed, 2 * len(passages)) + 1), affordable // 2 * 2)


def _place_for(target: float, arl: Array) -> int:
    return int(np.flatnonzero(arl >= target).min(initial=len(arl) - 1))


def _pooled(passages: list[Passage]) -> Passage:
    return Passage(*(np.sum(arrays, axis=0) / len(passages) for arrays in zip(*passages, strict=True)))


def _with_interval(passages: list[Passage], place: int) -> Estimate:
    """The populations are independent, so leaving out each in turn shows the error: the jackknife."""
    count = len(passages)
    found = np.array([[array[place] for array in passage] for passage in passages]).T
    arl = float(Passage(*found.mean(axis=1, keepdims=True)).arl()[0])
    without = Passage(*np.maximum(found.sum(axis=1, keepdims=True) - found, 0) / (count - 1)).arl()
    if not np.isfinite(without).all():
        return Estimate(float(LEVELS[place]), arl, math.inf, (1.0, math.inf))
    error = math.sqrt((count - 1) * float(np.log(without).var()))
    # Student's 97.5% point, to three digits from 7 degrees of freedom up.
    spread = math.exp(min(error * (1.96 + 2.37 / (count - 1) + 3.2 / (count - 1) ** 2), 100))
    return Estimate(float(LEVELS[place]), arl, error, (max(arl / spread, 1.0), arl * spread))
