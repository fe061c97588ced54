"""The rules that join the evidence of several sensors, run by the simulator on held-out scores."""

import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from launcher.calibration.thresholds import quiet_network
from launcher.data.tables import Array
from launcher.learning.fitting.movements import significant
from launcher.learning.validation.held_out import Paths
from launcher.learning.validation.peaks import level_passed, peaks_needed, peaks_of
from launcher.learning.validation.thresholds import Weighted
from launcher.simulation.engine.drawn import State
from launcher.simulation.engine.runs import Limits, Runs, SimulatedNetwork
from launcher.simulation.models.twin import Mask
from topology.graph.scales import NEIGHBORHOOD, NETWORK, OWN, QUORUM_SUM, TWO_HOP, Scale
from topology.network import Topology

_SHARES = {OWN: 0.75, NETWORK: 0.03, NEIGHBORHOOD: 0.12, TWO_HOP: 0.1}
"""Of multiscale's false alarms. Most events are at one sensor, so each node's own y keeps the most."""
_QUORUM_SHARES = {OWN: 0.7, QUORUM_SUM: 0.3}
_LANE_ROUNDS = 1000


class _Replayed:
    """A feed for the simulator. Both arrays are nodes × runs × rounds."""

    steps_per_round, split_every_steps, settling_steps, cost_ns = 1.0, 1, 0, 1.0

    def __init__(self, y: NDArray[Any], evidence: NDArray[Any]) -> None:
        self._rounds = zip(np.moveaxis(y, 2, 0), np.moveaxis(evidence, 2, 0), strict=True)

    def start(self, rng: np.random.Generator, runs: int, evidence: bool) -> State:
        return {}

    def step(self, state: State, rng: np.random.Generator, changed: Mask | None) -> None:
        state["y"], state["evidence"] = (each.astype(float) for each in next(self._rounds))

    def tilted_step(self, state: State, rng: np.random.Generator) -> Array | None:
        self.step(state, rng, None)
        return None

    def rise_steps(self, log_odds: float) -> int:
        return _LANE_ROUNDS


def limits_for(topology: Topology, weighted: Weighted, y: Paths, evidence: Paths, arl: float) -> Limits:
    """The thresholds that the topology's rule needs. `y` and `evidence` are nodes × rounds."""
    detector, size = topology.detector, len(topology.nodes)
    if detector.rule == "one-shot":
        return {Scale(NETWORK): weighted.threshold}
    shares = (
        _QUORUM_SHARES
        if detector.quorum > 1
        else _SHARES
        if detector.rule == "multiscale"
        else {NETWORK: 1.0}
    )
    padding = (0, 0), (0, -y.shape[1] % _LANE_ROUNDS)
    lanes = [np.pad(each, padding).reshape(size, -1, _LANE_ROUNDS) for each in (y, evidence)]
    network = quiet_network(topology, _Replayed(*lanes))
    counts = Counter(len(neighbors) for neighbors in topology.neighbors if neighbors)
    scales = {Scale(name): share for name, share in shares.items() if name not in (OWN, NEIGHBORHOOD)}
    if NEIGHBORHOOD in shares:
        scales |= {
            Scale(NEIGHBORHOOD, n): shares[NEIGHBORHOOD] * counts[n] / counts.total() for n in sorted(counts)
        }
    runs = Runs(network, lanes[0].shape[1], np.random.default_rng(0))
    highest = [
        [statistics[scale.name][network.watchers(scale)].max(axis=0) for scale in scales]
        for statistics in (runs.advance(None) for _ in range(_LANE_ROUNDS))
    ]
    limits = {}
    for (scale, share), path in zip(
        scales.items(), np.moveaxis(np.array(highest), 0, 2).reshape(len(scales), -1), strict=True
    ):
        times = share * y.shape[1] / arl
        peaks = peaks_of(path, peaks_needed(times), float(np.median(path)))
        least = (
            math.log(arl / share) / math.sqrt(size) if scale.name == NETWORK else math.log(arl / share * size)
        )
        limits[scale] = significant(max(level_passed(peaks, times), least))
    if OWN in shares:
        limits[Scale(OWN)] = weighted.threshold_for(shares[OWN])
        limits.setdefault(Scale(NETWORK), limits[Scale(OWN)])  # a quorum's, beside a sensor that is broken
    return limits


def first_alarms(
    topology: Topology, limits: Limits, y: NDArray[Any], evidence: NDArray[Any]
) -> list[int | None]:
    """The row of each run's first alarm. Both arrays are nodes × runs × rounds."""
    network = SimulatedNetwork(topology, topology.detector.rule, feed=_Replayed(y, evidence))
    runs = Runs(network, y.shape[1], np.random.default_rng(0))
    over = np.array([runs.level(runs.advance(None), limits) >= 1 for _ in range(y.shape[2])])
    return [int(run.argmax()) if run.any() else None for run in over.T]
