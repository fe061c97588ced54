"""Incidents and runs in words, for the terminal, the page and the report alike."""

from collections.abc import Sequence

from launcher.incidents.grouping import Incident, find_incidents
from launcher.wording import counted, nodes_text
from sensor_node.vocabulary.events import Record
from sensor_node.vocabulary.sentences import clock_text, printable, scale_text
from topology.network import Topology
from topology.spec.models import Auto

_MOST_LISTED = 20


def summary(records: Sequence[Record], topology: Topology) -> str:
    """What a run came to."""
    stops = [record for record in records if record["event"] == "stop"]
    incidents = find_incidents(records, topology)
    rounds = max((stop["rounds"] for stop in stops), default=0)
    readings, skipped = (sum(stop[key] for stop in stops) for key in ("readings", "skipped"))
    lines = [
        f"{counted(len(topology.nodes), 'node')} ran {counted(rounds, 'round')} on {counted(readings, 'reading')}"
        + (f", and skipped {skipped:,}" if skipped else "")
        + (f". {counted(len(incidents), 'incident')}:" if incidents else ". No incident.")
    ]
    for number, incident in enumerate(incidents[:_MOST_LISTED], 1):
        opening, *rest = described(incident, len(topology.nodes))
        lines += [f"  {number}. {opening}", *(f"     {line}" for line in rest)]
    if len(incidents) > _MOST_LISTED:
        still_open = sum(incident.is_open for incident in incidents[_MOST_LISTED:])
        lines.append(
            f"  ... and {len(incidents) - _MOST_LISTED:,} more"
            + f", {still_open} still open" * bool(still_open)
        )
    for what, nodes in (
        (
            "Had a sensor fault at some time:",
            [each["node"] for each in records if each["event"] == "sensor_fault"],
        ),
        ("Not heard for a time:", [each["neighbor"] for each in records if each["event"] == "neighbor_down"]),
        (
            "Still warming up, so not yet watching:",
            [stop["node"] for stop in stops if stop.get("warming_up")],
        ),
    ):
        if nodes:
            lines.append(f"{what} {nodes_text(dict.fromkeys(nodes))}.")
    if warmups := [node.model.warmup for node in topology.nodes if isinstance(node.model, Auto)]:
        lines.append(
            f"A node's first {counted(max(warmups), 'reading')} are learnt as normal, and not watched."
        )
    return "\n".join(map(printable, lines))


def described(incident: Incident, size: int) -> list[str]:
    first = incident.first
    if not incident.alarms:
        return [
            f"News of an alarm at node {incident.origin} reached node {first['node']} in {when(first)}.",
            f"The events of node {incident.origin} do not show it. {ending(incident)}",
        ]
    lines = [
        f"First alarm in {when(first)} at {where(incident)}. It began near round {first['since']}.",
        f"{len(incident.alarms)} of {size} alarmed: {nodes_text(incident.alarms)}. {ending(incident)}",
    ]
    if incident.reached:
        lines.append(f"The event reached the sensors of {nodes_text(incident.reached)}.")
    return lines


def where(incident: Incident) -> str:
    scale = incident.first.get("scale")
    return f"node {incident.origin}" + (f", at {scale_text(scale)}" if scale else "")


def ending(incident: Incident) -> str:
    if len(incident.uncleared) == len(incident.alarms) > 1:
        return "Still open at all of them."
    if incident.uncleared:
        return f"Still open at {nodes_text(node for node in incident.alarms if node in incident.uncleared)}."
    if incident.end is None:
        return "Still open."
    if incident.end["event"] in ("clear", "network_clear"):
        return f"Cleared by {when(incident.end)}."
    return f"Node {incident.end['node']} restarted before its alarm had cleared."


def when(record: Record) -> str:
    return f"round {record['round']}" + ("" if record["time"] is None else f" ({clock_text(record['time'])})")
