"""Whether this node's own sensor has changed, whatever the network is doing.

    normal ──y passes a test of its own, or an alarm names this sensor──▶ changed ──y is calm──▶ normal

While a change is open, each other kind that passes the test gives one more `change`. This only watches y, and never
alters it.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from sensor_node.core.alarms.own_alarm import CLEAR_LEVEL, CLEAR_ROUNDS
from sensor_node.core.settings import Settings, Thresholds
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.models.findings import Finding, Recent
from sensor_node.protocol.causes import FAULT, JUMP, LEVEL, RELEARNT, RETURNED, Cause, Names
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


class Largest(NamedTuple):
    """Where an open change has been furthest from what was expected."""

    round: int
    reading: float
    expected: float


class OwnChange:
    def __init__(self, settings: Settings, cusum: Cusum) -> None:
        self.names = Names()
        self.threshold = self.convincing_fall = self.ceiling = math.inf
        self.recent: deque[tuple[int, Sequence[Values]]] = deque(maxlen=_RECENT_ROUNDS)
        """The latest rounds that had readings."""
        self.found: Finding | None = None
        """The change that is open."""
        self.kinds: list[str | None] = []
        """The kinds that have been told of it."""
        self.largest: Largest | None = None
        self._measured = Finding(0)
        """The latest of those kinds that says most about its size and its end."""
        self.outlook: str | None = None
        """The reason that it would end with now."""
        self.first_round = 1
        """No earlier round was seen under the numbers that the network uses."""
        self._id, self._cusum = settings.id, cusum
        self._peak = self._left_over = 0.0
        self._calm_rounds = 0
        self._passed = False

    def passes(self) -> bool:
        """Take a round in which no change is open. What an earlier change has left in y does not count."""
        self._left_over = min(self._left_over, self._cusum.y)
        return self._cusum.y - self._left_over >= self.threshold

    @property
    def at_rest(self) -> bool:
        return not (self.found or self._left_over)

    def open(self, round_number: int) -> Event:
        self.resume(found := self._describe(self._cusum.leader))
        self._measure(self._readings(round_number - found.since + 1))
        return Event("change", round_number, self.as_cause(0.0).details())

    def resume(self, found: Finding) -> None:
        self.found, self._measured, self.kinds, self.largest = found, found, [found.kind], None
        self.outlook, self._peak, self._calm_rounds = RETURNED, self._cusum.lasting, 0
        self._passed = self._cusum.y >= self.threshold
        self._cusum.model.begin_change(found)

    def progress(self) -> list[Any]:
        """What has been told and measured of the open change since it opened, for the state folder."""
        return [self.kinds, self._measured, self.largest]

    def restore_progress(self, stored: Sequence[Any]) -> None:
        kinds, measured, largest = stored
        self.kinds, self._measured = list(kinds), Finding(*measured)
        self.largest = Largest(*largest) if largest else None

    def close_round(self, at_fault: bool, in_alarm: bool, held: bool, round_number: int) -> Event | None:
        """Take a round of an open change. One that an alarm named, on little evidence, is given longer."""
        model, y, lasting = self._cusum.model, self._cusum.y, self._cusum.lasting
        self._peak = min(max(self._peak, lasting), self.ceiling)  # being held under the ceiling is no fall
        self._passed |= y >= self.threshold
        further = self._further_kind(round_number) if model.kinds and y >= self.threshold else None
        used_to_it = model.got_used_to(self._measured, self._readings(CLEAR_ROUNDS))
        self.outlook = FAULT if at_fault else RELEARNT if used_to_it else RETURNED
        calm = y < CLEAR_LEVEL * self.threshold or (y == lasting and self._peak - y >= self.convincing_fall)
        self._calm_rounds = self._calm_rounds + 1 if calm and not held and not further else 0
        if not calm:
            self._measure(self._readings(1))
        if self._calm_rounds < (_RECENT_ROUNDS if in_alarm and not self._passed else CLEAR_ROUNDS):
            return further
        details = {"reason": self.outlook, "largest": self._largest_details(), **self.naming(None)}
        model.end_change(self.outlook == RETURNED)
        self.found, self.outlook, self._left_over = None, None, y
        return Event("change_over", round_number, details)

    @property
    def is_calm(self) -> bool:
        """The open change would have ended, were it not given longer while the network is in alarm."""
        return self.found is not None and self._calm_rounds >= CLEAR_ROUNDS

    def as_cause(self, strength: float, found: Finding | None = None) -> Cause:
        found = found or self.found or self._describe(self._cusum.leader)
        channel, unit = self._channel(found.channel)
        what = found.since, channel, found.direction, _rounded(found.expected), _rounded(found.reading)
        return Cause(
            self._id, strength, 0, self.outlook, *what, unit, self.names.label, found.kind, found.against
        )

    def naming(self, channel: int | None) -> dict[str, Any]:
        """The fields that say which sensor an event is about, and which of its channels."""
        names = {"channel": self._channel(channel)[0], "label": self.names.label}
        return {key: name for key, name in names.items() if name}

    def _further_kind(self, round_number: int) -> Event | None:
        model = self._cusum.model
        for hypothesis in self._cusum.passing(self.threshold):
            if model.kinds[hypothesis] not in self.kinds and model.is_news(hypothesis):
                found = self._describe(hypothesis)
                if JUMP in self.kinds:  # its own past has shown that this is the sensor that moved
                    found = found._replace(against=None)
                self.kinds.append(found.kind)
                if self._measured.kind == JUMP or found.kind == LEVEL:
                    self._measured = found
                return Event("change", round_number, self.as_cause(0.0, found).details())
        return None

    def _measure(self, recent: Recent) -> None:
        for each in map(Largest._make, self._cusum.model.latest(self._measured, recent)):
            most = self.largest
            if not most or abs(each.reading - each.expected) > abs(most.reading - most.expected):
                self.largest = each

    def _largest_details(self) -> dict[str, Any] | None:
        if not (most := self.largest):
            return None
        return {"reading": _rounded(most.reading), "expected": _rounded(most.expected), "round": most.round}

    def _channel(self, index: int | None) -> tuple[str | int | None, str | None]:
        """Its name, or else its number, and its unit."""
        name, unit = dict(enumerate(self.names.channels)).get(-1 if index is None else index, (None, None))
        return None if index is None else _short(name) or index + 1, _short(unit)

    def _describe(self, hypothesis: int) -> Finding:
        cusum = self._cusum
        recent = () if cusum.model.kinds else self._readings(_RECENT_ROUNDS)
        found = cusum.model.describe(hypothesis, recent, cusum.began_for(hypothesis))
        return found._replace(since=max(found.since, self.first_round))

    def _readings(self, rounds: int) -> Recent:
        latest = list(self.recent)[-max(rounds, 1) :]
        return [(number, values) for number, batch in latest for values in batch][-_MOST_READINGS:]


def _rounded(number: float | None) -> float | None:
    return float(f"{number:.7g}") if number is not None and math.isfinite(number) else None


def _short(text: str | None) -> str | None:
    return text and text[:MAX_LABEL]
