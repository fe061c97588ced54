"""Finds the events in a history, so that they are not learnt as normal.

An event is a peak that stands far above all but a few of its sensor's others. What a sensor does often, however
wild, is that sensor's nature, and stays in.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from launcher.data.history import History
from launcher.data.tables import Array
from launcher.learning import settings
from launcher.learning.fitting.movements import correlations
from launcher.learning.fitting.smoothing import centered_mean, robust_slopes, running_median
from launcher.workers import run_jobs
from sensor_node.models.baseline.model import LARGEST
from sensor_node.protocol.causes import JUMP, LEVEL, NOISE


class HistoryEvent(NamedTuple):
    first: int
    last: int
    """Rows of the history."""
    node: int
    kind: str
    height: float
    """Over what is usual for the sensor."""


def screened(
    history: History, context: Sequence[bool], for_a_step: bool
) -> tuple[History, list[HistoryEvent]]:
    """The history without its events, and those events. One that shows at several sensors is listed once.

    A node that watches `for_a_step` of a set size is slow to take up a new season, so it keeps a stretch at the end.
    """
    owners = [node for node, values in enumerate(history.values) for _ in range(values.shape[1])]
    columns = [column.clip(-LARGEST, LARGEST) for values in history.values for column in values.T]
    detrended = np.stack([column - running_median(column, 100, 21) for column in columns], axis=1)
    low, high = np.nanquantile(detrended, (0.02, 0.98), axis=0)
    alike = np.abs(correlations(detrended[:: 1 + len(history) // 100_000].clip(low, high)))
    np.fill_diagonal(alike, -1)

    def events_in(at: int) -> list[HistoryEvent]:
        others = np.argsort(-alike[at], kind="stable")[: min(settings.NEIGHBORS, len(alike) - 1)]
        inputs, own = detrended[:, others], detrended[:, at]
        ordinary = ((inputs >= low[others]) & (inputs <= high[others])).all(axis=1)
        slopes = robust_slopes(inputs, np.where(ordinary & (own >= low[at]) & (own <= high[at]), own, np.nan))
        steps = np.abs(np.diff(columns[at], prepend=np.nan))
        steps[np.diff(history.rounds, prepend=0) > np.median(np.diff(history.rounds))] = np.nan
        paths = {JUMP: np.nan_to_num(steps), NOISE: centered_mean(steps, 24)}
        if not context[owners[at]]:
            paths[LEVEL] = np.abs(centered_mean(own - inputs @ slopes, 12))
        events = [event for kind, path in paths.items() for event in _standing_out(path, owners[at], kind)]
        if LEVEL in paths:
            last_stretch = len(own) * (1 - 1 / settings.STRETCHES)
            predicted = sum(columns[other] * slope for other, slope in zip(others, slopes, strict=True))
            worst = _worst_stretch(own - inputs @ slopes, columns[at] - predicted, owners[at], events)
            events += [event for event in worst if not for_a_step or event.last < last_stretch]
        return events

    found = [
        event
        for events in run_jobs(events_in, range(len(columns)), 0, "looking for events")
        for event in events
    ]
    eventful = {event.node for event in found}
    values = [each.copy() if node in eventful else each for node, each in enumerate(history.values)]
    for event in found:
        values[event.node][
            max(event.first - settings.EVENT_MARGIN_ROWS, 0) : event.last + settings.EVENT_MARGIN_ROWS + 1
        ] = np.nan
    for node, (before, after) in enumerate(zip(history.values, values, strict=True)):
        if np.isfinite(after[:, 0]).sum() < (1 - settings.MOST_LEFT_OUT) * np.isfinite(before[:, 0]).sum():
            values[node], found = before, [event for event in found if event.node != node]
    return replace(history, values=values), _merged(found)


def _standing_out(path: Array, node: int, kind: str) -> Iterator[HistoryEvent]:
    moving = path[path > 0]
    if not len(moving):
        return
    usual = float(np.quantile(path if len(moving) > len(path) / 2 else moving, 0.8))
    rows = np.flatnonzero(path > usual)
    groups = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []
    few = int(np.clip(len(path) // 1000, 8, 30))
    peaks: list[tuple[float, int, int]] = []
    for group in sorted(groups, key=lambda group: -path[group].max())[: 4 * few]:
        height = float(path[group].max())
        first, last = group[path[group] >= height / 4][[0, -1]].tolist()
        if not any(
            first - settings.SAME_PEAK_ROWS <= end and start <= last + settings.SAME_PEAK_ROWS
            for _, start, end in peaks
        ):
            peaks.append((height, first, last))
    heights = [height for height, _, _ in peaks] + [usual] * (few + 1)
    least = max(settings.EVENT_ABOVE_THE_REST * heights[few], settings.EVENT_ABOVE_USUAL * usual)
    gaps = [at + 1 for at in range(few) if heights[at] > max(least, settings.EVENT_GAP * heights[at + 1])]
    for height, first, last in peaks[: max(gaps, default=0)]:
        yield HistoryEvent(first, last, node, kind, height / usual)


def _worst_stretch(
    residuals: Array, of_readings: Array, node: int, known: Sequence[HistoryEvent]
) -> list[HistoryEvent]:
    """One stretch in which the residuals were far larger than anywhere else. It may hold any number of peaks."""
    if np.mean(np.isfinite(residuals)) < 0.5:
        return []
    width = max(len(residuals) // settings.STRETCHES // 4, settings.SAME_PEAK_ROWS)
    # Such a stretch displaces the slow level, even long after it. So a quicker one is taken off too, and what is
    # left must also show in the residuals `of_readings` that have had no slow level taken off.
    sizes = np.minimum(*(np.abs(each - running_median(each, width, 5)) for each in (residuals, of_readings)))
    for event in known:
        sizes[event.first : event.last + 1] = np.nan
    path = centered_mean(sizes, width)
    height = float(path.max())
    if not height:
        return []
    usual = float(np.median(path[path > 0]))
    high = np.flatnonzero(path >= usual + (height - usual) / settings.EVENT_GAP)
    longest = (settings.WORST_STRETCHES + 1) * len(sizes) / settings.STRETCHES
    if height < settings.EVENT_ABOVE_THE_REST * usual or high[-1] - high[0] > longest:
        return []
    return [HistoryEvent(int(high[0]), int(high[-1]), node, LEVEL, height / usual)]


def _merged(events: Sequence[HistoryEvent]) -> list[HistoryEvent]:
    """What one event left at its own sensor is joined. What it left at the others is dropped, as its mirror."""
    kept: list[HistoryEvent] = []
    for event in sorted(events, key=lambda event: (event.kind == LEVEL, -event.height)):
        near = [at for at, other in enumerate(kept) if _touch(event, other)]
        if own := [kept[at] for at in near if kept[at].node == event.node]:
            exact = [other for other in own if other.kind == JUMP]
            lasts = (
                event.kind == JUMP or event.last - event.first > 2 * settings.SAME_PEAK_ROWS + 2 or not exact
            )
            parts = [*own, event] if lasts else own
            first, last = min(each.first for each in parts), max(each.last for each in parts)
            kept = [other for other in kept if other not in own]
            kept.append(parts[-1]._replace(first=first, last=last))
        elif event.kind != LEVEL or not near:
            kept.append(event)
    return sorted(kept)


def _touch(one: HistoryEvent, other: HistoryEvent) -> bool:
    return (
        one.first - settings.EVENT_MARGIN_ROWS <= other.last
        and other.first <= one.last + settings.EVENT_MARGIN_ROWS
    )
