"""All that an observer knows of a network. There is no socket or clock here: callers say what time it is."""

import math
from collections import Counter, deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from launcher.events.incidents import find_incidents
from launcher.events.summary import described
from launcher.views.live.node_states import State, condition_of, shown_as
from launcher.views.live.recent_values import SLOTS, RecentValues, Slot, line, reading_points
from launcher.views.live.sensors import sensor_entry
from launcher.views.live.statuses import Status
from sensor_node.protocol.event_schema import identity
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import (
    change_text,
    clock_text,
    sensor_name,
    sentence,
    when_text,
)
from topology.network import Topology
from topology.spec.top_level import NodeId

Snapshot = dict[str, Any]
"""What `watch --json` prints and /status.json serves."""

_EVENTS_A_NODE = 256
_LATEST_EVENTS, _LATEST_INCIDENTS = 30, 10
_FIRST_HEARD_S = 3.5
_IN_FLIGHT_S = 1.0
"""A status that comes this soon after `stop` was sent before it."""
_MOST_LINES = 6
_SHORTEST_WINDOW_S = 30.0
_ROUTINE = ("state", "ready", "network_alarm", "network_clear", "stop")


class NotableEvents:
    """Picks the events that a person would want to see go by."""

    def __init__(self) -> None:
        self._down: set[tuple[object, object]] = set()

    def __call__(self, record: Record) -> bool:
        link = record["node"], record.get("neighbor")
        if record["event"] == "neighbor_down":
            self._down.add(link)
        return link in self._down if record["event"] == "neighbor_up" else record["event"] not in _ROUTINE


@dataclass
class _Node:
    id: NodeId
    label: str | None
    neighbors: frozenset[str]
    status: Status | None = None
    heard_at: float = -math.inf
    trouble: str | None = None
    stopped_at: float | None = None
    events: dict[Hashable, Record] = field(default_factory=dict)
    history: RecentValues = field(default_factory=RecentValues)


