"""Whether a node's own sensor is giving usable readings."""

import math
from collections import deque

from sensor_node.core.settings import Settings
from sensor_node.protocol.events import Event

_GAPS_OF_PATIENCE = 4


class SensorHealth:
    """A sensor is at fault when it says so, or after a silence much longer than is usual for it."""

    def __init__(self, settings: Settings) -> None:
        self.fault: str | None = None
        self.steady = True
        """Every recent round had a usable reading, so another such round needs no `update`."""
        self._settings = settings
        self._silent_rounds = 0
        self._unusable = 0
        self._gaps: deque[int] = deque(maxlen=8)
        self._patience_rounds = self._patience()

    def update(
        self, usable: int, unusable: int, complaint: str | None, hint: str | None, round_number: int
    ) -> Event | None:
        """Take a round's counts of readings, and what the source or the model says is wrong."""
        if usable:
            if self._silent_rounds or self._gaps:
                self._gaps.append(self._silent_rounds)
                self._patience_rounds = self._patience()
                if not any(self._gaps):
                    self._gaps.clear()
            self._silent_rounds = self._unusable = 0
        else:
            self._silent_rounds += 1
            self._unusable += unusable
            if complaint is None and self._silent_rounds >= self._patience_rounds:
                complaint = f"no usable reading for {self._silent_rounds} rounds"
                if hint:
                    complaint += f": {hint}"
                elif self._unusable:
                    complaint += f": {self._unusable} were missing, not finite or out of range"
        self.steady = bool(usable) and not complaint and not self._gaps
        if complaint and not self.fault:
            self.fault = complaint
            return Event("sensor_fault", round_number, {"reason": complaint})
        if self.fault and usable and not complaint:
            self.fault = None
            return Event("sensor_ok", round_number, {})
        return None

    def _patience(self) -> float:
        settings = self._settings
        if settings.stale_after_s:
            return math.ceil(settings.stale_after_s / (settings.period or 1))
        # The second longest gap, so that one outage does not become what is usual.
        usual = sorted(self._gaps)[-2:][0] + 1 if self._gaps else 1
        return max(settings.sensor_silence_rounds, _GAPS_OF_PATIENCE * max(usual, settings.usual_gap_rounds))
