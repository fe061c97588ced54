"""Incidents and runs in words, for the terminal, the page and the report alike."""

from collections.abc import Sequence

from launcher.events.incidents import Incident, find_incidents
from launcher.wording import counted, nodes_text
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import (
    caveat,
    change_text,
    clock_text,
    local_text,
    printable,
    scale_text,
    sensor_name,
)
from topology.errors import listing
from topology.network import Topology
from topology.spec.models import Auto

_MOST_LISTED, _MOST_LINES = 20, 200


def summary(records: Sequence[Record], topology: Topology, one_line_each: bool = False) -> str:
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
    most = _MOST_LINES if one_line_each else _MOST_LISTED
    for number, incident in enumerate(incidents[:most], 1):
        opening, *rest = [in_brief(incident)] if one_line_each else described(incident, len(topology.nodes))
        lines += [f"  {number}. {opening}", *(f"     {line}" for line in rest)]
    if len(incidents) > most:
        still_open = sum(incident.is_open for incident in incidents[most:])
        lines.append(
            f"  ... and {len(incidents) - most:,} more" + f", {still_open} still open" * bool(still_open)
        )
    told = {
        id(change)
        for incident in incidents
        for change in (*incident.changes.values(), *incident.changed_again)
    }
    if alone := [each for each in records if each["event"] == "change" and id(each) not in told]:
        lines.append(f"{counted(len(alone), 'change')} raised no alarm:")
        lines += [f"  {change_text(each, None)}" for each in alone[:_MOST_LISTED]]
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


def in_brief(incident: Incident) -> str:
    """When it was, in the site's own time, and which sensors changed."""
    first, cause, end = incident.first, incident.cause, incident.over
    if not cause:
        return " ".join(described(incident, len(incident.alarms)))
    offset = cause.get("utc_offset", 0)
    start, stop = (
        each and (f"round {each['round']}" if each["time"] is None else local_text(each["time"], offset))
        for each in (first, end)
    )
    others = [sensor_name(each) for node, each in incident.changes.items() if node != str(cause["node"])]
    text = f"{start} to {stop}" if end else f"{start}, and still open"
    text += f". {change_text(cause, first['time'])}." + f" Also {listing(others, 8)}." * bool(others)
    return text + (f" It cleared{caveat(end)}." if end and caveat(end) else "")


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
    if cause := incident.cause:
        lines[0] = f"First alarm in {when(first, cause)} at {where(incident)}."
        lines.insert(0, change_text(cause, None))
        if others := [
            sensor_name(each) for node, each in incident.changes.items() if node != str(cause["node"])
        ]:
            lines.insert(1, f"Also changed: {listing(others)}.")
    if incident.reached and not cause:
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
        return f"Cleared by {when(incident.end, incident.cause)}{caveat({'reason': incident.reason})}."
    return f"Node {incident.end['node']} restarted before its alarm had cleared."


def when(record: Record, cause: Record | None = None) -> str:
    """In the site's own time, as the cause's sentence is, or else in UTC."""
    text, time, offset = f"round {record['round']}", record["time"], (cause or {}).get("utc_offset")
    if time is None:
        return text
    return f"{text} ({clock_text(time) if offset is None else local_text(time, offset)})"