class Board:
    def __init__(self, topology: Topology, live: bool, expected_at: float) -> None:
        """A node that has not been heard soon after `expected_at` is down."""
        self.topology = topology
        # A live node reports each round and at least once a second. In replay a round can take any time.
        self.down_after_s = min(max(4 * topology.live_period, 1.5), 4.0) if live else 4.0
        self.news: deque[Record] = deque(maxlen=1000)
        """Newsworthy events, as they arrive. A reader may take them away."""
        self._slot_s = max(2 * topology.live_period, 0.25) if live else 0.25
        self._expected_at = expected_at
        ids = [node.id for node in topology.nodes]
        self._nodes = [
            _Node(node.id, node.label, frozenset(str(ids[u]) for u in neighbors))
            for node, neighbors in zip(topology.nodes, topology.neighbors, strict=True)
        ]
        self._labels = {str(node.id): node.label for node in topology.nodes}
        self._utc_offset: int | None = None
        """The site's, once a node has said."""
        self._is_news = NotableEvents()
        self._latest: list[Record] = []
        self._incidents: list[dict[str, Any]] | None = None

    def hear(self, index: int, status: Status, now: float) -> None:
        node = self._nodes[index]
        node.status, node.heard_at, node.trouble = status, now, None
        if status.utc_offset is not None:
            self._utc_offset = status.utc_offset
        node.history.add(
            int(now / self._slot_s), status.round, status.level, status.readings, status.expected
        )
        for record in status.events:
            self.note(index, record, now)

    def note(self, index: int, record: Record, now: float) -> None:
        """Take an event of this node. Repeats are dropped, and so is what it says in another's name."""
        node, key = self._nodes[index], identity(record)
        if str(record["node"]) != str(node.id) or record["event"] == "state":
            return
        if "neighbor" in record and str(record["neighbor"]) not in node.neighbors:
            return
        if record["event"] == "stop":
            node.stopped_at = now
        if key in node.events:
            return
        node.events[key], self._incidents = record, None
        if len(node.events) > _EVENTS_A_NODE:
            del node.events[next(iter(node.events))]
        if self._is_news(record):
            self.news.append(record)
            self._latest.append(record)
            self._latest.sort(key=lambda each: (each["time"] or 0, each["round"]))
            del self._latest[:-_LATEST_EVENTS]

    def explain(self, index: int, trouble: str) -> None:
        """Say why a node may not be heard."""
        self._nodes[index].trouble = trouble

    def snapshot(self, now: float) -> Snapshot:
        states = [self._state(node, now) for node in self._nodes]
        nodes = [self._entry(node, state, now) for node, state in zip(self._nodes, states, strict=True)]
        counts, latest_time = Counter(states), max(node["time"] or 0 for node in nodes)
        shown, incidents = Counter(node["shown"] for node in nodes), self._latest_incidents()
        return {
            "nodes": nodes,
            "round": max((node["round"] for node in nodes if node["round"] is not None), default=None),
            "states": {state.key: counts[state] for state in State if counts[state]},
            "links": [_link(nodes[u], nodes[v]) for u, v, _ in self.topology.edges],
            "shown": {state.key: shown[state.key] for state in State if shown[state.key]},
            "cause": _cause(nodes, incidents),
            "quorum": self.topology.detector.quorum,
            "incidents": incidents,
            "events": [self._event(record, latest_time) for record in self._latest],
        }

    def plots(self, index: int, now: float) -> dict[str, Any]:
        """Lines for one node's readings, and for its statistic among the others'."""
        slot = int(now / self._slot_s)
        recent = {str(node.id): node.history.recent(slot) for node in self._nodes}
        chosen = str(self._nodes[index].id)
        levels = {name: {each.number: each.level for each in slots} for name, slots in recent.items()}
        if len(levels) > _MOST_LINES:
            numbers = sorted({number for each in levels.values() for number in each})
            highest = {n: max(each.get(n, 0.0) for each in levels.values()) for n in numbers}
            levels = {"highest of all": highest, chosen: levels[chosen]}
        slots, status = recent[chosen], self._nodes[index].status
        channels = reading_points(slots)
        oldest = min((each[0].number for each in recent.values() if each), default=slot)
        timing = slot, self._slot_s, self.down_after_s
        return {
            "window_s": max((slot - oldest) * self._slot_s, _SHORTEST_WINDOW_S),
            "levels": [{"name": name, **line(each.items(), *timing)} for name, each in levels.items()],
            "readings": [line(points, *timing) for points in channels],
            "expected": [
                line(((each.number, each.expected[n]) for each in slots if n < len(each.expected)), *timing)
                for n in range(len(channels))
            ],
            "changed_s": self._changed_for(status, slots, slot),
        }

    def _changed_for(self, status: Status | None, slots: list[Slot], now: int) -> float | None:
        """How long ago the open change began, on this observer's clock."""
        if not (status and status.change):
            return None
        earlier = [each.number for each in slots if each.round < status.change["since"]]
        return (now - (earlier[-1] if earlier else now - SLOTS)) * self._slot_s

    def _state(self, node: _Node, now: float) -> State:
        if node.stopped_at is not None and node.heard_at < node.stopped_at + _IN_FLIGHT_S:
            return State.STOPPED
        if (status := node.status) is None:
            return State.DOWN if now - self._expected_at > _FIRST_HEARD_S else State.WAITING
        return State.DOWN if now - node.heard_at > self.down_after_s else condition_of(status, status.alarm)

    def _entry(self, node: _Node, state: State, now: float) -> dict[str, Any]:
        status, reason = node.status, None
        if state is State.DOWN:
            silence = f"not heard for {now - node.heard_at:.0f} s" if status else "never heard"
            reason = f"{silence}: {node.trouble}" if node.trouble else silence
        elif status:
            muted = status.muted_until and f"muted until {clock_text(status.muted_until)}"
            reason = "; ".join(part for part in (status.fault, muted, status.undelivered) if part) or None
        return {
            "id": node.id,
            "up": state not in (State.DOWN, State.WAITING, State.STOPPED),
            **{key: getattr(status, key, None) for key in ("y", "z")},
            **{key: getattr(status, key, False) for key in ("alarm", "network_alarm", "warming_up")},
            **{key: getattr(status, key, None) for key in ("fault", "muted_until", "waiting", "set_aside")},
            "state": state.key,
            "reason": reason,
            **{
                key: getattr(status, key, None)
                for key in ("round", "time", "scale", "statistic", "threshold")
            },
            **{
                key: [each for each in getattr(status, key, ()) if str(each) in node.neighbors]
                for key in ("neighbors_up", "neighbors_down")
            },
            "label": node.label,
            "shown": shown_as(state, status).key,
            **sensor_entry(status, node.history.latest, node.events.values()),
        }

    def _event(self, record: Record, latest_time: float) -> dict[str, Any]:
        when = when_text(record, self._utc_offset, latest_time)
        if when.endswith("Z"):  # today's date is left out
            when = when.removeprefix(clock_text(latest_time)[:11])
        name = sensor_name({"node": record["node"], "label": self._labels[str(record["node"])]})
        heading = {key: record[key] for key in ("event", "node", "round", "time")}
        text = sentence(record).removeprefix(f"{name}: ")
        return heading | {"when": when, "name": name, "text": text, "reason": record.get("reason")}

    def _latest_incidents(self) -> list[dict[str, Any]]:
        if self._incidents is None:
            records = [record for node in self._nodes for record in node.events.values()]
            self._incidents = [
                {
                    "open": incident.is_open,
                    "origin": incident.origin,
                    "cause": incident.cause and incident.cause["node"],
                    "reason": incident.reason,
                    "sentence": incident.cause and change_text(incident.cause, incident.first["time"]),
                    "round": incident.first["round"],
                    "time": incident.first["time"],
                    "alarmed": [alarm["node"] for alarm in incident.alarms.values()],
                    "text": "\n".join(described(incident, len(self._nodes))),
                }
                for incident in find_incidents(records, self.topology)[-_LATEST_INCIDENTS:]
            ]
        return self._incidents


def _cause(nodes: list[dict[str, Any]], incidents: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The sensor to look at first: the one that the open incident named, or else the first that changed."""
    in_alarm = any(node["up"] and (node["alarm"] or node["network_alarm"]) for node in nodes)
    named = incidents[-1] if in_alarm and incidents and incidents[-1]["cause"] is not None else None
    changed = [node for node in nodes if node["shown"] == State.CHANGED.key]
    if changed:
        first = min(
            changed, key=lambda node: (not named or node["id"] != named["cause"], node["change"]["since"])
        )
        return {"node": first["id"], "text": first["change"]["text"], "alarm": in_alarm}
    return named and {"node": named["cause"], "text": named["sentence"], "alarm": True}


def _link(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """The nodes at its ends say whether a link is up. It is None if neither can."""
    views = [(near, far["id"]) for near, far in ((one, other), (other, one)) if near["up"]]
    up = None
    if any(far in near["neighbors_down"] for near, far in views):
        up = False
    elif any(far in near["neighbors_up"] for near, far in views):
        up = True
    return {"between": [one["id"], other["id"]], "up": up}
