"""Where a recording's rows, a run's events and a user's labels lie: at times, or at rounds if it has none."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo

from launcher.data.labels import Label
from launcher.wording import counted
from sensor_node.protocol.events import Record
from sensor_node.protocol.records import offset_in
from sensor_node.protocol.sentences import duration_text, is_date, local_text, number_text
from topology.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TimeAxis:
    """A row's place is the start of its round, or the round's number if the data has no times."""

    first: float
    last: float
    step: float = 1.0
    """From one row to the next."""
    timed: bool = False
    lag: float = 0.0
    """How much later than its row an event's `time` is: a period, if there is one."""
    zone: tzinfo = UTC

    @classmethod
    def of(
        cls,
        rounds: int,
        first_time: float | None,
        last_time: float | None,
        period_s: float | None,
        zone: tzinfo,
    ) -> "TimeAxis":
        """The times are those of the first and the last round, as events give them."""
        if first_time is None or last_time is None:
            return cls(1, rounds)
        lag = period_s or 0.0
        step = lag or (last_time - first_time) / max(rounds - 1, 1) or 1.0
        return cls(first_time - lag, last_time - lag, step, True, lag, zone)

    def place(self, record: Record) -> float:
        if not self.timed:
            return float(record["round"])
        return self.last if record["time"] is None else float(record["time"] - self.lag)

    def text(self, place: float) -> str:
        """As the site's clocks showed it then, in summer time or out of it."""
        return local_text(place, offset_in(self.zone)(place)) if self.timed else f"round {place:,.0f}"

    def length_text(self, length: float) -> str:
        return duration_text(length) if self.timed else f"{number_text(length)} rounds"

    def counts_rounds(self, labels: Sequence[Label]) -> bool:
        """Whether the labels are rounds' numbers. Beside dated rows, numbers that are no dates must be."""
        return not self.timed or (
            is_date(self.first) and not any(is_date(label.start) or is_date(label.end) for label in labels)
        )

    def labels_inside(self, labels: Sequence[Label]) -> list[Label]:
        """The labels that touch the data, placed on this axis. The user is told of the rest."""
        if self.timed and self.counts_rounds(labels):
            zero = self.first - self.step
            labels = [
                label._replace(start=zero + label.start * self.step, end=zero + label.end * self.step)
                for label in labels
            ]
        inside = [
            label._replace(end=max(self.last, label.start)) if label.end == math.inf else label
            for label in labels
            if label.end >= self.first and label.start < self.last + self.step
        ]
        covered = f"the data, which runs from {self.text(self.first)} to {self.text(self.last)}"
        if labels and not inside:
            advice = (
                "Check their dates and zone." if self.timed else "It has no times, so give labels as rounds."
            )
            raise InputError(f"All {counted(len(labels), 'label')} lie outside {covered}. {advice}")
        if outside := len(labels) - len(inside):
            log.warning("%d of %d labels lie outside %s, and are not scored.", outside, len(labels), covered)
        return inside
