"""The networks and the changes of the paper's experiments."""

from launcher.design.reweighting import reweighted
from launcher.simulation.engine.runs import SimulatedNetwork
from launcher.simulation.first_alarm import Changes, Onset
from topology.json_text import EXAMPLES
from topology.loading import load, parse
from topology.network import Topology

AT_ONCE = "all at once"
MEAN_WAITS: dict[str, tuple[int, ...]] = {
    AT_ONCE: (0, 0, 0),
    "means 20, 20, 20": (20, 20, 20),
    "means 25, 200, 200": (25, 200, 200),
    "means 200, 200, 200": (200, 200, 200),
}
"""Sensor 1 changes in round 1, and each of the others after an exponential wait with this mean."""

# The graph of the paper's own experiment on weights is only in a picture, so this one stands in for it.
_EIGHT_NODES = [
    [1, 2],
    [1, 5],
    [2, 3],
    [2, 4],
    [2, 7],
    [2, 8],
    [3, 4],
    [3, 7],
    [4, 8],
    [5, 6],
    [5, 7],
    [6, 7],
    [7, 8],
]


def rules() -> dict[str, SimulatedNetwork]:
    line, k4 = load(EXAMPLES / "line.json"), load(EXAMPLES / "k4.json")
    return {
        "line": SimulatedNetwork(line, "consensus"),
        "K4": SimulatedNetwork(k4, "consensus"),
        "centralized": SimulatedNetwork(k4, "centralized"),
        "one-shot": SimulatedNetwork(k4, "one-shot"),
    }


def weightings() -> dict[str, Topology]:
    graph = parse({"nodes": [{"id": node} for node in range(1, 9)], "edges": _EIGHT_NODES})
    return {scheme: reweighted(graph, scheme) for scheme in ("optimal", "max-degree")}


def changes(waits: tuple[int, ...]) -> Changes:
    return {node: Onset(1, wait) for node, wait in enumerate((0, *waits))}
