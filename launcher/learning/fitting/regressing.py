"""Fits one node's `baseline` to some of a history's rounds."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from launcher.data.history import History
from launcher.data.tables import Array
from launcher.learning import settings
from launcher.learning.fitting.absences import daily_absence
from launcher.learning.fitting.design import Designer
from launcher.learning.fitting.moments import moments_of, solved
from launcher.learning.fitting.movements import Movements, resolution_of, significant
from launcher.learning.fitting.quick import are_foreseen, keeps_hours, quick_fit
from launcher.learning.fitting.stretches import usual_mean
from launcher.learning.fitting.variables import Design, Ingredients, Variables
from launcher.learning.fitting.wander import leans_of
from launcher.learning.kinds import STUDIES
from launcher.learning.kinds.drift import drift_fit
from launcher.learning.kinds.study import ChannelHistory
from sensor_node.models.baseline import settings as device
from sensor_node.models.baseline.kinds.gain import Gain
from sensor_node.models.baseline.model import LARGEST
from topology.spec.features import guides_among, is_broad
from topology.spec.fit import LAGS, Fit, KindFit


class Regressed(NamedTuple):
    """What the slow predictor needs, from some of the rows."""

    fit: Fit
    variables: Variables
    slopes: Array
    """Variables × channels."""
    left: Array
    """Each channel's sd about its prediction."""


