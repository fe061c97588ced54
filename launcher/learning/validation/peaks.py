"""From how high statistics rose on quiet data to the level that they pass as seldom as was asked.

Real residuals lean one way for days, so a formula for independent noise would give far too many alarms. The
highest peaks are counted instead, and their tail is taken to fall off exponentially.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from launcher.data.tables import Array

_TAIL_PEAKS = 10
_MOST_PEAKS = 400


class Peak(NamedTuple):
    height: float
    first: int
    last: int
    """The rows over which it rose through its upper half."""
    node: int
    start: int
    """The row in which it left its rest."""


def peaks_of(path: Array, node: int, rest: float = 0.0) -> list[Peak]:
    """The highest point of each time that a statistic left its `rest`: the highest of them."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], path > rest, [False]])))
    if not len(edges):
        return []
    starts, ends = edges[::2], edges[1::2]
    heights, found = np.maximum.reduceat(path, starts), []
    for at in np.argsort(-heights)[:_MOST_PEAKS]:
        rise = path[starts[at] : starts[at] + path[starts[at] : ends[at]].argmax() + 1]
        half = int(np.flatnonzero(rise < (heights[at] + rest) / 2).max(initial=0))
        found.append(
            Peak(
                float(heights[at]),
                int(starts[at]) + half,
                int(starts[at]) + len(rise) - 1,
                node,
                int(starts[at]),
            )
        )
    return found


def incidents_among(peaks: Iterable[Peak]) -> list[Peak]:
    """Peaks that rise together would be one alarm. The highest come first."""
    kept: list[Peak] = []
    for peak in sorted(peaks, reverse=True):
        if not any(peak.first <= other.last and other.first <= peak.last for other in kept):
            kept.append(peak)
            if len(kept) == _MOST_PEAKS:
                break
    return kept


def level_passed(peaks: Sequence[Peak], times: float) -> float:
    """The level that peaks like these would pass so many `times` in a recording of the same length."""
    count = min(max(_TAIL_PEAKS, math.ceil(2 * times)), _MOST_PEAKS - 1)
    *top, base = ([peak.height for peak in peaks] + [0.0] * (count + 1))[: count + 1]
    fitted = base + (sum(top) / count - base) * math.log(max(count / times, 1.0))
    # Where the recording is long enough to count them, one or two very high peaks should not decide.
    return min(fitted, top[int(times * 0.75) - 1]) if 4 <= times < count else fitted
