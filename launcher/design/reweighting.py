"""New weights for a topology's edges."""

from topology.graph.weights import weigh
from topology.loading import parse
from topology.network import Topology


def reweighted(topology: Topology, scheme: str) -> Topology:
    """The same topology with the scheme's numbers on its edges. Raises InputError if they would not converge."""
    pairs = [(u, v) for u, v, _ in topology.edges]
    if scheme == "optimal":
        from topology.graph.optimal import optimal_weights

        edges = optimal_weights(len(topology.nodes), pairs)
    else:
        edges = weigh(pairs, "metropolis" if scheme == "metropolis" else "max-degree")
    written = [
        [*entry[:2], edge.weight]
        for entry, edge in zip(topology.document.get("edges", []), edges, strict=True)
    ]
    return parse({**topology.document, "edges": written}, topology.path)
