"""The report as one page, with no script and nothing to fetch."""

from collections.abc import Iterator, Sequence

import numpy as np

from launcher.incidents.hindsight import Hindsight
from launcher.incidents.summary import ending, when, where
from launcher.views.drawing.markup import Content, Html, document, table, tag
from launcher.views.drawing.network_map import NetworkMap
from launcher.views.report.contents.story import Story
from launcher.views.report.contents.traces import Thinned, Traces
from launcher.views.report.incident_card import badge, incident_card
from launcher.views.report.lanes import MOST_LANES, Lane, lanes_chart, times
from launcher.wording import counted, nodes_text

_MOST_DETAILED, _MOST_LISTED = 8, 500
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def report_page(story: Story, traces: Traces, notes: Sequence[str], hindsight: Hindsight) -> str:
    # If there are many, those that are shown in full are the widest, and then the latest.
    by_width = sorted(enumerate(story.incidents, 1), key=lambda each: len(each[1].alarms))
    detailed = dict(sorted(by_width[-_MOST_DETAILED:]))
    onsets = [story.timeline.onset(incident, story.whole) for incident in detailed.values()]
    overall, *closer = traces.thinned([story.whole, *onsets], story.timeline.axis)
    network = NetworkMap(story.topology)
    title = f"{story.topology.path.name}: {_verdict(story)}"
    cards = [
        incident_card(story, number, incident, thinned, network)
        for (number, incident), thinned in zip(detailed.items(), closer, strict=True)
    ]
    overview = _overview(story, overall, None if cards else network)
    body = [
        tag("header", tag("h1", title), tag("p.soft", _lead(story))),
        [_listing(story, set(detailed)), overview, cards] if len(cards) > 1 else [cards, overview],
        _scored(hindsight),
        _wellbeing(story),
        tag("footer.note", (tag("p", note) for note in (*_caveats(story), *notes))),
    ]
    policy = tag("meta", http_equiv="Content-Security-Policy", content=_POLICY)
    return document(title, "launcher.views.report", policy, body)


def _verdict(story: Story) -> str:
    count, still_open = len(story.incidents), sum(incident.is_open for incident in story.incidents)
    verdict = counted(count, "incident") if count else "no incident"
    if still_open:
        verdict += ", still open" if count == 1 else f", {still_open:,} still open"
    return verdict + (f"; trouble at {counted(len(story.complaints), 'node')}" if story.complaints else "")


def _lead(story: Story) -> Content:
    topology = story.topology
    return [
        f"{counted(len(topology.nodes), 'node')}, {topology.detector.rule} rule. ",
        f"From {when(story.first)} to {when(story.last)}. ",
        f"There are no events from {nodes_text(story.absent, 8)}. " * bool(story.absent),
        tag("a", f"See what was wrong at {nodes_text(story.complaints, 8)}.", href="#health")
        if story.complaints
        else "No node or sensor reported trouble.",
    ]


def _listing(story: Story, detailed: set[int]) -> Html:
    count = len(story.incidents)
    rows = [
        (
            tag("a", str(number), href=f"#incident-{number}") if number in detailed else str(number),
            when(incident.first),
            where(incident),
            f"{len(incident.alarms)} of {len(story.indices)}",
            ending(incident),
        )
        for number, incident in enumerate(story.incidents, 1)
        if number in detailed or number > count - _MOST_LISTED
    ]
    note = f"The {len(detailed)} widest are shown in full below. " * (len(detailed) < count)
    note += f"Of the rest, those among the latest {_MOST_LISTED} are listed." * (len(rows) < count)
    listed = table(("No.", "First alarm", "Where", "Alarmed", "End"), rows)
    return tag("section", tag("h2", "Incidents"), tag("div.long", listed), tag("p.note", note))


def _overview(story: Story, traces: Thinned, network: NetworkMap | None) -> Html:
    peaks = np.fmax.reduce(traces.level, axis=1)
    lanes = []
    for node, health in story.health.items():
        index = story.indices.get(node)
        peak = "" if index is None or np.isnan(peaks[index]) else times(max(float(peaks[index]), 0))
        lanes.append(Lane(node, index, health.spells, peak))
    if len(lanes) > MOST_LANES:
        lanes.sort(key=lambda lane: all(spell.kind == "off" for spell in lane.spells))
    chart = lanes_chart(lanes, traces, story.timeline, "peak" * story.traced)
    if network:
        chart = tag("div.columns", network.draw([badge(node) for node in story.indices]), chart)
    return tag("section", tag("h2", "From start to end"), chart)


def _scored(hindsight: Hindsight) -> Content:
    headings, *rows = hindsight.sweep_table()
    score = tag("section", tag("h2", "Against the labels"), (tag("p", line) for line in hindsight.score))
    sweep = tag("section", tag("h2", "At other thresholds"), table(headings, rows))
    return [score if hindsight.score else None, sweep if rows else None]


def _wellbeing(story: Story) -> Html:
    rows = ((node, [tag("div", line) for line in lines]) for node, lines in story.complaints.items())
    well = len(story.health.keys() - story.complaints.keys() - set(story.absent))
    return tag(
        "section",
        tag("h2", "Nodes and sensors"),
        table(("Node", "What was wrong"), rows) if story.complaints else None,
        tag("p", f"{counted(well, 'node')} had no fault, restart or lost reading.") if well else None,
        tag("p", f"Not known, since their events were not given: {nodes_text(story.absent, 64)}.")
        if story.absent
        else None,
        id="health",
    )


def _caveats(story: Story) -> Iterator[str]:
    if not story.traced:
        yield "There are no curves, since the nodes ran without --trace."
    alarms = (each for each in story.records if each["event"] == "alarm")
    used = {each["threshold"] for each in alarms if each.get("scale", "network") == "network"}
    others = [each for each in used if each > 0 and each != story.topology.detector.threshold]
    if story.traced and others:
        yield f"Curves are drawn against the file's threshold, but some alarms were raised at {min(others):g}."
    if story.timeline.axis == "time":
        yield "The nodes' rounds were not one count, so events are placed by each device's clock."
