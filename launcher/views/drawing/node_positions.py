"""Where to draw each node."""

import numpy as np

from topology.graph.shapes import Position
from topology.network import Topology

_MOST_LAID_OUT = 499
"""From 500 nodes, networkx needs SciPy for it."""


def positions_of(topology: Topology) -> list[Position]:
    """The file's positions. Nodes that have none are placed near their neighbours, the same way each time."""
    given = {index: node.position for index, node in enumerate(topology.nodes) if node.position}
    count = len(topology.nodes)
    if len(given) == count:
        return list(given.values())
    if count > _MOST_LAID_OUT:
        return _in_layers(topology)
    import networkx as nx  # slow to load, and most files have positions

    graph: nx.Graph[int] = nx.empty_graph(count)
    graph.add_edges_from((u, v) for u, v, _ in topology.edges)
    if len(given) < 2:
        start = np.array(_in_layers(topology)) + np.random.default_rng(0).normal(0, 0.05, (count, 2))
        placed = nx.spring_layout(
            graph, pos=dict(enumerate(start / np.abs(start).max())), iterations=200, seed=0
        )
        return [(float(placed[node][0]), float(placed[node][1])) for node in range(count)]
    known = np.array(list(given.values()))
    low, span = known.min(axis=0), max(float(np.ptp(known, axis=0).max()), 1e-9)
    fixed = dict(zip(given, (known - low) / span, strict=True))
    placed = nx.spring_layout(graph, pos=fixed, fixed=list(fixed), iterations=200, seed=0)
    return [(float(x), float(y)) for x, y in (low + span * np.array(placed[node]) for node in range(count))]


def _in_layers(topology: Topology) -> list[Position]:
    """A column for each distance from a part's first node, and the parts side by side."""
    positions: dict[int, Position] = {}
    left = 0
    for part in topology.parts:
        layers: dict[int, list[int]] = {}
        for node, hops in part.items():
            layers.setdefault(hops, []).append(node)
        for hops, layer in layers.items():
            positions |= {node: (left + hops, row - (len(layer) - 1) / 2) for row, node in enumerate(layer)}
        left += len(layers)
    return [positions[node] for node in range(len(topology.nodes))]
