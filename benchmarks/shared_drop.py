"""How small a drop at every sensor at once is caught on real readings, beside release 0.3.0.

    python -m benchmarks.shared_drop DATA

Every five weeks after the history, all of `districts` read a share less for a day. A drop is caught if an
incident opens during it. The row for no drop shows how many are caught by chance.
"""

import logging
import math
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

import launcher
from benchmarks.site_list import SITES
from benchmarks.sites import of_the_release
from benchmarks.tables import head, row
from launcher.events.incidents import Incident
from launcher.workers import run_jobs

SITE = SITES["districts"]
SHARES = (0.0, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)
STARTS = pd.date_range("2022-01-18 06:00", periods=12, freq="36D")
DAY = pd.Timedelta("1D")


def caught(incidents: Sequence[Incident]) -> int:
    openings = [pd.Timestamp(each.first["time"], unit="s") for each in incidents]
    return sum(any(start < opening <= start + DAY for opening in openings) for start in STARTS)


def measure(folder: Path, share: float) -> list[object]:
    readings, labels = SITE.files(folder)
    frame = pd.read_csv(readings, index_col=0, parse_dates=True)
    for start in STARTS:
        frame.loc[(frame.index >= start) & (frame.index < start + DAY)] *= 1 - share
    with tempfile.TemporaryDirectory() as scratch:
        frame.to_csv(data := Path(scratch, "dropped.csv"))
        network = launcher.learn(data, false_alarm_every=SITE.every, until=SITE.until)
        result = launcher.backtest(network, start=SITE.until)
        released, _ = of_the_release(SITE, data, labels)
    as_shared = [each for each in result.incidents if each.cause and each.cause.get("kind") == "shared"]
    return [f"{share:.0%}", caught(result.incidents), caught(as_shared), caught(released)]


def main(folder: Path) -> None:
    logging.disable(logging.WARNING)
    head("The drop", f"Caught, of {len(STARTS)}", "Of those, first as `shared`", "Release 0.3.0")
    for cells in run_jobs(partial(measure, folder.resolve()), SHARES, math.inf, "measuring"):
        row(*cells)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
