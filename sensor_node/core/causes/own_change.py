"""Whether this node's own sensor has changed, whatever the network is doing.

    normal ──y passes a test of its own, or an alarm names this sensor──▶ changed ──y is calm──▶ normal

While a change is open, each other kind that passes the test gives one more `change`. So does each limit, which
also keeps the change open for as long as it is. This only watches y, and never alters it.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from sensor_node.core.alarms.limits import Limits
from sensor_node.core.alarms.own_alarm import CLEAR_LEVEL, CLEAR_ROUNDS
from sensor_node.core.settings import Settings, Thresholds
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.models.findings import Finding, Recent
from sensor_node.protocol.causes import ACCEPTED, FAULT, JUMP, LEVEL, LIMIT, RELEARNT, RETURNED, Cause, Names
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
    def __init__(self, settings: Settings, cusum: Cusum, limits: Limits) -> None:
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
        self._id, self._cusum, self._limits = settings.id, cusum, limits
        self._peak = self._left_over = 0.0
        self._calm_rounds = self._new_fit_rounds = 0
        self._passed = self._accepted = False

    def passes(self) -> bool:
        """Take a round in which no change is open. What an earlier change has left in y does not count."""
        self._left_over = min(self._left_over, self._cusum.y)
        return self._cusum.y - self._left_over >= self.threshold

    @property
    def at_rest(self) -> bool:
        return not (self.found or self._left_over)

    def open(self, round_number: int) -> Event:
        self.resume(found := self._describe(self._cusum.leader))
        self._measure(self.readings(round_number - found.since + 1))
        return Event("change", round_number, self.as_cause(0.0).details())

    def tell_limit(self, round_number: int) -> Event:
        """A limit has opened. From now on the change is described by it."""
        found = self._limits.opened.pop(0).finding(round_number)
        if self.found:
            self.kinds.append(LIMIT)
        else:
            self.resume(found)
        self.found = self._measured = found
        self.outlook, self.largest, self._passed = RETURNED, None, True
        self._measure_limit(round_number)
        return Event("change", round_number, self.as_cause(0.0).details())

    def note_new_fit(self) -> None:
        """If the open change ends at once under a new fit, that fit has taken it for normal. It is given time."""
        self._new_fit_rounds, self._peak = _RECENT_ROUNDS, 0.0

    def accept(self) -> None:
        """The model has taken the readings as normal, so an open change ends once that is borne out."""
        self._accepted, self._passed, self._peak = self.found is not None, True, 0.0

    def resume(self, found: Finding) -> None:
        self.found, self._measured, self.kinds, self.largest = found, found, [found.kind or LEVEL], None
        self.outlook, self._peak, self._calm_rounds = RETURNED, self._cusum.lasting, 0
        self._passed, self._accepted = self._cusum.y >= self.threshold or found.kind == LIMIT, False
        self._new_fit_rounds = 0
        self._cusum.model.begin_change(found)

    def progress(self) -> list[Any]:
        """What has been told and measured of the open change since it opened, for the state folder."""
        return [self.kinds, self._measured, self.largest, self._accepted]

    def restore_progress(self, stored: Sequence[Any]) -> None:
        kinds, measured, largest, self._accepted = stored
        self.kinds, self._measured = list(kinds), Finding(*measured)
        self.largest = Largest(*largest) if largest else None

    def close_round(self, at_fault: bool, in_alarm: bool, held: bool, round_number: int) -> Event | None:
        """Take a round of an open change. One that an alarm named, on little evidence, is given longer."""
        model, y, lasting = self._cusum.model, self._cusum.y, self._cusum.lasting
        self._peak = min(max(self._peak, lasting), self.ceiling)  # being held under the ceiling is no fall
        if self._limits.passed:  # nor is fading while the model is given no readings
            self._peak, held = lasting, True
        self._passed |= y >= self.threshold
        further = self._further_kind(round_number) if model.kinds and y >= self.threshold else None
        is_limit = self._measured.kind == LIMIT
        used_to_it = not is_limit and model.got_used_to(self._measured, self.readings(CLEAR_ROUNDS))
        if self._new_fit_rounds and not is_limit:
            self._new_fit_rounds = (
                self._new_fit_rounds - 1
                if y < self.threshold or self._new_fit_rounds > _RECENT_ROUNDS // 2
                else 0
            )
            used_to_it |= self._measured.kind != JUMP
            held |= self._new_fit_rounds > _RECENT_ROUNDS // 2
        self.outlook = (
            FAULT if at_fault else ACCEPTED if self._accepted else RELEARNT if used_to_it else RETURNED
        )
        calm = y < CLEAR_LEVEL * self.threshold or (y == lasting and self._peak - y >= self.convincing_fall)
        self._calm_rounds = self._calm_rounds + 1 if calm and not held and not further else 0
        if is_limit:
            self._measure_limit(round_number)
        elif not calm:
            self._measure(self.readings(1))
        if self._limits.open or self._calm_rounds < (
            _RECENT_ROUNDS if in_alarm and not self._passed else CLEAR_ROUNDS
        ):
            return further
        details = {"reason": self.outlook, "largest": self._largest_details(), **self.naming(None)}
        model.end_change(self.outlook == RETURNED)
        self.found, self.outlook, self._left_over = None, None, y
        return Event("change_over", round_number, details)

    @property
    def is_calm(self) -> bool:
        """The open change would have ended, were it not given longer while the network is in alarm."""
        return self.found is not None and self._calm_rounds >= CLEAR_ROUNDS and not self._limits.open

    @property
    def is_easing(self) -> bool:
        """The open change has begun the calm rounds after which it will end as returned."""
        return self._calm_rounds > 0 and self._passed and self.outlook == RETURNED and not self._limits.passed

    @property
    def measured(self) -> Finding:
        """The kind of the open change that `largest` is about."""
        return self._measured

    def as_cause(self, strength: float, found: Finding | None = None) -> Cause:
        found = found or self.found or self._describe(self._cusum.leader)
        channel, unit = self._channel(found.channel)
        what = found.since, channel, found.direction, _rounded(found.expected), _rounded(found.reading)
        accepted, more = self.outlook == ACCEPTED, (unit, self.names.label, found.kind, found.against)
        return Cause(self._id, strength, 0, RELEARNT if accepted else self.outlook, *what, *more, accepted)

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
                if self._measured.kind == JUMP or (found.kind == LEVEL and LIMIT not in self.kinds):
                    self._measured = found
                return Event("change", round_number, self.as_cause(0.0, found).details())
        return None

    def _measure(self, recent: Recent) -> None:
        for each in self._cusum.model.latest(self._measured, recent):
            self._keep_if_larger(Largest(*each))

    def _measure_limit(self, now: int) -> None:
        found = self._measured
        for timer in self._limits.timers:
            is_it = (timer.channel, timer.direction, timer.bound) == (
                found.channel,
                found.direction,
                found.expected,
            )
            if is_it and timer.reading is not None:
                self._keep_if_larger(Largest(now, timer.reading, timer.bound))

    def _keep_if_larger(self, new: Largest) -> None:
        most = self.largest
        if not most or abs(new.reading - new.expected) > abs(most.reading - most.expected):
            self.largest = new

    def _largest_details(self) -> dict[str, Any] | None:
        if not (most := self.largest):
            return None
        size = {"reading": _rounded(most.reading), "expected": _rounded(most.expected), "round": most.round}
        return size | ({"kind": LIMIT} if self._measured.kind == LIMIT else {})

    def _channel(self, index: int | None) -> tuple[str | int | None, str | None]:
        """Its name, or else its number, and its unit."""
        name, unit = dict(enumerate(self.names.channels)).get(-1 if index is None else index, (None, None))
        return None if index is None else _short(name) or index + 1, _short(unit)

    def _describe(self, hypothesis: int) -> Finding:
        cusum = self._cusum
        recent = () if cusum.model.kinds else self.readings(_RECENT_ROUNDS)
        found = cusum.model.describe(hypothesis, recent, cusum.began_for(hypothesis))
        return found._replace(since=max(found.since, self.first_round))

    def readings(self, rounds: int) -> Recent:
        latest = list(self.recent)[-max(rounds, 1) :]
        return [(number, values) for number, batch in latest for values in batch][-_MOST_READINGS:]


def _rounded(number: float | None) -> float | None:
    return float(f"{number:.7g}") if number is not None and math.isfinite(number) else None


def _short(text: str | None) -> str | None:
    return text and text[:MAX_LABEL]
