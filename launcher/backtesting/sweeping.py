"""The same recording at a range of thresholds."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from launcher.backtesting.network import Replay
from launcher.backtesting.running import Outcome, run_once
from launcher.backtesting.scoring import Score
from launcher.events.backtest_results import Point
from launcher.workers import quietly, run_jobs

SCALES = (0.35, 0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0, 3.0, 4.0)
"""Every threshold of the file is multiplied by each of these."""


def outcomes_at(replay: Replay, scales: Sequence[float]) -> dict[float, Outcome]:
    return dict(zip(scales, run_jobs(partial(_at, replay), scales, math.inf, "sweeping"), strict=True))


def _at(replay: Replay, scale: float) -> Outcome:
    with quietly(scale != 1):
        return run_once(replace(replay, scale=scale, trace=False))


def point_of(threshold: float, outcome: Outcome, score: Score) -> Point:
    """With no labels, every incident counts as false, and all time as normal."""
    delay = "" if score.median_delay is None else score.axis.length_text(score.median_delay)
    figures = score.caught, score.missed, delay, score.false_alarms, score.time_in_alarm
    return Point(threshold, len(outcome.incidents), *figures, score.named)
