"""An alarm as news that crosses the network."""

from sensor_node.vocabulary.events import Event
from topology.spec.top_level import NodeId


class NetworkAlarm:
    """The youngest news that some node is in alarm.

    A node in alarm says so at age 0, and every other passes on the youngest that it knows, a round
    older. News expires once it is older than the longest path, so nothing needs an acknowledgement.
    """

    def __init__(self, max_age: int) -> None:
        self.origin: NodeId | None = None
        self.age = 0
        self.announced = False
        self._max_age = max_age

    def hear(self, origin: NodeId, age: int) -> None:
        if self.origin is None or age < self.age:
            self.origin, self.age = origin, age

    def grow_older(self, rounds: int) -> None:
        self.age += rounds
        if self.origin is None or self.age > self._max_age:
            self.origin, self.age = None, 0

    def close_round(self, own: NodeId | None, settled: bool, round_number: int) -> Event | None:
        """`own` is this node's id if it is in alarm. Until it has `settled`, no news is not good news."""
        self.grow_older(1)
        if own is not None:
            self.origin, self.age = own, 0
        if self.origin is not None and not self.announced:
            self.announced = True
            return Event("network_alarm", round_number, {"origin": self.origin})
        if self.origin is None and self.announced and settled:
            self.announced = False
            return Event("network_clear", round_number, {})
        return None
