"""The consensus matrix W: its standard choices, and the paper's conditions on it.

W is symmetric and zero off the edges by construction, and each node keeps what is left of 1. What
remains to check needs no eigenvalues: with no negative weight, the second largest eigenvalue modulus
of a connected part is 1 only if the part is bipartite and no node of it keeps any weight.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from topology.errors import InputError, listing
from topology.spec.top_level import NodeId, Scheme

_ROUNDING = 1e-9

Neighbors = Sequence[Mapping[int, float]]
"""For each node, by its index: its neighbours' indices, and the weight of each."""


class Edge(NamedTuple):
    """Two nodes, by their places in the file, and the weight that each gives the other."""

    u: int
    v: int
    weight: float


def weigh(pairs: Sequence[tuple[int, int]], scheme: Scheme) -> tuple[Edge, ...]:
    degree = Counter(end for pair in pairs for end in pair)
    if scheme == "metropolis":
        return tuple(Edge(u, v, 1 / (1 + max(degree[u], degree[v]))) for u, v in pairs)
    largest = max(degree.values(), default=1)
    return tuple(Edge(u, v, 1 / largest) for u, v in pairs)


def neighbors_of(count: int, edges: Iterable[Edge]) -> Neighbors:
    """An edge of weight 0 carries nothing, so it makes no neighbours."""
    neighbors: list[dict[int, float]] = [{} for _ in range(count)]
    for u, v, weight in edges:
        if weight:
            neighbors[u][v] = neighbors[v][u] = weight
    return neighbors


def hops_from(start: int, neighbors: Neighbors) -> dict[int, int]:
    """The distance to every node of `start`'s connected part, nearest first."""
    hops, queue = {start: 0}, [start]
    for node in queue:
        for neighbor in neighbors[node]:
            if neighbor not in hops:
                hops[neighbor] = hops[node] + 1
                queue.append(neighbor)
    return hops


def connected_parts(neighbors: Neighbors) -> list[dict[int, int]]:
    """Each connected part, as the distances from its first node."""
    parts: list[dict[int, int]] = []
    seen: set[int] = set()
    for node in range(len(neighbors)):
        if node not in seen:
            parts.append(hops_from(node, neighbors))
            seen.update(parts[-1])
    return parts


def check_weights(ids: Sequence[NodeId], edges: Sequence[Edge]) -> None:
    """Raise an InputError if these weights would not bring the nodes to agree."""
    for number, edge in enumerate(edges):
        if edge.weight < 0:
            raise InputError(
                f"edges[{number}] has the weight {edge.weight:g}, but no weight may be negative."
            )
    neighbors = neighbors_of(len(ids), edges)
    kept = [1 - sum(weights.values()) for weights in neighbors]
    for node, rest in enumerate(kept):
        if rest < -_ROUNDING:
            raise InputError(
                f"the weights on the edges of node {ids[node]} sum to {1 - rest:.10g}. "
                "They may sum to 1 at most: the node keeps the rest for itself."
            )
    parts = connected_parts(neighbors)
    part_of = {node: number for number, part in enumerate(parts) for node in part}
    for number, (u, v, _) in enumerate(edges):
        if part_of[u] != part_of[v]:
            raise InputError(
                f"edges[{number}] has the weight 0, which splits the network between {ids[u]} and {ids[v]}. "
                "Give it a positive weight, or remove it."
            )
    for part in parts:
        if all(kept[u] <= _ROUNDING and all(part[u] != part[v] for v in neighbors[u]) for u in part):
            raise InputError(
                f"with these weights, nodes {listing(ids[node] for node in sorted(part))} would swap values for "
                "ever and never agree (the SLEM is 1): they form a bipartite graph and none keeps any weight "
                'for itself. Use smaller weights, or "weights": "metropolis".'
            )
