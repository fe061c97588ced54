"""The notices that one node sends on behalf of the whole network, and what each may hold."""

import math
from collections.abc import Mapping
from typing import Any

from sensor_node.protocol.causes import FAULT, RELEARNT, RETURNED
from sensor_node.protocol.events import MAX_TEXT
from topology.spec.top_level import is_node_id

NOTICES_TOPIC = b"n/"
BEGUN, JOINED, OVER = "incident", "incident_joined", "incident_over"
OUTAGE, OUTAGE_OVER = "outage", "outage_over"
NOTICES = (BEGUN, JOINED, OVER, OUTAGE, OUTAGE_OVER)
NODE, SENSOR = "node", "sensor"
"""What an outage is of."""
UNHEARD = "unheard"
"""A reason that only a notice gives: the node of a sensor that changed cannot be heard."""

_CONCERN = {RETURNED: 0, "accepted": 1, RELEARNT: 2, FAULT: 4, UNHEARD: 5}
_CONCERN_IF_UNKNOWN = 3
_MOST_FIELDS = 32
_NUMBER, _TEXT, _ID = (int, float, type(None)), (str, type(None)), (int, str)
_SCALAR = (bool, *_NUMBER, str)
_TYPES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("expected", "reading", "since_time", "time"), _NUMBER),
    **dict.fromkeys(("direction", "unit", "label", "kind", "against", "reason", "detail"), _TEXT),
    **dict.fromkeys(("since", "utc_offset", "round"), (int,)),
    **dict.fromkeys(("id", "event", "what"), (str,)),
    **dict.fromkeys(("node", "subject"), _ID),
    "channel": (int, *_TEXT),
}
_LISTS_OF_IDS = ("subjects", "cut_off", "unheard")


def concern(reason: str) -> int:
    """Orders the reasons for an ending, from the most reassuring to the least."""
    return _CONCERN.get(reason, _CONCERN_IF_UNKNOWN)


def cause_from(change: Mapping[str, Any]) -> dict[str, Any]:
    """The `cause` that a `change` event gives a notice."""
    heading = ("id", "event", "round", "time")
    return {name: value for name, value in change.items() if name not in heading and type(value) in _SCALAR}


def checked_notice(content: Any) -> dict[str, Any]:
    """A notice from the network or the disk will be put into words, so every field is checked.

    Raises ValueError, TypeError, LookupError or AttributeError.
    """
    notice = dict(content)
    nested = {
        name: notice.pop(name) for name in ("cause", "sensors", "labels", *_LISTS_OF_IDS) if name in notice
    }
    _check(notice, ("id", "event", "node", "round", "time"))
    if nested.get("cause") is not None:
        _check(nested["cause"], ("node", "since"))
    for sensor in _list(nested.get("sensors", [])):
        _check(sensor, ("node", "reason"))
    if not (
        is_node_id(notice["node"])
        and notice["id"].isascii()
        and notice["id"].isprintable()
        and all(is_node_id(each) for name in _LISTS_OF_IDS for each in _list(nested.get(name, [])))
        and all(map(is_text, nested.get("labels", {}).values()))
        and (notice["event"] not in (OUTAGE, OUTAGE_OVER) or (nested["subjects"] and notice["what"]))
    ):
        raise ValueError("it is not a notice")
    return dict(content)


def is_text(value: object) -> bool:
    return type(value) is str and len(value) <= MAX_TEXT


def _list(value: Any) -> list[Any]:
    if type(value) is not list:
        raise TypeError("it is not a list")
    return value


def _check(content: Any, required: tuple[str, ...]) -> None:
    """A later release may add fields, so any other is let through if it is a plain value."""
    if len(content) > _MOST_FIELDS or not content.keys() >= set(required):
        raise ValueError("a field is missing")
    for name, value in content.items():
        if type(value) not in _TYPES.get(name, _SCALAR) or not (
            is_text(value)
            if isinstance(value, str)
            else value is None or abs(value) < (2**63 if type(value) is int else math.inf)
        ):
            raise ValueError(f"its {name} is not sound")
