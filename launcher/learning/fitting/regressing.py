"""Fits one node's `baseline` to some of a history's rounds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from launcher.data.history import History
from launcher.data.tables import Array
from launcher.learning.fitting.movements import Movements, correlations, resolution_of, significant
from launcher.learning.fitting.quick import quick_fit
from launcher.learning.fitting.wander import drift_fit, leans_of
from sensor_node.models.baseline.daytime import DAY_S
from sensor_node.models.baseline.model import LARGEST
from sensor_node.models.baseline.regression import Regression
from sensor_node.models.baseline.residual import MEMORY
from topology.spec.fit import HARMONICS, LOOKS, Fit, Input

_MOST_INPUTS = 16
_ROWS_AN_INPUT = 20
_BANDS, _ROWS_A_BAND = 8, 100
_DAILY_GAIN = 0.9
"""The time of day is used only if it leaves less than this share of the variance, on held-out rounds."""
_SWING_MARGIN = 4 / 3
"""Another season may swing further than the history did."""
_FEWEST_DAYS, _LONGEST_DAILY_PERIOD_S = 4, 3 * 3600


class Design(NamedTuple):
    """What one node is predicted from."""

    columns: list[int]
    """Its own, and then its inputs'."""
    inputs: list[Input]
    daily: bool = False


