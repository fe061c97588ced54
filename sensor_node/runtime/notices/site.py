"""What a notifier knows of the topology: the graph, the names, and who can send to which output."""

import json
import zlib
from typing import NamedTuple

from topology.network import Topology
from topology.spec.outputs import OutputSpec
from topology.spec.top_level import NodeId


class Line(NamedTuple):
    """An output that takes notices. The nodes that have it stand in line to send them."""

    name: str
    """The same at every node, and in release 0.2.0."""
    output: int
    """Its place among this node's outputs."""
    type: str
    events: frozenset[str]
    timeout_s: float
    members: tuple[str, ...]


class Site(NamedTuple):
    """One connected part of the network. Nodes are known by their ids as text, in the file's order."""

    ids: dict[str, NodeId]
    labels: dict[str, str]
    neighbors: dict[str, tuple[str, ...]]
    senders: tuple[str, ...]
    """The nodes that stand in any line."""
    line_names: frozenset[str]
    lines: tuple[Line, ...]
    """This node's."""


def site_for(topology: Topology, index: int, with_outputs: bool = True) -> Site | None:
    """None if no node of this one's part has an output that takes notices."""
    part = {u: topology.nodes[u] for u in sorted(topology.part_of(index))}
    senders = [node for node in part.values() if any(output.wants_notices for output in node.outputs)]
    if not senders:
        return None
    lines: dict[str, Line] = {}
    for place, output in enumerate(part[index].outputs if with_outputs else ()):
        if output.wants_notices:
            members = tuple(str(node.id) for node in senders if output in node.outputs)
            name = _name(output)
            lines.setdefault(
                name, Line(name, place, output.type, frozenset(output.events), output.timeout, members)
            )
    distinct = {id(output): output for node in senders for output in node.outputs}
    return Site(
        ids={str(node.id): node.id for node in part.values()},
        labels={str(node.id): node.label for node in part.values() if node.label},
        neighbors={
            str(node.id): tuple(str(part[v].id) for v in topology.neighbors[u]) for u, node in part.items()
        },
        senders=tuple(str(node.id) for node in senders),
        line_names=frozenset(map(_name, distinct.values())),
        lines=tuple(lines.values()),
    )


def _name(output: OutputSpec) -> str:
    return f"{zlib.crc32(json.dumps(output.model_dump(exclude_defaults=True), sort_keys=True).encode()):08x}"
