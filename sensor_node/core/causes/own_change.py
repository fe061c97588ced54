"""Whether this node's own sensor has changed, whatever the network is doing.

    normal ──y passes a test of its own, or an alarm names this sensor──▶ changed ──y is calm──▶ normal

This only watches y, and never alters it.
"""

import math
from collections import deque
from collections.abc import Sequence

from sensor_node.core.alarms.own_alarm import CLEAR_LEVEL, CLEAR_ROUNDS
from sensor_node.core.settings import Settings, Thresholds
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.models.findings import Finding, Recent
from sensor_node.protocol.causes import FAULT, RELEARNT, RETURNED, Cause, Names
from sensor_node.protocol.events import Event
from sensor_node.protocol.readings import Values
from topology.spec.top_level import MAX_LABEL

_RECENT_ROUNDS = 64
_MOST_READINGS = 512
_UNSTATED_ARL = 1e9
_BURST_SHARE = 0.25
"""About how much of one sensor's sudden rise shows in its own node's z."""


def change_threshold(settings: Settings, thresholds: Thresholds, hypotheses: int, quiet_y: float) -> float:
    """A level that some y passes by chance about as seldom as the network alarms.

    Under consensus, b is for an average, and one y often passes it. A likelihood ratio passes log(n) less than
    once in n readings. Where b is far above that, the noise comes in bursts, and b shows how large they get.
    """
    if settings.rule != "consensus":
        return thresholds.z if settings.rule == "one-shot" else thresholds.own
    chances = (settings.arl or _UNSTATED_ARL) / settings.usual_gap_rounds * settings.size * hypotheses
    alarms_alone = thresholds.z + (settings.size - 1) * max(thresholds.z - quiet_y, 0)
    return min(alarms_alone, max(math.log(chances), thresholds.z / _BURST_SHARE))


class OwnChange:
    def __init__(self, settings: Settings, cusum: Cusum) -> None:
        self.names = Names()
        self.threshold = self.convincing_fall = self.ceiling = math.inf
        self.recent: deque[tuple[int, Sequence[Values]]] = deque(maxlen=_RECENT_ROUNDS)
        """The latest rounds that had readings."""
        self.found: Finding | None = None
        """The change that is open."""
        self.outlook: str | None = None
        """The reason that it would end with now."""
        self.first_round = 1
        """No earlier round was seen under the numbers that the network uses."""
        self._id, self._cusum = settings.id, cusum
        self._peak = self._left_over = 0.0
        self._calm_rounds = 0

    def passes(self) -> bool:
        """Take a round in which no change is open. What an earlier change has left in y does not count."""
        self._left_over = min(self._left_over, self._cusum.y)
        return self._cusum.y - self._left_over >= self.threshold

    @property
    def at_rest(self) -> bool:
        return not (self.found or self._left_over)

    def open(self, round_number: int) -> Event:
        self.resume(self._describe())
        return Event("change", round_number, self.as_cause(0.0).details())

    def resume(self, found: Finding) -> None:
        self.found, self.outlook, self._peak, self._calm_rounds = found, RETURNED, self._cusum.y, 0
        self._cusum.model.begin_change()

    def close_round(self, at_fault: bool, in_alarm: bool, held: bool, round_number: int) -> Event | None:
        """Take a round of an open change. One that an alarm named, on little evidence, is given longer."""
        assert self.found
        model, y = self._cusum.model, self._cusum.y
        self._peak = min(max(self._peak, y), self.ceiling)  # being held under the ceiling is no fall
        used_to_it = model.got_used_to(self.found, self._readings(CLEAR_ROUNDS))
        self.outlook = FAULT if at_fault else RELEARNT if used_to_it else RETURNED
        calm = y < CLEAR_LEVEL * self.threshold or self._peak - y >= self.convincing_fall
        self._calm_rounds = self._calm_rounds + 1 if calm and not held else 0
        if self._calm_rounds < (_RECENT_ROUNDS if in_alarm and self._peak < self.threshold else CLEAR_ROUNDS):
            return None
        details = {"reason": self.outlook} | ({"label": self.names.label} if self.names.label else {})
        model.end_change(self.outlook == RETURNED)
        self.found, self.outlook, self._left_over = None, None, y
        return Event("change_over", round_number, details)

    @property
    def is_calm(self) -> bool:
        """The open change would have ended, were it not given longer while the network is in alarm."""
        return self.found is not None and self._calm_rounds >= CLEAR_ROUNDS

    def as_cause(self, strength: float) -> Cause:
        since, index, direction, expected, reading = self.found or self._describe()
        name, unit = dict(enumerate(self.names.channels)).get(-1 if index is None else index, (None, None))
        channel = None if index is None else _short(name) or index + 1
        numbers = (None if each is None else float(f"{each:.7g}") for each in (expected, reading))
        expected, reading = (each if each is not None and math.isfinite(each) else None for each in numbers)
        found = since, channel, direction, expected, reading, _short(unit), self.names.label
        return Cause(self._id, strength, 0, self.outlook, *found)

    def _describe(self) -> Finding:
        cusum = self._cusum
        found = cusum.model.describe(cusum.leader, self._readings(_RECENT_ROUNDS), cusum.began)
        return found._replace(since=max(found.since, self.first_round))

    def _readings(self, rounds: int) -> Recent:
        latest = list(self.recent)[-rounds:]
        return [(number, values) for number, batch in latest for values in batch][-_MOST_READINGS:]


def _short(text: str | None) -> str | None:
    return text and text[:MAX_LABEL]
