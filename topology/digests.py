"""Whether a file's thresholds still belong to the rest of it."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from topology.errors import listing
from topology.graph.scales import THRESHOLD_KEYS
from topology.network import Topology
from topology.spec.models import Baseline
from topology.spec.sources import FileSource

_CONVERSIONS = {"scale", "offset", "kind"}


def digests(topology: Topology, by_duration: bool) -> dict[str, str]:
    """A short hash of each thing that a calibration depends on. Reordering the file changes none."""
    ids = [str(node.id) for node in topology.nodes]
    parts = {
        "graph": [
            sorted(ids),
            sorted([*sorted((ids[u], ids[v])), round(w, 9)] for u, v, w in topology.edges if w),
        ],
        "model": {
            name: [
                node.model.type,
                node.model.model_dump(exclude_defaults=True, exclude={"type"}),
                node.channels or 1,
                *filter(None, [node.source and node.source.meaning()]),
            ]
            for name, node in zip(ids, topology.nodes, strict=True)
        },
        "rule": topology.detector.rule + " with a quorum" * (topology.detector.quorum > 1),
        "threshold": topology.detector.model_dump(
            include=set(THRESHOLD_KEYS.values()), exclude_defaults=True
        ),
        "readings_per_round": float(topology.readings_per_round),
    }
    if by_duration:
        parts["period"] = float(topology.live_period)
    return {
        name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:8]
        for name, part in parts.items()
    }


def changed_since_calibration(topology: Topology) -> list[str]:
    """The names of what has changed, such as "graph" or "model"."""
    recorded = topology.detector.calibration.computed_for if topology.detector.calibration else {}
    now = digests(topology, by_duration=True) if recorded else {}
    return [name for name, digest in recorded.items() if now.get(name, digest) != digest]


def source_marks(topology: Topology) -> list[dict[str, Any]]:
    """For each node, the settings that decide what its readings mean. A fit keeps them."""
    paths = Counter(getattr(node.source, "path", None) for node in topology.nodes)
    marks: list[dict[str, Any]] = []
    for source in (node.source for node in topology.nodes):
        marks.append({})
        if source:
            keys = {"column", "where", "parts", *_CONVERSIONS}
            marks[-1] = {"type": source.type, **source.model_dump(include=keys, exclude_defaults=True)}
            if isinstance(source, FileSource) and paths[source.path] == 1 < len(topology.nodes):
                marks[-1]["file"] = Path(source.path).name
    return marks


def misfits(topology: Topology) -> Iterator[str]:
    """Each way in which a `baseline` fit no longer belongs to the file."""
    for node, neighbors, now in zip(topology.nodes, topology.neighbors, source_marks(topology), strict=True):
        if not isinstance(node.model, Baseline) or not (fit := node.model.fit):
            continue
        near = {str(topology.nodes[u].id) for u in neighbors}
        if gone := sorted({each.node for each in fit.inputs} - near):
            yield f"node {node.id} is judged by {listing(gone)}, which it no longer has as a neighbour"
        if fit.period and topology.round_seconds != fit.period:
            yield f"node {node.id} was fitted to a period of {fit.period:g} s"
        if fit.source and now:  # a live source names its column in its own way
            keys = fit.source.keys() | now.keys() if fit.source.get("type") == now["type"] else _CONVERSIONS
            if changed := sorted(key for key in keys if fit.source.get(key) != now.get(key)):
                yield f"node {node.id} was fitted to a source with another {' and '.join(changed)}"
