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
from sensor_node.protocol.message import Message

QUIET_EVIDENCE = -0.5
OWED_CREDIT = 1.5
"""At worst this makes the two-hop scale's tenth of the false alarms e^1.5 times as many."""
MAX_EVIDENCE = 1e6
"""Far past any threshold, and small enough that the totals keep their precision."""


class Totals:
    """The running totals of evidence that a node and its neighbours publish."""

    def __init__(self, settings: Settings) -> None:
        self.own = self.nearby = 0.0
        """The round's evidence at this node, and the last round's with its neighbours'."""
        self._totals = (0.0, 0.0)
        self._last_heard: dict[Link, Message] = {}
        self._most_rounds_missed = settings.down_after_rounds

    def begin_round(self, evidence: float) -> tuple[float, float]:
        """Take the round's own evidence. Returns the totals to publish."""
        self.own = max(-MAX_EVIDENCE, min(evidence, MAX_EVIDENCE))
        self._totals = self._totals[0] + self.own, self._totals[1] + self.nearby
        return self._totals

    def added_by(self, link: Link) -> tuple[float, float] | None:
        """What a neighbour's totals have gained since it was last heard. None if it was not heard now."""
        if not (message := link.heard) or len(message.evidence) < 2:
            return None
        last = self._last_heard.get(link) or message._replace(round=0, evidence=(0.0, 0.0))
        self._last_heard[link] = message
        if last.boot != message.boot or message.round - last.round > self._most_rounds_missed:
            return 0.0, 0.0
        return message.evidence[0] - last.evidence[0], message.evidence[1] - last.evidence[1]

    def owes(self, link: Link, round_number: int) -> bool:
        heard = self._last_heard.get(link)
        return round_number - (heard.round if heard else 0) <= self._most_rounds_missed


class MultiscaleStatistics:
    def __init__(self, settings: Settings) -> None:
        self.totals = Totals(settings)
        self.neighborhood = self.two_hop = 0.0
        self._near_sum = self._far_sum = 0.0
        self._gain = settings.two_hop_gain

    def close_round(self, links: Iterable[Link], round_number: int) -> None:
        totals = self.totals
        nearby, further, owing = totals.own, totals.nearby, 0
        for link in links:
            if added := totals.added_by(link):
                nearby += added[0]
                further += added[1]
            else:
                owing += totals.owes(link, round_number)
        totals.nearby = nearby
        self._near_sum = max(self._near_sum + nearby, 0.0)
        self._far_sum = max(self._far_sum + self._gain * further, 0.0)
        self.neighborhood = self._near_sum + QUIET_EVIDENCE * owing
        self.two_hop = self._far_sum + nearby + (OWED_CREDIT if owing else 0.0)

    def restrain(self, ceiling: float) -> None:
        """During an alarm. Many sensors feed these sums, so they fall quickly by themselves afterwards."""
        self._near_sum, self._far_sum = min(self._near_sum, ceiling), min(self._far_sum, ceiling)
