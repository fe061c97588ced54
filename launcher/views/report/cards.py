"""One episode in the report: its sentence, its readings, and how it ended. In full, or as a line of a list."""

import re
from collections.abc import Iterator

from launcher.events.incidents import Incident
from launcher.views.drawing.markup import Content, Html, tag
from launcher.views.drawing.network_map import NetworkMap
from launcher.views.report.charts.lanes import Chart, Lane, Size
from launcher.views.report.contents.episodes import Episode
from launcher.views.report.contents.report_data import ReportData
from launcher.wording import counted, nodes_text
from sensor_node.protocol.sentences import scale_text
from topology.errors import listing

_KINDS = {"incident": "Incident", "change": "Change with no alarm", "miss": "Near miss"}
_SIGNS = {"open": "▲ ", "unsettled": "! ", "returned": "✓ "}
_SHADES = 4
_FEW = 4
"""If more sensors change, the story is how it spread."""
_MOST_TALL, _MOST_INVOLVED, _MOST_BRIEFLY = 2, 40, 3
_MOST_BESIDE_ONE, _MOST_BESIDE_MANY = 5, 16
_BRIEF_BINS = 150
_LEAST_MARGIN_ROUNDS, _LEAST_CLOSE_UP_ROUNDS = 30, 600


def chart_for(data: ReportData, episode: Episode, brief: bool) -> Chart:
    timeline, whole = data.timeline, data.whole
    arrivals, start, end = _arrivals(data, episode), episode.start, episode.end
    if len(arrivals) > _FEW:  # its spread is the story, and must not shrink to a sliver of a long incident
        spread = max(arrivals.values()) - start
        end = min(end, start + max(6 * spread, _LEAST_CLOSE_UP_ROUNDS * timeline.round_length))
    margin = max(
        _LEAST_MARGIN_ROUNDS * timeline.round_length, (end - start) / (6 if len(arrivals) > _FEW else 2)
    )
    extent = max(start - margin, whole.start), min(end + margin, whole.end)
    lanes = _lanes(data, episode, arrivals)
    if brief:
        return Chart(data, [lane for lane in lanes if not lane.faint][:_MOST_BRIEFLY], *extent, _BRIEF_BINS)
    return Chart(data, lanes, *extent)


def _arrivals(data: ReportData, episode: Episode) -> dict[str, float]:
    """When each sensor changed, in order. Of nodes that do not say so, when each alarmed."""
    if data.knows_changes or not episode.incident:
        return {node: data.timeline.onset(change) for node, change in episode.changes.items()}
    return {node: data.timeline.at(alarm) for node, alarm in episode.incident.alarms.items()}


def _lanes(data: ReportData, episode: Episode, arrivals: dict[str, float]) -> list[Lane]:
    causes = ({str(episode.cause["node"]): episode.cause} if episode.cause else {}) | episode.changes
    many = len(arrivals) > _FEW
    involved = list(dict.fromkeys([*arrivals, *causes] if many else [*causes, *arrivals]))[:_MOST_INVOLVED]
    tall = 0 if many or not data.has_readings else _MOST_TALL if len(involved) <= _MOST_TALL else 1
    size: Size = "medium" if len(involved) <= 2 * _FEW and (data.traced or data.has_readings) else "low"
    first = min(arrivals.values(), default=0.0)
    lanes: list[Lane] = []
    for node in involved:
        delay = arrivals.get(node, first) - first
        length = re.sub(r"(?<= min)utes|(?<= h)ours", "", data.timeline.length(first, first + delay))
        remark = f"+{length}" if delay else ("first" if node in arrivals else "")
        channel = data.site.channel_of(causes[node]) if node in causes else 0
        lanes.append(Lane(node, channel, "tall" if len(lanes) < tall else size, remark))
    others = [node for node in data.health if node not in involved]
    most = _MOST_BESIDE_MANY if many or not data.has_readings else _MOST_BESIDE_ONE
    if len(others) > most:
        index = data.indices.get(involved[0]) if involved else None
        near = () if index is None else data.topology.neighbors[index]
        others = [node for node in others if data.indices.get(node) in near][:_MOST_BESIDE_ONE]
    channel = lanes[0].channel if lanes else 0
    remark = "no change" if data.knows_changes and episode.kind != "miss" else ""
    for node in others:
        unknown = node in data.absent or node in episode.changes or _was_unavailable(data, node, episode)
        lanes.append(
            Lane(
                node, min(channel, data.site.channel_count(node) - 1), "low", "" if unknown else remark, True
            )
        )
    return lanes


