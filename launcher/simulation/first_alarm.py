"""Plain Monte Carlo for the round of the first alarm, with or without a change."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from launcher.simulation.engine.runs import Limits, Runs, SimulatedNetwork
from launcher.simulation.models.twin import Array
from launcher.workers import run_jobs

_ROUND_OVERHEAD_S = 2e-5
_JOB_S = 1.0


class Onset(NamedTuple):
    """When one node changes: in `round`, plus the whole part of an exponential wait with this mean."""

    round: int
    mean_wait: float = 0.0


Changes = Mapping[int, Onset]


@dataclass(frozen=True)
class Mean:
    mean: float
    stderr: float
    runs: int | None
    """None if the figure comes from splitting, not from whole runs."""


def mean_first_alarm(
    network: SimulatedNetwork,
    limits: Limits,
    changes: Changes,
    runs: int,
    about: float,
    seed: np.random.SeedSequence,
) -> Mean:
    """Follow every run to its alarm. `about` is roughly the answer, for sharing out the work."""
    seconds = seconds_for(network, runs, about)
    pieces = max(math.ceil(runs / network.runs_in_cache()), 2 if seconds > _JOB_S else 1)
    pieces = min(pieces + pieces % 2 * (pieces > 1), runs)
    sizes = [runs // pieces + (piece < runs % pieces) for piece in range(pieces)]
    jobs = list(zip(sizes, seed.spawn(pieces), strict=True))
    sums = run_jobs(partial(_sums, network, limits, changes), jobs, seconds, "simulating")
    total, squares = (math.fsum(column) for column in zip(*sums, strict=True))
    variance = max(squares - total**2 / runs, 0) / max(runs - 1, 1)
    return Mean(total / runs, math.sqrt(variance / runs), runs)


def seconds_for(network: SimulatedNetwork, runs: int, mean_rounds: float) -> float:
    """About what these runs take on one core. The slowest of them takes several times the mean."""
    steps = max(network.feed.steps_per_round, 1)
    learning_s = runs * network.feed.cost_ns * 1e-9 * (500 if network.feed.settling_steps else 0)
    each_round_s = runs * network.round_cost_ns * 1e-9 + math.log(runs + 1) * steps * _ROUND_OVERHEAD_S
    return learning_s + mean_rounds * each_round_s


def alarm_rounds(
    network: SimulatedNetwork,
    limits: Limits,
    changes: Changes,
    count: int,
    seed: np.random.SeedSequence,
    most_rounds: float = math.inf,
) -> Array:
    """The round of each run's first alarm. It is infinite for a run that was cut short."""
    rng = np.random.default_rng(seed)
    runs = Runs(network, count, rng)
    onsets = np.full((network.size, count), np.inf)
    if changes:
        first, wait = np.array(list(changes.values()), float).T[:, :, None]
        onsets[list(changes)] = first + np.floor(wait * rng.standard_exponential((len(changes), count)))
    earliest = onsets.min()
    rounds, going = np.full(count, np.inf), np.arange(count)
    # Runs that have alarmed are carried along until there are enough of them to be worth dropping.
    unfinished, left = np.ones(count, bool), count
    while left and runs.round < most_rounds:
        changed = onsets <= runs.round + 1 if earliest <= runs.round + 1 else None
        alarmed = np.flatnonzero((runs.level(runs.advance(changed), limits) >= 1) & unfinished)
        if len(alarmed):
            rounds[going[alarmed]], unfinished[alarmed] = runs.round, False
            left -= len(alarmed)
            if 0 < left < 0.92 * len(going):
                kept = np.flatnonzero(unfinished)
                runs.keep(kept)
                going, onsets, unfinished = going[kept], onsets[:, kept], unfinished[kept]
    return rounds


def _sums(
    network: SimulatedNetwork, limits: Limits, changes: Changes, job: tuple[int, np.random.SeedSequence]
) -> tuple[float, float]:
    rounds = alarm_rounds(network, limits, changes, *job)
    return float(rounds.sum()), float(rounds @ rounds)
