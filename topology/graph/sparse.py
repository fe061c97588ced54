"""W as a NumPy operator, and its second largest eigenvalue modulus. No node imports this."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from topology.graph.weights import Neighbors, connected_parts

Array = NDArray[np.float64]
Rows = Sequence[Mapping[int, float]]

_DENSE_ENTRIES_PER_NONZERO = 40
_LONG_ROW = 24
_DENSE_SPECTRUM_NODES = 1000
_LANCZOS_STEPS = 2000


class Sparse:
    """A matrix that multiplies arrays at a cost in proportion to its nonzero entries.

    Short rows are padded to one length and applied a column at a time. The few long ones, and small
    matrices, are quicker as dense blocks.
    """

    def __init__(self, rows: Rows, width: int) -> None:
        small = len(rows) * width <= _DENSE_ENTRIES_PER_NONZERO * max(sum(map(len, rows)), 1)
        self._dense = dense(rows, width) if small else None
        short = [row if len(row) <= _LONG_ROW and not small else {} for row in rows]
        self._columns: NDArray[np.intp] = np.zeros((max(1, *map(len, short)), len(rows)), np.intp)
        self._weights = np.zeros((*self._columns.shape, 1))
        for number, row in enumerate(short):
            self._columns[: len(row), number] = list(row)
            self._weights[: len(row), number, 0] = list(row.values())
        self._long = [
            (number, np.array(list(row)), np.array(list(row.values())))
            for number, row in enumerate(rows)
            if len(row) > _LONG_ROW and not small
        ]

    def __matmul__(self, values: Array) -> Array:
        if self._dense is not None:
            return self._dense @ values
        total: Array = values.take(self._columns[0], axis=0)
        total *= self._weights[0]
        term = np.empty_like(total)
        for columns, weights in zip(self._columns[1:], self._weights[1:], strict=True):
            values.take(columns, axis=0, out=term, mode="clip")
            term *= weights
            total += term
        for number, columns, weights in self._long:
            total[number] = weights @ values[columns]
        return total


def dense(rows: Rows, width: int) -> Array:
    matrix = np.zeros((len(rows), width))
    for number, row in enumerate(rows):
        matrix[number, list(row)] = list(row.values())
    return matrix


def consensus_rows(neighbors: Neighbors) -> Rows:
    """The rows of W: each node keeps the rest of 1."""
    return [{**weights, node: 1 - sum(weights.values())} for node, weights in enumerate(neighbors)]


def slem(neighbors: Neighbors) -> float:
    """The second largest eigenvalue modulus of W, in the slowest connected part. 0 for lone nodes."""
    rows, worst = consensus_rows(neighbors), 0.0
    for part in connected_parts(neighbors):
        place = {node: number for number, node in enumerate(part)}
        own = [{place[node]: weight for node, weight in rows[member].items()} for member in part]
        if len(part) <= _DENSE_SPECTRUM_NODES:
            matrix = dense(own, len(part)) - 1 / len(part)
        else:
            matrix = _lanczos(Sparse(own, len(part)), len(part))
        worst = max(worst, float(np.abs(np.linalg.eigvalsh(matrix)).max()))
    return min(worst, 1.0)


def _lanczos(matrix: Sparse, size: int) -> Array:
    """A small tridiagonal matrix with the same extreme eigenvalues as W less its mean."""
    vector = np.random.default_rng(0).standard_normal((size, 1))
    vector -= vector.mean()
    vector /= np.linalg.norm(vector)
    before, norm = np.zeros_like(vector), 0.0
    diagonal, beside = [], []
    for _ in range(_LANCZOS_STEPS):
        following = matrix @ vector - norm * before
        diagonal.append(float(np.vdot(following, vector)))
        following -= diagonal[-1] * vector
        following -= following.mean()
        if (norm := float(np.linalg.norm(following))) < 1e-9:
            break
        beside.append(norm)
        before, vector = vector, following / norm
    return np.diag(diagonal) + np.diag(beside[: len(diagonal) - 1], -1)
