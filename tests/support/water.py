"""A made-up water network: stations along a pipe, each with three channels, and events that travel down it."""

import numpy as np
import pandas as pd

from launcher.design.sample_site import lingering_noise

STATIONS = [f"s{number}" for number in range(1, 6)]
LAG_ROWS = 6


def stations(rows, seed):
    """Demand moves flow and pressure everywhere at once. Chlorine takes a while from each station to the next."""
    random = np.random.default_rng(seed)
    index = pd.date_range("2025-01-06", periods=rows, freq="15min", name="time")
    demand = np.sin(np.arange(rows) * np.pi / 48) + 0.4 * lingering_noise(random, rows, 1, 40)[:, 0]
    dosing = 0.04 * lingering_noise(random, rows + 100, 1, 200)[:, 0]
    tables = {}
    for number, name in enumerate(STATIONS):
        own = lingering_noise(random, rows, 3, 3)
        flow = 50 + random.uniform(8, 12) * demand + 0.5 * own[:, 0]
        pressure = 6 - 0.03 * flow + 0.02 * own[:, 1]
        chlorine = 0.6 + dosing[100 - LAG_ROWS * number :][:rows] + 0.005 * own[:, 2]
        tables[name] = pd.DataFrame({"flow": flow, "pressure": pressure, "chlorine": chlorine}, index).round(
            3
        )
    return tables
