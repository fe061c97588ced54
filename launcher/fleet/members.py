"""Adds, removes and replaces a node of a network that is running, and says what follows from it."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from launcher.fleet.keys import commit
from launcher.fleet.shorthand import live_source, parse_address
from sensor_node.network.curve import KeyPair, load_key
from topology.errors import InputError, listing
from topology.loading import parse
from topology.network import Topology
from topology.spec.top_level import NodeId

_LEARNT = "baseline"


@dataclass(frozen=True)
class NewNode:
    id: str
    address: str | None
    neighbors: Sequence[str]
    like: str | None = None
    """A node whose own source, model and outputs it gets."""
    source: str | None = None
    position: tuple[float, float] | None = None


def add_node(topology: Topology, new: NewNode, keys: Path) -> list[str]:
    """Each of these changes the file, and returns what to tell the operator."""
    if any(str(node.id) == new.id for node in topology.nodes):
        raise InputError(
            f"{topology.name} has a node {new.id} already. For a new device in its place, use `replace`."
        )
    if not new.address and any(node.address for node in topology.nodes):
        raise InputError(f"Node {new.id} needs an --address, such as {new.id}.local:5600.")
    is_number = new.id.isascii() and new.id.isdecimal() and str(int(new.id)) == new.id
    node_id: NodeId = int(new.id) if is_number else new.id
    entry: dict[str, Any] = {"id": node_id} | (
        {"address": parse_address(new.address, node_id)} if new.address else {}
    )
    if new.like:
        like = topology.document["nodes"][topology.index(new.like)]
        entry |= {key: like[key] for key in ("source", "model", "outputs") if key in like}
    if new.source:
        entry["source"] = live_source(
            new.source, {**topology.document.get("source", {}), **entry.get("source", {})}
        )
    if not (entry.get("source") or topology.document.get("source")) and any(n.source for n in topology.nodes):
        raise InputError(
            f"Node {new.id} needs a source. Give --source, or --like ID for that of another node."
        )
    if new.position:
        entry["position"] = list(new.position)
    said = []
    if _is_learnt(topology):
        entry["model"] = {"type": "auto"}
        said.append(
            f"Node {new.id} has no fit, so it runs the auto model, at a false-alarm rate that is not known."
        )
    pairs = _new_key(topology, keys, entry)
    links = [[_id_of(topology, name), node_id] for name in dict.fromkeys(new.neighbors)]
    changes = {"nodes": [*topology.document["nodes"], entry], "edges": _edges(topology, None, links, said)}
    after = _write(topology, changes, keys, pairs, new.id)
    return [f"Node {new.id} is added.", *said, *_key_news(keys, pairs), *_after_regraphing(topology, after)]


def remove_node(topology: Topology, name: str, links: Sequence[str], split: bool, keys: Path) -> list[str]:
    """`links` are new edges, each as "A,B". Without `split`, the network may not fall apart."""
    index, said = topology.index(name), list[str]()
    if len(topology.nodes) == 1:
        raise InputError(f"Node {name} is the only one in {topology.name}.")
    if bad := [link for link in links if link.count(",") != 1]:
        raise InputError(f"--link {bad[0]} should be two ids with a comma between.")
    pairs = [[_id_of(topology, end.strip()) for end in link.split(",")] for link in links]
    nodes = [entry for place, entry in enumerate(topology.document["nodes"]) if place != index]
    changes = {"nodes": nodes, "edges": _edges(topology, name, pairs, said)}
    near = [topology.nodes[u].id for u in topology.neighbors[index]]
    after = parse({**topology.document, **changes}, topology.path)
    ends = {min(after.part_of(after.index(each))): each for each in near}
    if len(ends) > 1 and not split:
        first, *others = ends.values()
        raise InputError(
            f"Without node {name} the network falls into {len(ends)} parts, and none would hear another's alarms. "
            f"Add {' '.join(f'--link {first},{other}' for other in others)} to join them, or --split."
        )
    said += _retire(topology, keys, name)
    _write(topology, changes, keys, {}, name)
    if topology.security == "curve" and near:
        said.append(f"Its key works until these have the new file, and have reloaded it: {listing(near)}.")
    return [f"Node {name} is removed.", *said, *_after_regraphing(topology, after)]


def replace_node(topology: Topology, name: str, address: str | None, keys: Path) -> list[str]:
    """A new device takes the node's place, with a new key."""
    index = topology.index(name)
    nodes = [dict(entry) for entry in topology.document["nodes"]]
    if address:
        nodes[index]["address"] = parse_address(address, name)
    said = _retire(topology, keys, name)
    pairs = _new_key(topology, keys, nodes[index])
    if nodes == topology.document["nodes"]:
        said.append("Links are not encrypted and the address is the same, so the file is unchanged.")
    else:
        _write(topology, {"nodes": nodes}, keys, pairs, name)
        if near := [topology.nodes[u].id for u in topology.neighbors[index]]:
            said.append(
                f"These need the new file and a reload, and until then hear the old device: {listing(near)}."
            )
    model = topology.nodes[index].model.type
    fit = {
        _LEARNT: "If the sensor is new too, learn again: no two read quite alike.",
        "auto": "Nothing needs calibrating: the node warms up afresh.",
    }.get(model, "Nothing needs calibrating, if the new sensor reads as the old one did.")
    return [f"Node {name} is ready for its new device.", *_key_news(keys, pairs), *said, fit]


