"""What a node reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

Record = Mapping[str, Any]
"""An event as it is written: `event`, `node`, `round` and `time`, then its details."""

MAX_TEXT = 400
"""Reasons are cut to this many characters for observers and reports."""


class Event(NamedTuple):
    """Something that happened in a round. The journal adds the node and the time."""

    kind: str
    round: int
    details: Mapping[str, Any]


@dataclass(slots=True)
class Counts:
    """The totals in a `stop` event."""

    rounds: int = 0
    readings: int = 0
    skipped: int = 0
    dropped: int = 0
    """Readings lost because the source's queue was full."""
    heard: int = 0
    late: int = 0
    """Messages that came just after their round had closed."""
    refused: int = 0
    """Messages that were unreadable, repeated, from another time, or from a different topology."""
