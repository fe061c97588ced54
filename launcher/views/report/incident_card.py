"""One incident in the report: when it began, where first, how it spread and how it ended."""

from collections.abc import Iterator

from launcher.incidents.grouping import Incident
from launcher.incidents.summary import ending
from launcher.views.drawing.markup import Html, tag
from launcher.views.drawing.network_map import NetworkMap
from launcher.views.report.contents.story import Story
from launcher.views.report.contents.traces import Thinned
from launcher.views.report.lanes import Lane, lanes_chart
from launcher.wording import counted, nodes_text
from sensor_node.vocabulary.sentences import clock_text, scale_text

_SHADES = 4
_MOST_BYSTANDERS = 16
"""In a larger network, only the nodes that took part get a lane."""


def incident_card(
    story: Story, number: int, incident: Incident, traces: Thinned, network: NetworkMap
) -> Html:
    delays = {node: story.timeline.between(incident.first, alarm) for node, alarm in incident.alarms.items()}
    remarks = {node: f"+{delay}" for node, delay in delays.items()} | {str(incident.origin): "first"}
    involved = [*incident.alarms, *incident.reached]
    others = story.health if len(story.health) <= _MOST_BYSTANDERS or not involved else ()
    lanes = [
        Lane(
            node,
            story.indices.get(node),
            story.health[node].spells,
            remarks.get(node, "–"),
            incident.reached.get(node),
        )
        for node in dict.fromkeys([*involved, *others])
    ]
    chart = lanes_chart(lanes, traces, story.timeline, "alarm")
    facts = (
        tag("div", tag("dt", name), tag("dd", tag("b", answer), detail))
        for name, answer, detail in _facts(story, incident)
    )
    return tag(
        "section",
        tag("h2", f"Incident {number}"),
        tag("dl", facts),
        tag(
            "div.columns",
            tag("div", tag("h3", "Where it spread"), _spread(story, incident, network)),
            tag("div", tag("h3", "How it began, in order of alarm"), chart),
        ),
        id=f"incident-{number}",
    )


def badge(node: str, sign: str = "", look: str = "plain") -> Html:
    return tag(f"span.badge.{look}", sign, tag("span.name", " " * bool(sign), node), title=f"Node {node}")


def _facts(story: Story, incident: Incident) -> Iterator[tuple[str, str, str]]:
    """Each question, its short answer, and the detail."""
    first, timeline = incident.first, story.timeline
    moment = f"round {first['round']}" + (
        "" if first["time"] is None else f", at {clock_text(first['time'])}"
    )
    if incident.alarms:
        began, delay = timeline.began_at(first), timeline.rounds_text(first["round"] - first["since"])
        if began is None:
            yield "Began", f"Near round {first['since']}", f"{delay} before the first alarm."
        else:
            yield "Began", clock_text(began), f"Near round {first['since']}, {delay} before the first alarm."
        scale = f", at {scale_text(first['scale'])}" if "scale" in first else ""
        yield "First alarm", f"Node {incident.origin}", f"In {moment}{scale}."
        *_, last = incident.alarms.values()
        later = timeline.at(last) > timeline.at(first)
        detail = f"The last {timeline.between(first, last)} after the first." if later else ""
        if incident.reached:
            detail += f" It reached the sensors of {nodes_text(incident.reached)}."
        yield "Alarmed", f"{len(incident.alarms)} of {counted(len(story.indices), 'node')}", detail
    else:
        yield "First alarm", f"Node {incident.origin}", "Its own events do not show it."
        yield "First news", f"Node {first['node']}", f"In {moment}."
    if incident.is_open or incident.end is None:
        held = [node for node in incident.alarms if node in incident.uncleared]
        yield "End", "▲ Still open", f"The events end with {nodes_text(held)} in alarm." if held else ""
    else:
        yield "End", f"After {timeline.between(first, incident.end)}", ending(incident)


def _spread(story: Story, incident: Incident, network: NetworkMap) -> Html:
    at, ids = story.timeline.at, list(story.indices)
    delays = {node: max(at(alarm) - at(incident.first), 0) for node, alarm in incident.alarms.items()}
    longest = max(delays.values(), default=0) or 1
    looks = {
        node: f"shade{min(int(_SHADES * delay / longest), _SHADES - 1)}" for node, delay in delays.items()
    }
    start = at(incident.first)
    unwell = [
        node
        for node, health in story.health.items()
        for spell in health.spells
        if node not in delays and spell.kind != "alarm"
        if at(spell.start) < start and (spell.end is None or at(spell.end) >= start)
    ]
    looks |= dict.fromkeys(unwell, "unwell")
    signs = (
        dict.fromkeys(unwell, "!")
        | dict.fromkeys(delays, "▲")
        | dict.fromkeys(incident.reached, "◆")
        | {str(incident.origin): "★"}
    )
    legend = tag(
        "figcaption.legend",
        tag("span", "★ first"),
        tag("span", "◆ reached its own sensor") if incident.reached else None,
        tag("span", "▲ alarmed: early", (tag(f"i.shade{shade}") for shade in range(_SHADES)), "late"),
        tag("span", "! unwell when it began") if unwell else None,
    )
    drawn = network.draw([badge(node, signs.get(node, ""), looks.get(node, "plain")) for node in ids])
    return tag("figure", drawn, legend)
