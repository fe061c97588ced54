"""How long a link takes there and back, and what follows from that for the rounds.

A node that joined a round on hearing its neighbour begin it would run one delay behind, and its answer would
come two delays late. So it begins ahead of that, by just enough for the answer to be in time. Nodes only ever
move earlier, and while no delay is above `_ANSWER_BY`, no loop of them can chase itself.

A link is timed when its neighbour is first heard, and after that only while it is slow enough to matter.
"""

import math
from collections import deque

from sensor_node.protocol.between_rounds import Probe

# These are in periods.
_ANSWER_BY = 0.65
_SLACK = 0.05
_NOTABLE = 0.5
_SLOW, _SLOW_NO_MORE, _CURED = 1.3, 1.25, 1.15
_HOPELESS = 1.7

_FEWEST_SAMPLES, _MOST_SAMPLES = 3, 6
_MOST_UNANSWERED = 16
_SHORTEST_GAP_S = 0.25
_LONGEST_S = 600.0


def is_slow(round_trip_s: float, period_s: float) -> bool:
    return round_trip_s > _SLOW * period_s


def curing_period(round_trip_s: float) -> float:
    """Rounded up to two digits."""
    step = 10.0 ** (math.floor(math.log10(round_trip_s / _CURED)) - 1)
    return float(f"{math.ceil(round_trip_s / _CURED / step) * step:.2g}")


def slowness(round_trip_s: float) -> str:
    return (
        f"the link is slow: a round trip takes {round_trip_s:.3g} s, so messages may miss their rounds. "
        f"A period of {curing_period(round_trip_s):g} s would cure that"
    )


class RoundTrip:
    def __init__(self, period_s: float) -> None:
        self.seconds = 0.0
        """The least of the latest timings, or 0. One that is too high would hurry the rounds."""
        self.lead_s = 0.0
        """How long before the neighbour's message arrives this node should have begun that round."""
        self.notable = self.slow = self.hopeless = False
        self._period_s = period_s
        self._samples: deque[float] = deque(maxlen=_MOST_SAMPLES)
        self._unanswered = 0
        self._asked_at = -math.inf

    def ask(self, now: float, behind_s: float) -> Probe | None:
        """Take a message that came so long after its round began here. Returns a probe, if one is due."""
        if len(self._samples) < _FEWEST_SAMPLES:
            gap_rounds = 0.5 if self._unanswered < _MOST_UNANSWERED else 8
        elif self.notable or behind_s > _NOTABLE * self._period_s:
            gap_rounds = 1.5 if behind_s > self.seconds + _SLACK * self._period_s else 3.5
        else:
            return None
        if now - self._asked_at < max(gap_rounds * self._period_s, _SHORTEST_GAP_S):
            return None
        self._asked_at = now
        self._unanswered += 1
        if self._unanswered > _MOST_UNANSWERED and self._samples:
            self.forget()
        return Probe(now, None)

    def hear(self, probe: Probe, now: float) -> Probe | None:
        """Returns the answer. That to a first probe also asks, so that both ends learn the time."""
        if probe.echo is not None and 0 <= now - probe.echo < _LONGEST_S:
            self._samples.append(now - probe.echo)
            self._unanswered = 0
            self._judge()
        return None if probe.asked_at is None else Probe(now if probe.echo is None else None, probe.asked_at)

    def forget(self) -> None:
        self._samples.clear()
        self._unanswered = 0
        self._judge()

    def _judge(self) -> None:
        self.seconds = min(self._samples, default=0.0)
        periods = self.seconds / self._period_s
        self.notable, self.hopeless = periods > _NOTABLE, periods > _HOPELESS
        self.slow = len(self._samples) >= _FEWEST_SAMPLES and periods > (
            _SLOW_NO_MORE if self.slow else _SLOW
        )
        lead = 0.0 if self.hopeless else min(periods - _ANSWER_BY, periods / 2 - _SLACK)
        self.lead_s = max(lead, 0.0) * self._period_s
