"""What it costs not to know the model: `auto` against `gaussian-mean`, on a step of 1 sd in Gaussian noise.

    python -m benchmarks.unknown_model

Each is calibrated to the same ARL, on one node. The table is printed as Markdown.
"""

from typing import Any

import numpy as np

from launcher.simulation.arl import Budget, level_for
from launcher.simulation.engine.runs import SimulatedNetwork
from launcher.simulation.models import build_lanes
from launcher.simulation.models.twin import Array
from topology import parse
from topology.graph.scales import NETWORK, Scale

TRUTH = {"type": "gaussian-mean"}
AUTO = {"type": "auto", "watch": "level"}
MISSED_AFTER = 300
"""Readings after which a step that has not alarmed counts as missed."""


def threshold_for(model: dict[str, Any], arl: float, seconds: float) -> float:
    network = SimulatedNetwork(parse({"nodes": [{"id": 1}], "model": model}), "consensus")
    return level_for(
        network, {Scale(NETWORK): 1.0}, arl, Budget(0.1, seconds), np.random.SeedSequence(1)
    ).level


def delays(model: dict[str, Any], threshold: float, quiet: int, runs: int) -> Array:
    """Readings from a step to its alarm, or infinity. The step comes `quiet` readings after the warm-up."""
    lanes = build_lanes(parse({"nodes": [{"id": 1}], "model": model}).nodes[0].model)
    rng = np.random.default_rng(2)
    memory, sums = lanes.start(rng, 1, runs), np.zeros((lanes.hypotheses, 1, runs))
    found = np.full(runs, np.inf)
    for since in range(1 - quiet, MISSED_AFTER + 1):
        readings = lanes.draw(rng, 1, runs, None) + (since > 0)
        sums = np.maximum(sums + lanes.score(memory, readings, sums.max(axis=0)), 0)
        alarmed = sums.max(axis=(0, 1)) >= threshold
        if since > 0:
            found[alarmed] = np.minimum(found[alarmed], since)
        else:
            sums[..., alarmed] = 0
    return found


def main() -> None:
    print("| ARL | Thresholds | Readings since the warm-up | Median delay, known | `auto` | Ratio | Missed |")
    print("| --- " * 7 + "|")
    for arl in (1e3, 1e5, 1e7):
        known, learnt = (threshold_for(model, arl, seconds=40) for model in (TRUTH, AUTO))
        for quiet in (0, 3000):
            best, found = delays(TRUTH, known, quiet, 5000), delays(AUTO, learnt, quiet, 5000)
            print(
                f"| {arl:,.0f} | {known:.1f}, {learnt:.1f} | {quiet:,} | {np.median(best):g} "
                f"| {np.median(found):g} | {np.median(found) / np.median(best):.2f} "
                f"| {np.isinf(found).mean():.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