class Fitter:
    def __init__(
        self,
        history: History,
        movements: Movements,
        neighbors: Sequence[Sequence[int]],
        smallest_changes: Sequence[Sequence[float]],
    ) -> None:
        self._neighbors, self._smallest_changes = neighbors, smallest_changes
        self._history, self._movements = history, movements
        times, period = history.times, history.period_s or math.inf
        has_days = period <= _LONGEST_DAILY_PERIOD_S and len(history) * period >= _FEWEST_DAYS * DAY_S
        self._waves = _harmonics(times) if times is not None and has_days else None

    def fits(self, stretches: Sequence[range], node: int) -> tuple[Fit, list[Fit]]:
        """The fit to the whole history, and for each stretch one to the half that it is not in."""
        length, movements = len(self._history), self._movements
        halves = slice(length // 2), slice(length // 2, length)
        design = self._design(node, self._neighbors[node], halves)
        variables = self._variables(design)
        crossed = [self._fit(design, variables, seen) for seen in halves[::-1]]
        whole, slopes = self._fit(design, variables, slice(None))
        plain = movements.values[:, design.columns]
        plain = np.hstack([plain, variables[:, plain.shape[1] :]])
        more = []
        for c, smallest_change in enumerate(self._smallest_changes[node]):
            held_out = [
                self._residuals(design, variables, fit, own_slopes, c, unseen)
                for (fit, own_slopes), unseen in zip(crossed, halves, strict=True)
            ]
            sd = Regression(whole).without(())[c].sd
            drift = drift_fit(plain[:, c] - _filled(plain) @ slopes[:, c], sd, smallest_change)
            quick = quick_fit(self._history.values[node][:, c].clip(-LARGEST, LARGEST), self._history.rounds)
            more.append(leans_of(np.concatenate(held_out)) | {"quick": quick, "drift": drift})

        def starting_at(row: int, fit: Fit) -> Fit:
            times = self._history.times
            update = {
                "version": 2,
                "channels": [
                    each.model_copy(update=own) for each, own in zip(fit.channels, more, strict=True)
                ],
                "level": [significant(each, 10) for each in movements.level[row, design.columns]],
                "until": float(times[row - 1]) if times is not None and row else None,
            }
            return fit.model_copy(update=update)

        parts = [starting_at(rows.start, crossed[rows.start >= length // 2][0]) for rows in stretches]
        return starting_at(length, whole), parts

    def _residuals(
        self, design: Design, variables: Array, fit: Fit, slopes: Array, c: int, rows: slice
    ) -> Array:
        """In sd, as the node would measure them."""
        predicted, channel = _filled(variables[rows]) @ slopes[:, c], fit.channels[c]
        expected = self._movements.level[:-1][rows, design.columns[c]] + predicted
        sd = Regression(fit).without(())[c].sd * np.interp(expected, channel.predicted, channel.noise)
        residuals: Array = (variables[rows, c] - predicted) / sd
        return residuals

    def _design(self, node: int, neighbors: Sequence[int], halves: tuple[slice, slice]) -> Design:
        movements, own = self._movements, list(self._movements.columns[node])
        offered = [(u, c, column) for u in neighbors for c, column in enumerate(movements.columns[u], 1)]
        alike = np.abs(correlations(movements.quick[:, own + [column for *_, column in offered]]))
        useful = alike[: len(own), len(own) :].max(axis=0)
        most = min(_MOST_INPUTS, len(self._history) // 2 // _ROWS_AN_INPUT)
        chosen = [offered[at] for at in sorted(np.argsort(-useful, kind="stable")[:most]) if useful[at]]
        inputs = [
            Input.model_validate({"node": self._history.ids[u]} | ({"channel": c} if c > 1 else {}))
            for u, c, _ in chosen
        ]
        plain = Design(own + [column for *_, column in chosen], inputs)
        if self._waves is None:
            return plain
        daily = plain._replace(daily=True)
        left, left_daily = (self._held_out_variance(each, len(own), halves) for each in (plain, daily))
        return daily if np.mean(left_daily / left) < _DAILY_GAIN else plain

    def _fit(self, design: Design, variables: Array, rows: slice) -> tuple[Fit, Array]:
        """What the slow predictor needs, and its slopes."""
        movements, channels = self._movements, len(design.columns) - len(design.inputs)
        quick = variables[rows]
        if (
            np.isfinite(quick[:, :channels]).all(axis=1).sum() < _ROWS_AN_INPUT
        ):  # a sensor that was added later
            quick, rows = variables, slice(None)
        sd, correlation = _moments(quick, self._floors(design))
        slopes, left = _solved(sd, correlation, channels)
        predicted, level = np.nan_to_num(quick) @ slopes, movements.level[:-1][rows][:, design.columns]
        complete = np.isfinite(quick).all(axis=1)
        complete = complete & (complete.sum() >= max(_ROWS_AN_INPUT, len(quick) // 10))
        offsets = level[:, :channels] - level @ slopes[: level.shape[1]]
        fitted = []
        for c in range(channels):
            values = movements.values[rows, design.columns[c]]
            at, noise = _bands(
                (level[:, c] + predicted[:, c])[complete], (quick[:, c] - predicted[:, c])[complete] / left[c]
            )
            fitted.append(
                {
                    "predicted": at,
                    "noise": noise,
                    "wander": significant(float(np.ptp(offsets[:, c])) / 2),
                    "recorded": [float(np.nanmin(values)), float(np.nanmax(values))],
                    "swings": [
                        significant(_SWING_MARGIN * min(np.nanmin(quick[:, c]), -3 * sd[c])),
                        significant(_SWING_MARGIN * max(np.nanmax(quick[:, c]), 3 * sd[c])),
                    ],
                    "repeats": _usual_repeats(values),
                    "weights": [1.0] * LOOKS,
                }
            )
        ranges = np.nanquantile(movements.values[:, design.columns], (0.02, 0.98), axis=0).T[channels:]
        fit = {
            "channels": fitted,
            "inputs": design.inputs,
            "daily": design.daily,
            "level": [significant(each, 10) for each in movements.level[-1, design.columns]],
            "sd": [significant(each, 7) for each in sd],
            "correlation": [
                [round(float(each), 9) for each in row[:at]] for at, row in enumerate(correlation)
            ],
            "ranges": [[significant(end, 7) for end in each] for each in ranges],
            "period": self._history.period_s,
        }
        return Fit.model_validate(fit), slopes

    def _variables(self, design: Design) -> Array:
        """The levels began at a guess, whose error dies away. That shape is taken out of every variable."""
        quick = self._movements.quick[:, design.columns]
        if design.daily and self._waves is not None:
            quick = np.hstack([quick, self._waves])
        dying = (1 - 1 / MEMORY) ** np.arange(len(quick))[:, None] * np.isfinite(quick)
        share = np.nansum(quick * dying, axis=0) / np.maximum((dying * dying).sum(axis=0), 1.0)
        variables: Array = quick - share * dying
        return variables

    def _floors(self, design: Design) -> Array:
        """The sd that rounding alone gives each variable, so that a sensor that hardly moves has some noise."""
        floors = [resolution_of(self._movements.values[:, at]) / math.sqrt(12) for at in design.columns]
        return np.array(floors + [1e-3] * (2 * HARMONICS * design.daily))

    def _held_out_variance(self, design: Design, channels: int, halves: tuple[slice, slice]) -> Array:
        total, floors, variables = np.full(channels, 1e-200), self._floors(design), self._variables(design)
        for seen, unseen in (halves, halves[::-1]):
            slopes, _ = _solved(*_moments(variables[seen], floors), channels)
            quick = variables[unseen]
            total += np.nansum((quick[:, :channels] - np.nan_to_num(quick) @ slopes) ** 2, axis=0)
        return total


def _harmonics(times: Array) -> Array:
    """As `daytime.harmonics` gives them, for every round at once."""
    turns = 2 * np.pi * (times % DAY_S) / DAY_S
    return np.stack([wave(turns * n) for n in range(1, HARMONICS + 1) for wave in (np.sin, np.cos)], axis=1)


def _filled(variables: Array) -> Array:
    """A round that lacks a variable is passed over. If nearly all do, the variable is taken to be ordinary there."""
    if np.isfinite(variables).all(axis=1).mean() > 0.1:
        return variables
    means = np.nansum(variables, axis=0) / np.maximum(np.isfinite(variables).sum(axis=0), 1)
    return np.where(np.isfinite(variables), variables, means)


def _moments(quick: Array, floors: Array) -> tuple[Array, Array]:
    """Each variable's sd, and their correlations: from the complete rounds if most are, and else pair by pair."""
    complete = np.isfinite(quick).all(axis=1)
    used = quick[complete] if complete.mean() >= 0.5 else quick
    sd = np.sqrt(np.nansum(used * used, axis=0) / np.maximum(np.isfinite(used).sum(axis=0), 1))
    correlation = correlations(used)
    np.fill_diagonal(correlation, 1)
    if (
        used is quick
    ):  # pairs from different rounds need not agree, and would then claim too exact a prediction
        sizes, directions = np.linalg.eigh(correlation)
        correlation = (directions * np.maximum(sizes, max(-2 * sizes[0], 1e-3))) @ directions.T
    covariance = correlation * np.outer(sd, sd)
    # Twins, such as a value and its conversion to other units, must not predict each other better than rounding.
    covariance[np.diag_indices(len(sd))] += np.maximum(floors * floors, 1e-7 * sd * sd)
    sd = np.sqrt(np.diag(covariance))
    return sd, covariance / np.outer(sd, sd)


def _solved(sd: Array, correlation: Array, channels: int) -> tuple[Array, Array]:
    """Variables × channels of slopes with every input there, and each channel's sd about that prediction."""
    precision = np.linalg.inv(correlation)[:, :channels]
    own = np.diag(precision)
    slopes = -precision / own * sd[:channels] / sd[:, None]
    slopes[np.diag_indices(channels)] = 0
    return slopes, sd[:channels] / np.sqrt(own)


def _bands(predicted: Array, residuals: Array) -> tuple[list[float], list[float]]:
    """The middle of each band of predicted values, and the noise in it."""
    order = np.argsort(predicted)
    bands = np.array_split(order, int(np.clip(len(order) // _ROWS_A_BAND, 1, _BANDS)))
    found = {
        significant(float(np.median(predicted[band])), 7): max(
            float(np.sqrt(np.mean(residuals[band] ** 2))), 0.2
        )
        for band in bands
        if len(band)
    }
    if len(found) < len(bands) or len(bands) == 1:
        return [0.0], [1.0]
    return list(found), [significant(each, 3) for each in found.values()]


def _usual_repeats(values: Array) -> int:
    """The longest run of equal readings, but for the longest of all, in which the sensor may have been stuck.

    A channel that mostly rests, as a pump's flow does at 0, is never taken to be stuck.
    """
    known = values[np.isfinite(values)]
    runs = np.diff(np.flatnonzero(np.concatenate([[True], np.diff(known) != 0, [True]])))
    return int(np.sort(runs)[-2]) if len(runs) > max(_ROWS_AN_INPUT, 0.6 * len(known)) else 10**9
