"""What an observer says of a node's own sensor: what it reads, and whether it has changed."""

from collections.abc import Iterable
from typing import Any

from launcher.views.live.recent_values import Slot
from launcher.views.live.statuses import Status
from sensor_node.protocol.causes import FAULT, RELEARNT
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import change_text

_UNRETURNED = {RELEARNT: "has not gone back, and now counts as normal", FAULT: "failed while it was changed"}
_TOLD_FOR_S = 86400


def sensor_entry(status: Status | None, latest: Slot | None, events: Iterable[Record]) -> dict[str, Any]:
    """Fields of the node's entry in a snapshot."""
    reading = [low / 2 + high / 2 for low, high in latest.readings] if latest else None
    expected = list(latest.expected) if latest and latest.expected else None
    channels, change = (status.channels, status.change) if status else ([], None)
    units = dict(enumerate(unit for _, unit in channels))
    texts = [f"{_short(value)} {units.get(n) or ''}".rstrip() for n, value in enumerate(reading or ())]
    named = change and change.get("channel")
    index = next((n for n, (name, _) in enumerate(channels) if named and named == name), None)
    return {
        "reading": reading,
        "expected": expected,
        "reading_texts": texts,
        "expected_texts": list(map(_short, expected or ())),
        "channels": [{"name": name, "unit": unit} for name, unit in channels],
        "changed": status.changed if status else None,
        "change": change
        and status
        and {
            "text": change_text({**change, "node": status.node}, status.time),
            "channel": named - 1 if isinstance(named, int) else index or 0,
            "since": change["since"],
            "since_time": change.get("since_time"),
        },
        "caveat": _caveat(status, events) if status and not change else None,
    }


def _short(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def _caveat(status: Status, events: Iterable[Record]) -> str | None:
    """For a day after a change that ended without going back, so that quiet is not taken for an all-clear."""
    last = next((each for each in reversed(list(events)) if each["event"] == "change_over"), None)
    if last is None or (status.time or 0) - (last["time"] or 0) > _TOLD_FOR_S:
        return None
    return _UNRETURNED.get(last.get("reason", ""))
