"""Carries out `--accept`: what the sensor reads now is normal from here on."""

from collections.abc import Sequence

from sensor_node.core.causes.own_change import OwnChange
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.protocol.events import Event
from sensor_node.protocol.readings import Values

_FEWEST_ROUNDS, _PLAIN_ROUNDS = 4, 8
_REFINE_EVERY_READINGS, _REFINED_READINGS = 8, 256


class Acceptance:
    def __init__(self, cusum: Cusum, change: OwnChange) -> None:
        self._cusum, self._change = cusum, change
        self._asked = False
        self._readings: list[Values] = []
        """What was accepted and has come since, while the model's estimate can still gain from more."""
        self.busy = False

    def ask(self) -> None:
        self._asked = self.busy = True

    def step(self, readings: Sequence[Values], ready: bool, limit_passed: bool, now: int) -> Event | None:
        """Take a round. The node is `ready` once it knows which of its neighbours are there."""
        change, model = self._change, self._cusum.model
        if not self._asked:
            self._refine(readings)
            return None
        if not (ready and readings and len(change.recent) >= _FEWEST_ROUNDS):
            return None
        rounds = max((now - change.found.since + 1) // 2, 1) if change.found else _PLAIN_ROUNDS
        latest = [values for _, values in change.readings(rounds)]
        refusal = None
        if limit_passed:
            refusal = "a limit is passed, and accepting does not silence a limit"
        elif not model.accept(latest):
            refusal = "this model cannot take up a new normal"
        self._readings = latest if model.gains_from_more_readings and not refusal else []
        self._asked, self.busy = False, bool(self._readings)
        if refusal:
            return Event("accepted", now, {"applied": False, "reason": refusal, **change.naming(None)})
        self._cusum.reset()
        change.accept()
        return Event("accepted", now, {"applied": True, **change.naming(None)})

    def _refine(self, readings: Sequence[Values]) -> None:
        """A few readings give a rough normal, whose error would raise false alarms. A new change ends this."""
        before = len(self._readings) // _REFINE_EVERY_READINGS
        self._readings += readings
        if self._cusum.y >= self._change.threshold or len(self._readings) > _REFINED_READINGS:
            self._readings, self.busy = [], False
        elif (
            len(self._readings) // _REFINE_EVERY_READINGS > before
            and self._cusum.y < self._change.threshold / 2
        ):
            self._cusum.model.accept(self._readings)
