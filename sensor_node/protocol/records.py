"""From an event, which knows only rounds, to its record, which has the node and the times."""

from collections import deque
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, tzinfo
from typing import Any

from sensor_node.protocol.events import Event, Record
from topology.spec.top_level import NodeId

_KEPT_TIMES = 4096


def offset_in(zone: tzinfo | None) -> Callable[[float], int]:
    """Gives the seconds by which a zone is ahead of UTC at a time. None is this machine's own."""

    def offset(time: float) -> int:
        try:
            ahead = datetime.fromtimestamp(time, UTC).astimezone(zone).utcoffset()
        except (OverflowError, ValueError, OSError):
            return 0
        return round(ahead.total_seconds()) if ahead else 0

    return offset


class Recorder:
    def __init__(self, node_id: NodeId, period_s: float | None = None, zone: tzinfo | None = None) -> None:
        """With no period, rounds are rows, and `times` must be told each one's."""
        self.node_id, self.period_s, self.offset = node_id, period_s, offset_in(zone)
        self.times: deque[float | None] = deque(maxlen=_KEPT_TIMES)

    def record(self, event: Event, time: float | None) -> Record:
        record = {
            "event": event.kind,
            "node": self.node_id,
            "round": event.round,
            "time": time,
            **event.details,
        }
        if event.kind == "change":
            record |= self._onset(record, event.round, time)
        elif event.kind == "change_over" and (largest := record.get("largest")):
            then = self._onset({"since": largest["round"]}, event.round, time)
            record["largest"] = {**largest, "time": then["since_time"]}
            record |= {"utc_offset": then["utc_offset"]} if "utc_offset" in then else {}
        elif cause := record.get("cause"):
            record["cause"] = {**cause, **self._onset(cause, event.round, time)}
        return record

    def _onset(self, change: Mapping[str, Any], now: int, time: float | None) -> dict[str, Any]:
        """A round's `time` is its end, and a change is dated from the start of its first round."""
        rounds = max(now - change["since"], 0)
        if time is not None and self.period_s:
            began: float | None = round(time - (rounds + 1) * self.period_s, 6)
        else:
            began = self.times[-1 - rounds] if rounds < len(self.times) else None
        return {"since_time": began} | ({} if began is None else {"utc_offset": self.offset(began)})
