"""What the report has to tell, each in a sentence: incidents, changes that raised no alarm, and near misses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

import numpy as np

from launcher.events.incidents import Incident
from launcher.events.intervals import Interval
from launcher.views.report.contents.report_data import ReportData
from launcher.views.report.contents.traces import Traces
from sensor_node.protocol.causes import FAULT, RELEARNT, RETURNED
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import change_text
from topology.errors import listing

Outcome = Literal["open", "unsettled", "returned", "cleared", "missed"]
Ending = tuple[Outcome, str, str]

_MOST_MISSES, _LEAST_LEVEL, _APART_ROUNDS = 5, 0.01, 20


@dataclass
class Episode:
    kind: Literal["incident", "change", "miss"]
    number: int
    record: Record
    """The first alarm, the `change`, or the peak."""
    cause: Record | None
    sentence: str
    start: float
    end: float
    outcome: Outcome
    verdict: str
    """How it ended, in a few words."""
    detail: str = ""
    changes: dict[str, Record] = field(default_factory=dict)
    """Each sensor's `change`, the earliest onset first."""
    incident: Incident | None = None

    @property
    def anchor(self) -> str:
        return f"{self.kind}-{self.number}"


def episodes_of(story: ReportData) -> tuple[list[Episode], list[Episode]]:
    """The incidents, and the changes that are part of none."""
    spells = {id(spell.start): spell for each in story.health.values() for spell in each.of_kind("change")}
    incidents = [_incident(story, n, each, spells) for n, each in enumerate(story.incidents, 1)]
    told = {
        id(change) for each in story.incidents for change in (*each.changes.values(), *each.changed_again)
    }
    alone = [each for each in story.records if each["event"] == "change" and id(each) not in told]
    changes = []
    for number, change in enumerate(alone, 1):
        over = spells[id(change)].end if id(change) in spells else None
        start, end = story.timeline.onset(change), story.timeline.at(over) if over else story.whole.end
        ending: Ending = _ended(story, change, over, []) if over else ("open", "Still changed", "")
        sentence, own = change_text(change, change["time"]), {str(change["node"]): change}
        changes.append(Episode("change", number, change, change, sentence, start, end, *ending, own))
    return incidents, changes


def _incident(story: ReportData, number: int, incident: Incident, spells: dict[int, Interval]) -> Episode:
    timeline, first = story.timeline, incident.first
    changes = dict(sorted(incident.changes.items(), key=lambda each: timeline.onset(each[1])))
    cause = incident.cause
    if cause:
        sentence = change_text(cause, first["time"])
    elif incident.alarms:
        sentence = f"First alarm at {story.site.name(incident.origin)}"
    else:
        sentence = f"News of an alarm at {story.site.name(incident.origin)}, whose own events do not show it"
    ending: Ending
    if incident.is_open or incident.end is None:
        end, ending = story.whole.end, ("open", "Still open", "")
    else:
        last = {**(incident.over or incident.end), "reason": incident.reason}
        own = [
            spells[id(each)] for each in (*changes.values(), *incident.changed_again) if id(each) in spells
        ]
        latest = {str(spell.start["node"]): spell for spell in own}
        end, ending = timeline.at(last), _ended(story, first, last, list(latest.values()))
    start = timeline.onset(first, cause)
    return Episode("incident", number, first, cause, sentence, start, end, *ending, changes, incident)


def _ended(story: ReportData, first: Record, last: Record, changes: Sequence[Interval]) -> Ending:
    """It is back to normal only if every sensor in it is."""
    site, at = story.site, story.timeline.at
    moment = f"at {site.when(last, first)}, after {story.timeline.length(at(first), at(last))}"
    if last["event"] == "ready":
        return "unsettled", "End unknown", f"as {site.name(last['node'])} restarted {moment}"
    for reason, verdict, why in (
        (FAULT, "May still be there", "{} stopped giving usable readings"),
        (RELEARNT, "Did not go back", "the change at {} now counts as normal"),
    ):
        nodes = [each.end["node"] for each in changes if each.end and each.end.get("reason") == reason]
        if nodes or last.get("reason") == reason:
            who = listing(map(site.name, nodes), 4) if nodes else "the sensor"
            return "unsettled", verdict, f"It ended {moment}, only because {why.format(who)}"
    if still := [site.name(each.start["node"]) for each in changes if each.end is None]:
        return (
            "unsettled",
            "Still changed",
            f"The alarm ended {moment}, but not the change at {listing(still, 4)}",
        )
    return (
        ("returned", "Back to normal", moment)
        if last.get("reason") == RETURNED
        else ("cleared", "Cleared", moment)
    )


def near_misses(
    story: ReportData, traces: Traces, known: Sequence[Record], incidents: Sequence[Episode]
) -> list[Episode]:
    """Those that a backtest has found, or else the highest peaks of the traces outside incidents."""
    timeline, misses = story.timeline, []
    placed = [miss for miss in known if miss[timeline.axis] is not None]
    for number, miss in enumerate(placed or islice(_peaks(story, traces, incidents), _MOST_MISSES), 1):
        sentence = miss.get("sentence") or change_text(miss, miss["time"])
        extent, verdict = (
            (timeline.onset(miss), timeline.at(miss)),
            f"{min(miss['level'], 0.99):.0%} of the threshold",
        )
        misses.append(Episode("miss", number, miss, miss, sentence, *extent, "missed", verdict))
    return misses


def _peaks(story: ReportData, traces: Traces, incidents: Sequence[Episode]) -> Iterator[Record]:
    timeline, axis = story.timeline, story.timeline.axis
    window = timeline.window(story.whole.start, story.whole.end, 8192)
    peaks = traces.peaks(window, axis)
    levels, apart = peaks["level"].copy(), _APART_ROUNDS * timeline.round_length

    def set_aside(start: float, end: float) -> float:
        """With its slopes, which are no misses of their own. Gives the highest level in or beside it."""
        first, last = window.bins_of(np.array([start - apart, end + apart]))
        top = float(peaks["level"][max(first - 1, 0) : last + 2].max(initial=0))
        foot = min(top, 1) / 2
        while first > 0 and levels[first - 1] > foot:
            first -= 1
        while last + 1 < len(levels) and levels[last + 1] > foot:
            last += 1
        levels[first : last + 1] = 0
        return top

    for incident in incidents:
        set_aside(incident.start, incident.end)
    while levels.max() >= _LEAST_LEVEL:
        peak = peaks[levels.argmax()]
        if set_aside(peak[axis], peak[axis]) > peak["level"]:
            continue  # the foot of a higher one
        (row,) = traces.strongest(peak[axis], timeline.round_length / 2, axis)
        node, channel = str(story.topology.nodes[row["node"]].id), int(row["channel"])
        sentence, reading = (
            f"The strongest evidence was at {story.site.name(node)}",
            row["low"] / 2 + row["high"] / 2,
        )
        if not math.isnan(row["expected"]):
            value = f"{reading:.4g} {story.site.unit(node, channel)}".rstrip()
            sentence = f"{story.site.name(node)}: {value} against {row['expected']:.4g} expected"
        time = None if math.isnan(peak["time"]) else float(peak["time"])
        heading = {"node": node, "round": int(peak["round"]), "time": time}
        yield heading | {"level": float(peak["level"]), "channel": channel + 1, "sentence": sentence}