def _is_learnt(topology: Topology) -> bool:
    return any(node.model.type == _LEARNT for node in topology.nodes)


def _id_of(topology: Topology, name: str) -> NodeId:
    return topology.nodes[topology.index(name)].id


def _edges(topology: Topology, without: str | None, more: list[list[NodeId]], said: list[str]) -> list[Any]:
    edges = [
        edge for edge in topology.document.get("edges", []) if without not in (str(edge[0]), str(edge[1]))
    ]
    if more and any(len(edge) == 3 for edge in edges):
        said.append("The edges' own weights no longer fit, so they are dropped. `weights` makes new ones.")
        edges = [edge[:2] for edge in edges]
    return [*edges, *more]


def _new_key(topology: Topology, folder: Path, entry: dict[str, Any]) -> dict[str, KeyPair]:
    if topology.security != "curve":
        return {}
    pair = KeyPair.new()
    entry["public_key"] = pair.public
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Name the one that `keys` wrote, with --keys DIR.")
    return {str(entry["id"]): pair}


def _key_news(folder: Path, pairs: Mapping[str, KeyPair]) -> list[str]:
    return [f"Its key is {folder / name}.key. Every other key is as it was." for name in pairs]


def _retire(topology: Topology, folder: Path, name: str) -> list[str]:
    """Makes sure that the folder is this network's, since the key in it is about to go."""
    path, listed = folder / f"{name}.key", topology.nodes[topology.index(name)].public_key
    if topology.security != "curve" or not path.exists():
        return []
    if load_key(path).public != listed:
        raise InputError(
            f"{path} is not the key that {topology.name} lists for node {name}. Is this the right folder?"
        )
    return [f"The old key is retired to {folder / 'retired'}."]


def _write(
    topology: Topology, changes: Mapping[str, Any], folder: Path, pairs: Mapping[str, KeyPair], name: str
) -> Topology:
    """Any key that the folder has for `name` is retired, or `keys` would one day list it again."""
    topology.refuse_if_bundled()
    after, old = parse({**topology.document, **changes}, topology.path), folder / f"{name}.key"
    retiring = topology.security == "curve" and old.exists()
    if retiring:
        retired = folder / "retired" / f"{name}-{time.time_ns()}.key"
        try:
            retired.parent.mkdir(mode=0o700, exist_ok=True)
            old.rename(retired)
        except OSError as error:
            raise InputError(f"{old} cannot be retired: {error.strerror}. Nothing is changed.") from None
    try:
        commit(folder, pairs, topology.path, changes)
    except BaseException:
        if retiring:
            retired.replace(old)
        raise
    return after


def _after_regraphing(before: Topology, after: Topology) -> Iterator[str]:
    def links(topology: Topology) -> dict[str, dict[str, float]]:
        ids = [str(node.id) for node in topology.nodes]
        return {
            name: {ids[u]: weight for u, weight in near.items()}
            for name, near in zip(ids, topology.neighbors, strict=True)
        }

    old, new = links(before), links(after)
    if touched := [name for name in new if new[name] != old.get(name)]:
        yield f"These have new links or weights, and need the new file and a restart: {listing(touched, 1000)}."
    if rest := [name for name in new if name not in touched]:
        yield f"These go on working, and need it next, for the network's size and threshold: {listing(rest)}."
    if _is_learnt(after):
        yield "Learn again: each baseline, and the threshold, was fitted with the old neighbours."
    else:
        yield "Calibrate again before you deploy: the threshold's false-alarm rate was for the old graph."
