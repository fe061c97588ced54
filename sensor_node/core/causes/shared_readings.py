"""The exchange of readings, for a model that judges a sensor by its neighbours.

A node hears its neighbours' readings at the end of a round, so its own is scored at the start of the next.
A change at one sensor shows at its neighbours too, more faintly and the other way. The one with the strongest
evidence is taken to have changed. It then stops sharing its readings, and the others forget what they saw.
"""

from collections.abc import Iterable, Sequence

from sensor_node.core.link import Link
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.models.base import NeighborlyModel
from sensor_node.protocol.message import Shared
from sensor_node.protocol.readings import Values, mean_of

_REMEMBERED_ROUNDS = 10


class SharedReadings:
    def __init__(self, model: NeighborlyModel, cusum: Cusum) -> None:
        self.model, self._cusum = model, cusum
        self._own: Values | None = None
        self._time: float | None = None
        self._round = 0
        self._last_heard: dict[Link, tuple[int, Shared]] = {}

    def begin_round(self, readings: Sequence[Values], time: float | None, round_number: int) -> None:
        """Score the last round's readings, and keep this one's."""
        self._cusum.add([self._own] if self._own else (), self._round)
        self._own, self._time, self._round = mean_of(readings) if readings else None, time, round_number

    def share(self, changed: bool, at_fault: bool) -> Shared:
        values = self.model.as_guide(self._own) if self._own and not (changed or at_fault) else ()
        return Shared(values, self.model.strength if self._cusum.y else 0.0, changed)

    def close_round(self, links: Iterable[Link], changed: bool) -> None:
        theirs = {}
        for link in links:
            if link.heard and (shared := link.heard.shared):
                theirs[str(link.neighbor)] = shared.values
                if shared.changed and not changed and not self.model.stands_alone:
                    before = self._last_heard.get(link)
                    if before and not before[1].changed:
                        self._cusum.reset()
                        self.model.forget_evidence()
                self._last_heard[link] = self._round, shared
        self.model.see(theirs, self._time, self._round)

    def is_mirror(self) -> bool:
        """Whether a neighbour that this sensor is judged by has stronger evidence of its own."""
        return not self.model.stands_alone and any(
            shared.strength > self.model.strength
            for heard_in, shared in self._last_heard.values()
            if not shared.changed and self._round - heard_in < _REMEMBERED_ROUNDS
        )
