"""The vectorised twins of the node's models."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from launcher.simulation.models.auto import AutoLanes
from launcher.simulation.models.counts import BernoulliLanes, PoissonLanes
from launcher.simulation.models.custom import UserLanes
from launcher.simulation.models.gaussian import GaussianMeanLanes, GaussianVarianceLanes
from launcher.simulation.models.twin import Lanes
from sensor_node.models.registry import build_model
from topology.spec.models import ModelSpec

__all__ = ["build_lanes"]

_TWINS: dict[str, Callable[[Any], Lanes]] = {
    "gaussian-mean": GaussianMeanLanes,
    "gaussian-variance": GaussianVarianceLanes,
    "poisson": PoissonLanes,
    "bernoulli": BernoulliLanes,
    "auto": AutoLanes,
}


def build_lanes(spec: ModelSpec, channels: int | None = None, folder: Path | None = None) -> Lanes:
    """The twin of what `build_model` gives for the same arguments."""
    return _TWINS.get(spec.type, UserLanes)(build_model(spec, channels, folder))
