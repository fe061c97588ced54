"""What the nodes tell each other about an incident's notices, so that each is sent once.

Incidents are numbered: a node that sees one begin takes the highest number that it knows, plus one. An entry
only ever grows, and a node passes on whatever made its copy grow, so all copies come to agree.
"""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sensor_node.network.publisher import NOTICES_TOPIC
from sensor_node.protocol.events import MAX_TEXT, Record
from topology.spec.top_level import is_node_id

VERSION = 1
BEGUN, JOINED, OVER = "incident", "incident_joined", "incident_over"
ENDED, LOST = "ended", "lost"
"""These two are not sent to anyone: a sensor's change is over, and some node has gone unheard."""
_ORDER = (BEGUN, JOINED, ENDED, LOST, OVER)
_KEPT_INCIDENTS = 32
_MOST_ENTRIES = 4096
_MOST_IN_A_FRAME = 32
_MOST_MARKS = 16
_NUMBER, _TEXT = (int, float, type(None)), (str, type(None))
_OF_A_CAUSE: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("expected", "reading", "since_time"), _NUMBER),
    **dict.fromkeys(("direction", "unit", "label"), _TEXT),
    **{"node": (int, str), "since": (int,), "utc_offset": (int,), "channel": (int, *_TEXT)},
}
_OF_A_NOTICE = {
    "id": (str,),
    "event": (str,),
    "node": (int, str),
    "round": (int,),
    "time": _NUMBER,
    "reason": _TEXT,
}


class Key(NamedTuple):
    incident: int
    kind: str
    sensor: str = ""


@dataclass
class Entry:
    notice: Record
    taken: set[str] = field(default_factory=set)
    """An output's name and a node's id, for each node that has put it in that outbox."""
    told: set[str] = field(default_factory=set)
    """The outputs that have taken delivery of it."""


class NoticeLog:
    def __init__(self) -> None:
        self.entries: dict[Key, Entry] = {}
        self.latest = 0
        self.unsaid: set[Key] = set()

    @property
    def is_open(self) -> bool:
        return Key(self.latest, BEGUN) in self.entries and Key(self.latest, OVER) not in self.entries

    def in_order(self) -> list[tuple[Key, Entry]]:
        return sorted(self.entries.items(), key=lambda pair: (pair[0].incident, _ORDER.index(pair[0].kind)))

    def sensors(self, kind: str) -> set[str]:
        return {key.sensor for key in self.entries if key[:2] == (self.latest, kind)}

    def merge(self, key: Key, new: Entry) -> None:
        if key.incident > self.latest:
            self.latest = key.incident
            oldest = self.latest - _KEPT_INCIDENTS
            self.entries = {each: entry for each, entry in self.entries.items() if each.incident > oldest}
        if (own := self.entries.get(key)) is None:
            if key.incident > self.latest - _KEPT_INCIDENTS and self._make_room(key):
                self.entries[key] = new
                self.unsaid.add(key)
        elif not (new.taken <= own.taken and new.told <= own.told):
            # Several nodes may have worded it. What counts is what was sent.
            if (bool(new.told), bool(new.taken)) > (bool(own.told), bool(own.taken)):
                own.notice = new.notice
            own.taken |= new.taken
            own.told |= new.told
            self.unsaid.add(key)

    def hear(self, frame: bytes) -> bool:
        """False if it cannot be read."""
        try:
            content = json.loads(frame.removeprefix(NOTICES_TOPIC))
            heard = list(map(_entry_in, content["entries"])) if content["version"] == VERSION else []
        except (ValueError, TypeError, LookupError, RecursionError):
            return False
        for key, entry in heard:
            self.merge(key, entry)
        return True

    def repeat_latest(self) -> None:
        self.unsaid |= {key for key in self.entries if key.incident == self.latest}

    def frames(self) -> Iterator[bytes]:
        """All that has not been passed on yet."""
        unsaid = [
            [*key, entry.notice, sorted(entry.taken)[:_MOST_MARKS], sorted(entry.told)[:_MOST_MARKS]]
            for key, entry in self.in_order()
            if key in self.unsaid
        ]
        self.unsaid.clear()
        for start in range(0, len(unsaid), _MOST_IN_A_FRAME):
            content = {"version": VERSION, "entries": unsaid[start : start + _MOST_IN_A_FRAME]}
            yield NOTICES_TOPIC + json.dumps(content).encode()

    def _make_room(self, key: Key) -> bool:
        if len(self.entries) >= _MOST_ENTRIES and key.incident == self.latest:
            self.entries = {
                each: entry for each, entry in self.entries.items() if each.incident == self.latest
            }
        return len(self.entries) < _MOST_ENTRIES or (key.incident == self.latest and not key.sensor)


def cause_of_change(change: Record) -> dict[str, Any]:
    return {name: change[name] for name in _OF_A_CAUSE if name in change}


def _entry_in(fields: Any) -> tuple[Key, Entry]:
    """It comes from the network, and will be put into words, so every field is checked."""
    incident, kind, sensor, content, taken, told = fields[:6]
    notice = _checked(content, _OF_A_NOTICE, ("id", "event", "node", "round", "time"))
    notice["cause"] = content["cause"] and _checked(content["cause"], _OF_A_CAUSE, ("node", "since"))
    if not (
        type(incident) is int
        and kind in _ORDER
        and notice["event"] == kind
        and is_node_id(notice["node"])
        and notice["id"].isascii()
        and notice["id"].isprintable()
        and all(type(text) is str and len(text) <= MAX_TEXT for text in (sensor, *taken, *told))
    ):
        raise ValueError
    return Key(incident, kind, sensor), Entry(notice, set(taken), set(told))


def _checked(content: Any, types: dict[str, tuple[type, ...]], required: Iterable[str]) -> dict[str, Any]:
    known = {name: content[name] for name in types if name in content or name in required}
    for name, value in known.items():
        if type(value) not in types[name] or (
            len(value) > MAX_TEXT
            if isinstance(value, str)
            else not (value is None or abs(value) < (2**63 if type(value) is int else math.inf))
        ):
            raise ValueError
    return known
