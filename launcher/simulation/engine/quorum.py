"""`sensor_node.core.statistics.quorum`, in many runs at once."""

import numpy as np

from launcher.simulation.engine.drawn import State
from launcher.simulation.engine.exchange import Exchange
from launcher.simulation.models.twin import Array
from topology.graph.scales import NETWORK, QUORUM_SUM
from topology.network import Topology


def worst_to_break(topology: Topology) -> int:
    """Where all sensors are alike, the one whose breaking leaves the most chances of a false alarm.

    Then any y within two hops of it can alarm alone, and so can one sum at it and at each neighbour.
    """
    near = topology.neighbors
    ys = np.array([len({far for u in (v, *near[v]) for far in (u, *near[u])}) - 1 for v in range(len(near))])
    sums = np.array([sum(len(near[u]) for u in (v, *near[v])) for v in range(len(near))])
    return int(np.argmax(ys / max(ys.max(), 1) + sums / max(sums.max(), 1)))


class Quorums:
    """With `any_broken`, each node's statistics are as high as one broken sensor beside it could make them."""

    def __init__(self, topology: Topology, exchange: Exchange, any_broken: bool) -> None:
        self._exchange, self._any_broken = exchange, any_broken
        size, links = len(topology.nodes), len(exchange.listener)
        members: list[list[int]] = [[links + node] for node in range(size)]
        for link, node in enumerate(exchange.listener):
            members[node].append(link)
        # Rows of links, then of nodes, then one of zeros, which pads every node to the most members.
        width = max(2, *map(len, members))
        self._slots = np.array([own + [links + size] * (width - len(own)) for own in members]).T
        self._real = (self._slots < links + size)[..., None]
        self.cost_ns = 12.0 * self._slots.size

    def start(self, runs: int) -> State:
        return {QUORUM_SUM: np.zeros((*self._slots.shape, runs))}

    def statistics(self, state: State, y: Array, commit: bool) -> dict[str, Array]:
        exchange, links, nothing = self._exchange, state["links"], np.zeros((1, y.shape[1]))
        ys = np.concatenate([exchange.last_heard(links, y, commit), y, nothing])[self._slots]
        first, second = np.maximum(ys[0], ys[1]), np.minimum(ys[0], ys[1])
        for each in ys[2:]:
            np.maximum(second, np.minimum(first, each), out=second)
            np.maximum(first, each, out=first)
        arriving = exchange.arriving(links, state, "evidence", commit)
        evidence = np.concatenate([arriving, state["evidence"], nothing])[self._slots]
        sums = np.subtract(evidence.sum(axis=0), evidence, out=evidence)
        sums += state[QUORUM_SUM]
        np.maximum(sums, 0, out=sums)
        if commit:
            state |= {QUORUM_SUM: sums, "evidence": np.zeros_like(y)}
        if self._any_broken:
            return {NETWORK: first * self._real[1], QUORUM_SUM: sums.max(axis=0, where=self._real, initial=0)}
        return {NETWORK: second, QUORUM_SUM: sums.min(axis=0, where=self._real, initial=np.inf)}
