"""Says when a neighbour is alive and its news gets through, but its messages are of no use to the rounds."""

from sensor_node.core.link import Link
from sensor_node.core.round_trip import RoundTrip, curing_period, slowness
from sensor_node.core.settings import Settings
from sensor_node.protocol.events import Event

_SLOW = "slow"
_OUT_OF_STEP = "its messages miss their rounds: the link is slow, or it does not hear this node"
_TIME_TO_BE_TIMED = 2


class LinkHealth:
    def __init__(self, settings: Settings, link: Link, trip: RoundTrip) -> None:
        self.disagreement: str | None = None
        """What the neighbour's last message says otherwise about their edge."""
        self._link, self._trip = link, trip
        self._patience_rounds = _TIME_TO_BE_TIMED * settings.first_heard_rounds
        self._fault: str | None = None
        self._useless_rounds = 0

    def close_round(self, round_number: int, alive: bool) -> Event | None:
        """`alive` is whether anything came in this round. Silence is for `neighbor_down` to report."""
        link, trip = self._link, self._trip
        if not link.up:
            self._fault, self._useless_rounds = None, 0
            return None
        self._useless_rounds = 0 if link.heard else self._useless_rounds + alive
        fault = self.disagreement or (_SLOW if trip.slow else None)
        if not fault and not link.heard:
            fault = _OUT_OF_STEP if self._useless_rounds > self._patience_rounds else self._fault
        if fault == self._fault:
            return None
        self._fault = fault
        details: dict[str, object] = {"neighbor": link.neighbor}
        if fault == _SLOW:
            details["reason"] = slowness(trip.seconds)
            details |= {"round_trip": round(trip.seconds, 4), "period": curing_period(trip.seconds)}
        elif fault:
            details["reason"] = fault
        return Event("link_fault" if fault else "link_ok", round_number, details)
