"""Readings, as sources give them and the core takes them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

Values = tuple[float, ...]
"""One reading: a finite number for each channel."""


def mean_of(readings: Sequence[Values]) -> Values:
    count = len(readings)
    return (
        readings[0]
        if count == 1
        else tuple(sum(x / count for x in each) for each in zip(*readings, strict=True))
    )


class Reading(NamedTuple):
    """One row of a source."""

    time: float | None
    """Unix seconds by the data's own clock, if it has one."""
    values: Values | None
    """None if a value was missing, not finite or outside `valid`: the row is skipped."""


class Batch(NamedTuple):
    """What a source gave in one round."""

    readings: Sequence[Values] = ()
    skipped: int = 0
    """Rows with no usable value."""
    dropped: int = 0
    """Rows lost because the source's queue was full."""
    fault: str | None = None
    """Why the source cannot be read at present, if it knows."""
    hint: str | None = None
    """Why what has come is no reading. That may pass, so it is told only if the silence lasts."""


class LiveSource(Protocol):
    """A source as a live node sees it."""

    def take(self, round_number: int) -> Batch:
        """Whatever arrived since the last call. Never blocks, and never raises."""

    def close(self) -> None:
        """Let go of threads, processes and devices, promptly."""
