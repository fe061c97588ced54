"""What the events add up to, before any of it is drawn."""

import math
from collections.abc import Sequence

from launcher.events.incidents import axis_of, find_incidents, in_order
from launcher.events.intervals import Health, complaints, health_of
from launcher.views.report.contents.site import Site
from launcher.views.report.contents.timeline import Timeline
from launcher.views.report.contents.traces import Traces
from sensor_node.protocol.events import Record
from topology.network import Topology

_FAIR_ROUNDS = 50
"""Logs that are copied from running devices do not all end in the same round."""


class ReportData:
    def __init__(
        self, topology: Topology, records: Sequence[Record], traces: Traces, site: Site, live: bool
    ) -> None:
        self.topology, self.traced = topology, any(not last.get("kept") for _, last in traces.ends.values())
        self.site, self.has_readings = site, bool(traces.readings)
        self.indices = {str(node.id): index for index, node in enumerate(topology.nodes)}
        axis = axis_of(records, topology)
        self.records = in_order(records, axis)
        self.incidents = find_incidents(records, topology)
        everything = [*records, *(state for ends in traces.ends.values() for state in ends)]
        period_s = topology.live_period if live else topology.period
        self.timeline = Timeline(axis, period_s, [*everything, *traces.clock], site.offset)
        self.first, self.last = self._ends(everything)
        positions = [self.timeline.at(self.first), self.timeline.at(self.last), *traces.extent(axis)]
        self.whole = self.timeline.window(min(positions) - self.timeline.round_length, max(positions))
        self.health = {node: Health() for node in self.indices} | health_of(self.records)
        self.knows_changes = any(each["event"] == "change" or each.get("cause") for each in records)
        """The first release's nodes do not say which sensor changed."""
        at = self.timeline.at
        self.alarmed = [
            (at(each.first), at(each.closing) if each.closing else math.inf) for each in self.incidents
        ]
        self.absent = [
            node for node, each in self.health.items() if not each.has_events and node not in traces.ends
        ]
        """Nodes of which nothing is known, since none of their own events were given."""
        stopped = sum(each.stopped for each in self.health.values())
        self._mostly_stopped = 2 * stopped > len(self.health) - len(self.absent)
        self.complaints: dict[str, list[str]] = {}
        for node, health in self.health.items():
            state = traces.ends[node][1] if node in traces.ends else None
            if found := complaints(health, state, self._breaks_off(health, state), site.when):
                self.complaints[node] = found

    def _ends(self, records: Sequence[Record]) -> tuple[Record, Record]:
        axis = self.timeline.axis
        placed = [record for record in records if record[axis] is not None]
        if axis == "round":
            # A node is ready in round 0 even if it then joins a network that is far past that.
            stops = [record for record in placed if record["event"] == "stop"]
            start = min((max(each["round"] - each["rounds"], 0) + 1 for each in stops), default=math.inf)
            placed = [record for record in placed if record["event"] != "ready"] or placed
            if start < min(map(self.timeline.at, placed)):
                time = self.timeline.time_at(start) if self.timeline.timed else None
                placed.append({"event": "ready", "round": start, "time": time})
        return min(placed, key=self.timeline.at), max(placed, key=self.timeline.at)

    def _breaks_off(self, health: Health, last_state: Record | None) -> bool:
        """Whether a node's events end without a `stop`, though they should have gone on."""
        if health.stopped:
            return False
        if last_state is None or last_state.get("kept") or last_state[self.timeline.axis] is None:
            # With no trace, a running node is silent too. It stands out only if most of the others stopped.
            return health.has_events and self._mostly_stopped
        return (
            self.timeline.at(self.last) - self.timeline.at(last_state)
            > _FAIR_ROUNDS * self.timeline.round_length
        )
