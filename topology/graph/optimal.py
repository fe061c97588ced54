"""The weights that mix fastest (Boyd, Diaconis and Xiao, 2004), found by semidefinite programming."""

from collections.abc import Sequence

import numpy as np

from topology.errors import Failure, InputError, require
from topology.graph.weights import Edge, connected_parts, neighbors_of

MAX_PART_NODES = 400
_DIGITS = 6
_NEGLIGIBLE = 2e-5


def optimal_weights(count: int, pairs: Sequence[tuple[int, int]]) -> tuple[Edge, ...]:
    """The weights, none negative, that give each connected part its lowest SLEM. Some may be 0."""
    weights: dict[tuple[int, int], float] = {}
    for part in connected_parts(neighbors_of(count, (Edge(u, v, 1.0) for u, v in pairs))):
        if len(part) > MAX_PART_NODES:
            raise InputError(
                f"Optimal weights for {len(part):,} connected nodes would take hours, and the limit is "
                f"{MAX_PART_NODES}. Use metropolis."
            )
        place = {node: number for number, node in enumerate(part)}
        if own := [pair for pair in pairs if pair[0] in part]:
            weights |= zip(own, _solve(len(part), [(place[u], place[v]) for u, v in own]), strict=True)
    return tuple(Edge(*pair, weights[pair]) for pair in pairs)


def _solve(count: int, pairs: list[tuple[int, int]]) -> list[float]:
    cvxpy = require("cvxpy", "optimal", "Finding optimal weights")
    incidence = np.zeros((count, len(pairs)))
    for edge, (u, v) in enumerate(pairs):
        incidence[u, edge], incidence[v, edge] = 1, -1
    weights, modulus = cvxpy.Variable(len(pairs), nonneg=True), cvxpy.Variable()
    identity = np.eye(count)
    rest = identity - 1 / count - incidence @ cvxpy.diag(weights) @ incidence.T
    conditions = [
        modulus * identity - rest >> 0,
        modulus * identity + rest >> 0,
        np.abs(incidence) @ weights <= 1,
    ]
    cvxpy.Problem(cvxpy.Minimize(modulus), conditions).solve(solver="SCS", eps=1e-7 if count <= 30 else 1e-5)
    if weights.value is None:
        raise Failure("The solver found no weights. Use metropolis.")
    found = np.round(np.where(weights.value < _NEGLIGIBLE, 0, weights.value), _DIGITS)
    # The solver may overstep a row's sum of 1 by its tolerance, and so may rounding.
    if (most := (np.abs(incidence) @ found).max()) > 1:
        found = np.floor(found / most * 10**_DIGITS) / 10**_DIGITS
    return [float(weight) for weight in found]
