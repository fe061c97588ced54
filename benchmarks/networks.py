"""Topologies for the benchmarks."""

from typing import Any

from launcher import calibrate
from topology import Topology, load, parse
from topology.graph.shapes import regular


def shaped(shape: str, size: str, **keys: Any) -> Topology:
    positions, edges = regular(shape, size)
    return parse({"nodes": [{"id": node} for node in positions], "edges": list(map(list, edges)), **keys})


def with_rule(topology: Topology, rule: str, arl: float) -> Topology:
    """The same network under this rule, calibrated."""
    document = {**topology.document, "detector": {"rule": rule}}
    return parse(document | {"detector": calibrate(parse(document), arl=arl).detector})


def small_networks() -> dict[str, Topology]:
    return {"line": load("line.json"), "K4": load("k4.json"), "5×5 grid": shaped("grid", "5x5")}
