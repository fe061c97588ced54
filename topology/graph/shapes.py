"""Graphs for new topologies, with a position for each node."""

import math
import re
from collections.abc import Mapping

import networkx as nx
import numpy as np

from topology.errors import InputError, suggestion
from topology.spec.top_level import MAX_NEIGHBORS, MAX_NODES, NodeId

Position = tuple[float, float]
Layout = tuple[dict[NodeId, Position], list[tuple[NodeId, NodeId]]]
"""Each node's position, and the edges."""

SHAPES = ("line", "ring", "complete", "star", "grid", "nearest")


def regular(shape: str, size: str) -> Layout:
    """A line, ring, complete graph or star of `size` nodes, or a grid of ROWSxCOLUMNS. Ids count from 1."""
    if shape not in SHAPES:
        raise InputError(f'There is no shape "{shape}". {suggestion(shape, SHAPES)}')
    form = r"(\d{1,9})[x×](\d{1,9})" if shape == "grid" else r"(\d{1,9})"
    match = re.fullmatch(form, size.lower(), re.A)
    numbers = [int(number) for number in match.groups()] if match else [0]
    count = math.prod(numbers)
    fewest, most = (
        3 if shape == "ring" else 1,
        MAX_NEIGHBORS + 1 if shape in ("complete", "star") else MAX_NODES,
    )
    if not fewest <= count <= most:
        example = "ROWSxCOLUMNS, such as 8x8," if shape == "grid" else "a number"
        raise InputError(f'The size of a {shape} is {example} from {fewest} to {most:,} nodes, not "{size}".')
    positions: list[Position]
    if shape in ("grid", "line"):
        rows, columns = numbers if shape == "grid" else (1, count)
        graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(rows, columns))
        positions = [(node % columns, rows - 1 - node // columns) for node in range(count)]
    elif shape == "star":
        graph, positions = nx.star_graph(count - 1), [(0, 0), *_circle(count - 1)]
    else:
        graph, positions = (nx.cycle_graph if shape == "ring" else nx.complete_graph)(count), _circle(count)
    return dict(enumerate(positions, 1)), [(u + 1, v + 1) for u, v in sorted(map(sorted, graph.edges))]


def nearest(positions: Mapping[NodeId, Position], neighbors: int, in_degrees: bool) -> Layout:
    """Join each node to its nearest few, and then join any islands by their shortest links."""
    ids = list(positions)
    points = np.array(list(positions.values()), float)
    if in_degrees:  # straight lines through the globe order distances as the surface does
        longitude, latitude = np.radians(points).T
        points = np.stack(
            [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], 1
        )

    def distances(node: int) -> np.ndarray:
        squares: np.ndarray = ((points - points[node]) ** 2).sum(axis=1)
        squares[node] = np.inf
        return squares

    graph: nx.Graph[int] = nx.empty_graph(len(ids))
    for node in range(len(ids)):
        order = np.argsort(distances(node), kind="stable")[: min(neighbors, len(ids) - 1)]
        graph.add_edges_from((node, int(other)) for other in order)
    while len(islands := sorted(nx.connected_components(graph), key=len)) > 1:
        island, bridges = sorted(islands[0]), []
        for node in island:
            squares = distances(node)
            squares[island] = np.inf
            bridges.append((squares.min(), node, int(squares.argmin())))
        graph.add_edge(*min(bridges)[1:])
    return dict(positions), [(ids[u], ids[v]) for u, v in sorted(map(sorted, graph.edges))]


def _circle(count: int) -> list[Position]:
    angles = [2 * math.pi * node / count for node in range(count)]
    return [(round(math.sin(angle), 6) + 0.0, round(math.cos(angle), 6) + 0.0) for angle in angles]
