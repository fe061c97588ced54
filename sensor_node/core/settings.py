"""What one node's core needs to know of the topology, with every duration in rounds."""

import math
from dataclasses import astuple, dataclass

from topology.graph.scales import NETWORK, thresholds_in
from topology.spec.top_level import Detector, NodeId, Rule

_PATIENCE_ROUNDS = 10
_DOWN_AFTER_S = 1.0
_FIRST_HEARD_S = 5.0
_SENSOR_SILENCE_S = 2.0
_LIVE_EXTRA_AGE = 20


@dataclass(frozen=True)
class Thresholds:
    """Where one node alarms."""

    z: float
    own: float = math.inf
    neighborhood: float = math.inf
    two_hop: float = math.inf
    quorum_sum: float = math.inf

    @classmethod
    def of(cls, detector: Detector, neighbor_count: int) -> "Thresholds":
        found = thresholds_in(detector, detector.rule, [neighbor_count])
        return cls(**{"z" if scale.name == NETWORK else scale.name: limit for scale, limit in found.items()})

    @property
    def highest(self) -> float:
        return float(max(limit for limit in astuple(self) if limit < math.inf))


@dataclass(frozen=True)
class Settings:
    id: NodeId
    neighbors: tuple[tuple[NodeId, float], ...]
    """Each neighbour's id, and its weight in W."""
    rule: Rule
    live: bool
    period: float | None
    size: int
    """N: the nodes in this one's connected part."""
    reach: int
    """At least the longest path in that part, in hops."""
    two_hop_gain: float = 0.0
    usual_gap_rounds: float = 1
    stale_after_s: float | None = None
    quorum: int = 1
    arl: float | None = None
    """The rounds between false alarms that the thresholds were set for, if the file says."""
    context: bool = False

    @property
    def down_after_rounds(self) -> int:
        return self._patience(_DOWN_AFTER_S)

    @property
    def first_heard_rounds(self) -> int:
        return self._patience(_FIRST_HEARD_S)

    @property
    def sensor_silence_rounds(self) -> int:
        return self._patience(_SENSOR_SILENCE_S)

    @property
    def max_alarm_age(self) -> int:
        """Loss makes news travel slower than a hop a round, so a live network keeps it longer.

        It also outlasts the wait for a silent neighbour, or losing the origin would look like an all-clear.
        """
        extra = max(_LIVE_EXTRA_AGE, self.down_after_rounds + _PATIENCE_ROUNDS)
        return 2 * self.reach + extra if self.live and self.neighbors else self.reach

    def _patience(self, seconds: float) -> int:
        return max(_PATIENCE_ROUNDS, math.ceil(seconds / self.period) if self.live and self.period else 0)
