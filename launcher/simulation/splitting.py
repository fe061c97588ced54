"""The ARL at every threshold at once, however rare false alarms are.

A population of weighted runs goes forward with no change. Each remembers the highest level that it
has reached, so a run that sets a new record carries its weight across every threshold in between: that
is the chance of a first alarm in this round, for all of them. Past the first rounds, alarms come at a
steady rate, and the ARL follows from it.

For a rare alarm the population is split after every step. Runs that are unusually high are cloned and
share their weight, and ordinary ones are thinned and gain weight, so that each factor of rarity has
about as many runs. That changes no expectation. (This is weighted-ensemble splitting.) Where one
reading can cross the whole way, readings are also tilted towards the change and weighted back. Eight or more
independent populations give the interval, by the jackknife.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from launcher.simulation.engine.runs import Limits, Runs, SimulatedNetwork
from launcher.simulation.models.twin import Array

LEVELS = np.array(
    [
        digits / 10.0**shift if shift > 0 else digits * 10.0**-shift
        for shift in range(6, -4, -1)
        for digits in range(1000, 10_000)
    ]
)
"""Every number of four significant digits from 0.001 to ten million."""

THINNED_WHILE_SETTLING = 16


@dataclass(frozen=True)
class Effort:
    runs: int
    settling_rounds: int
    """Run with a few plain runs, while a learning model settles."""
    rising_rounds: int
    """Then run until the highest levels have been reached at their steady rate."""
    counted_rounds: int
    rarest: float | None
    """Runs are split down to this chance. None for plain Monte Carlo."""


class Passage(NamedTuple):
    """What one population found. Each array has a value for each of `LEVELS`."""

    lived: Array
    """The mean of the rounds before the first alarm, as far as the population was run."""
    surviving: Array
    """The chance of no alarm by then."""
    exposure: Array
    """The mean of the rounds lived while alarms were being counted."""
    alarms: Array
    """The chance of a first alarm in those rounds."""

    def arl(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            rest = np.where(self.surviving > 0, self.surviving * self.exposure / self.alarms, 0)
        arl: Array = self.lived + rest
        return arl


def first_passage(
    network: SimulatedNetwork, limits: Limits, effort: Effort, seed: np.random.SeedSequence
) -> Passage:
    """Run one population. Its levels are statistics as multiples of `limits`."""
    rng = np.random.default_rng(seed)
    count = max(effort.runs // THINNED_WHILE_SETTLING, 2) if effort.settling_rounds else effort.runs
    population = _Population(Runs(network, count, rng), limits, count)
    early, counted, crossed = np.zeros((3, len(LEVELS) + 1))
    for _ in range(effort.settling_rounds):
        population.advance(early, None, None)
    if effort.settling_rounds:
        population.keep(np.arange(effort.runs) % count, 1 / np.bincount(np.arange(effort.runs) % count))
    for _ in range(effort.rising_rounds):
        population.advance(early, None, effort.rarest)
    for _ in range(effort.counted_rounds):
        population.advance(counted, crossed, effort.rarest)
    at_end = np.bincount(population.record, population.weight, len(LEVELS) + 1).astype(float)
    # Tiny chances are summed from the top down, so that large ones cannot round them away.
    alarms = np.maximum(np.cumsum(crossed[::-1])[::-1][1:], 0)
    alarms[np.flatnonzero(crossed).max(initial=0) :] = 0
    return Passage(np.cumsum(early + counted)[:-1], np.cumsum(at_end)[:-1], np.cumsum(counted)[:-1], alarms)


class _Population:
    def __init__(self, runs: Runs, limits: Limits, count: int) -> None:
        self._runs, self._limits = runs, limits
        self.weight = np.full(count, 1 / count)
        self.record = np.zeros(count, np.intp)
        """How many of `LEVELS` each run has reached."""
        self._steps = 0

    def advance(self, lived: Array, crossed: Array | None, rarest: float | None) -> None:
        """One round. Adds each run's weight to `lived` at its record, and new records to `crossed`."""
        runs, feed = self._runs, self._runs.network.feed
        np.add.at(lived, self.record, self.weight)
        runs.begin()
        steps = runs.network.steps_in(runs.round + 1)
        for step in range(1, steps + 1):
            self._steps += 1
            if rarest is None:
                feed.step(runs.state, runs.rng, None)
                continue
            if (ratio := feed.tilted_step(runs.state, runs.rng)) is not None:
                self.weight *= ratio
                self.weight /= self.weight.sum()
            if step < steps:
                self._split(runs.level(runs.statistics(commit=False), self._limits), rarest)
        level = runs.level(runs.statistics(commit=True), self._limits)
        higher = np.flatnonzero(level >= _NEXT_LEVEL[self.record])
        record = np.searchsorted(LEVELS, level[higher], side="right")
        if crossed is not None:
            np.add.at(crossed, record, self.weight[higher])
            np.subtract.at(crossed, self.record[higher], self.weight[higher])
        self.record[higher] = record
        if rarest is not None and steps and self._steps % feed.split_every_steps == 0:
            self._split(level, rarest)

    def keep(self, chosen: NDArray[np.intp], shares: Array) -> None:
        """Go on with these runs. `shares` is what each old run's weight is multiplied by."""
        self._runs.keep(chosen)
        self.record, self.weight = self.record[chosen], (self.weight * shares)[chosen]
        self.weight /= self.weight.sum()

    def _split(self, level: Array, rarest: float) -> None:
        order = np.argsort(-level)
        weight = self.weight[order]
        rarity = np.maximum(np.cumsum(weight), rarest)
        copies = weight / rarity
        copies *= len(order) / copies.sum()
        # Systematic resampling: each run gets its expected number of copies, rounded up or down.
        ends = np.minimum(np.floor(np.cumsum(copies) + self._runs.rng.random()), len(order)).astype(np.intp)
        shares = np.empty(len(order))
        shares[order] = 1 / np.maximum(copies, 1e-300)
        self.keep(np.repeat(order, np.diff(ends, prepend=0)), shares)


_NEXT_LEVEL = np.append(LEVELS, np.inf)
