"""The report as one page, with no script and nothing to fetch."""

from collections.abc import Iterator, Sequence

from launcher.events.backtest_results import BacktestResults
from launcher.views.drawing.markup import Content, Html, document, table, tag
from launcher.views.drawing.network_map import NetworkMap
from launcher.views.report.cards import card, chart_for, line
from launcher.views.report.charts.lanes import Chart, Lane, Size, band, joined, row
from launcher.views.report.charts.sweep import sweep_curves
from launcher.views.report.contents.episodes import Episode, episodes_of, near_misses
from launcher.views.report.contents.report_data import ReportData
from launcher.views.report.contents.traces import Traces, Window
from launcher.wording import counted, nodes_text
from sensor_node.protocol.sentences import is_date
from topology.errors import listing

_MOST_IN_FULL, _IN_FULL_OF_MANY, _MOST_BRIEF_CHARTS = 6, 3, 100
_MOST_LANES, _MOST_WITH_EVERY_CHANNEL = 100, 16
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def report_page(data: ReportData, traces: Traces, notes: Sequence[str], results: BacktestResults) -> str:
    incidents, changes = episodes_of(data)
    misses = near_misses(data, traces, results.near_misses, incidents)
    happened = [*incidents, *changes]
    ranked = sorted(happened, key=_importance, reverse=True)
    many = len(happened) > _MOST_IN_FULL
    in_full = ranked[:_IN_FULL_OF_MANY] if many else happened or misses[:1]
    full = {each.anchor for each in in_full}
    brief = [*ranked[:_MOST_BRIEF_CHARTS], *misses] if data.has_readings or data.traced else []
    charts = {each.anchor: chart_for(data, each, each.anchor not in full) for each in (*brief, *in_full)}
    whole = Chart(data, _every_lane(data), data.whole.start, data.whole.end)
    index = Chart(data, [], data.whole.start, data.whole.end)
    traces.fill([each.binned for each in (whole, index, *charts.values())], data.timeline.axis)

    def listed(heading: str, episodes: Sequence[Episode], name: str) -> Html | None:
        lines = [line(data, each, charts.get(each.anchor), each.anchor in full) for each in episodes]
        wanted = any(each.anchor not in full for each in episodes)
        return tag("section", tag("h2", heading), tag("div.long", lines), id=name) if wanted else None

    network, marks = NetworkMap(data.topology), _marks(data, whole.window, incidents, changes, results)
    cards = [card(data, each, charts[each.anchor], network) for each in in_full]
    left_out = len(data.health) - _MOST_LANES
    overview = tag(
        "section",
        tag("h2", "From start to end"),
        whole.draw(more=marks),
        tag("p.note", f"{counted(left_out, 'more node')} not shown.") if left_out > 0 else None,
        id="whole",
    )
    verdict, name = _verdict(data, incidents, changes), data.topology.path.name
    chosen = f"The {_IN_FULL_OF_MANY} largest come first, with any that is still open. "
    body = [
        tag("header", tag("h1", verdict), tag("p.soft", _subtitle(data)), _links(results)),
        tag(
            "section",
            index.draw(more=_marks(data, index.window, incidents, changes, results)),
            tag("p.note", chosen, "Choose a mark, or see ", tag("a", "the list", href="#list"), "."),
        )
        if many
        else None,
        cards if happened else [overview, cards],
        tag(
            "div",
            listed(f"Every incident ({len(incidents):,})", incidents, "incidents"),
            listed("Changes that raised no alarm", changes, "changes"),
            id="list",
        ),
        _scored(data, results),
        overview if happened else None,
        listed("The nearest misses", misses, "misses"),
        _health_section(data),
        tag("footer.note", (tag("p", note) for note in (*_caveats(data), *notes))),
    ]
    policy = tag("meta", http_equiv="Content-Security-Policy", content=_POLICY)
    return document(f"{name}: {verdict}", "launcher.views.report", policy, body)


def _importance(episode: Episode) -> tuple[object, ...]:
    """What is still open, then the widest, the longest and the latest."""
    width = len(episode.changes) or (len(episode.incident.alarms) if episode.incident else 0)
    return (
        episode.outcome == "open",
        bool(episode.incident),
        width,
        episode.end - episode.start,
        episode.start,
    )


def _verdict(data: ReportData, incidents: Sequence[Episode], changes: Sequence[Episode]) -> str:
    verdict = counted(len(incidents), "incident") if incidents else "No incident"
    for outcome, words in (("open", "still open"), ("unsettled", "not back to normal")):
        if count := sum(each.outcome == outcome for each in incidents):
            verdict += f", {words}" if len(incidents) == 1 else f", {count:,} {words}"
    if changes:
        verdict += f", {'and' if incidents else 'but'} {counted(len(changes), 'change')} with no alarm"
    return verdict + (f"; trouble at {counted(len(data.complaints), 'node')}" if data.complaints else "")


def _subtitle(data: ReportData) -> Content:
    topology, site, timeline, first = data.topology, data.site, data.timeline, data.first
    if data.traced and timeline.timed and first["round"] > 0:  # an event's time is the end of its round
        first = {**first, "time": timeline.time_at(timeline.at(first) - timeline.round_length)}
    quorum = ", of which two must agree" if topology.detector.quorum > 1 else ""
    return [
        f"{topology.path.name}: {counted(len(topology.nodes), 'sensor')}{quorum}, ",
        f"from {site.when(first)} to {site.when(data.last, first)}. ",
        f"There are no events from {nodes_text(data.absent, 8)}. " if data.absent else "",
        tag("a", f"See what was wrong at {listing(map(site.name, data.complaints), 4)}.", href="#health")
        if data.complaints
        else None,
    ]


