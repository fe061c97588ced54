"""Gives `change` and `change_over`, and adds to an alarm's events their cause and their reason.

A sensor is said to have changed when its y passes a test of its own. So that every incident has a change, it
is also said of the sensor that an alarm names, unless one is known already.
"""

from collections.abc import Iterable
from typing import Any

from sensor_node.core.alarms.limits import Limits
from sensor_node.core.causes.own_change import OwnChange
from sensor_node.core.causes.shared_readings import SharedReadings
from sensor_node.core.causes.suspects import Suspects
from sensor_node.core.link import Link
from sensor_node.core.settings import Settings
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.protocol.causes import Cause
from sensor_node.protocol.events import Event

_SPENT = 0.25
_LIMIT_STRENGTH = 1e9
"""A limit that is passed is no matter of evidence, and goes before any."""


class Attribution:
    def __init__(
        self, settings: Settings, cusum: Cusum, limits: Limits, sharing: SharedReadings | None
    ) -> None:
        self.change, self.suspects = OwnChange(settings, cusum, limits), Suspects(settings)
        self.busy = False
        """There is something to keep up to date, even in a round that shows nothing."""
        self.resumed = False
        """The incident began before a restart, so it has its change already, though none has been heard of."""
        self._id, self._cusum, self._sharing = settings.id, cusum, sharing
        self._context, self._limits = settings.context, limits
        self._named_as: Cause | None = None
        """What others have said of this sensor outside the round's own messages."""

    @property
    def strength(self) -> float:
        """This sensor's evidence of a change."""
        if self._limits.open:
            return _LIMIT_STRENGTH
        return self._sharing.strength if self._sharing else self._cusum.y

    def strongest(self) -> Cause:
        """The best suspect, this node's own sensor included."""
        strength, best, changed = self.strength, self.suspects.best, self.change.found is not None
        if best and self._overtakes(best):
            best = self.suspects.best = None
        if not best or best.node == self._id or changed or (changed, strength) > best.rank:
            self.suspects.hear(self.change.as_cause(strength))
        self.busy = True
        assert self.suspects.best
        return self.suspects.best

    def _overtakes(self, cause: Cause) -> bool:
        """A change that is dying away must not take the blame for a new one at this sensor."""
        is_notable = self._cusum.y >= _SPENT * self.change.threshold and not self._sharing
        return cause.outlook is not None and is_notable and cause.strength < _SPENT * self._cusum.y

    def hear(self, cause: Cause) -> None:
        """Take a cause as soon as it comes, whatever its round."""
        self.busy = True
        if cause.node == self._id:
            self._named_as = cause
        else:
            self.suspects.hear(cause)

    def in_full(self, event: Event) -> Event:
        return event._replace(details={**event.details, **self._more_about(event)})

    def close_round(
        self, links: Iterable[Link], events: list[Event], in_alarm: bool, at_fault: bool, held: bool, now: int
    ) -> list[Event]:
        """`events` are what became of the alarms in this round. Returns them told in full, with any of its own."""
        change, suspects, sharing = self.change, self.suspects, self._sharing
        heard = [link.heard.cause for link in links if link.heard and link.heard.cause]
        for cause in heard:
            if cause.node != self._id:
                suspects.hear(cause)
        if self._named_as:
            heard.append(self._named_as)
        own = self._named_as = None
        if self._limits.opened:
            own = change.tell_limit(now)
        elif change.found:
            own = change.close_round(at_fault, in_alarm, held, now)
            if own and own.kind == "change_over":
                suspects.outlooks[self._id] = own.details["reason"]
        elif self._context:
            pass
        elif change.passes() or (in_alarm and not self.resumed and self._is_named(heard, events)):
            own = None if sharing and sharing.is_mirror() else change.open(now)
        if own and suspects.best and suspects.best.node == self._id:
            suspects.best = None
        told = list(map(self.in_full, events))
        if not in_alarm:
            suspects.outlooks.clear()
            self.resumed = False
        suspects.grow_older(in_alarm)
        self.busy = suspects.best is not None or not change.at_rest
        return [*told, own] if own else told

    def _is_named(self, heard: list[Cause], events: list[Event]) -> bool:
        """Whether the incident names this sensor, and has no change yet that accounts for it."""
        if self.suspects.outlooks:
            changed = [cause for cause in heard if cause.outlook]
            has_alarmed = any(event.kind == "alarm" for event in events)
            return has_alarmed and bool(changed) and all(map(self._overtakes, changed))
        if not self._cusum.y and any(cause.node == self._id and cause.outlook for cause in heard):
            return False  # it is only the echo of this sensor's own last change
        return max([self.strongest(), *heard], key=lambda cause: cause.rank).node == self._id

    def _more_about(self, event: Event) -> dict[str, Any]:
        if event.kind in ("clear", "network_clear"):
            return {"reason": self.suspects.reason}
        if event.kind not in ("alarm", "network_alarm"):
            return {}
        cause = self.strongest()
        more: dict[str, Any] = {"cause": {"node": cause.node, **cause.details()}}
        if event.kind == "alarm" and event.details["since"] <= self.change.first_round:
            more["since"] = min(cause.since, event.round) if self.change.first_round > 1 else 1
        return more
