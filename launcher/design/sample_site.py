"""A made-up building, to try things on with nothing to download."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from topology.errors import InputError

ROOMS = ("hall", "kitchen", "office", "store", "workshop", "lab")
START, STEP = datetime(2025, 3, 3), timedelta(minutes=10)
ROWS_A_DAY = 144
QUIET_DAYS, DAYS = 28, 42
EVENTS = (
    ("office", 31 * ROWS_A_DAY + 60, 2 * ROWS_A_DAY, 3.5, "the heater sticks on"),
    ("store", 38 * ROWS_A_DAY + 114, 78, -3.0, "a window is left open"),
)
"""Each room, its first row, the rows that it lasts, its size in °C, and what it is."""


def quiet_readings(rows: int, rooms: int, seed: int = 0) -> NDArray[np.float64]:
    """°C, shaped rows × rooms. The weather and the day move every room by more than the events do."""
    random = np.random.default_rng(seed)
    weather, draughts = lingering_noise(random, rows, 1, 300), lingering_noise(random, rows, rooms, 6)
    day = np.sin(2 * np.pi * (np.arange(rows)[:, None] / ROWS_A_DAY - 0.375))
    exposure, usual = random.uniform(0.8, 1.2, rooms), random.uniform(18, 22, rooms)
    noise = 0.1 * draughts + 0.05 * random.standard_normal((rows, rooms))
    readings: NDArray[np.float64] = (usual + exposure * (1.5 * weather + 1.2 * day) + noise).round(2)
    return readings


def write_site(out: Path) -> Path:
    """Write the readings to `out`, and their events beside it. Returns the latter's path."""
    labels = out.with_name(f"{out.stem}-events.csv")
    readings, events = quiet_readings(DAYS * ROWS_A_DAY, len(ROOMS)), ["start,end,room,what"]
    for room, first, rows, size, what in EVENTS:
        readings[first : first + rows, ROOMS.index(room)] += size * (1 - 0.6 ** np.arange(1, rows + 1))
        events.append(f"{time_of(first)},{time_of(first + rows - 1)},{room},{what}")
    table = [",".join(["time", *(f"{room} (°C)" for room in ROOMS)])]
    table += [",".join([time_of(row), *(f"{x:.2f}" for x in values)]) for row, values in enumerate(readings)]
    contents = {out: "\n".join([*table, ""]).encode(), labels: "\n".join([*events, ""]).encode()}
    try:
        if taken := [
            path for path, content in contents.items() if path.exists() and path.read_bytes() != content
        ]:
            raise InputError(f"{taken[0]} exists, and is left as it is. Give another name.")
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}.") from None
    return labels


def time_of(row: int) -> str:
    return f"{START + row * STEP:%Y-%m-%d %H:%M}"


def lingering_noise(
    random: np.random.Generator, rows: int, columns: int, memory: float
) -> NDArray[np.float64]:
    """Noise of sd 1 that forgets itself in about so many rows."""
    noise, kept = random.standard_normal((rows, columns)), 1 - 1 / memory
    for row in range(1, rows):
        noise[row] = kept * noise[row - 1] + (1 - kept * kept) ** 0.5 * noise[row]
    return noise
