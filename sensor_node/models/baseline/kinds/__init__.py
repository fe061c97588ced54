"""The kinds of change that `baseline` watches for. A new one is a file here, and a line in `KINDS`."""

from sensor_node.models.baseline.kinds.drift import Drift
from sensor_node.models.baseline.kinds.jump import Jump
from sensor_node.models.baseline.kinds.kind import Kind
from sensor_node.models.baseline.kinds.level import Level
from sensor_node.models.baseline.kinds.noise import Noise

KINDS: tuple[type[Kind], ...] = (Level, Noise, Jump, Drift)
"""Those whose scores are summed come first."""
