"""A history, split into slow levels and the quick movements about them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import networkx as nx
import numpy as np

from launcher.data.history import History
from launcher.data.tables import Array
from launcher.learning import settings
from launcher.learning.fitting.smoothing import ewma, robust_slopes
from sensor_node.models.baseline import settings as device
from sensor_node.models.baseline.model import LARGEST


@dataclass(frozen=True)
class Movements:
    """Each array is rounds × columns, with the channels of all nodes side by side."""

    values: Array
    """Without a spiky sensor's spikes, which would decide a regression."""
    level: Array
    """Before each round, and last after them all."""
    columns: list[range]
    """Each node's."""

    def quick(self, every: int = 1) -> Array:
        """Each value's distance from its level, in `every` so many rounds."""
        return self.values[::every] - self.level[:-1:every]


def movements_of(history: History) -> Movements:
    values = np.hstack(history.values).clip(-LARGEST, LARGEST)
    lowest, low, high, highest = np.nanquantile(values, (0.005, 0.05, 0.95, 0.995), axis=0)
    margin = np.where(high > low, np.maximum(3 * (high - low), highest - lowest), np.inf)
    values[(values < lowest - margin) | (values > highest + margin)] = np.nan
    starts = [column[np.isfinite(column)][: device.MEMORY].mean() for column in values.T]
    level = np.stack(
        [ewma(column, device.MEMORY, start) for column, start in zip(values.T, starts, strict=True)], axis=1
    )
    for _ in range(2):  # the slopes that bridge the gaps are better the second time
        level = _across_gaps(values, level)
    ends = list(accumulate((each.shape[1] for each in history.values), initial=0))
    return Movements(values, level, list(map(range, ends, ends[1:])))


def _across_gaps(values: Array, level: Array) -> Array:
    """Through a gap a level moves with the sensors most like it, as on a node. Else it would not fit afterwards."""
    moved = level.copy()
    for at, predicted in in_gaps(values - level[:-1]):
        carried = np.concatenate([[0.0], np.cumsum(predicted) / device.MEMORY])
        moved[:, at] = carried + ewma(values[:, at] - carried[:-1], device.MEMORY, level[0, at])
    return moved


def in_gaps(quick: Array) -> Iterator[tuple[int, Array]]:
    """Each column that has gaps, and its movements in them, going by the columns most like it. Elsewhere they are 0."""
    alike = np.abs(correlations(quick[:: 1 + len(quick) // 100_000]))
    np.fill_diagonal(alike, -1)
    for at, column in enumerate(quick.T):
        absent = np.isnan(column)
        if absent.sum() >= device.LASTING_ROUNDS and len(alike) > 1:
            nearest = np.argsort(-alike[at], kind="stable")[: min(settings.NEIGHBORS, len(alike) - 1)]
            others = quick[:, nearest]
            yield at, np.nan_to_num(others) @ robust_slopes(others, column) * absent


def resolution_of(values: Array) -> float:
    """The smallest difference between two readings, or next to nothing if all are the same."""
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return max(float(steps.min()) if len(steps) else 0.0, 1e-9 * float(np.nanmax(np.abs(values))), 1e-50)


def significant(number: float, digits: int = 4) -> float:
    return float(f"{number:.{digits}g}")


def correlations(quick: Array) -> Array:
    """Of each pair of columns, over the rounds that have both."""
    known, filled = np.isfinite(quick).astype(float), np.nan_to_num(quick)
    filled = filled / np.maximum(np.abs(filled).max(axis=0, initial=0), 1e-300)
    squares = (filled * filled).T @ known
    found: Array = filled.T @ filled / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    found[known.T @ known < min(20, len(quick) // 2)] = 0
    return found


def choose_edges(movements: Movements, context: Sequence[bool]) -> list[tuple[int, int]]:
    """Join each sensor to the three whose quick movements are most like its own, and then join any islands.

    A sensor that is there as `context` is also joined to every other, up to a limit.
    """
    alike, starts = (
        np.abs(correlations(movements.quick(every=1 + len(movements.values) // 200_000))),
        [columns[0] for columns in movements.columns],
    )
    widths = np.array(list(map(len, movements.columns)))
    likeness = np.add.reduceat(np.maximum.reduceat(alike, starts, axis=1), starts, axis=0) / widths[:, None]
    np.fill_diagonal(likeness, -1)
    graph: nx.Graph[int] = nx.empty_graph(len(starts))
    for node, row in enumerate(likeness):
        graph.add_edges_from(
            (node, int(u))
            for u in np.argsort(-row, kind="stable")[
                : min(settings.CONTEXT_NEIGHBORS if context[node] else settings.NEIGHBORS, len(row) - 1)
            ]
        )
    while len(island := sorted(nx.node_connected_component(graph, 0))) < len(starts):
        rest = sorted(set(graph) - set(island))
        here, there = np.unravel_index(likeness[np.ix_(island, rest)].argmax(), (len(island), len(rest)))
        graph.add_edge(island[here], rest[there])
    return sorted((min(edge), max(edge)) for edge in graph.edges)
