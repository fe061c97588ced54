"""Quiet recordings, scored round by round as the nodes would score them."""

import logging
import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from launcher.simulation.models.twin import Array
from launcher.workers import run_jobs
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.models.base import Model
from sensor_node.models.building import build_model
from sensor_node.runtime.plan import data_folder
from sensor_node.sources.meaning.turning import turned
from sensor_node.sources.opening import replay
from sensor_node.sources.recorded.rounds import RowRounds, TimedRounds, rounds_of
from sensor_node.vocabulary.readings import Reading, Values
from topology.errors import InputError
from topology.network import Topology
from topology.spec.sources import FileSource

MIN_ROUNDS = 20
_MAX_NODE_ROUNDS = 20_000_000


@dataclass(frozen=True)
class Recordings:
    """The rounds in which every node has data and has warmed up. The last axis of each array is the round.

    A round takes a CUSUM from c to max(c + gain, floor), whatever the number of readings in it.
    """

    gain: Array
    """Shaped (hypotheses, nodes, rounds)."""
    floor: Array
    evidence: Array
    """Shaped (nodes, rounds)."""
    first_round: int
    unused_rounds: int
    """Of the longest recording, after the shortest had ended."""

    @property
    def rounds(self) -> int:
        return len(self.evidence[0])


class _Tap(Model):
    """Passes on a model's scores, and sums up each round's."""

    def __init__(self, model: Model) -> None:
        self.model, self.hypotheses = model, model.hypotheses
        self.begin_round()

    def begin_round(self) -> None:
        self.gain, self.floor = [0.0] * self.hypotheses, [0.0] * self.hypotheses

    def score(self, values: Values, y: float) -> Sequence[float] | None:
        scores = self.model.score(values, y)
        for hypothesis, score in enumerate(scores or ()):
            self.gain[hypothesis] += score
            self.floor[hypothesis] = max(self.floor[hypothesis] + score, 0.0)
        return scores


def score_recordings(topology: Topology, data: Path) -> Recordings:
    folder = data_folder(topology, data)
    indices = range(len(topology.nodes))
    starts = []
    logging.disable(logging.WARNING)  # each file is opened twice, and its flaws are told once
    try:
        for index in indices:
            with closing(_open(topology, folder, index)[0]) as source:
                starts.append(source.first_period)
    finally:
        logging.disable(logging.NOTSET)
    start = min((period for period in starts if period is not None), default=None)
    scored = run_jobs(partial(_score, topology, folder, start), indices, math.inf, "reading the recordings")
    first, end = max(ready for ready, _ in scored), min(len(rows) for _, rows in scored)
    if end - first < MIN_ROUNDS:
        raise InputError(
            f"The recordings in {data} are too short: they have {max(end - first, 0)} rounds in which every node "
            f"has data and is past its warm-up, and at least {MIN_ROUNDS} are needed."
        )
    hypotheses = max(rows.shape[1] // 2 for _, rows in scored)
    gain, floor = np.zeros((2, hypotheses, len(scored), end - first))
    for index, (_, rows) in enumerate(scored):
        own = rows.shape[1] // 2
        gain[:own, index], floor[:own, index] = rows[first:end, :own].T, rows[first:end, own:-1].T
    evidence = np.array([rows[first:end, -1] for _, rows in scored])
    return Recordings(gain, floor, evidence, first + 1, max(len(rows) for _, rows in scored) - end)


def _open(topology: Topology, folder: Path, index: int) -> tuple[RowRounds, Model]:
    node = topology.nodes[index]
    if not isinstance(node.source, FileSource):
        raise InputError(
            f"{topology.name}: --data needs each node's source to be a file, and that of node {node.id} is not. "
            "Use --source, as in --source 'quiet{id}.csv', to name the recordings."
        )
    spec = node.source.model_copy(update={"follow": False})
    model = build_model(node.model, spec.channels(), topology.path.parent)
    period = topology.round_seconds
    readings = turned(replay(spec, folder, model.channels), spec, model)
    if topology.mode == "live" and not spec.time:
        return TimedRounds(_at_rate(readings, topology.readings_per_round), 1.0), model
    return rounds_of(readings, spec, period), model


def _at_rate(readings: Generator[Reading, None, None], per_round: float) -> Generator[Reading, None, None]:
    """For a live network's recording that has no times, `readings_per_round` stands in for them."""
    with closing(readings):
        for number, reading in enumerate(readings):
            yield Reading(number / per_round, reading.values)


def _score(topology: Topology, folder: Path, start: int | None, index: int) -> tuple[int, Array]:
    """The rounds before the node is watching, and for each round its gains, floors and evidence."""
    source, model = _open(topology, folder, index)
    source.start_at(start)
    tap = _Tap(model)
    rows: list[tuple[float, ...]] = []
    cusum, ready, seen = Cusum(tap), 0, False
    with closing(source):
        while len(rows) * len(topology.nodes) < _MAX_NODE_ROUNDS and (batch := source.take(len(rows) + 1)):
            seen = seen or bool(batch.readings)
            if model.warming_up or not seen:
                ready = len(rows) + 1
            tap.begin_round()
            cusum.add(batch.readings, len(rows) + 1)
            rows.append((*tap.gain, *tap.floor, cusum.evidence))
    return ready, np.array(rows).reshape(len(rows), 2 * model.hypotheses + 1)
