"""What a backtest knows beyond the nodes' events, for its summary and its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sensor_node.protocol.events import Record


class Point(NamedTuple):
    """One threshold of a sweep."""

    threshold: float
    incidents: int
    caught: int
    missed: int
    median_delay: str
    false_alarms: int
    time_in_alarm: float
    named: int = 0


@dataclass(frozen=True)
class BacktestResults:
    near_misses: Sequence[Record] = ()
    """Each is like a `change`, with the `level` that the statistic reached, as a share of its threshold."""
    score: Sequence[str] = ()
    """Lines of text. Empty if there were no labels."""
    sweep: Sequence[Point] = ()
    caught: Sequence[tuple[float, float]] = ()
    missed: Sequence[tuple[float, float]] = ()
    """The start and the end of each labelled event: times, or rounds if the data has none."""

    def sweep_table(self) -> list[list[str]]:
        """The headings, and then a row for each threshold."""
        scored = ["Caught", "Missed", "Named", "Median delay", "False alarms"] if self.score else []
        rows = [["Threshold", "Incidents", *scored, "Normal time in alarm" if scored else "Time in alarm"]]
        for point in self.sweep:
            scores = point.caught, point.missed, point.named, point.median_delay, point.false_alarms
            counts = map(str, (point.incidents, *(scores if scored else ())))
            rows.append([f"{point.threshold:.4g}", *counts, f"{point.time_in_alarm:.1%}"])
        return rows
