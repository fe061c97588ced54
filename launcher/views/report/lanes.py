"""A lane for each node over a window: its statistic against the threshold, and its spells.

Only the curves stretch with the screen. Labels are HTML, and keep their size.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from launcher.views.drawing.markup import Html, tag
from launcher.views.report.contents.outages import Spell
from launcher.views.report.contents.timeline import Timeline
from launcher.views.report.contents.traces import Thinned
from sensor_node.vocabulary.events import Record

MOST_LANES = 100
_HEIGHT, _THRESHOLD_AT = 100, 45
_LOWEST_TOP = 4.0
_SPELL_NAMES = {
    "alarm": "in alarm",
    "off": "stopped",
    "fault": "sensor fault",
    "unheard": "not heard",
    "warming": "warming up",
    "muted": "muted",
}


@dataclass(frozen=True)
class Lane:
    name: str
    index: int | None
    """The node's place in the topology, if it has one."""
    spells: Sequence[Spell]
    remark: str
    reached: Record | None = None


def lanes_chart(lanes: Sequence[Lane], traces: Thinned, timeline: Timeline, remark_heading: str) -> Html:
    window, left_out, lanes = traces.window, lanes[MOST_LANES:], lanes[:MOST_LANES]
    top = float(
        max(np.fmax.reduce(each, axis=None, initial=_LOWEST_TOP) for each in (traces.level, traces.own))
    )
    rows, kinds = [], set()
    for lane in lanes:
        bands = list(_bands(lane, traces, timeline))
        kinds |= {kind for kind, _, _ in bands}
        marks = [tag(f"i.{kind}", style=f"left:{a:.2%};width:{b - a:.2%}") for kind, a, b in bands]
        if lane.index is not None:
            marks.append(_curves(traces.level[lane.index], traces.own[lane.index], top))
        if lane.reached:
            marks.append(tag("b", "◆", style=f"left:{window.share(timeline.at(lane.reached)):.2%}"))
        rows += [tag("span", lane.name, title=lane.name), tag("div.lane", marks), tag("span", lane.remark)]
    ticks = (
        tag("span", ([line, tag("br")] for line in lines), style=f"left:{window.share(position):.2%}")
        for position, lines in timeline.ticks(window)
    )
    traced = not np.isnan(traces.level).all()
    density = "tall" if len(lanes) <= 8 and traced else "medium" if len(lanes) <= 24 else "low"
    keys = [("curve", "statistic"), ("own", "own sensor's y"), ("threshold", "threshold")] * traced
    keys += [(kind, name) for kind, name in _SPELL_NAMES.items() if kind in kinds]
    return tag(
        "figure",
        tag(
            f"div.lanes.{density}" + ".traced" * traced,
            [tag("small", "node"), tag("small"), tag("small", remark_heading)],
            rows,
            [tag("small", timeline.caption), tag("div.ticks", ticks)],
        ),
        tag(
            "figcaption.legend",
            (tag("span", tag(f"i.{kind}"), name) for kind, name in keys),
            tag("span", "◆ reached its own sensor") if any(lane.reached for lane in lanes) else None,
            tag("span", f"Logarithmic above the threshold, up to {times(top)}.") if traced else None,
            tag("span", f"{len(left_out):,} more not shown.") if left_out else None,
        ),
    )


def times(level: float) -> str:
    return f"×{level:,.0f}" if 10 <= level < 1e5 else f"×{level:.2g}"


def _bands(lane: Lane, traces: Thinned, timeline: Timeline) -> Iterator[tuple[str, float, float]]:
    """Each kind's stretches, as shares of the window. Those that the eye cannot part are joined."""
    window = traces.window
    for kind in _SPELL_NAMES:
        stretches = []
        for spell in lane.spells:
            start, end = timeline.at(spell.start), timeline.at(spell.end) if spell.end else math.inf
            too_late = window.end - timeline.round_length * (kind == "off")
            if spell.kind == kind and start <= too_late and end >= window.start:
                stretches.append((window.share(start), window.share(end)))
        if kind == "warming" and lane.index is not None:
            bins = np.flatnonzero(traces.warming_up[lane.index] > 0).tolist()
            stretches += [(each / window.bins, (each + 1) / window.bins) for each in bins]
        yield from ((kind, *stretch) for stretch in _joined(stretches))


def _joined(stretches: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    joined: list[tuple[float, float]] = []
    for start, end in sorted(stretches):
        if joined and start - joined[-1][1] < 0.002:
            start, end = joined[-1][0], max(joined.pop()[1], end)
        joined.append((start, end))
    return joined


def _curves(level: NDArray[np.float32], own: NDArray[np.float32], top: float) -> Html:
    area = "".join(f"M{left} {_HEIGHT}{steps}V{_HEIGHT}" for left, _, steps in _runs(level, top))
    line = "".join(f"M{left} {y}{steps}" for left, y, steps in _runs(own, top))
    paths = tag("path.curve", d=area), tag("path.own", d=line)
    return tag(
        "svg", paths, viewBox=f"0 0 {len(level)} {_HEIGHT}", preserveAspectRatio="none", aria_hidden="true"
    )


def _runs(levels: NDArray[np.float32], top: float) -> Iterator[tuple[int, int, str]]:
    """Each unbroken run of bins: where it starts, and its steps as SVG path commands."""
    above = np.log(np.maximum(levels, 1)) / math.log(top) * (_HEIGHT - _THRESHOLD_AT - 4)
    ys = (
        np.nan_to_num(_HEIGHT - np.clip(levels, 0, 1) * _THRESHOLD_AT - above, nan=-1)
        .round()
        .astype(int)
        .tolist()
    )
    for known, bins in groupby(range(len(ys)), lambda each: ys[each] >= 0):
        if known:
            run = list(bins)
            flats = groupby(ys[run[0] : run[-1] + 1])
            yield run[0], ys[run[0]], "".join(f"V{y}h{len(list(flat))}" for y, flat in flats)
