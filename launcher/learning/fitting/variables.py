"""The variables of a node's regression. A long history's would fill the memory, so only the rows asked for are made."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from launcher.data.history import History
from launcher.data.tables import Array, Rows
from launcher.learning import settings
from launcher.learning.fitting.moments import filled, stand_ins
from launcher.learning.fitting.movements import Movements, in_gaps
from launcher.learning.fitting.timetable import Days, Totals, Week, week_of
from launcher.workers import still_working
from sensor_node.models.baseline import settings as device
from sensor_node.models.baseline.clock import DAY_S
from topology.spec.fit import HARMONICS, LAGS, Input

BLOCK_ROWS = 20_000
_START_MEMORIES = 50
"""After so many of a level's memories, nothing is left of how it began."""


class Design(NamedTuple):
    columns: list[int]
    """The node's own, and then its inputs'."""
    inputs: list[Input]
    guides: Sequence[bool] = ()
    """Which of the node's own predict its others."""
    daily: bool = False
    days: Days | None = None
    """Of its timetable."""

    @property
    def channels(self) -> int:
        return len(self.columns) - len(self.inputs)

    @property
    def earlier(self) -> list[int]:
        """The places of the inputs whose earlier readings are used."""
        return [place for place, each in enumerate(self.inputs, self.channels) if each.earlier]


class Ingredients:
    """What the variables of every node are made of."""

    def __init__(self, history: History, movements: Movements) -> None:
        self.readings = movements.values
        self.quick = np.asfortranarray(movements.quick())
        start = slice(_START_MEMORIES * device.MEMORY)
        self.quick[start] = _without_the_start(self.quick[start])
        self.rows_before = [_rows_before(history.rounds, lag) for lag in LAGS]
        self.week: Week | None = None
        self.has_days = False
        """Whether the history is long enough, and its rounds short enough, to show a daily wave."""
        self._times = times = history.times
        period = history.period_s
        if times is not None and period and period <= settings.LONGEST_CLOCK_PERIOD_S:
            self.has_days = len(history) * period >= settings.FEWEST_DAYS * DAY_S
            self._first_waves = _without_the_start(_harmonics(times[start]))
            if times[-1] - times[0] + period >= settings.TIMETABLE_WEEKS * 7 * DAY_S:
                self.week = week_of(times, period, history.zone)

    def waves(self, rows: Rows) -> Array:
        """`rows` are in order."""
        assert self._times is not None
        first, later = np.split(rows, [rows.searchsorted(len(self._first_waves))])
        return np.vstack([self._first_waves[first], _harmonics(self._times[later])])

    def sample(self, design: Design, stretch: slice) -> Rows:
        """All the rows of a short stretch. Of a long one, enough of those in which the node has a reading."""
        rows = np.arange(stretch.start, stretch.stop)
        if len(rows) > settings.MOST_FITTED_ROWS:
            has_reading = np.isfinite(self.quick[stretch, design.columns[: design.channels]]).any(axis=1)
            if has_reading.any():
                rows = rows[has_reading]
        if len(rows) > settings.MOST_FITTED_ROWS:
            # Every nth row might fall in step with a cycle.
            rows = np.sort(np.random.default_rng(0).choice(rows, settings.MOST_FITTED_ROWS, replace=False))
        return rows


class Variables:
    """Those of one design, for a fit to the rows that are `seen`: the present, the earlier, and the clock's."""

    def __init__(self, ingredients: Ingredients, design: Design, seen: slice) -> None:
        self._ingredients = ingredients
        self._design = design
        self._totals = None
        if design.days and ingredients.week:
            columns = [ingredients.quick[:, column] for column in design.columns]
            self._totals = Totals(ingredients.week, design.days, columns, seen)

    def at(self, rows: Rows, with_levels: bool = False) -> Array:
        """Rows × variables. `with_levels`, the readings stand in place of their quick movements."""
        still_working()
        ingredients, design = self._ingredients, self._design
        table = ingredients.readings if with_levels else ingredients.quick
        variables = [table[rows, column] for column in design.columns]
        for place in design.earlier:
            for rows_before in ingredients.rows_before:
                before = rows_before[rows]
                variables.append(np.where(before < 0, np.nan, table[before, design.columns[place]]))
        if self._totals:
            variables += self._totals.variables(rows)
        elif design.daily:
            variables += list(ingredients.waves(rows).T)
        return np.array(variables).T

    def blocks(self, stretch: slice, with_levels: bool = False) -> Iterator[Array]:
        for first in range(stretch.start, stretch.stop, BLOCK_ROWS):
            yield self.at(np.arange(first, min(first + BLOCK_ROWS, stretch.stop)), with_levels)

    def predicted(self, stretch: slice, slopes: Array, with_levels: bool = False) -> Array:
        sample = self.at(self._ingredients.sample(self._design, stretch), with_levels)
        blocks = (
            [sample] if len(sample) == stretch.stop - stretch.start else self.blocks(stretch, with_levels)
        )
        means = stand_ins(sample)
        return np.concatenate([filled(each, means) @ slopes for each in blocks])


def _without_the_start(quick: Array) -> Array:
    """The levels began at a guess, whose error dies away. That shape is taken out of every variable.

    Some weather goes with it. Gaps are filled for this, so that the same weather is taken from each.
    """
    whole = np.nan_to_num(quick)
    for at, predicted in in_gaps(quick):
        whole[:, at] += predicted
    dying = (1 - 1 / device.MEMORY) ** np.arange(len(quick))
    variables: Array = quick - np.outer(dying, dying @ whole / (dying @ dying))
    return variables


def _rows_before(rounds: NDArray[np.int64], lag: int) -> NDArray[np.int32]:
    """For each row, that of `lag` rounds before, or -1 if there is none."""
    rows = np.searchsorted(rounds, rounds - lag)
    return np.where(rounds[rows] == rounds - lag, rows, -1).astype(np.int32)


def _harmonics(times: Array) -> Array:
    """As `clock.harmonics` gives them, for every round at once."""
    turns = 2 * np.pi * (times % DAY_S) / DAY_S
    return np.stack([wave(turns * n) for n in range(1, HARMONICS + 1) for wave in (np.sin, np.cos)], axis=1)
