"""Whether a file's thresholds still belong to the rest of it."""

import hashlib
import json

from topology.graph.scales import THRESHOLD_KEYS
from topology.network import Topology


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
        "rule": topology.detector.rule,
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
