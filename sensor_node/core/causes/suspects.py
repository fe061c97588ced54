"""Which sensor is behind an alarm, so far as one node knows."""

from sensor_node.core.settings import Settings
from sensor_node.protocol.causes import REASONS, RETURNED, Cause
from topology.spec.top_level import NodeId


class Suspects:
    """The strongest evidence that has been heard of. Like the news of an alarm, it ages, and then expires."""

    def __init__(self, settings: Settings) -> None:
        self.best: Cause | None = None
        self.outlooks: dict[NodeId, str] = {}
        """For each sensor that is known to have given `change` in this incident."""
        self._oldest_suspect, self._oldest_change = settings.reach + 1, settings.max_alarm_age + 1
        self._most_known = settings.size
        self._live = settings.live

    def hear(self, cause: Cause) -> None:
        best = self.best
        if best and best.node == cause.node:
            if cause.age > best.age:
                return
        elif best and cause.rank <= best.rank:
            self._note(cause)
            return
        self.best = cause
        self._note(cause)

    def grow_older(self, in_alarm: bool) -> None:
        """Live news outruns the rounds, so its suspect must last until they catch up."""
        if best := self.best:
            oldest = (
                self._oldest_change if best.outlook or (in_alarm and self._live) else self._oldest_suspect
            )
            self.best = best._replace(age=best.age + 1) if best.age < oldest else None

    @property
    def reason(self) -> str:
        """Why the incident is ending. It has `returned` only if every sensor in it has."""
        return max(self.outlooks.values(), key=REASONS.index, default=RETURNED)

    def _note(self, cause: Cause) -> None:
        if cause.ending and (cause.node in self.outlooks or len(self.outlooks) < self._most_known):
            self.outlooks[cause.node] = cause.ending
