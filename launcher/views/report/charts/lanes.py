"""A lane for each sensor over a window of time, with the network's statistic beneath.

Everything is named where it is drawn, so there is no legend. Only the curves stretch with the screen: labels
are HTML, and keep their size.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from launcher.views.drawing.markup import Content, Html, tag
from launcher.views.report.charts.curves import Scale, Values, level_curve, readings_curve
from launcher.views.report.contents.episodes import Episode
from launcher.views.report.contents.report_data import ReportData
from launcher.views.report.contents.timeline import MOST_BINS, multiples, round_step
from launcher.views.report.contents.traces import Binned, Window
from launcher.wording import spelt_number
from sensor_node.protocol.causes import FAULT, RELEARNT

Size = Literal["tall", "medium", "low"]

_POINTS_A_CHART, _FEWEST_BINS = 7000, 90
_STEPS = {"tall": 200, "medium": 60, "low": 30}
_WORDS = {
    "off": "stopped",
    "warming": "warming up",
    "alarm": "in alarm",
    "change": "changed",
    "fault": "sensor fault",
    "unheard": "not heard",
    "muted": "muted",
}
_UNRETURNED = {RELEARNT: "now counts as normal", FAULT: "may still be there"}


@dataclass(frozen=True)
class Lane:
    node: str
    channel: int = 0
    size: Size = "low"
    remark: str = ""
    faint: bool = False
    """A sensor that is there for comparison."""


class Chart:
    """Make it, have the traces fill `thinned`, and then draw it."""

    def __init__(
        self, data: ReportData, lanes: Sequence[Lane], start: float, end: float, most_bins: int = MOST_BINS
    ) -> None:
        self._story, self._lanes = data, lanes
        bins = min(max(_POINTS_A_CHART // max(len(lanes), 1), _FEWEST_BINS), most_bins)
        self.window = data.timeline.window(start, end, bins)
        series = {
            lane: (data.indices[lane.node], lane.channel) for lane in lanes if lane.node in data.indices
        }
        names = (
            f"{data.site.short_name(each.node)} {data.site.quantity(each.node, each.channel)}"
            for each in lanes
        )
        self._letters = max(map(len, names), default=0)
        self.binned = Binned(self.window, list(series.values()))
        self._slots = {lane: self.binned.slots[each] for lane, each in series.items()}

    def draw(self, focus: Episode | None = None, more: Content = None) -> Html:
        """`more` is rows to go above the axis."""
        data, binned = self._story, self.binned
        mark = place("i.now", self.window, data.timeline.at(focus.record)) if focus else None
        top = float(np.fmax.reduce(binned.highest, initial=0))
        rows = [self._row(lane, top, mark, bool(focus)) for lane in self._lanes]
        if not np.isnan(binned.highest).all():
            rows.append(self._statistic(top, mark, focus))
        return tag(
            "figure.lanes" + (f".of-{focus.kind}" if focus else ""),
            rows,
            more,
            self._axis(),
            style=f"--letters:{self._letters}",
        )

    def _row(self, lane: Lane, top: float, mark: Content, focused: bool) -> Html:
        leading = lane is self._lanes[0] and lane.size == "tall"
        site, binned, slot = self._story.site, self.binned, self._slots.get(lane)
        stretches = list(self._stretches(lane))
        drawn: list[Content] = [
            band(f"i.{kind}", a, b, tag("small", _WORDS[kind]) if _is_named(kind, b - a, leading) else None)
            for kind, a, b in stretches
        ]
        if lane is self._lanes[0]:
            brief = [a for kind, a, b in stretches if kind == "warming" and not _is_named(kind, b - a, True)]
            drawn += [tag("small.warming", _WORDS["warming"], style=f"left:{a:.1%}") for a in brief[:1]]
        side: Content = lane.remark
        if slot is not None and not np.isnan(binned.high[slot]).all():
            centres, changed = (
                (np.arange(self.window.bins) + 0.5) / self.window.bins,
                np.zeros(self.window.bins, bool),
            )
            for a, b in ((a, b) for kind, a, b in stretches if kind == "change"):
                changed |= np.abs(centres - (a + b) / 2) < (b - a + 0.99 / self.window.bins) / 2
            values = np.array([binned.low[slot], binned.high[slot], binned.expected[slot]])
            scale = Scale.around(values, 0.2 if leading else 0.06, self._least_span(lane))
            if lane.faint or not focused:
                values[2] = np.nan
            drawn.append(readings_curve(values[0], values[1], values[2], changed, scale, _STEPS[lane.size]))
            if lane.size == "tall":
                drawn += _curve_names(values, changed, scale) if leading else ()
                drawn += self._unreturned(lane)
                side = list(_values(scale))
            elif not side or (lane.faint and changed.any()):
                side = _extremes(values[:2])
        elif slot is not None and not self._story.has_readings and not np.isnan(binned.level[slot]).all():
            drawn += [level_curve(binned.level[slot], top, _STEPS[lane.size]), tag("i.threshold")]
            side = side or times(max(float(np.nanmax(binned.level[slot])), 0))
        elif self._story.has_readings and not stretches:
            drawn.append(tag("small.none", "no readings"))
        name = site.short_name(lane.node)
        return row(
            lane.size + (".faint" if lane.faint else ""),
            name,
            site.quantity(lane.node, lane.channel),
            [drawn, mark],
            side,
        )

    def _least_span(self, lane: Lane) -> float:
        """A quiet sensor is magnified no more than those that changed, or its noise would look like an event."""
        site, binned = self._story.site, self.binned
        spans = [
            np.fmax.reduce(binned.high[slot]) - np.fmin.reduce(binned.low[slot])
            for other, slot in self._slots.items()
            if lane.faint and not other.faint
            if site.unit(other.node, other.channel) == site.unit(lane.node, lane.channel)
        ]
        return float(min((each for each in spans if each > 0), default=0))

    def _stretches(self, lane: Lane) -> Iterator[tuple[str, float, float]]:
        """Each kind's stretches, as shares of the window. Those that the eye cannot part are joined."""
        data, window, timeline = self._story, self.window, self._story.timeline
        found: dict[str, list[tuple[float, float]]] = {kind: [] for kind in _WORDS}
        for interval in data.health[lane.node].intervals if lane.node in data.health else ():
            start = (
                timeline.onset(interval.start) if interval.kind == "change" else timeline.at(interval.start)
            )
            end = timeline.at(interval.end) if interval.end else math.inf
            too_late = timeline.at(data.last) - timeline.round_length if interval.kind == "off" else math.inf
            if start <= min(window.end, too_late) and end >= window.start:
                found[interval.kind].append((window.share(start), window.share(end)))
        if (slot := self._slots.get(lane)) is not None:
            bins = np.flatnonzero(self.binned.warming_up[slot] > 0).tolist()
            found["warming"] += [(each / window.bins, (each + 1) / window.bins) for each in bins]
        if data.knows_changes:  # a node's alarm may be only its neighbours' doing
            del found["alarm"]
        return ((kind, *stretch) for kind, each in found.items() for stretch in joined(each))

    def _unreturned(self, lane: Lane) -> Iterator[Html]:
        for interval in self._story.health[lane.node].of_kind("change"):
            if interval.end and (words := _UNRETURNED.get(interval.end.get("reason", ""))):
                share = self.window.share(self._story.timeline.at(interval.end))
                if 0 < share < 1:
                    yield _label("small.unreturned", share, 1, words)

    def _statistic(self, top: float, mark: Content, focus: Episode | None) -> Html:
        data, window, at = self._story, self.window, self._story.timeline.at
        alarms = joined(
            (window.share(start), window.share(end))
            for start, end in data.alarmed
            if start <= window.end and end >= window.start
        )
        drawn = [band("i.alarm", *each) for each in alarms]
        drawn += [level_curve(self.binned.highest, top), tag("i.threshold")]
        if focus:
            words = {"incident": "alarm", "change": "no alarm", "miss": focus.verdict}[focus.kind]
            drawn.append(_label("small.flag", window.share(at(focus.record)), 0, words))
        what = "of two sensors" if data.topology.detector.quorum > 1 else "of a change"
        return row("statistic", "Evidence", what, [drawn, mark], tag("span", "threshold", style="top:50%"))

    def _axis(self) -> Html:
        ticks, previous = [], None
        for position, label, wider in self._story.timeline.ticks(self.window):
            beneath = tag("small", wider) if wider != previous else tag("small.again", wider)
            edge = ".starting" if self.window.share(position) < 0.07 else ""
            ticks.append(place("span" + edge, self.window, position, label, beneath))
            previous = wider
        return tag("div.row.axis", tag("div"), tag("div.ticks", ticks))


