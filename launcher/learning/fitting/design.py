"""Chooses what one node is predicted from. Anything beyond the neighbours must show a gain on held-out rounds."""

import math
from collections.abc import Sequence

import numpy as np

from launcher.data.history import History
from launcher.data.tables import Array
from launcher.learning import settings
from launcher.learning.fitting.moments import filled, moments_of, solved, stand_ins
from launcher.learning.fitting.movements import Movements, correlations, resolution_of
from launcher.learning.fitting.stretches import usual_mean
from launcher.learning.fitting.timetable import Days, Week, best_days, timetable_of
from launcher.learning.fitting.variables import Design, Ingredients, Variables
from topology.spec.fit import HARMONICS, LAGS, Input, Timetable


class Designer:
    def __init__(self, history: History, movements: Movements, ingredients: Ingredients) -> None:
        self._history = history
        self._movements = movements
        self._ingredients = ingredients
        self.halves = slice(0, len(history) // 2), slice(len(history) // 2, len(history))
        self._roundings = [resolution_of(column) / math.sqrt(12) for column in movements.values.T]

    def choose(self, node: int, neighbors: Sequence[int], guides: Sequence[bool]) -> Design:
        movements, ingredients = self._movements, self._ingredients
        own = list(movements.columns[node])
        offered = [(u, c, column) for u in neighbors for c, column in enumerate(movements.columns[u], 1)]
        rows = ingredients.sample(Design(own, []), slice(0, len(self._history)))
        cells = np.ix_(rows, np.array(own + [column for *_, column in offered]))
        alike = np.abs(correlations(movements.values[cells] - movements.level[cells]))
        useful = alike[: len(own), len(own) :].max(axis=0)
        room = len(self._history) // 2 // settings.ROWS_AN_INPUT
        ranked = [
            at for at in np.argsort(-useful, kind="stable")[: min(settings.MOST_INPUTS, room)] if useful[at]
        ]
        chosen = sorted(ranked)
        inputs = [
            Input.model_validate({"node": self._history.ids[offered[at][0]], "channel": offered[at][1]})
            for at in chosen
        ]
        design = Design(own + [offered[at][2] for at in chosen], inputs, guides)
        clocked = [design._replace(daily=True)] if ingredients.has_days else []
        if ingredients.week:
            clocked.append(design._replace(days=self._best_days(design, ingredients.week)))
        of_the_best_input = [len(own) + chosen.index(at) for at in ranked[:1]]
        for each in clocked:
            if self._gains(design, each, of_the_best_input, settings.CLOCK_GAIN):
                design = each
        best = ranked[: min(settings.MOST_EARLIER_INPUTS, (room - len(inputs)) // len(LAGS))]
        if best:
            marked = [
                each.model_copy(update={"earlier": at in best})
                for at, each in zip(chosen, inputs, strict=True)
            ]
            richer = design._replace(inputs=marked)
            if self._gains(design, richer, richer.earlier, settings.EARLIER_GAIN):
                design = richer
        return design

    def timetable(self, design: Design, seen: slice) -> Timetable | None:
        week = self._ingredients.week
        if not (design.days and week):
            return None
        return timetable_of(week, design.days, self._ingredients.quick[:, design.columns], seen)

    def floors(self, design: Design) -> Array:
        """The sd that rounding alone gives each variable, so that a sensor that hardly moves has some noise."""
        present = [self._roundings[at] for at in design.columns]
        earlier = [present[place] for place in design.earlier for _ in LAGS]
        clock = present if design.days else [1e-3] * (2 * HARMONICS * design.daily)
        return np.array(present + earlier + clock)

    def _best_days(self, design: Design, week: Week) -> Days:
        first, second = (self._ingredients.sample(design, half) for half in self.halves)
        rows = np.concatenate([first, second])
        quick = self._ingredients.quick[np.ix_(rows, np.array(design.columns))]
        return best_days(week.at(rows), quick, (slice(0, len(first)), slice(len(first), len(rows))))

    def _gains(self, simple: Design, richer: Design, places: Sequence[int], gain: float) -> bool:
        """The richer may be needed only when the input at one of `places` is left out, as one is that is to blame."""
        for place in (None, *places):
            left = self._held_out_variance(richer, place) / self._held_out_variance(simple, place)
            if np.mean(left) < gain ** (1 if place is None else 3):
                return True
        return False

    def _held_out_variance(self, design: Design, without: int | None = None) -> Array:
        """Of each channel. A round that lacks an input counts only if nearly all do."""
        if without is not None:
            at = without - design.channels
            columns = design.columns[:without] + design.columns[without + 1 :]
            design = design._replace(columns=columns, inputs=design.inputs[:at] + design.inputs[at + 1 :])
        channels = design.channels
        floors = self.floors(design)
        total = np.full(channels, 1e-200)
        samples = [self._ingredients.sample(design, half) for half in self.halves]
        for half, seen, unseen in zip(self.halves, samples, samples[::-1], strict=True):
            variables = Variables(self._ingredients, design, half)
            slopes, _ = solved(*moments_of(variables.at(seen), floors), design.guides)
            held_out = variables.at(unseen)
            squares = (held_out[:, :channels] - filled(held_out, stand_ins(held_out)) @ slopes) ** 2
            total += [usual_mean(each) for each in squares.T]
        return total
