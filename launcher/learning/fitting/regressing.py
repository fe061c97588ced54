"""Fits one node's `baseline` to some of a history's rounds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from launcher.data.history import History
from launcher.data.tables import Array
from launcher.learning.fitting.movements import Movements, correlations
from sensor_node.models.baseline.daytime import DAY_S, harmonics
from sensor_node.models.baseline.residual import MEMORY
from topology.spec.fit import HARMONICS, LOOKS, Fit, Input

_MOST_INPUTS = 16
_ROWS_AN_INPUT = 20
_BANDS, _ROWS_A_BAND = 8, 100
_DAILY_GAIN = 0.9
"""The time of day is used only if it leaves less than this share of the variance, on held-out rounds."""
_FEWEST_DAYS, _LONGEST_DAILY_PERIOD_S = 4, 3 * 3600


class Design(NamedTuple):
    """What one node is predicted from."""

    columns: list[int]
    """Its own, and then its inputs'."""
    inputs: list[Input]
    daily: bool = False


class Fitter:
    def __init__(self, history: History, movements: Movements, ids: Sequence[str]) -> None:
        self._history, self._movements, self._ids = history, movements, ids
        times, period = history.times, history.period_s or math.inf
        has_days = period <= _LONGEST_DAILY_PERIOD_S and len(history) * period >= _FEWEST_DAYS * DAY_S
        self._waves = (
            np.array(list(map(harmonics, times.tolist()))) if times is not None and has_days else None
        )

    def design(self, node: int, neighbors: Sequence[int], halves: tuple[slice, slice]) -> Design:
        movements, own = self._movements, list(self._movements.columns[node])
        offered = [(u, c, column) for u in neighbors for c, column in enumerate(movements.columns[u], 1)]
        alike = np.abs(correlations(movements.quick[:, own + [column for *_, column in offered]]))
        useful = alike[: len(own), len(own) :].max(axis=0)
        most = min(_MOST_INPUTS, len(self._history) // 2 // _ROWS_AN_INPUT)
        chosen = [offered[at] for at in sorted(np.argsort(-useful, kind="stable")[:most]) if useful[at]]
        inputs = [
            Input.model_validate({"node": self._ids[u]} | ({"channel": c} if c > 1 else {}))
            for u, c, _ in chosen
        ]
        plain = Design(own + [column for *_, column in chosen], inputs)
        if self._waves is None:
            return plain
        daily = plain._replace(daily=True)
        left, left_daily = (self._held_out_variance(each, len(own), halves) for each in (plain, daily))
        return daily if np.mean(left_daily / left) < _DAILY_GAIN else plain

    def fit(self, design: Design, rows: slice, starts_at: int) -> Fit:
        """The levels are those before row `starts_at`."""
        movements, channels = self._movements, len(design.columns) - len(design.inputs)
        quick = self._variables(design, rows)
        if (
            np.isfinite(quick[:, :channels]).all(axis=1).sum() < _ROWS_AN_INPUT
        ):  # a sensor that was added later
            quick = self._variables(design, rows := slice(None))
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
                    "wander": _short(float(np.ptp(offsets[:, c])) / 2),
                    "recorded": [float(np.nanmin(values)), float(np.nanmax(values))],
                    "swings": [
                        _short(min(np.nanmin(quick[:, c]), -3 * sd[c])),
                        _short(max(np.nanmax(quick[:, c]), 3 * sd[c])),
                    ],
                    "repeats": _usual_repeats(values),
                    "weights": [1.0] * LOOKS,
                }
            )
        times, period = self._history.times, self._history.period_s
        until = float(times[starts_at - 1]) if times is not None and starts_at else None
        fit = {
            "channels": fitted,
            "inputs": design.inputs,
            "daily": design.daily,
            "level": [_short(each, 10) for each in movements.level[starts_at, design.columns]],
            "sd": [_short(each, 7) for each in sd],
            "correlation": [
                [round(float(each), 9) for each in row[:at]] for at, row in enumerate(correlation)
            ],
            "period": period,
            "until": until,
        }
        return Fit.model_validate(fit)

    def _variables(self, design: Design, rows: slice) -> Array:
        """The levels began at a guess, whose error dies away. That shape is taken out of every variable."""
        quick = self._movements.quick[:, design.columns]
        if design.daily and self._waves is not None:
            quick = np.hstack([quick, self._waves])
        dying = (1 - 1 / MEMORY) ** np.arange(len(quick))[:, None] * np.isfinite(quick)
        share = np.nansum(quick * dying, axis=0) / np.maximum((dying * dying).sum(axis=0), 1.0)
        variables: Array = (quick - share * dying)[rows]
        return variables

    def _floors(self, design: Design) -> Array:
        """The sd that rounding alone gives each variable, so that a sensor that hardly moves has some noise."""
        floors = []
        for values in self._movements.values[:, design.columns].T:
            steps = np.diff(np.unique(values[np.isfinite(values)]))
            rounding = steps.min() / math.sqrt(12) if len(steps) else 0.0
            floors.append(max(rounding, 1e-9 * float(np.nanmax(np.abs(values))), 1e-50))
        return np.array(floors + [1e-3] * (2 * HARMONICS * design.daily))

    def _held_out_variance(self, design: Design, channels: int, halves: tuple[slice, slice]) -> Array:
        total, floors = np.full(channels, 1e-200), self._floors(design)
        for seen, unseen in (halves, halves[::-1]):
            slopes, _ = _solved(*_moments(self._variables(design, seen), floors), channels)
            quick = self._variables(design, unseen)
            total += np.nansum((quick[:, :channels] - np.nan_to_num(quick) @ slopes) ** 2, axis=0)
        return total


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
        _short(float(np.median(predicted[band])), 7): max(float(np.sqrt(np.mean(residuals[band] ** 2))), 0.2)
        for band in bands
        if len(band)
    }
    if len(found) < len(bands) or len(bands) == 1:
        return [0.0], [1.0]
    return list(found), [_short(each, 3) for each in found.values()]


def _usual_repeats(values: Array) -> int:
    """The longest run of equal readings, but for the longest of all, in which the sensor may have been stuck.

    A channel that mostly rests, as a pump's flow does at 0, is never taken to be stuck.
    """
    known = values[np.isfinite(values)]
    runs = np.diff(np.flatnonzero(np.concatenate([[True], np.diff(known) != 0, [True]])))
    return int(np.sort(runs)[-2]) if len(runs) > max(_ROWS_AN_INPUT, 0.6 * len(known)) else 10**9


def _short(number: float, digits: int = 4) -> float:
    return float(f"{number:.{digits}g}")