def row(look: str, name: str, detail: str, drawn: Content, side: Content = None) -> Html:
    who = tag("div.who", tag("b", name), " ", tag("small", detail) if detail else None, title=name)
    return tag(f"div.row.{look}", who, tag("div.lane", drawn), tag("div.side", side))


def band(name: str, start: float, end: float, content: Content = None, **attributes: object) -> Html:
    return tag(name, content, style=f"left:{start:.2%};width:{end - start:.2%}", **attributes)


def place(name: str, window: Window, position: float, *content: Content) -> Html:
    return tag(name, *content, style=f"left:{window.share(position):.2%}")


def times(level: float) -> str:
    return f"×{level:,.0f}" if 10 <= level < 1e5 else f"×{level:.2g}"


def joined(stretches: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    whole: list[tuple[float, float]] = []
    for start, end in sorted(stretches):
        if whole and start - whole[-1][1] < 0.002:
            start, end = whole[-1][0], max(whole.pop()[1], end)
        whole.append((start, end))
    return whole


def _is_named(kind: str, width: float, leading: bool) -> bool:
    """Most nodes warm up together, so that is said once, on the first lane, unless one takes long."""
    return width > (0.15 if kind == "warming" else 0.04) and (leading or kind not in ("change", "alarm"))


def _label(name: str, across: float, down: float, words: str) -> Html:
    edge = ".ending" if across > 0.65 else ".starting" if across < 0.2 else ""
    return tag(name + edge, words, style=f"left:{across:.1%};top:{down:.1%}")


def _curve_names(values: Values, changed: NDArray[np.bool_], scale: Scale) -> Iterator[Html]:
    """Beside each curve, where the two are furthest apart."""
    low, high, expected = values
    gaps = np.nan_to_num(np.fmax(high - expected, expected - low), nan=-1) * np.where(changed, 1, 1e-3)
    if gaps[best := int(gaps.argmax())] <= 0:
        return
    rose = high[best] - expected[best] >= expected[best] - low[best]
    across, reach = (best + 0.5) / len(low), max(len(low) // 16, 1)
    near = slice(max(best - reach, 0), best + reach + 1)
    for name, curve, above in (
        ("measured" + (".moved" if changed[best] else ""), high if rose else low, rose),
        ("expected", expected, not rose),
    ):
        depth = scale.depth(np.nanmax(curve[near]) if above else np.nanmin(curve[near]))
        yield _label(
            f"small.name.{name}" + (".above" if above else ""), across, depth, name.partition(".")[0]
        )


def _values(scale: Scale) -> Iterator[Html]:
    step = round_step((scale.top - scale.bottom) / 6)
    for value in multiples(scale.bottom, scale.top, step):
        if 0.04 < scale.depth(value) < 0.96:
            yield tag("span", f"{value:z,.10g}", style=f"top:{scale.depth(value):.1%}")


def _extremes(values: Values) -> Html:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    digits = (
        2 + min(max(math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))), 0), 6)
        if high > low
        else 4
    )
    return tag("small", spelt_number(high, max(digits, 3)), tag("br"), spelt_number(low, max(digits, 3)))
