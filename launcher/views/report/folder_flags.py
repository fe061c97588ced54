"""The flags of a site that ran: a row for each period, from the readings in its history or its trace."""

import math
from array import array
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from launcher.events.conditions import ChannelStory, Moment
from launcher.events.flags import Column, Flags, Mask, column_name
from launcher.views.report.site_labels import SiteLabels
from launcher.views.report.timeline import Timeline
from sensor_node.protocol.events import Record
from topology.errors import InputError
from topology.network import Topology

_EARLY = 0.05
"""A reading that is dated by its round's end may seem to lie this share of a period into the next."""
_MOST_ROWS = 50_000_000

Times = NDArray[np.float64]


class ReadingTimes:
    """When each channel of each node had a reading."""

    def __init__(self) -> None:
        self._times: dict[tuple[str, int], array[float]] = {}

    def add(self, state: Record) -> None:
        time = state.get("taken", state["time"])
        for channel, value in enumerate(state.get("reading") or state.get("partial") or ()):
            if value is not None:
                place = state["round"] if time is None else time
                self._times.setdefault((str(state["node"]), channel), array("d")).append(place)

    def flags(
        self,
        topology: Topology,
        site: SiteLabels,
        stories: Sequence[ChannelStory],
        timeline: Timeline,
        live: bool,
    ) -> Flags:
        """A replay's rounds are dated by their ends, and their rows by their starts."""
        period = timeline.step
        to_end = period if timeline.timed and not timeline.lag else 0.0
        if not self._times:
            raise InputError(
                'Flags need the readings. Give a state folder of nodes that keep a "history" and have finished a '
                "round, or events with --trace."
            )
        starts = _row_times(np.unique(np.concatenate(list(self._times.values()))), period)
        columns = []
        for node in topology.nodes:
            name, count = str(node.id), site.channel_count(str(node.id))
            for channel in range(count):
                times = np.frombuffer(self._times.get((name, channel), array("d")))
                rows = np.searchsorted(starts - period / 2, times, "right") - 1
                has_reading, taken = np.zeros(len(starts), bool), starts.copy()
                has_reading[rows], taken[rows] = True, times
                own = [each for each in stories if each.node == name and site.is_about(each, channel)]
                called = column_name(name, site.channel_id(name, channel), count)
                columns.append(
                    Column(
                        called, own, partial(_rows, taken + to_end, period), has_reading, None, node.context
                    )
                )
        return Flags.of(starts - (0.0 if live else timeline.lag), columns)


def _row_times(times: Times, period: float) -> Times:
    """A period apart. After a stretch in which no sensor read, as over a restart, they go on from the next reading."""
    if (times[-1] - times[0]) / period > _MOST_ROWS:
        raise InputError(
            f"The readings span {(times[-1] - times[0]) / period:,.0f} rounds. Was a clock wrong?"
        )
    firsts = np.r_[0, np.flatnonzero(np.diff(times) > 1.5 * period) + 1]
    limits = np.r_[times[firsts[1:]] - period / 2, times[-1] + period / 2]
    runs = (
        first + period * np.arange(math.ceil((limit - first) / period))
        for first, limit in zip(times[firsts], limits, strict=True)
    )
    return np.concatenate(list(runs))


def _rows(taken: Times, period: float, start: Moment, end: Moment | None) -> Mask:
    def place(moment: Moment) -> float:
        return moment.round - 0.5 if moment.time is None else moment.time + _EARLY * period

    return (taken > place(start)) & (taken <= (place(end) if end else math.inf))