def _links(results: BacktestResults) -> Html | None:
    words = results.score[0] if results.score else ""
    link = "See the score" if words else "See other thresholds"
    return tag("p", words, " ", tag("a", link, href="#score")) if words or results.sweep else None


def _every_lane(data: ReportData) -> list[Lane]:
    site, nodes = data.site, list(data.health)
    if len(nodes) > _MOST_LANES:
        nodes.sort(
            key=lambda node: all(
                interval.kind in ("off", "alarm") for interval in data.health[node].intervals
            )
        )
    series = [(node, channel) for node in nodes for channel in range(site.channel_count(node))]
    changed = {str(each["node"]): each for each in data.records if each["event"] == "change"}
    if len(series) > _MOST_WITH_EVERY_CHANNEL:
        series = [(node, site.channel_of(changed[node]) if node in changed else 0) for node in nodes]
    size: Size = (
        "medium"
        if len(series) <= _MOST_WITH_EVERY_CHANNEL - 4 and (data.traced or data.has_readings)
        else "low"
    )
    return [
        Lane(node, channel, size, faint=bool(changed) and node not in changed)
        for node, channel in series[:_MOST_LANES]
    ]


def _marks(
    data: ReportData,
    window: Window,
    incidents: Sequence[Episode],
    changes: Sequence[Episode],
    results: BacktestResults,
) -> list[Html]:
    """Rows that show where each episode and each labelled event lies."""
    rows = []
    for name, episodes in (("Incidents", incidents), ("No alarm", changes)):
        # Where they are too close to tell apart, the list has the rest.
        apart = {round(window.share(each.start) * 300): each for each in sorted(episodes, key=_importance)}
        links = [
            band(
                f"a.{each.kind}-mark",
                window.share(each.start),
                window.share(each.end),
                href=f"#{each.anchor}",
                title=f"{each.number}. {each.sentence}",
            )
            for each in apart.values()
        ]
        rows += [row("marks", name, "", links, f"{len(episodes):,}")] if links else []
    for name, stretches in (("Caught", results.caught), ("Missed", results.missed)):
        shares = joined(
            (window.share(data.timeline.place(a)), window.share(data.timeline.place(b))) for a, b in stretches
        )
        bands = [band(f"i.{name.lower()}-mark", *each) for each in shares]
        rows += [row("marks", name, "", bands, f"{len(stretches):,}")] if bands else []
    return rows


def _scored(data: ReportData, results: BacktestResults) -> Html:
    headings, *rows = results.sweep_table()
    score = sweep = None
    if results.score:
        lines = (tag("p.note" if each.startswith(" ") else "p", each) for each in results.score)
        score = tag("section", tag("h2", "Against the labels"), lines)
    if rows:
        curves = sweep_curves(results, data.topology.detector.threshold)
        sweep = tag("section", tag("h2", "At other thresholds"), curves, table(headings, rows))
    return tag("div", score, sweep, id="score")


def _health_section(data: ReportData) -> Html:
    rows = (
        (data.site.short_name(node), [tag("div", line) for line in lines])
        for node, lines in data.complaints.items()
    )
    well = len(data.health.keys() - data.complaints.keys() - set(data.absent))
    return tag(
        "section",
        tag("h2", "Nodes and sensors"),
        tag("div.long", table(("Node", "What was wrong"), rows)) if data.complaints else None,
        tag("p", f"{counted(well, 'node')} had no fault, restart or lost reading.") if well else None,
        tag("p", f"Not known, since their events were not given: {nodes_text(data.absent, 64)}.")
        if data.absent
        else None,
        id="health",
    )


def _caveats(data: ReportData) -> Iterator[str]:
    if not data.traced:
        what = (
            "The statistic and what was expected are"
            if data.has_readings
            else "Readings and the statistic are"
        )
        yield f"{what} not drawn, since the nodes ran without --trace."
    elif not data.has_readings:
        yield "The events hold no readings, so each node's lane shows its statistic against the threshold."
    if data.traced:
        yield (
            f"The evidence is the highest statistic of any node, under the {data.topology.detector.rule} rule. "
            "Its scale is logarithmic above the threshold."
        )
    if known := [each["time"] for each in (data.first, data.last) if is_date(each["time"] or 0)]:
        offsets = dict.fromkeys(map(data.site.offset, known))
        zones = (
            f"UTC{'-' if each < 0 else '+'}{abs(each) // 3600:02}:{abs(each) // 60 % 60:02}"
            for each in offsets
        )
        yield f"Times are the site's own: {', and later '.join(zones)}."
    alarms = (each for each in data.records if each["event"] == "alarm")
    used = {each["threshold"] for each in alarms if each.get("scale", "network") == "network"}
    others = [each for each in used if each > 0 and each != data.topology.detector.threshold]
    if data.traced and others:
        yield f"Curves are drawn against the file's threshold, but some alarms were raised at {min(others):g}."
    if data.timeline.axis == "time":
        yield "The nodes' rounds were not one count, so events are placed by each device's clock."
