"""What the page and the terminal say first of a network, in the words of its notices."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from launcher.views.live.node_states import State
from launcher.wording import counted
from sensor_node.protocol.causes import RETURNED
from sensor_node.protocol.events import Record
from sensor_node.protocol.notices import NODE, OUTAGE
from sensor_node.protocol.sentences import sensor_name, sentence
from topology.errors import listing

Entry = Mapping[str, Any]

_MOST_NOTES = 3
_OPENINGS = {
    State.ALARM: "Alarm at",
    State.DOWN: "Not heard:",
    State.UNDELIVERED: "Events not delivered by",
    State.MUTED: "Muted:",
    State.WARMING_UP: "Warming up:",
    State.ALERTED: "An alarm is known at",
    State.WAITING: "Waiting for",
    State.STOPPED: "Stopped:",
}


def banner(snapshot: Entry, ending: Record | None) -> dict[str, Any]:
    """Its `look`, `text` and `notes`. `ending` is the `change_over` of an alarm that has yet to clear."""
    nodes, cause = snapshot["nodes"], snapshot["cause"]
    lines = list(_troubles(snapshot))
    if cause:
        change = next((node["change"] for node in nodes if node["id"] == cause["node"]), None) or {}
        lone = "Changed, with no second sensor" if snapshot["quorum"] > 1 else "Changed, with no alarm"
        look, opening = ("alarm", "ALARM: ") if cause["alarm"] else ("changed", f"{lone}: ")
        look, opening = ("changed", "") if change.get("easing") else (look, opening)
        lines[:0] = [(look, opening + cause["text"]), ("", change.get("largest_text", ""))]
    elif ending:
        look = "quiet" if ending.get("reason") == RETURNED and not lines else "fault"
        lines[:0] = [(look, f"OVER: {sentence(ending)}"), ("", "The nodes' alarms have yet to clear")]
    else:
        worst = State[next(iter(snapshot["states"])).upper()]
        if worst is State.ALARM or (not lines and worst in _OPENINGS):
            lines.insert(0, _of_state(nodes, worst))
    (look, text), *rest = lines or [("quiet", "All quiet")]
    return {"look": look, "text": text, "notes": [note for _, note in rest if note][:_MOST_NOTES]}


def _name(node: Entry) -> str:
    return sensor_name({"node": node["id"], "label": node["label"]})


def _of_state(nodes: Sequence[Entry], state: State) -> tuple[str, str]:
    return state.key, f"{_OPENINGS[state]} {listing((_name(n) for n in nodes if n['state'] == state.key), 6)}"


def _troubles(snapshot: Entry) -> Iterator[tuple[str, str]]:
    """The worst first. A node is out only if a neighbour misses it too, since the fault may be the observer's."""
    nodes = snapshot["nodes"]
    missed = {str(each) for node in nodes if node["up"] for each in node["neighbors_down"]}
    out = [node for node in nodes if not node["up"] and str(node["id"]) in missed]
    faulty = [node for node in nodes if node["up"] and node["fault"]]
    if unheard := [
        node for node in nodes if node["state"] == State.DOWN.key and str(node["id"]) not in missed
    ]:
        yield _of_state(unheard, State.DOWN)
    for look, what, subjects in (("down", NODE, out), ("fault", "sensor", faulty)):
        if subjects:
            labels = {str(node["id"]): node["label"] for node in subjects}
            detail = subjects[0]["fault"] if len(subjects) == 1 else None
            notice = {
                "event": OUTAGE,
                "what": what,
                "subjects": list(labels),
                "labels": labels,
                "detail": detail,
            }
            yield look, sentence(notice)
    if State.UNDELIVERED.key in snapshot["states"]:
        yield _of_state(nodes, State.UNDELIVERED)
    yield from (("fault", f"{_name(node)}: {node['caveat']}") for node in nodes if node["caveat"])
    if stale := [_name(node) for node in nodes if node["fit_stale"]]:
        yield "fault", sentence({"event": "fit_stale", "node": "", "label": listing(stale, 6)})
    if not out and (broken := sum(link["up"] is False for link in snapshot["links"])):
        yield "fault", f"{counted(broken, 'link')} down"
