"""The statistics that a node can compare with a threshold, and where the file keeps each threshold."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from topology.errors import InputError
from topology.graph.weights import Neighbors
from topology.spec.top_level import Detector

NETWORK = "network"
"""z, the only scale of every rule but multiscale. With a quorum, its threshold is that of QUORUM."""
OWN = "own"
NEIGHBORHOOD = "neighborhood"
TWO_HOP = "two_hop"
QUORUM = "quorum"
"""The second largest y among a node and its neighbours."""
QUORUM_SUM = "quorum_sum"

THRESHOLD_KEYS = {
    NETWORK: "threshold",
    OWN: "own_threshold",
    NEIGHBORHOOD: "neighborhood_thresholds",
    TWO_HOP: "two_hop_threshold",
    QUORUM_SUM: "quorum_sum_threshold",
}


class Scale(NamedTuple):
    name: str
    neighbors: int | None = None
    """For the neighbourhood scale: it is watched by the nodes that have this many neighbours."""


def thresholds_in(detector: Detector, rule: str, neighbor_counts: Iterable[int]) -> dict[Scale, float]:
    """The thresholds that a rule needs, at nodes with these numbers of neighbours."""
    found = {Scale(NETWORK): detector.threshold}
    if rule == "multiscale" and detector.quorum > 1:
        if detector.neighborhood_thresholds:
            raise InputError(
                "the thresholds were set with no quorum, and do not suit one. "
                "Set them again: sensor-launcher calibrate FILE --false-alarm-every 30d --write"
            )
        found[Scale(OWN)] = detector.own_threshold
        if detector.quorum_sum_threshold:
            found[Scale(QUORUM_SUM)] = detector.quorum_sum_threshold
    elif rule == "multiscale":
        found[Scale(OWN)] = detector.own_threshold
        for count in sorted(set(neighbor_counts) - {0}):
            found[Scale(NEIGHBORHOOD, count)] = detector.neighborhood_thresholds.get(str(count))
        if detector.two_hop_threshold:
            found[Scale(TWO_HOP)] = detector.two_hop_threshold
    for scale, threshold in found.items():
        if threshold is None:
            which = "" if scale.neighbors is None else f" for nodes with {scale.neighbors} neighbours"
            first = "" if rule == detector.rule else f'Make detector.rule "{rule}". '
            raise InputError(
                f"detector.{THRESHOLD_KEYS[scale.name]} is missing{which}. {first}Set it from a false-alarm rate: "
                "sensor-launcher calibrate FILE --false-alarm-every 30d --write"
            )
    return {scale: threshold for scale, threshold in found.items() if threshold}


def as_keys(thresholds: Mapping[Scale, float]) -> dict[str, Any]:
    """Thresholds as the file's `detector` spells them."""
    keys: dict[str, Any] = {}
    for scale, threshold in thresholds.items():
        if scale.neighbors is None:
            keys[THRESHOLD_KEYS[scale.name]] = threshold
        else:
            keys.setdefault(THRESHOLD_KEYS[scale.name], {})[str(scale.neighbors)] = threshold
    return keys


def two_hop_gain(neighbors: Neighbors, node: int) -> float:
    """Scales the two-hop sum, which counts a sensor once for each path to it, to act as a likelihood ratio.

    One threshold then suits every node, whatever the graph around it.
    """
    paths = Counter(far for near in (node, *neighbors[node]) for far in (near, *neighbors[near]))
    return sum(paths.values()) / sum(count * count for count in paths.values())
