"""How far a channel wanders from its neighbours when nothing has happened, and so what is worth watching for."""

import math

import numpy as np

from launcher.data.tables import Array
from launcher.learning.fitting.movements import significant
from launcher.learning.fitting.smoothing import ewma
from sensor_node.models.baseline.kinds.drift import SMOOTHING_ROUNDS
from sensor_node.models.baseline.residual import LEAN_ROUNDS, LEAN_SQUARE_ROUNDS, MEMORY
from topology.spec.fit import DriftFit

_STEP_LEANS, _LEAST_STEP_SDS = 5.0, 2.0
"""A CUSUM rises at half of its step, so that is well past anything that the history did."""
_SHORTEST_DRIFT_MEMORY = 6000
_AMPLE_ROUNDS = 3000
_LEAST_DRIFT_SDS = 1.25
_LEAST_DRIFT_MARGIN, _UNASKED_DRIFT_MARGIN = 1.5, 6.0


def leans_of(residuals: Array) -> dict[str, float]:
    """A channel's `lean`, `lean_square` and `step`, from its held-out residuals in sd."""
    known = residuals[np.isfinite(residuals)]
    lean, slower = (np.abs(ewma(known, rounds, 0.0)) for rounds in (LEAN_ROUNDS, 2 * LEAN_ROUNDS))
    usual = max(float(np.mean(lean * lean)), 1 / (2 * LEAN_ROUNDS))
    highest = max(float(ewma(lean * lean, LEAN_SQUARE_ROUNDS, usual).max()), 1.5 * usual)
    return {
        "lean": significant(max(float(np.quantile(lean, 0.999)), 0.5)),
        "lean_square": significant(highest),
        "step": significant(max(_STEP_LEANS * float(np.quantile(slower, 0.999)), _LEAST_STEP_SDS)),
    }


def drift_fit(residuals: Array, sd: float, smallest_change: float) -> DriftFit:
    """`residuals` are of the plain readings, with no level taken off."""
    known = residuals[np.isfinite(residuals)]
    known = known - np.median(known)
    memory = max(len(residuals) / 2, _SHORTEST_DRIFT_MEMORY)
    clipped = known.clip(-3 * sd, 3 * sd)
    most, seasons = _furthest_creep(clipped, memory)
    if smallest_change > max(1.25 * most, sd):
        # Twice what the history reached, but within the user's smallest change if that leaves a margin.
        highest = max(0.75 * smallest_change, _LEAST_DRIFT_MARGIN * most)
        limit = max(min(2 * most, highest), smallest_change / 2, _LEAST_DRIFT_SDS * sd)
    else:
        limit = _UNASKED_DRIFT_MARGIN * max(_furthest_creep(known, memory)[0], sd)
    offset = float(ewma(clipped, MEMORY, 0.0)[-1]) - seasons
    return DriftFit.model_validate(
        {"limit": significant(limit), "offset": significant(offset), "memory": memory}
    )


def _furthest_creep(residuals: Array, memory: float) -> tuple[float, float]:
    """And where the seasons stood at the end. A short history shows less of how far a sensor can go."""
    smooth = ewma(residuals, SMOOTHING_ROUNDS, 0.0)
    seasons = ewma(smooth, memory, 0.0)[1:]
    most = float(np.abs(smooth - seasons).max()) * math.sqrt(max(_AMPLE_ROUNDS / len(residuals), 1))
    return most, float(seasons[-1])
