"""A change that many sensors share: the paper's average consensus, over each sensor's evidence against its routine.

It runs beside the network's rule, with flows of its own for a rise and for a drop. Each node also passes on which
sensors take part, so that all know how many they are, and one sensor's large change is never taken for everyone's.
"""

import math
import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from sensor_node.core.alarms.own_alarm import Gauge
from sensor_node.core.consensus import exchanged, with_flows
from sensor_node.core.link import Link, agreed_flow
from sensor_node.core.settings import Settings
from sensor_node.models.baseline.routine import Routine
from sensor_node.protocol.causes import SHARED
from sensor_node.protocol.message import MAX_NUMBER, MAX_TAKING_PART, Message, place_in
from topology.spec.fit import SharedFit

TAKES_PART = 0.5
"""Of the threshold: a sensor's own evidence."""
_SIDES = (0, 1)
_PAIR, _PART = struct.Struct(">dd"), struct.Struct(">I?Hf")
_LOSS_ROUNDS = 6


class _Part(NamedTuple):
    """What is known of a sensor that takes part."""

    is_down: bool
    age: int
    departure: float


class SharedChange:
    def __init__(
        self, fit: SharedFit, routine: Routine | None, settings: Settings, links: Sequence[Link]
    ) -> None:
        """A node with no `routine`, such as a context, only passes on what it hears."""
        self.routine, self._fit, self._links = routine, fit, links
        self.z = [0.0, 0.0]
        self._weights = [weight for _, weight in settings.neighbors]
        self._flows = [[0.0, 0.0] for _ in links]
        self._boots: list[int | None] = [None] * len(links)
        self._y = self._s = [0.0, 0.0]
        self._name = zlib.crc32(str(settings.id).encode())
        self._oldest = 2 * settings.reach + _LOSS_ROUNDS
        self._parts: dict[int, _Part] = {}

    def begin_round(self) -> bytes:
        """What this node's message says: s, each link's flows, and the sensors that take part."""
        routine = self.routine
        self._y = y = list(routine.sums) if routine else [0.0, 0.0]
        for link, flows in zip(self._links, self._flows, strict=True):
            if link.apart:
                flows[:] = 0.0, 0.0
        self._s = self._with_flows()
        older = ((name, part._replace(age=part.age + 1)) for name, part in self._parts.items())
        self._parts = {name: part for name, part in older if part.age <= self._oldest and name != self._name}
        if routine and max(y) >= TAKES_PART * self._fit.threshold:
            self._parts[self._name] = _Part(y[1] > y[0], 0, max(-1e30, min(routine.departure(), 1e30)))
        pairs = (_PAIR.pack(*each) for each in (self._s, *self._flows))
        return b"".join([*pairs, *(_PART.pack(name, *part) for name, part in self._parts.items())])

    def close_round(self) -> None:
        for at, link in enumerate(self._links):
            if link.heard and link.heard.averaged:
                self._exchange(at, link, link.heard)
        self.z = self._with_flows()
        if self.routine:
            self.routine.is_broken = len(self._parts) >= self._fit.fewest

    def side_passed(self) -> int | None:
        """0 for a rise and 1 for a drop, if the network has found one in which this sensor takes part."""
        if not (own := self._parts.get(self._name)):
            return None
        side = int(own.is_down)
        is_found = self.z[side] >= self._fit.threshold and len(self._taking_part(side)) >= self._fit.fewest
        return side if is_found else None

    def gauge(self) -> Gauge:
        return Gauge(SHARED, max(self.z) if self._name in self._parts else 0.0, self._fit.threshold)

    def extent(self, is_down: bool) -> dict[str, float]:
        """The fields of a `shared` change: how many sensors have moved that way, and how far on average."""
        if not (departures := self._taking_part(is_down)):
            return {}
        return {"count": len(departures), "by": float(f"{abs(sum(departures)) / len(departures):.3g}")}

    def _taking_part(self, side: int) -> list[float]:
        return [part.departure for part in self._parts.values() if part.is_down == side]

    def _with_flows(self) -> list[float]:
        return [with_flows(self._y[side], [flows[side] for flows in self._flows]) for side in _SIDES]

    def _exchange(self, at: int, link: Link, message: Message) -> None:
        """A neighbour whose numbers are unsound counts as unheard."""
        block, place = message.averaged or b"", place_in(message, link.tag_in)
        parts_start = _PAIR.size * (1 + len(message.links) // 12)
        if place < 0 or len(block) < parts_start or (len(block) - parts_start) % _PART.size:
            return
        their_s, their_flows = _PAIR.unpack_from(block), _PAIR.unpack_from(block, _PAIR.size * (1 + place))
        if not all(abs(each) < MAX_NUMBER for each in (*their_s, *their_flows)):
            return
        flows, has_restarted = self._flows[at], message.boot != self._boots[at]
        for side in _SIDES:
            agreed = agreed_flow(flows[side], their_flows[side], has_restarted)
            flows[side] = exchanged(agreed, self._weights[at], their_s[side], self._s[side])
        self._boots[at] = message.boot
        for name, *fields in _PART.iter_unpack(block[parts_start:]):
            part, known = _Part(*fields), self._parts.get(name)
            is_news = part.age < known.age if known else len(self._parts) < MAX_TAKING_PART
            if is_news and name != self._name and math.isfinite(part.departure):
                self._parts[name] = part
