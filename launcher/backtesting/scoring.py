"""How a run's incidents compare with the events that are known to have happened."""

import logging
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from launcher.data.labels import Label
from launcher.events.incidents import Incident
from launcher.wording import counted, spelt_duration, spelt_number
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import local_text, printable
from topology.errors import InputError
from topology.spec.durations import parse_duration

log = logging.getLogger(__name__)

GRACE_ROUNDS = 24
_MOST_LISTED = 10
Stretch = tuple[float, float]


@dataclass(frozen=True)
class Span:
    """What a run covered. A row is placed by its own time, or by its round if the data has no times."""

    first: float
    last: float
    step: float
    """From one row to the next."""
    timed: bool
    lag: float
    """How much later than its row an event's `time` is: a period, if there is one."""
    rounds: int
    utc_offset: int = 0

    def place(self, record: Record) -> float:
        if not self.timed:
            return float(record["round"])
        return self.last if record["time"] is None else float(record["time"] - self.lag)

    def text(self, place: float) -> str:
        return local_text(place, self.utc_offset) if self.timed else f"round {place:,.0f}"

    def length_text(self, length: float) -> str:
        return spelt_duration(length) if self.timed else f"{spelt_number(length)} rounds"


@dataclass(frozen=True)
class Score:
    caught: int
    missed: int
    delays: tuple[float, ...]
    """For each that was caught: in seconds, or in rounds if the data has no times."""
    false_alarms: int
    expected_false_alarms: float | None
    """In normal time, at the rate that the file was calibrated for."""
    time_in_alarm: float
    """The share of normal time."""
    missed_labels: tuple[Label, ...]
    span: Span

    @property
    def median_delay(self) -> float | None:
        return statistics.median(self.delays) if self.delays else None

    def __str__(self) -> str:
        return "\n".join(map(printable, self._lines()))

    __repr__ = __str__

    def _lines(self) -> Iterator[str]:
        delay, expected = self.median_delay, self.expected_false_alarms
        yield f"Caught {self.caught} of {self.caught + self.missed}, and missed {self.missed}." + (
            "" if delay is None else f" The median delay was {self.span.length_text(delay)}."
        )
        rate = "" if expected is None else f", where the rate asked for gives {spelt_number(expected, 2)}"
        false = counted(self.false_alarms, "false alarm")
        yield f"{false}{rate}. {self.time_in_alarm:.1%} of normal time was in alarm."
        for start, end, note in self.missed_labels[:_MOST_LISTED]:
            yield f"  Missed: {self.span.text(start)} to {self.span.text(end)}" + f" ({note})" * bool(note)
        if self.missed > _MOST_LISTED:
            yield f"  ... and {self.missed - _MOST_LISTED:,} more"


def within(labels: Sequence[Label], span: Span) -> list[Label]:
    """The labels that the run could have caught. The rest are told of."""
    if span.timed and span.first > 1e8 and all(label.end < 1e8 for label in labels):  # they are rounds
        at = span.first - span.step
        labels = [Label(at + start * span.step, at + end * span.step, note) for start, end, note in labels]
    inside = [label for label in labels if label.end >= span.first and label.start < span.last + span.step]
    covered = f"the data, which runs from {span.text(span.first)} to {span.text(span.last)}"
    if labels and not inside:
        advice = "Check their dates and zone." if span.timed else "It has no times, so give labels as rounds."
        raise InputError(f"All {counted(len(labels), 'label')} lie outside {covered}. {advice}")
    if len(inside) < len(labels):
        log.warning(
            "%d of %d labels lie outside %s, and are not scored.",
            len(labels) - len(inside),
            len(labels),
            covered,
        )
    return inside


def grace_of(given: float | str, span: Span) -> float:
    """A number of rounds, or a duration."""
    try:
        rounds = float(given)
    except ValueError:
        if not span.timed:
            raise InputError(
                f"The data has no times, so a grace of {given} has no length. Give rounds."
            ) from None
        return parse_duration(str(given))
    if not 0 <= rounds < float("inf"):
        raise InputError(f"The grace is {given}, but it should be a number of rounds from 0, or a duration.")
    return rounds * span.step


def score(
    incidents: Sequence[Incident], labels: Sequence[Label], span: Span, grace: float, arl: float | None
) -> Score:
    """An event is caught if an incident opens during it. One that opens outside all, and their grace, is false."""
    step, end = span.step, span.last + span.step
    slack = step * 1e-3
    early = (span.lag or 2 * slack) - slack  # an event may start within a row's period
    opened = [span.place(incident.first) for incident in incidents]
    delays, missed = [], []
    for label in labels:
        during = [at for at in opened if label.start - early < at <= label.end + slack]
        if during:
            delays.append(max(min(during) - label.start, 0.0))
        else:
            missed.append(label)
    excused = _merged((label.start, label.end + grace + step) for label in labels)
    false = sum(not any(a - early < at < b - slack for a, b in excused) for at in opened)
    alarmed = _merged(
        (at, end if incident.over is None else span.place(incident.over))
        for at, incident in zip(opened, incidents, strict=True)
    )
    normal = _outside([(span.first, end)], excused)
    share = _outside(alarmed, excused) / normal if normal > 0 else 0.0
    expected = normal / step / arl if arl else None
    return Score(len(delays), len(missed), tuple(delays), false, expected, share, tuple(missed), span)


def _merged(stretches: Iterable[Stretch]) -> list[Stretch]:
    merged: list[Stretch] = []
    for start, end in sorted(stretches):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        else:
            merged.append((start, end))
    return merged


def _outside(stretches: Sequence[Stretch], holes: Sequence[Stretch]) -> float:
    return sum(
        end - start - sum(max(min(end, b) - max(start, a), 0) for a, b in holes) for start, end in stretches
    )
