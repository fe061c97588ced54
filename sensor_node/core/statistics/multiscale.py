"""The multiscale rule's two extra statistics, for events that reach a patch of the network.

A round's evidence is the log-likelihood ratio of its readings. A node keeps a CUSUM of the evidence
summed over itself and its neighbours. It keeps another of its neighbours' sums, which reach two hops
and come a round late, and adds to that the newest sum of its own.

Both numbers are published as running totals, so a lost message only delays its evidence. Without a
neighbour, a sum is the evidence of fewer sensors, and false alarms are no more frequent.

While evidence is owed, the decision leans in two ways. Nodes that share neighbours no longer hold the
same sum, which gives more chances of a false alarm, so an unheard neighbour counts as quiet. The
two-hop sum falls behind at both hops, so it gets a small credit.
"""

from collections.abc import Iterable

from sensor_node.core.link import Link
from sensor_node.core.settings import Settings
from sensor_node.vocabulary.message import Message

QUIET_EVIDENCE = -0.5
OWED_CREDIT = 1.5
"""At worst this makes the two-hop scale's tenth of the false alarms e^1.5 times as many."""
_MAX_EVIDENCE = 1e6
"""Far past any threshold, and small enough that the totals keep their precision."""


class Surroundings:
    def __init__(self, settings: Settings) -> None:
        self.neighborhood = self.two_hop = 0.0
        self._near_sum = self._far_sum = self._nearby = self._evidence = 0.0
        self._totals = (0.0, 0.0)
        self._last_heard: dict[Link, Message] = {}
        self._gain, self._most_rounds_missed = settings.two_hop_gain, settings.down_after_rounds

    def begin_round(self, evidence: float) -> tuple[float, float]:
        """Take the round's own evidence. Returns the totals to publish."""
        self._evidence = max(-_MAX_EVIDENCE, min(evidence, _MAX_EVIDENCE))
        self._totals = self._totals[0] + self._evidence, self._totals[1] + self._nearby
        return self._totals

    def close_round(self, links: Iterable[Link], round_number: int) -> None:
        nearby, further, owing = self._evidence, self._nearby, 0
        for link in links:
            if (message := link.heard) and len(message.evidence) >= 2:
                last = self._last_heard.get(link) or message._replace(round=0, evidence=(0.0, 0.0))
                self._last_heard[link] = message
                if last.boot == message.boot and message.round - last.round <= self._most_rounds_missed:
                    nearby += message.evidence[0] - last.evidence[0]
                    further += message.evidence[1] - last.evidence[1]
            else:
                heard = self._last_heard.get(link)
                owing += round_number - (heard.round if heard else 0) <= self._most_rounds_missed
        self._nearby = nearby
        self._near_sum = max(self._near_sum + nearby, 0.0)
        self._far_sum = max(self._far_sum + self._gain * further, 0.0)
        self.neighborhood = self._near_sum + QUIET_EVIDENCE * owing
        self.two_hop = self._far_sum + nearby + (OWED_CREDIT if owing else 0.0)

    def restrain(self, ceiling: float) -> None:
        """During an alarm. Many sensors feed these sums, so they fall quickly by themselves afterwards."""
        self._near_sum, self._far_sum = min(self._near_sum, ceiling), min(self._far_sum, ceiling)
