"""Every node's `state` events, kept in a temporary file and thinned from there, so memory stays bounded."""

import math
import struct
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from launcher.incidents.grouping import Axis
from sensor_node.core.settings import Thresholds
from sensor_node.vocabulary.events import Record
from topology.errors import InputError
from topology.network import Topology

_ROW = np.dtype(
    [
        ("node", "<u4"),
        ("round", "<f8"),
        ("time", "<f8"),
        ("level", "<f4"),
        ("own", "<f4"),
        ("warming_up", "?"),
    ]
)
_pack = struct.Struct("<Iddff?").pack
_ROWS_AT_ONCE = 1 << 15
_HIGHEST = 1e30


@dataclass(frozen=True)
class Window:
    """A stretch of rounds or of time, cut into equal bins."""

    start: float
    end: float
    bins: int

    def share(self, position: float) -> float:
        return min(max((position - self.start) / (self.end - self.start), 0.0), 1.0)


class Thinned:
    """The highest value in each bin of a window, by node. It is NaN where there was no round."""

    def __init__(self, window: Window, node_count: int) -> None:
        self.window = window
        self.level, self.own, self.warming_up = np.full((3, node_count, window.bins), np.nan, np.float32)

    def take(self, rows: NDArray[Any], axis: Axis) -> None:
        window = self.window
        rows = rows[(rows[axis] >= window.start) & (rows[axis] <= window.end)]
        bins = ((rows[axis] - window.start) * (window.bins / (window.end - window.start))).astype(int)
        places = rows["node"], np.minimum(bins, window.bins - 1)
        for name in ("level", "own", "warming_up"):
            np.fmax.at(getattr(self, name), places, rows[name].astype(np.float32))


class Traces:
    """A level is a statistic as a share of its threshold: the highest scale's, and the node's own y."""

    def __init__(self, topology: Topology) -> None:
        self.ends: dict[str, list[Record]] = {}
        """Each node's first and latest state."""
        self._topology = topology
        self._indices = {str(node.id): index for index, node in enumerate(topology.nodes)}
        self._thresholds: dict[int, Thresholds] = {}
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def add(self, state: Record) -> None:
        node = str(state["node"])
        self.ends.setdefault(node, [state, state])[1] = state
        if (index := self._indices.get(node)) is None:
            return
        limits = self._thresholds.get(index) or self._look_up(index)
        level = max(
            state.get("quorum", state["z"]) / limits.z,
            0 if "quorum" in state else state["y"] / limits.own,
            state.get("neighborhood", 0) / limits.neighborhood,
            state.get("two_hop", 0) / limits.two_hop,
            state.get("quorum_sum", 0) / limits.quorum_sum,
        )
        own = state["y"] / (limits.own if limits.own < math.inf else limits.z)
        time = math.nan if state["time"] is None else state["time"]
        level, own = min(level, _HIGHEST), max(min(own, _HIGHEST), 0)
        self._file.write(_pack(index, state["round"], time, level, own, state.get("warming_up", False)))

    def extent(self, axis: Axis) -> list[float]:
        """The first and the last position, if there are any."""
        ends = [[np.fmin.reduce(rows[axis]), np.fmax.reduce(rows[axis])] for rows in self._chunks()]
        known = [float(end) for pair in ends for end in pair if not math.isnan(end)]
        return [min(known), max(known)] if known else []

    def thinned(self, windows: Sequence[Window], axis: Axis) -> list[Thinned]:
        results = [Thinned(window, len(self._indices)) for window in windows]
        for rows in self._chunks():
            for result in results:
                result.take(rows, axis)
        return results

    def _chunks(self) -> Iterator[NDArray[Any]]:
        self._file.seek(0)
        while chunk := self._file.read(_ROWS_AT_ONCE * _ROW.itemsize):
            yield np.frombuffer(chunk, _ROW)

    def _look_up(self, index: int) -> Thresholds:
        topology = self._topology
        try:
            self._thresholds[index] = Thresholds.of(topology.detector, len(topology.neighbors[index]))
        except InputError as error:
            raise InputError(f"{topology.name}: {error}") from None
        return self._thresholds[index]
