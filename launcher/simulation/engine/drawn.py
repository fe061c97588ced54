"""Where simulated runs get their y from: readings drawn from each node's model."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from launcher.simulation.models import build_lanes
from launcher.simulation.models.twin import Array, Lanes, Mask
from topology.network import Topology
from topology.spec.models import CustomModel

State = dict[str, Any]
"""All that many runs remember: arrays whose last axis is the run, and states within the state."""

_TILT_SHARE = 0.1
_TILT_ABOVE_DIVERGENCE = 2.0
_USUAL_RISE = 0.5


class ScoreFeed(Protocol):
    steps_per_round: float
    split_every_steps: int
    """Runs that are cloned part ways only this often."""
    settling_steps: int
    """Until false alarms come at their long-run rate."""
    cost_ns: float
    """About what one step of one run costs. It sizes jobs, the same on any machine."""

    def start(self, rng: np.random.Generator, runs: int, evidence: bool) -> State:
        """A state with `y`, shaped (nodes, runs), and if asked `evidence`, which steps add to."""

    def step(self, state: State, rng: np.random.Generator, changed: Mask | None) -> None: ...

    def tilted_step(self, state: State, rng: np.random.Generator) -> Array | None:
        """A step with no change that may favour rare readings. Returns each run's weight, if it did."""

    def rise_steps(self, log_odds: float) -> int:
        """About the longest that a false alarm with these odds against it takes to build up."""


@dataclass(frozen=True)
class Group:
    """Nodes that have the same model."""

    name: str
    nodes: NDArray[np.intp] | slice
    size: int
    lanes: Lanes


class ModelFeed:
    """A step is one reading at every node."""

    split_every_steps = 1

    def __init__(self, topology: Topology) -> None:
        self.size = len(topology.nodes)
        self.steps_per_round = topology.readings_per_round
        self.groups = _groups(topology)
        self.settling_steps = max(group.lanes.settling_readings for group in self.groups)
        self.cost_ns = sum(group.size * _cost_ns(topology, group) for group in self.groups)
        rises = [_rises(group.lanes) for group in self.groups]
        self._slowest_rise = min(_USUAL_RISE, *(after for _, after in rises))
        # Splitting needs small steps. Where one reading can do it all, readings are tilted as well.
        self._tilts = all(group.lanes.exact for group in self.groups) and any(
            after - before > _TILT_ABOVE_DIVERGENCE for before, after in rises
        )

    def quiet_y(self) -> Array:
        quiet = np.empty((self.size, 1))
        for group in self.groups:
            quiet[group.nodes] = group.lanes.quiet_y()
        return quiet

    def rise_steps(self, log_odds: float) -> int:
        return math.ceil(2 * log_odds / max(self._slowest_rise, 1e-6))

    def start(self, rng: np.random.Generator, runs: int, evidence: bool) -> State:
        state: State = {"y": np.zeros((self.size, runs))}
        if evidence:
            state["evidence"] = np.zeros((self.size, runs))
        for group in self.groups:
            state[group.name] = {"memory": group.lanes.start(rng, group.size, runs)}
            if group.lanes.hypotheses > 1:
                state[group.name]["sums"] = np.zeros((group.lanes.hypotheses, group.size, runs))
        return state

    def step(self, state: State, rng: np.random.Generator, changed: Mask | None) -> None:
        for group in self.groups:
            self._add(state, group, self._scores(state, group, rng, changed))

    def tilted_step(self, state: State, rng: np.random.Generator) -> Array | None:
        if not self._tilts:
            self.step(state, rng, None)
            return None
        runs = state["y"].shape[1]
        chosen = rng.integers(round(self.size / _TILT_SHARE), size=runs)
        changed = np.arange(self.size)[:, None] == chosen
        ratio = np.zeros(runs)
        for group in self.groups:
            scores = self._scores(state, group, rng, changed)
            if len(scores) == 2:  # a drop is the mirror image of a rise, which swaps the two scores
                scores = np.where(rng.random(runs) < 0.5, scores, scores[::-1])
            ratio += np.exp(np.minimum(scores, 600)).mean(axis=0).sum(axis=0)
            self._add(state, group, scores)
        return 1 / (1 - _TILT_SHARE + _TILT_SHARE * ratio / self.size)

    def _scores(self, state: State, group: Group, rng: np.random.Generator, changed: Mask | None) -> Array:
        y = state["y"][group.nodes]
        readings = group.lanes.draw(
            rng, group.size, y.shape[1], None if changed is None else changed[group.nodes]
        )
        return group.lanes.score(state[group.name]["memory"], readings, y)

    def _add(self, state: State, group: Group, scores: Array) -> None:
        """As `sensor_node.core.statistics.cusum` does it."""
        sums = state[group.name].get("sums")
        if "evidence" in state:
            leading = (
                scores if sums is None else np.take_along_axis(scores, sums.argmax(axis=0)[None], axis=0)
            )
            state["evidence"][group.nodes] += leading[0]
        if sums is None:
            y = scores[0]
            y += state["y"][group.nodes]
        else:
            np.maximum(sums, 0, out=sums)
            sums += scores
            y = sums.max(axis=0)
        if isinstance(group.nodes, slice):
            np.maximum(y, 0, out=state["y"])
        else:
            state["y"][group.nodes] = np.maximum(y, 0)


def _groups(topology: Topology) -> list[Group]:
    members: dict[tuple[str, int | None], list[int]] = {}
    for index, node in enumerate(topology.nodes):
        members.setdefault((repr(node.model), node.channels), []).append(index)
    return [
        Group(
            name=f"group {indices[0]}",
            nodes=slice(None) if len(members) == 1 else np.array(indices),
            size=len(indices),
            lanes=build_lanes(topology.nodes[indices[0]].model, channels, topology.path.parent),
        )
        for (_, channels), indices in members.items()
    ]


def _cost_ns(topology: Topology, group: Group) -> float:
    first = 0 if isinstance(group.nodes, slice) else int(group.nodes[0])
    if isinstance(topology.nodes[first].model, CustomModel):
        return 3000
    return group.lanes.channels * (200 if group.lanes.settling_readings else 22)


def _rises(lanes: Lanes) -> tuple[float, float]:
    """The mean score of a reading before the change, and after it."""
    if moments := lanes.moments():
        return moments[0], moments[2]
    if lanes.settling_readings:
        return -_USUAL_RISE, _USUAL_RISE
    rng, runs = np.random.default_rng(0), 5000
    scores = lanes.score({}, lanes.draw(rng, 1, runs, np.ones((1, runs), bool)), np.zeros((1, runs)))
    rise = max(float(scores.mean(axis=(1, 2)).max()), 0.01)
    return -rise, rise