def card(data: ReportData, episode: Episode, chart: Chart, network: NetworkMap) -> Html:
    drawn, arrivals = chart.draw(episode), _arrivals(data, episode)
    if episode.incident and (len(arrivals) > _FEW or not data.knows_changes):
        drawn = tag("div.spread", drawn, _spread(data, episode, arrivals, network))
    number = f" {episode.number}" if episode.kind == "incident" else ""
    return tag(
        f"section.{episode.kind}-card",
        tag("p.kicker", tag("b", _KINDS[episode.kind], number), " ", data.site.when(episode.record)),
        tag("h2", episode.sentence),
        tag("p.course", _outcome_text(data, episode)),
        drawn,
        tag("p.note", " ".join(_alarm_details(data, episode.incident))) if episode.incident else None,
        id=episode.anchor,
    )


def line(data: ReportData, episode: Episode, chart: Chart | None, has_card: bool) -> Html:
    """It opens on its chart, if it has one."""
    more = len(episode.changes) - 1
    parts = [
        tag("b", str(episode.number)),
        tag("time", data.site.when(episode.record)),
        tag("span", episode.sentence, f" (and {more:,} more)" if more > 0 else ""),
        _verdict(episode),
    ]
    if has_card:
        return tag("a.line", parts, href=f"#{episode.anchor}")
    if chart is None:
        return tag("div.line", parts, id=episode.anchor)
    inside = tag("div", tag("p.course", _outcome_text(data, episode)), chart.draw(episode), id=episode.anchor)
    return tag("details", tag("summary.line", parts), inside)


def _verdict(episode: Episode) -> Html:
    return tag(f"em.{episode.outcome}", _SIGNS.get(episode.outcome), episode.verdict)


def _outcome_text(data: ReportData, episode: Episode) -> Content:
    timeline, record, opening = data.timeline, episode.record, ""
    if episode.incident and episode.incident.alarms:
        delay = timeline.length(episode.start, timeline.at(record))
        opening = f"The alarm came {delay} after it began. "
        if len(episode.changes) > 1:
            opening += f"{len(episode.changes):,} of {counted(len(data.indices), 'sensor')} changed. "
    elif episode.kind == "change":
        quorum = data.topology.detector.quorum > 1
        opening = (
            "It takes two sensors to raise an alarm. "
            if quorum
            else "The network's evidence stayed under the threshold. "
        )
    elif episode.kind == "miss":
        opening = "The evidence reached "
    return [opening, _verdict(episode), f" {episode.detail}." if episode.detail else None]


def _alarm_details(data: ReportData, incident: Incident) -> Iterator[str]:
    first, timeline, site = incident.first, data.timeline, data.site
    if not incident.alarms:
        yield f"The news reached {site.name(first['node'])} in round {first['round']:,}."
        return
    scale = f", at {scale_text(first['scale'])}" if "scale" in first else ""
    yield f"The first alarm was at {site.name(incident.origin)}, in round {first['round']:,}{scale}."
    *_, last = map(timeline.at, incident.alarms.values())
    later = (
        f", the last {timeline.length(timeline.at(first), last)} later" if last > timeline.at(first) else ""
    )
    yield f"{len(incident.alarms):,} of {counted(len(data.indices), 'node')} alarmed{later}."
    if not data.knows_changes:
        if incident.reached:
            yield f"It reached the sensors of {nodes_text(incident.reached)}."
    elif alerted := [site.short_name(node) for node in incident.alarms if node not in incident.changes]:
        yield f"Only alerted by neighbours: {listing(alerted, 8)}."
    if len(incident.changes) > _MOST_INVOLVED:
        yield f"The first {_MOST_INVOLVED} sensors to change are drawn."


def _was_unavailable(data: ReportData, node: str, episode: Episode) -> bool:
    """Whether it could not have seen the change."""
    at = data.timeline.at
    return any(
        at(interval.start) < at(episode.record)
        and (interval.end is None or at(interval.end) >= at(episode.record))
        for interval in data.health[node].intervals
        if interval.kind not in ("alarm", "change")
    )


def _spread(data: ReportData, episode: Episode, arrivals: dict[str, float], network: NetworkMap) -> Html:
    order = sorted(set(arrivals.values()))
    badges = []
    for node in data.indices:
        sign, look = ("!", "unwell") if _was_unavailable(data, node, episode) else ("", "plain")
        if node in arrivals:
            shade = min(_SHADES * order.index(arrivals[node]) // max(len(order) - 1, 1), _SHADES - 1)
            sign, look = "★" if arrivals[node] == order[0] else "", f"shade{shade}"
        name = tag("span.name", " " if sign else "", node)
        badges.append(tag(f"span.badge.{look}", sign, name, title=data.site.name(node)))
    what = "changed" if data.knows_changes else "alarmed"
    shades = (tag(f"i.shade{shade}") for shade in range(_SHADES))
    return tag(
        "figure",
        network.draw(badges),
        tag("figcaption.legend", tag("span", f"★ {what} first", shades, "last")),
    )
