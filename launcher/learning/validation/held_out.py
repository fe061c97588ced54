"""Scores a history with the nodes' own model and CUSUMs: each half by a fit to the other."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from launcher.data.history import History
from launcher.data.tables import Array
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.models.baseline.model import BaselineModel, Snapshot
from sensor_node.protocol.causes import LEVEL
from sensor_node.protocol.readings import Values
from topology.spec.fit import LOOKS
from topology.spec.models import Baseline

Paths = NDArray[np.float16]
"""Statistics, with a column for each round. Three digits are enough, and a long history has many."""

Added = Mapping[int, Array]
"""For some nodes, what is added to their readings: rounds × channels."""

_HIGHEST = 6e4


class Look(NamedTuple):
    """One statistic of a node, whose threshold is set on its own. A rise and a drop are one look."""

    kind: str
    channel: int
    size: int = 0
    """Which of the level's steps."""


@dataclass(frozen=True)
class Scored:
    paths: dict[Look, Paths]
    """With every weight 1."""
    evidence: Paths
    before: list[Snapshot]
    """The model as it was before each trial's first round."""


def joined(parts: Sequence[Scored]) -> Scored:
    paths = {look: np.concatenate([part.paths[look] for part in parts]) for look in parts[0].paths}
    evidence = np.concatenate([part.evidence for part in parts])
    return Scored(paths, evidence, [snapshot for part in parts for snapshot in part.before])


@dataclass(frozen=True)
class Scorer:
    history: History
    neighbors: Sequence[Sequence[int]]
    pooled: bool
    """Whether the evidence for sums over several sensors is wanted."""

    def model(self, node: int, spec: Baseline) -> BaselineModel:
        model = BaselineModel(spec, self.history.values[node].shape[1])
        model.slow.daytime = None  # the clock of the history that was fitted is right by definition
        if self.pooled:
            model.pool_evidence()
        return model

    def stretch(self, node: int, spec: Baseline, rows: range, trials: Sequence[int]) -> Scored:
        model, sums, evidence, before = self.model(node, spec), array("f"), array("f"), []
        cusum, starts = Cusum(model), [row for row in trials if row in rows]
        for first, end in zip([rows.start, *starts], [*starts, rows.stop], strict=True):
            for had_reading in self.rounds(node, cusum, range(first, end), {}):
                sums.extend(cusum.totals)
                evidence.append(model.evidence if had_reading else 0.0)
            if end < rows.stop:
                before.append(model.snapshot())
        table = np.frombuffer(sums, np.float32).reshape(len(rows), -1).clip(0, _HIGHEST).astype(np.float16)
        paths: dict[Look, Paths] = {}
        for kind in dict.fromkeys(model.kinds):
            own = table[:, np.equal(model.kinds, kind)]
            by_look = own.reshape(len(rows), model.channels, LOOKS if kind == LEVEL else 1, -1).max(axis=3)
            for channel, size in np.ndindex(by_look.shape[1:]):
                paths[Look(kind, channel, size)] = by_look[:, channel, size]
        return Scored(paths, np.array(evidence, np.float16), before)

    def rounds(self, node: int, cusum: Cusum, rows: range, added: Added) -> Iterator[bool]:
        """Give these rows to a node's CUSUMs. After each, says whether it had a reading."""
        history, model, cut = self.history, cusum.model, slice(rows.start, rows.stop)
        assert isinstance(model, BaselineModel)
        names = [history.ids[u] for u in self.neighbors[node]]
        times = [None] * len(rows) if history.times is None else history.times[cut].tolist()
        columns = (
            _readings(history.values[u][cut] + added.get(u, 0.0)) for u in (node, *self.neighbors[node])
        )
        for number, time, own, *theirs in zip(history.rounds[cut].tolist(), times, *columns, strict=True):
            model.see(dict(zip(names, theirs, strict=True)), time, number)
            if own:
                cusum.add((own,), number)
            else:
                cusum.fade()
            yield bool(own)


def _readings(values: Array) -> list[Values]:
    return [tuple(row) if row[0] == row[0] else () for row in values.tolist()]
