"""What every rule of the notifier goes by: the log, the time, who can be heard, and whose turn it is."""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from sensor_node.core.state_machine import Core
from sensor_node.runtime.notices.notice_log import NoticeLog
from sensor_node.runtime.notices.site import Site

TURN_S = 1.0
_LONG_TURNS, _LATER_TURN_S = 5, 0.25
CATCH_UP_S = 2.0
"""What a node is given to hear the log of those that it has just met."""
_LONGEST_CATCH_UP_S = 8.0


class Situation:
    def __init__(self, core: Core, site: Site, now: float) -> None:
        self.core, self.site, self.own = core, site, str(core.settings.id)
        self.log = NoticeLog(self.own, site.ids)
        self.now = self.started_at = now
        """In seconds by a monotonic clock, or in a replay, in rounds."""
        self.time: float | None = None
        """What a notice that is worded now is stamped with."""
        self.heard = {self.own}
        """The nodes that are known to be there."""
        self.lost: dict[str, float] = {}
        """Those to which every path is known to be broken, and since when. Of the rest, it is too soon to say."""
        self.ever_heard = {self.own}
        self.restored: set[str] = set()
        """The entries that were read from the state folder."""
        self.settled = False
        """No node is still waiting to hear a neighbour for the first time."""
        self._met_at, self._agreements_when_met = now, 0
        self._surveyed: tuple[int, Site] | None = None
        self._waits: dict[Hashable, float] = {}
        self._earlier_waits: dict[Hashable, float] = {}

    def advance(self, now: float, time: float | None) -> None:
        """Begin a step. A wait that the last step did not ask about is over."""
        self.now, self.time = now, time
        self._earlier_waits, self._waits = self._waits, {}
        if self._surveyed != (self.log.report_edits, self.site):
            self._surveyed = self.log.report_edits, self.site
            self._survey()

    @property
    def is_waiting(self) -> bool:
        return bool(self._waits)

    def waited_s(self, *key: Hashable) -> float:
        """For how long every step has asked about this."""
        return self.now - self._waits.setdefault(key, self._earlier_waits.get(key, self.now))

    def has_caught_up(self) -> bool:
        """False for a moment after a start, or after a lost node is back, when its log may be on its way."""
        is_in_step = self.log.agreements > self._agreements_when_met
        needs_s = CATCH_UP_S if is_in_step else _LONGEST_CATCH_UP_S
        if self.now - self._met_at >= needs_s or not self.core.settings.live or not self.core.links:
            return True
        self.waited_s("catching up")
        return False

    def turn_s(self, line: Iterable[str]) -> float:
        """How long this node leaves a job to those before it in a line. Nobody waits for a node that is lost."""
        ahead = 0
        for node in line:
            if node == self.own:
                if ahead and not self.core.settings.live:
                    break  # a replay does not go on without every node
                return TURN_S * min(ahead, _LONG_TURNS) + _LATER_TURN_S * max(ahead - _LONG_TURNS, 0)
            ahead += node not in self.lost
        return math.inf

    def is_turn_to_word(self, *key: Hashable) -> bool:
        """Call in each step in which a notice is called for. One node words it, so that there is one."""
        return self.own in self.site.senders and self.waited_s(*key) >= self.turn_s(self.site.senders)

    def alarmed(self) -> list[str]:
        """The nodes that say that they are in alarm."""
        reports = self.log.reports
        return [
            node
            for node in self.site.ids
            if node in reports and reports[node].alarm and node not in self.lost
        ]

    def is_in_alarm(self) -> bool:
        """The core's news of an alarm outlasts it by many rounds, so it counts only for a node with no report."""
        origin = self.core.network.origin
        unreported = (
            origin is not None and str(origin) not in self.log.reports and str(origin) not in self.lost
        )
        return unreported or bool(self.alarmed())

    def heading(self, notice_id: str, kind: str, node: object) -> dict[str, Any]:
        return {"id": notice_id, "event": kind, "node": node, "round": self.core.round, "time": self.time}

    def labels(self, nodes: Iterable[str]) -> dict[str, dict[str, str]]:
        """The field `labels`, if any of these nodes has one."""
        labels = {node: self.site.labels[node] for node in nodes if node in self.site.labels}
        return {"labels": labels} if labels else {}

    def _survey(self) -> None:
        reports, graph = self.log.reports, self.site.neighbors
        heard = self._reached(lambda node: reports[node].up if node in reports else ())
        down = {each for node in heard & reports.keys() for each in reports[node].down}
        # A node of an earlier release gives no report. It is taken to hear whoever nobody else has lost.
        possible = self._reached(
            lambda node: set(graph[node]) - (set(reports[node].down) if node in reports else down - heard)
        )
        if not possible.isdisjoint(self.lost):
            self._met_at, self._agreements_when_met = self.now, self.log.agreements
        self.lost = {node: self.lost.get(node, self.now) for node in graph if node not in possible}
        self.heard = heard
        self.ever_heard |= heard
        self.settled = all(
            {*reports[node].up, *reports[node].down}.issuperset(graph[node])
            for node in heard & reports.keys()
        )

    def _reached(self, hears: Callable[[str], Iterable[str]]) -> set[str]:
        reached, edge = {self.own}, [self.own]
        while edge:
            for node in hears(edge.pop()):
                if node not in reached and node in self.site.ids:
                    reached.add(node)
                    edge.append(node)
        return reached
