"""Quiet recordings, scored round by round as the nodes would score them."""

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from launcher.data.labels import Moment
from launcher.data.recording import window_of, zone_for
from launcher.simulation.models.twin import Array
from launcher.workers import quietly, run_jobs
from sensor_node.core.statistics.cusum import Cusum
from sensor_node.models.base import Model
from sensor_node.models.registry import build_model
from sensor_node.protocol.readings import Reading, Values
from sensor_node.runtime.plan import data_folder, found_in
from sensor_node.runtime.replay_stepper import earliest
from sensor_node.sources.opening import replay
from sensor_node.sources.recorded.rounds import RowRounds, TimedRounds, rounds_of
from sensor_node.sources.recorded.window import Window
from sensor_node.sources.transforms.angles import turned
from topology.errors import InputError
from topology.network import Topology
from topology.spec.sources import FileSource

MIN_ROUNDS = 20
_LONGEST_GAP_ROUNDS = 1000
_MAX_NODE_ROUNDS = 20_000_000


@dataclass(frozen=True)
class RoundScores:
    """The rounds in which every node has data and has warmed up. The last axis of each array is the round.

    A round takes a CUSUM from c to max(c + gain, floor), whatever the number of readings in it.
    """

    gain: Array
    """Shaped (hypotheses, nodes, rounds)."""
    floor: Array
    evidence: Array
    """Shaped (nodes, rounds)."""
    round_numbers: Array
    """As the nodes count them. A long gap at every node is cut short, so it costs nothing."""
    unused_rounds: int
    """Of the longest recording, after the shortest had ended."""

    @property
    def rounds(self) -> int:
        return len(self.evidence[0])


class _Scored(NamedTuple):
    first: int
    """The first round in which the node is watching."""
    last: int
    rows: Array
    """For each round with readings: its number, the gains, the floors and the evidence."""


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


def score_recordings(
    topology: Topology, data: Path, start: Moment = None, until: Moment = None
) -> RoundScores:
    topology, folder = found_in(topology, data), data_folder(topology, data)
    window = window_of(start, until, zone_for(topology, folder))
    indices, starts = range(len(topology.nodes)), []
    with quietly():
        for index in indices:
            with closing(_open(topology, folder, window, index)[0]) as source:
                starts.append(source.first_period)
    work = partial(_score, topology, folder, window, earliest(starts))
    scored = run_jobs(work, indices, math.inf, "reading the recordings")
    first, end = max(each.first for each in scored), min(each.last for each in scored)
    numbers = np.unique(np.concatenate([[first, end], *(each.rows[:, 0] for each in scored)]))
    numbers = numbers[(first <= numbers) & (numbers <= end)]
    places = np.cumsum(np.minimum(np.diff(numbers, prepend=first), _LONGEST_GAP_ROUNDS)).astype(int)
    if (rounds := int(places.max(initial=-1)) + 1) < MIN_ROUNDS:
        raise InputError(
            f"The recordings in {data} are too short: they have {rounds} rounds in which every node "
            f"has data and is past its warm-up, and at least {MIN_ROUNDS} are needed."
        )
    hypotheses = max(each.rows.shape[1] // 2 - 1 for each in scored)
    gain, floor = np.zeros((2, hypotheses, len(scored), rounds))
    evidence = np.zeros((len(scored), rounds))
    for index, each in enumerate(scored):
        rows, own = (
            each.rows[(first <= each.rows[:, 0]) & (each.rows[:, 0] <= end)],
            each.rows.shape[1] // 2 - 1,
        )
        at = places[np.searchsorted(numbers, rows[:, 0])]
        gain[:own, index, at], floor[:own, index, at] = rows[:, 1 : own + 1].T, rows[:, own + 1 : -1].T
        evidence[index, at] = rows[:, -1]
    round_numbers = np.interp(np.arange(rounds), places, numbers)
    return RoundScores(gain, floor, evidence, round_numbers, max(each.last for each in scored) - end)


def _open(topology: Topology, folder: Path, window: Window, index: int) -> tuple[RowRounds, Model]:
    node = topology.nodes[index]
    if not isinstance(node.source, FileSource):
        raise InputError(
            f"{topology.name}: --data needs each node's source to be a file, and that of node {node.id} is not. "
            "Use --source, as in --source 'quiet{id}.csv', to name the recordings."
        )
    spec = node.source.model_copy(update={"follow": False})
    model = build_model(node.model, spec.channels(), topology.path.parent)
    period = topology.round_seconds
    readings = turned(replay(spec, folder, model.channels, window), spec, model)
    if topology.mode == "live" and not spec.time:
        return TimedRounds(_at_rate(readings, topology.readings_per_round), 1.0), model
    return rounds_of(readings, spec, period), model


def _at_rate(readings: Generator[Reading, None, None], per_round: float) -> Generator[Reading, None, None]:
    """For a live network's recording that has no times, `readings_per_round` stands in for them."""
    with closing(readings):
        for number, reading in enumerate(readings):
            yield Reading(number / per_round, reading.values)


def _score(topology: Topology, folder: Path, window: Window, start: int | None, index: int) -> _Scored:
    source, model = _open(topology, folder, window, index)
    source.start_at(start)
    tap = _Tap(model)
    rows: list[tuple[float, ...]] = []
    cusum, first, last, number = Cusum(tap), 1, 0, 1
    with closing(source):
        while len(rows) * len(topology.nodes) < _MAX_NODE_ROUNDS and (batch := source.take(number)):
            if model.warming_up or not rows:
                first = number + (model.warming_up or not batch.readings)
            if batch.readings:
                tap.begin_round()
                cusum.add(batch.readings, number)
                rows.append((number, *tap.gain, *tap.floor, cusum.evidence))
            last, number = number, max(number + 1, source.horizon)
    return _Scored(first, last, np.array(rows).reshape(len(rows), 2 * model.hypotheses + 2))
