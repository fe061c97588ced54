"""What a node tells observers. It is sent on a topic of its own, and only while somebody subscribes.

A status is whole in itself, so losing one does no harm. The latest events ride along for a while after
each new one, for each new observer, and now and then in case those statuses were lost.
"""

import json
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from sensor_node.core.state_machine import Core
from sensor_node.network.publisher import Publisher
from sensor_node.protocol.events import MAX_TEXT, Event, Record
from sensor_node.protocol.readings import Values, mean_of
from sensor_node.service.journal import Journal

VERSION = 1
TOPIC = b"w/"
MAX_EVENTS = 32
MAX_CHANNELS = 8

_SHORTEST_GAP_S = 0.09
_LONGEST_GAP_S = 0.5
"""Chores come at least once a second, so an observer hears that often however long a round is."""
_EVENTS_LINGER_S = 0.3
_EVENTS_AGAIN_S = 10.0


def status_of(core: Core) -> dict[str, Any]:
    scale, statistic, threshold = core.nearest_scale()
    return {
        "version": VERSION,
        "node": core.settings.id,
        "round": core.round,
        "y": core.cusum.y,
        "z": core.z,
        "scale": scale,
        "statistic": statistic,
        "threshold": threshold,
        "alarm": core.alarm.open,
        "network_alarm": core.network.announced,
        "warming_up": core.model.warming_up,
        "fault": core.health.fault and core.health.fault[:MAX_TEXT],
        "neighbors_up": [link.neighbor for link in core.links if link.up],
        "neighbors_down": [link.neighbor for link in core.links if link.up is False],
    }


class StatusPublisher:
    """`tell` is the chore that publishes the status."""

    def __init__(
        self, core: Core, journal: Journal, publisher: Publisher, more: Callable[[], dict[str, object]] = dict
    ) -> None:
        """`more` gives what the status says of things outside the core."""
        self._core, self._journal, self._publisher, self._more = core, journal, publisher, more
        journal.listeners.append(self.note)
        self._events: deque[Record] = deque(maxlen=MAX_EVENTS)
        self._news = False
        self._topics: set[bytes] = set()
        self._readings: list[Values] = []
        self._rounds_read = self._rounds_told = 0
        self._told_at = self._news_at = self._events_told_at = 0.0

    def note(self, record: Record) -> None:
        self._events.append(record)
        self._news = True
        if record["event"] == "stop" and not self._publisher.socket.closed:
            self.tell()

    def tell(self) -> None:
        publisher, core = self._publisher, self._core
        publisher.read_subscriptions()
        if TOPIC not in publisher.topics:
            return
        now, rounds = time.monotonic(), core.counts.rounds
        if rounds != self._rounds_read:
            self._rounds_read = rounds
            self._readings += core.readings
        if publisher.topics != self._topics:  # each observer also subscribes to a topic of its own
            self._topics, self._news = set(publisher.topics), True
        if self._news:
            self._news, self._news_at = False, now
        elif now - self._told_at < (_LONGEST_GAP_S if rounds == self._rounds_told else _SHORTEST_GAP_S):
            return
        status = status_of(core) | self._more() | self._of_the_sensor() | {"time": self._journal.time}
        if now - self._news_at < _EVENTS_LINGER_S or now - self._events_told_at > _EVENTS_AGAIN_S:
            status["events"], self._events_told_at = list(map(_short, self._events)), now
        self._told_at, self._rounds_told, self._readings = now, rounds, []
        publisher.send(TOPIC + json.dumps(status, ensure_ascii=False).encode(errors="replace"))

    def _of_the_sensor(self) -> dict[str, Any]:
        core, journal, own = self._core, self._journal, self._core.attribution.change
        change = own.found and Event("change", journal.round, own.as_cause(0.0).details())
        expected = (self._readings and core.model.expected(mean_of(self._readings))) or ()
        return {
            "utc_offset": None if journal.time is None else journal.recorder.offset(journal.time),
            "readings": _ranges(self._readings),
            "expected": expected[:MAX_CHANNELS] if all(map(math.isfinite, expected)) else (),
            "channels": own.names.channels[:MAX_CHANNELS],
            "change": journal.recorder.record(change, journal.time) if change else None,
        }


def _ranges(readings: Sequence[Values]) -> list[tuple[float, float]]:
    """The lowest and the highest of each channel."""
    return [(min(channel), max(channel)) for channel in zip(*readings, strict=False)][:MAX_CHANNELS]


def _short(record: Record) -> Record:
    return {**record, "reason": record["reason"][:MAX_TEXT]} if "reason" in record else record