class Fitter:
    def __init__(
        self,
        history: History,
        movements: Movements,
        neighbors: Sequence[Sequence[int]],
        smallest_changes: Sequence[Sequence[float]],
        channel_names: Sequence[Sequence[object]],
    ) -> None:
        self._channel_names = channel_names
        self._history = history
        self._movements = movements
        self._neighbors = neighbors
        self._smallest_changes = smallest_changes
        self._ingredients = Ingredients(history, movements)
        self._designer = Designer(history, movements, self._ingredients)
        self._all_rows = slice(0, len(history))

    def fits(self, starts: Sequence[int], node: int) -> tuple[Fit, list[Fit]]:
        """The fit to the whole history, and for each row in `starts` one to the half that it is not in."""
        history = self._history
        design = self._designer.choose(node, self._neighbors[node], guides_among(self._channel_names[node]))
        absence = None
        if history.times is not None and history.period_s:
            read = np.isfinite(history.values[node]).any(axis=1)
            absence = daily_absence(history.times[read], history.period_s)
        crossed = [self._regress(design, seen, bool(absence)) for seen in self._designer.halves[::-1]]
        whole = self._regress(design, self._all_rows, bool(absence))
        more = [self._more_of(node, channel, design, whole, crossed) for channel in range(design.channels)]

        def starting_at(row: int, fit: Fit) -> Fit:
            update = {
                "version": 3,
                "channels": [
                    each.model_copy(update=own) for each, own in zip(fit.channels, more, strict=True)
                ],
                "level": [significant(each, 10) for each in self._movements.level[row, design.columns]],
                "until": float(history.times[row - 1]) if history.times is not None and row else None,
            }
            return fit.model_copy(update=update)

        fit = starting_at(len(history), whole.fit).model_copy(update={"absence": absence})
        return fit, [starting_at(row, crossed[row >= len(history) // 2].fit) for row in starts]

    def _more_of(
        self, node: int, channel: int, design: Design, whole: Regressed, crossed: Sequence[Regressed]
    ) -> dict[str, Any]:
        """The fields of a channel that are the same whichever half is held out."""
        values = self._history.values[node][:, channel].clip(-LARGEST, LARGEST)
        smallest_change = self._smallest_changes[node][channel]
        fields, errors = self._held_out_fields(values, smallest_change, channel, design, whole, crossed)
        quick, remainders = quick_fit(values, self._history.rounds)
        # A step that the slow predictor foresaw is news all the same, unless such steps are this channel's nature.
        sums_its_bands = is_broad(self._channel_names[node][channel]) and any(design.guides)
        starts_with_others = whole.fit.channels[channel].rests and Gain.KEY in fields["kinds"]
        times = self._history.times if self._ingredients.has_days else None
        has_routine = bool(design.days) or (times is not None and keeps_hours(remainders, times))
        foreseen = sums_its_bands or starts_with_others or (has_routine and are_foreseen(remainders, errors))
        fields["quick"] = quick.model_copy(update={"foreseen": foreseen})
        del errors, remainders
        readings = self._movements.values[:, design.columns[channel]]
        creeps = readings - whole.variables.predicted(
            self._all_rows, whole.slopes[:, channel], with_levels=True
        )
        fields["drift"] = drift_fit(creeps, float(whole.left[channel]), smallest_change)
        return fields

    def _held_out_fields(
        self,
        values: Array,
        smallest_change: float,
        channel: int,
        design: Design,
        whole: Regressed,
        crossed: Sequence[Regressed],
    ) -> tuple[dict[str, Any], Array]:
        """The fields that come from the held-out errors, and those errors."""
        errors, residuals, swings, bands = (np.empty(len(values)) for _ in range(4))
        for regressed, rows in zip(crossed, self._designer.halves, strict=True):
            found = self._residuals(design, regressed, channel, rows)
            errors[rows], residuals[rows], swings[rows], bands[rows] = found
        del found
        quick = self._ingredients.quick[:, design.columns[channel]]
        explained = 1 - usual_mean(errors**2) / max(usual_mean(quick**2), 1e-200)
        seen = ChannelHistory(
            values,
            residuals,
            swings,
            bands,
            whole.fit.channels[channel].rests,
            explained,
            smallest_change,
        )
        kinds = {}
        for study in STUDIES:
            numbers = study.fit(seen)
            if numbers is not None:
                rounded = {name: significant(number) for name, number in numbers.items()}
                kinds[study.KIND.KEY] = KindFit.model_validate(
                    {"weights": [1.0] * study.KIND.looks(), "numbers": rounded}
                )
        return {**leans_of(residuals, bool(smallest_change)), "kinds": kinds}, errors

    def _residuals(self, design: Design, regressed: Regressed, channel: int, rows: slice) -> Sequence[Array]:
        """The errors; they and the swings in the sd that the node would take; and that over its overall size."""
        fit, column = regressed.fit.channels[channel], design.columns[channel]
        predicted = regressed.variables.predicted(rows, regressed.slopes[:, channel])
        expected = self._movements.level[rows, column] + predicted
        sd = regressed.left[channel] * np.interp(expected, fit.predicted, fit.noise)
        errors = self._ingredients.quick[rows, column] - predicted
        swings = expected if fit.rests else predicted
        return errors, errors / sd, swings / sd, sd / regressed.left[channel]

    def _regress(self, design: Design, rows: slice, sleeps: bool) -> Regressed:
        movements, ingredients, channels = self._movements, self._ingredients, design.channels
        if (
            np.isfinite(ingredients.quick[rows, design.columns[:channels]]).all(axis=1).sum()
            < settings.ROWS_AN_INPUT
        ):
            rows = self._all_rows  # a sensor that was added later
        variables = Variables(ingredients, design, rows)
        sd, correlation = moments_of(
            variables.at(ingredients.sample(design, rows)), self._designer.floors(design)
        )
        slopes, left = solved(sd, correlation, design.guides)
        predicted, complete = _predictions(variables.blocks(rows), slopes)
        complete &= complete.sum() >= max(settings.ROWS_AN_INPUT, len(complete) // 10)
        lagged = [design.columns[place] for place in design.earlier for _ in LAGS]
        fitted = []
        for c in range(channels):
            values = movements.values[rows, design.columns[c]]
            quick = ingredients.quick[rows, design.columns[c]]
            level = movements.level[rows, design.columns[c]]
            offsets = level.copy()
            for column, slope in zip([*design.columns, *lagged], slopes[:, c], strict=False):
                offsets -= slope * movements.level[rows, column]
            rests = _rests(values, sleeps)
            at, noise = _bands(
                (level + predicted[:, c])[complete],
                (quick - predicted[:, c])[complete] / left[c],
                float(np.mean(values[complete] == 0)) if rests and complete.any() else 0.0,
            )
            least = resolution_of(values) / 2 / left[c] if rests else 0.0
            usual = device.ORDINARY_SDS * sd[c]
            fitted.append(
                {
                    "predicted": at,
                    "noise": [significant(max(each, least, settings.LEAST_NOISE), 3) for each in noise],
                    "wander": significant(float(np.ptp(offsets)) / 2),
                    "recorded": [float(np.nanmin(values)), float(np.nanmax(values))],
                    "swings": [
                        significant(settings.SWING_MARGIN * min(np.nanmin(quick), -usual)),
                        significant(settings.SWING_MARGIN * max(np.nanmax(quick), usual)),
                    ],
                    "repeats": _usual_repeats(values),
                    "rests": rests,
                    "guides": design.guides[c],
                    "kinds": {"outside": {"weights": [1.0]}},
                }
            )
        ranges = [
            np.nanquantile(movements.values[:, each], (0.02, 0.98)) for each in design.columns[channels:]
        ]
        fit = {
            "channels": fitted,
            "inputs": design.inputs,
            "daily": design.daily,
            "timetable": self._designer.timetable(design, rows),
            "level": [significant(each, 10) for each in movements.level[-1, design.columns]],
            "sd": [significant(each, 7) for each in sd],
            "correlation": [
                [round(float(each), 9) for each in row[:at]] for at, row in enumerate(correlation)
            ],
            "ranges": [[significant(end, 7) for end in each] for each in ranges],
            "period": self._history.period_s,
        }
        return Regressed(Fit.model_validate(fit), variables, slopes, left)


def _predictions(blocks: Iterable[Array], slopes: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Rounds × channels, with 0 for a variable that is missing, and the rounds in which none is."""
    predicted, complete = [], []
    for variables in blocks:
        known = np.isfinite(variables)
        predicted.append(np.where(known, variables, 0.0) @ slopes)
        complete.append(known.all(axis=1))
    return np.concatenate(predicted), np.concatenate(complete)


def _rests(values: Array, sleeps: bool) -> bool:
    """Whether it often reads 0. One that `sleeps` every day, and wakes at about 0, would if it were asked."""
    known = values[np.isfinite(values)]
    if sleeps and 0 <= known.min() <= settings.RESTING_SHARE * known.mean():
        return True
    return bool(np.mean(known == 0) >= settings.RESTING_SHARE)


def _bands(predicted: Array, residuals: Array, resting: float) -> tuple[list[float], list[float]]:
    """The middle of each band of predicted values, and the noise in it.

    The share of the rows in which the channel is `resting` is one band, however large, and the others may be thin.
    """
    order = np.argsort(predicted)
    at_rest, moving = np.split(order, [int(resting * len(order))])
    rows_a_band = settings.ROWS_A_BAND // 4 if resting else settings.ROWS_A_BAND
    bands = [at_rest, *np.array_split(moving, int(np.clip(len(moving) // rows_a_band, 1, settings.BANDS)))]
    bands = [band for band in bands if len(band)]
    middles = [significant(float(np.median(predicted[band])), 7) for band in bands]
    if len(set(middles)) < max(len(bands), 2):
        return [0.0], [1.0]
    return middles, [float(np.sqrt(np.mean(residuals[band] ** 2))) for band in bands]


def _usual_repeats(values: Array) -> int:
    """The longest run of equal readings, but for the longest of all, in which the sensor may have been stuck.

    A channel that mostly rests, as a pump's flow does at 0, is never taken to be stuck.
    """
    known = values[np.isfinite(values)]
    runs = np.diff(np.flatnonzero(np.concatenate([[True], np.diff(known) != 0, [True]])))
    return int(np.sort(runs)[-2]) if len(runs) > max(settings.ROWS_AN_INPUT, 0.6 * len(known)) else 10**9
