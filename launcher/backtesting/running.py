"""One pass over a recording, and what it came to."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

from launcher.backtesting.near_misses import NearMisses
from launcher.backtesting.network import Network, Part, Replay
from launcher.backtesting.scoring import Score, Span, grace_of, score
from launcher.data.labels import Label
from launcher.events.incidents import Incident, find_incidents
from launcher.events.summary import summary
from launcher.workers import Ticker
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import change_text, local_text, printable
from topology.errors import InputError
from topology.network import Topology

_TICK_ROUNDS = 256


@dataclass
class Outcome:
    topology: Topology
    events: list[Record]
    """Every event but `state`."""
    near_misses: list[Record]
    span: Span

    @cached_property
    def incidents(self) -> list[Incident]:
        return find_incidents(self.events, self.topology)

    def scored(self, labels: Sequence[Label], grace: float | str) -> Score:
        calibration = self.topology.detector.calibration
        arl = calibration.arl if calibration else None
        return score(self.incidents, labels, self.span, grace_of(grace, self.span), arl)

    def __str__(self) -> str:
        span = self.span
        covered = f"From {span.text(span.first)} to {span.text(span.last)}, " * span.timed
        return "\n".join(
            [covered + summary(self.events, self.topology, True), *map(printable, self._misses())]
        )

    def _misses(self) -> Iterator[str]:
        if not self.near_misses:
            yield "No near miss: outside incidents, no statistic reached 1% of its threshold."
            return
        yield "The nearest misses, as a share of the threshold:"
        for miss in self.near_misses:
            time = miss["time"]
            when = f"round {miss['round']}" if time is None else local_text(time, miss.get("utc_offset", 0))
            yield f"  {min(miss['level'], 0.99):4.0%} at {when}. {change_text(miss, time)}."


def run_once(
    replay: Replay,
    show: Callable[[Record], None] | None = None,
    each_round: Callable[[Part], None] | None = None,
) -> Outcome:
    """`show` is given every event as it comes, `state` too."""
    events: list[Record] = []

    def sink(record: Record) -> None:
        if record["event"] != "state":
            events.append(record)
        if show:
            show(record)

    network = Network(replay, sink)
    misses, first_time = NearMisses(network), None
    with closing(Ticker("replaying")) as ticker, closing(network.rounds()) as rounds:
        for count, part in enumerate(rounds):
            misses.note(part)
            if each_round:
                each_round(part)
            if part.cores[0].round == 1 or first_time is None:
                times = [first_time, *(core.time for core in part.cores)]
                first_time = min((time for time in times if time is not None), default=None)
            if not count % _TICK_ROUNDS:
                ticker.show(f"round {part.cores[0].round:,}")
    topology = replay.recording.topology
    if not any(core.counts.readings for core in network.cores):
        raise InputError(
            f"{topology.name}: there are no readings"
            + " in that stretch of time." * bool(replay.recording.window)
        )
    rounds_shown = max(journal.round for journal in network.journals)
    nearest = [miss for miss in misses.nearest() if miss["round"] <= rounds_shown]
    return Outcome(topology, events, nearest, _span(network, first_time, rounds_shown))


def _span(network: Network, first_time: float | None, rounds: int) -> Span:
    last_time = max((each.time for each in network.journals if each.time is not None), default=None)
    if first_time is None or last_time is None:
        return Span(1, rounds, 1, False, 0, rounds)
    recorder = network.journals[0].recorder
    lag = recorder.period_s or 0.0
    step = lag or (last_time - first_time) / max(rounds - 1, 1) or 1.0
    return Span(first_time - lag, last_time - lag, step, True, lag, rounds, recorder.offset(first_time))
