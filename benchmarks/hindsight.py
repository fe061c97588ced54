"""What `backtest` and `learn` cost, and how that grows. Linux only.

    python -m benchmarks.hindsight DATA

DATA holds `sites/air.csv`, as docs/method/results.md describes it.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.processes import BIN, next_event, node_command, resident_mb, saved, started
from benchmarks.tables import head, row
from launcher.design.sample_site import quiet_readings, time_of
from topology import load

TURNS = 3
MOST_ROWS = 100_000


def timed(*arguments: object) -> tuple[float, float]:
    """The seconds that a launcher command takes, and its largest process's MB."""
    began, quiet = time.perf_counter(), subprocess.DEVNULL
    with subprocess.Popen(
        [BIN / "sensor-launcher", *map(str, arguments)], stdout=quiet, stderr=quiet
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def site(folder: Path, rows: int, sensors: int) -> Path:
    """The first rows of one long history, so that what is learnt from a short file fits a longer one."""
    readings, path = quiet_readings(MOST_ROWS, sensors)[:rows], folder / f"{sensors}x{rows}.csv"
    lines = [",".join([time_of(n), *map(str, values)]) for n, values in enumerate(np.round(readings, 2))]
    path.write_text("\n".join([",".join(["time", *(f"room{n}" for n in range(sensors))]), *lines]))
    return path


def on_air(air: Path, folder: Path) -> None:
    learnt, auto = folder / "learnt.json", folder / "auto.json"
    wishes = "--until", "2014-03-01", "--false-alarm-every", "30d", "--smallest-change", 50
    row("`learn` on a year of `air.csv`", f"{timed('learn', air, *wishes, '--out', learnt)[0]:.1f} s")
    document = dict(load(learnt).document)
    document["nodes"] = [{"id": node["id"]} for node in document["nodes"]]
    auto.write_text(json.dumps(document | {"model": {"type": "auto"}, "detector": {"threshold": 30}}))
    commands = [["backtest", auto], ["run", auto], ["backtest", auto, "--sweep"]]
    turns = [[timed(*command)[0] for command in commands] for _ in range(TURNS)]
    once, run, sweep = map(median, zip(*turns, strict=True))
    row("`backtest` on all of it, with `auto`", f"{once:.1f} s, {run / once:.1f}× as quick as `run`")
    row("With `--sweep`, ten thresholds", f"{sweep:.1f} s, or {sweep / once:.1f} backtests")
    once, sweep = (timed("backtest", learnt, "--from", "2014-03-01", *more)[0] for more in ([], ["--sweep"]))
    row("`backtest` on the two later years, with `baseline`", f"{once:.1f} s")
    row("The same with `--sweep`", f"{sweep:.1f} s, or {sweep / once:.1f} backtests")
    topology = load(learnt)
    path = saved(topology, folder)
    with started(*node_command(topology.nodes[0].id, path, "--mode", "live")) as node:
        next_event(node, "ready")
        time.sleep(2)
        row("A live `baseline` node", f"{resident_mb(node):.1f} MB")


def growth(folder: Path) -> None:
    learnt = folder / "site.json"
    with ProcessPoolExecutor(1) as apart:  # this process stays small, as a command inherits its peak memory
        files = list(apart.map(site, [folder] * 4, (4000, 4000, 10_000, MOST_ROWS), (120, 12, 12, 12)))
    many, few = (timed("learn", path, "--arl", 1e4, "--out", learnt) for path in files[:2])
    row("`learn`, 12 and 120 sensors of 4,000 rows", f"{few[0]:.1f} s and {many[0]:.1f} s")
    short, long = (timed("backtest", learnt, "--data", path) for path in files[2:])
    row(
        "`backtest`, 10,000 and 100,000 rows",
        f"{short[0]:.1f} s and {long[0]:.1f} s; {short[1]:.0f} MB and {long[1]:.0f} MB",
    )


def main(data: Path) -> None:
    head("Measure", "Result")
    with tempfile.TemporaryDirectory() as folder:
        on_air(data.resolve() / "sites" / "air.csv", Path(folder))
        growth(Path(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
