"""Scores a history with the nodes' own model: each half by a fit to the other."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from launcher.data.history import History
from launcher.data.tables import Array
from sensor_node.models.baseline.model import BaselineModel
from sensor_node.protocol.readings import Values
from topology.spec.models import Baseline

Steps = Mapping[int, Sequence[float]]
"""For some nodes, what is added to each of their channels."""


@dataclass(frozen=True)
class Scored:
    scores: Array
    """Hypotheses × rounds, with every weight 1."""
    before: list[BaselineModel]
    """The model as it was before each trial's first round."""


class Scorer:
    def __init__(self, history: History, ids: Sequence[str], inputs: Sequence[Sequence[int]]) -> None:
        """`inputs` has, for each node, the nodes that it is judged by."""
        self.history, self.ids, self.inputs = history, ids, inputs

    def whole(self, node: int, specs: Sequence[tuple[Baseline, range]], trials: Sequence[int]) -> Scored:
        """Each stretch of rows is scored by a model of its own."""
        scores: list[Sequence[float]] = []
        before = []
        for spec, rows in specs:
            model = BaselineModel(spec, self.history.values[node].shape[1])
            model.trust_clock()
            starts = [row for row in trials if row in rows]
            for first, end in zip([rows.start, *starts], [*starts, rows.stop], strict=True):
                scores += self.scores(node, model, range(first, end), {})
                before += [copy.copy(model)] * (end < rows.stop)
        return Scored(np.array(scores).T, before)

    def scores(self, node: int, model: BaselineModel, rows: range, steps: Steps) -> Iterator[Sequence[float]]:
        history, names = self.history, [self.ids[u] for u in self.inputs[node]]
        cut, silent = slice(rows.start, rows.stop), [0.0] * model.hypotheses
        times = [None] * len(rows) if history.times is None else history.times[cut].tolist()
        columns = (_readings(history.values[u][cut] + steps.get(u, 0.0)) for u in (node, *self.inputs[node]))
        for number, time, own, *theirs in zip(history.rounds[cut].tolist(), times, *columns, strict=True):
            model.see(dict(zip(names, theirs, strict=True)), time, number)
            yield model.score(own, 0.0) if own else silent


def _readings(values: Array) -> list[Values]:
    return [tuple(row) if row[0] == row[0] else () for row in values.tolist()]


def cusums(scores: Array, start: Array | float = 0.0) -> Array:
    """y ← max(y + score, 0), along the last axis."""
    total = np.cumsum(scores, axis=-1, dtype=float) + start
    sums: Array = total - np.minimum(np.minimum.accumulate(total, axis=-1), 0)
    return sums
