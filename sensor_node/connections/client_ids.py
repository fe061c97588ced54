"""A broker allows one connection for each client id, so two that share one throw each other off."""

from collections.abc import Iterator

from topology.errors import InputError
from topology.network import Topology
from topology.spec.broker import MqttConnection
from topology.spec.top_level import NodeId


def refuse_shared_client_ids(topology: Topology, only: NodeId | None = None) -> None:
    """Raises InputError if two connections to one broker have the same id, and one is of the node `only`."""
    users: dict[tuple[object, ...], tuple[NodeId, str]] = {}
    for node, role, spec in _connections(topology):
        # On devices of their own, each node's localhost is another broker.
        address = topology.nodes[topology.index(node)].address
        is_local = spec.broker.host in ("localhost", "127.0.0.1", "::1")
        host = ("device", address.host if address and not address.is_loopback else None)
        key = host if is_local else spec.broker.host, spec.broker.port, spec.client_id
        other, its_role = users.setdefault(key, (node, role))
        if (other, its_role) != (node, role) and only in (None, node, other):
            raise InputError(
                f"{topology.name}: node {other}'s {its_role} and node {node}'s {role} both have the client_id "
                f'"{spec.client_id}", so the broker would throw each off for the other. Give each its own, '
                'as with "{id}-in" and "{id}-out", or leave it out.'
            )


def _connections(topology: Topology) -> Iterator[tuple[NodeId, str, MqttConnection]]:
    for node in topology.nodes:
        outputs = {f"output {number}": each.for_node(node.id) for number, each in enumerate(node.outputs, 1)}
        for role, spec in {"source": node.source, **outputs}.items():
            if isinstance(spec, MqttConnection) and spec.client_id:
                yield node.id, role, spec
