"""What the report has to tell, each in a sentence: incidents, changes that raised no alarm, and near misses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from launcher.events.incidents import Ending, Incident, changes_without_alarm, ending_of
from launcher.events.near_misses import NearMisses, level_text
from launcher.views.report.contents.report_data import ReportData
from launcher.views.report.contents.traces import Traces
from sensor_node.protocol.causes import FAULT, RELEARNT
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import change_text
from topology.errors import listing

Outcome = Literal["open", "unsettled", "returned", "cleared", "missed"]
Verdict = tuple[Outcome, str, str]

_PEAK_BINS = 8192
_UNRESOLVED = {
    FAULT: ("May still be there", "{} stopped giving usable readings"),
    RELEARNT: ("Did not go back", "the change at {} now counts as normal"),
}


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


def episodes_of(data: ReportData) -> tuple[list[Episode], list[Episode]]:
    """The incidents, and the changes that are part of none."""
    intervals = {
        id(interval.start): interval for each in data.health.values() for interval in each.of_kind("change")
    }
    incidents = [_incident(data, n, each) for n, each in enumerate(data.incidents, 1)]
    changes = []
    for number, change in enumerate(changes_without_alarm(data.records, data.incidents), 1):
        over = intervals[id(change)].end if id(change) in intervals else None
        start, end = data.timeline.onset(change), data.timeline.at(over) if over else data.whole.end
        ending: Verdict = (
            _verdict(data, change, over, ending_of([over], {})) if over else ("open", "Still changed", "")
        )
        sentence, own = change_text(change, change["time"]), {str(change["node"]): change}
        changes.append(Episode("change", number, change, change, sentence, start, end, *ending, own))
    return incidents, changes


def _incident(data: ReportData, number: int, incident: Incident) -> Episode:
    timeline, first = data.timeline, incident.first
    changes = dict(sorted(incident.changes.items(), key=lambda each: timeline.onset(each[1])))
    cause = incident.cause
    if cause:
        sentence = change_text(cause, first["time"])
    elif incident.alarms:
        sentence = f"First alarm at {data.site.name(incident.origin)}"
    else:
        sentence = f"News of an alarm at {data.site.name(incident.origin)}, whose own events do not show it"
    last = incident.closing
    end = timeline.at(last) if last else data.whole.end
    ending: Verdict = _verdict(data, first, last, incident.ending) if last else ("open", "Still open", "")
    start = timeline.onset(first, cause)
    return Episode("incident", number, first, cause, sentence, start, end, *ending, changes, incident)


def _verdict(data: ReportData, first: Record, last: Record, ending: Ending) -> Verdict:
    site, at = data.site, data.timeline.at
    moment = f"at {site.when(last, first)}, after {data.timeline.length(at(first), at(last))}"
    who = listing(map(site.name, ending.nodes), 4) or "the sensor"
    match ending.state:
        case "restarted":
            return "unsettled", "End unknown", f"as {site.name(last['node'])} restarted {moment}"
        case "unresolved" if ending.reason in _UNRESOLVED:
            verdict, why = _UNRESOLVED[ending.reason]
            return "unsettled", verdict, f"It ended {moment}, only because {why.format(who)}"
        case "still_changed":
            return "unsettled", "Still changed", f"The alarm ended {moment}, but not the change at {who}"
        case "returned":
            return "returned", "Back to normal", moment
    return "cleared", "Cleared", moment


def near_misses(
    data: ReportData, traces: Traces, known: Sequence[Record], incidents: Sequence[Episode]
) -> list[Episode]:
    """Those that a backtest has found, or else the highest peaks of the traces outside incidents."""
    timeline, misses = data.timeline, []
    placed = [miss for miss in known if miss[timeline.axis] is not None]
    for number, miss in enumerate(placed or _in_traces(data, traces, incidents), 1):
        sentence = miss.get("sentence") or change_text(miss, miss["time"])
        extent, verdict = (timeline.onset(miss), timeline.at(miss)), f"{level_text(miss)} of the threshold"
        misses.append(Episode("miss", number, miss, miss, sentence, *extent, "missed", verdict))
    return misses


def _in_traces(data: ReportData, traces: Traces, incidents: Sequence[Episode]) -> Iterator[Record]:
    timeline, axis = data.timeline, data.timeline.axis
    window = timeline.window(data.whole.start, data.whole.end, _PEAK_BINS)
    peaks, in_alarm, misses = traces.peaks(window, axis), np.zeros(window.bins, bool), NearMisses()
    for incident in incidents:
        first, last = window.bins_of(np.array([incident.start, incident.end]))
        in_alarm[first : last + 1] = True
    rounds = (window.end - window.start) / window.bins / timeline.round_length
    for place, level in enumerate(peaks["level"].tolist()):
        if rise := misses.note(None, level, in_alarm[place], rounds):
            rise.record = {"bin": place}
    for peak in (peaks[miss["bin"]] for miss in misses.nearest()):
        (row,) = traces.strongest(float(peak[axis]), timeline.round_length / 2, axis)
        node, channel = str(data.topology.nodes[row["node"]].id), int(row["channel"])
        sentence, reading = (
            f"The strongest evidence was at {data.site.name(node)}",
            row["low"] / 2 + row["high"] / 2,
        )
        if not math.isnan(row["expected"]):
            value = f"{reading:.4g} {data.site.unit(node, channel)}".rstrip()
            sentence = f"{data.site.name(node)}: {value} against {row['expected']:.4g} expected"
        time = None if math.isnan(peak["time"]) else float(peak["time"])
        heading = {"node": node, "round": int(peak["round"]), "time": time}
        yield heading | {"level": float(peak["level"]), "channel": channel + 1, "sentence": sentence}
