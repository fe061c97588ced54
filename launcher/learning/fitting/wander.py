"""How far a channel leans from its neighbours when nothing has happened."""

import numpy as np

from launcher.data.tables import Array
from launcher.learning import settings
from launcher.learning.fitting.movements import significant
from launcher.learning.fitting.smoothing import ewma
from launcher.learning.fitting.stretches import furthest, usual_mean
from sensor_node.models.baseline import settings as device


def leans_of(residuals: Array, has_smallest_change: bool) -> dict[str, float]:
    """A channel's `lean`, `lean_square`, `step` and `cycle`, from its held-out residuals in sd.

    With a smallest change they deafen nothing, and only say what the seasons may do, so every stretch counts.
    """
    known = residuals[np.isfinite(residuals)]
    lean = np.abs(ewma(known, device.LEAN_ROUNDS, 0.0))
    slower = np.abs(ewma(known, 2 * device.LEAN_ROUNDS, 0.0))
    usual = max(usual_mean(lean * lean), 1 / (2 * device.LEAN_ROUNDS))
    most = max(float(lean.max(initial=0.0)) if has_smallest_change else furthest(lean), 0.5)
    highest = float(ewma(np.minimum(lean, most) ** 2, device.WIDENING_ROUNDS, usual).max())
    return {
        "lean": significant(most),
        "lean_square": significant(max(highest, 1.5 * usual)),
        "step": significant(max(settings.STEP_LEANS * furthest(slower), 2.0)),
        "cycle": _cycle_of(known),
    }


def _cycle_of(residuals: Array) -> int:
    """Twice the first lag at which the residuals tend to have the other sign, or 0 if there is none."""
    recent = residuals[-settings.MOST_FITTED_ROWS :].clip(-device.ORDINARY_SDS, device.ORDINARY_SDS)
    power = np.abs(np.fft.rfft(recent, 2 * len(recent) + 2)) ** 2
    products = np.fft.irfft(power)[: 1 + len(recent) // settings.FEWEST_CYCLES // 2]
    for lag in np.flatnonzero(products[:-1] < -settings.CYCLE_CORRELATION * products[0]).tolist():
        if products[lag + 1] > products[lag]:
            return 2 * int(lag)
    return 0
