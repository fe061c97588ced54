"""What `learn` found, in the user's units: for people, and as JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from launcher.calibration.summary import RECORDINGS_PER_CLAIM, rounds_text
from launcher.data.history import History
from launcher.learning.pipeline import Reach, Study
from launcher.learning.validation.trials import USUALLY, Catch
from launcher.wording import aligned, counted, spelt_duration, spelt_number
from sensor_node.protocol.causes import Names
from sensor_node.protocol.sentences import local_text
from topology.errors import listing
from topology.network import Topology

_MOST_ROWS = 60
_NOTHING = 1e-40
"""Less than this comes only from a channel that has always read 0."""


@dataclass(frozen=True)
class Learnt:
    topology: Topology
    study: Study
    history: History
    names: Sequence[Names]
    left_out: Sequence[tuple[str, str]]
    arl: float
    utc_offset: int
    chose_edges: bool

    def findings(self) -> Iterator[str]:
        topology, study, history = self.topology, self.study, self.history
        each = f" of {spelt_duration(history.period_s)}" if history.period_s else ""
        yield (
            f"Learnt {counted(len(topology.nodes), 'sensor')} from {counted(len(history), 'round')}{each}, "
            f"from {self._when(0)} to {self._when(-1)}."
        )
        if self.left_out:
            yield f"Left out: {listing(f'{name} ({why})' for name, why in self.left_out)}."
        daily = sum(fit.daily for fit in study.fits)
        graph = (
            "joined to those that move most like it"
            if self.chose_edges
            else "judged by its neighbours in the file"
        )
        yield (
            f"Each sensor is {graph}: {counted(len(topology.edges), 'edge')}."
            if topology.edges
            else "There are no neighbours."
        ) + (f" The time of day helps to predict {daily} of them." * bool(daily))
        trial = ", ".join(f"{rule} caught {share:.0%}" for rule, share in study.rule_shares.items())
        yield f"The rule is {study.rule}." + f" Of small steps added in a trial, {trial}." * (
            len(study.rule_shares) > 1
        )
        yield f"Threshold {study.threshold:g}, for a false alarm somewhere every {rounds_text(topology, self.arl)}."
        yield ""
        yield f"Steps that last {self._length(study.wait_rounds)} were added to data that the fit had not seen:"
        yield from (f"  {line}" for line in aligned(self._table()))
        if len(study.each) > _MOST_ROWS:
            yield f"  ... and {len(study.each) - _MOST_ROWS:,} more, which --json lists."
        if study.together:
            yield "A change at all sensors at once looks like weather, so it must be far larger."

    def warnings(self) -> Iterator[str]:
        study = self.study
        if short := [reach for reach in study.each if _falls_short(reach)]:
            sizes = listing(dict.fromkeys(self._size(reach, reach.asked) for reach in short))
            within = listing(
                (f"{self._name(reach)} {self._size(reach, reach.smallest)}" for reach in short), 12
            )
            where = (
                "every sensor"
                if len(short) == len(study.each)
                else f"{len(short)} of {len(study.each)} sensors"
            )
            yield (
                f"A change of {sizes} is out of reach at {where}: at this rate of false alarms, it is caught less "
                f"than nine times in ten within {self._length(study.wait_rounds)}. In reach there: {within}."
            )
        if self.arl > (supported := len(self.history) / RECORDINGS_PER_CLAIM):
            yield (
                f"The history is too short to prove this rate. It supports a claim of up to {self._length(supported)} "
                f"between false alarms, and the threshold is extrapolated {spelt_number(self.arl / supported, 2)} "
                "times beyond that. Learn again when there is more."
            )
        for event in study.events:
            yield (
                f"The history seems to hold an event at {self._node(event.node)}, around {self._when(event.first)} to "
                f"{self._when(event.last)}. It was treated as normal, which makes that sensor less sensitive. "
                "If it was not normal, leave it out with --labels or --until."
            )

    def as_json(self) -> dict[str, Any]:
        study, nodes = self.study, self.topology.nodes
        events = [
            {"node": nodes[each.node].id, "start": self._when(each.first), "end": self._when(each.last)}
            for each in study.events
        ]
        return {
            "nodes": [node.id for node in nodes],
            "edges": [[nodes[u].id, nodes[v].id] for u, v, _ in self.topology.edges],
            "left_out": [{"name": name, "reason": why} for name, why in self.left_out],
            "period": self.history.period_s,
            "rounds": len(self.history),
            "rule": study.rule,
            "threshold": study.threshold,
            "arl": self.arl,
            "step_rounds": study.wait_rounds,
            "sensors": [{"node": nodes[each.target[0][0]].id, **self._figures(each)} for each in study.each],
            "all_at_once": list(map(self._figures, study.together)),
            "possible_events": events,
            "warnings": list(self.warnings()),
        }

    def _figures(self, reach: Reach) -> dict[str, Any]:
        (name, unit), found = self._channel(reach), reach.smallest
        figures: dict[str, Any] = {"channel": name or reach.target[0][1] + 1, "unit": unit}
        figures |= {"smallest_step": found and found.size, "delay_rounds": found and found.rounds}
        asked = (
            {"in_reach": not _falls_short(reach), "share_caught": reach.asked.share} if reach.asked else {}
        )
        return figures | asked

    def _table(self) -> list[list[str]]:
        asked = any(reach.asked for reach in self.study.each)
        rows = [
            ["Sensor", "Step caught 9 times in 10", "Median delay", *["Smallest change asked for"] * asked]
        ]
        for reach in (*self.study.each[:_MOST_ROWS], *self.study.together):
            found, wish = reach.smallest, reach.asked
            rows.append([self._name(reach), self._size(reach, found), self._delay(found)])
            if asked:
                rows[-1].append(
                    f"{wish.share:.0%} caught" + f", in {self._delay(wish)}" * bool(wish.share)
                    if wish
                    else ""
                )
        return rows

    def _channel(self, reach: Reach) -> tuple[str | None, str | None]:
        node, channel = reach.target[0]
        return dict(enumerate(self.names[node].channels)).get(channel, (None, None))

    def _node(self, node: int) -> str:
        return self.names[node].label or str(self.topology.nodes[node].id)

    def _name(self, reach: Reach) -> str:
        (node, channel), name = reach.target[0], self._channel(reach)[0]
        which: str = f", {name or f'channel {channel + 1}'}" * (self.history.values[node].shape[1] > 1)
        return ("all at once" if len(reach.target) > 1 else self._node(node)) + which

    def _size(self, reach: Reach, found: Catch | None) -> str:
        if found and found.size < _NOTHING:
            return "any"
        return f"{spelt_number(found.size)} {self._channel(reach)[1] or ''}".rstrip() if found else "none"

    def _delay(self, found: Catch | None) -> str:
        return self._length(found.rounds) if found and found.rounds else ""

    def _length(self, rounds: float) -> str:
        period = self.history.period_s
        return spelt_duration(rounds * period) if period else f"{spelt_number(rounds)} rounds"

    def _when(self, row: int) -> str:
        place = self.history.place(row)
        return f"round {place:,.0f}" if self.history.times is None else local_text(place, self.utc_offset)


def _falls_short(reach: Reach) -> bool:
    return reach.asked is not None and reach.asked.share < USUALLY
