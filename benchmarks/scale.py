"""Large networks: real processes on one machine, the commands on 10,000 nodes, and the simulator's growth.

python -m benchmarks.scale
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.networks import shaped
from benchmarks.processes import BIN, next_event, node_command, resident_mb, saved, started
from benchmarks.tables import head, row
from launcher.cluster.processes import Cluster, RunOptions
from launcher.simulation.engine.runs import Runs, SimulatedNetwork, SimulatedRule
from topology import load

LIVE_ROUNDS = 60
RULES: tuple[SimulatedRule, ...] = ("consensus", "multiscale")


def live(folder: Path) -> None:
    head("Live processes, a round a second", "Messages late", "Not heard, for any reason")
    for size in ("10x10", "10x20"):
        grid = shaped("grid", size, source={"type": "synthetic"}, detector={"threshold": 100})
        with Cluster(load(saved(grid, folder)), RunOptions(rounds=LIVE_ROUNDS)) as cluster:
            stops = [
                record for records in cluster.events() for record in records if record["event"] == "stop"
            ]
        heard, late = (sum(stop[key] for stop in stops) for key in ("heard", "late"))
        due = 2 * len(grid.edges) * LIVE_ROUNDS
        row(len(stops), f"{late / due:.2%}", f"{1 - heard / due:.2%} of {due:,}")


def commands(folder: Path) -> None:
    head("On a 100×100 grid", "Seconds", "Largest process, MB")
    path = folder / "grid.json"
    for name, arguments in {
        "`new`": ("new", "grid", "100x100", "--out", path),
        "`check`": ("check", path),
        "`simulate`": ("simulate", path),
        "`simulate --change all=1`": ("simulate", path, "--change", "all=1"),
    }.items():
        began, quiet = time.perf_counter(), subprocess.DEVNULL
        process = subprocess.Popen(
            [BIN / "sensor-launcher", *map(str, arguments)], stdout=quiet, stderr=quiet
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            raise RuntimeError(f"{name} failed")
        row(name, f"{time.perf_counter() - began:.1f}", f"{usage.ru_maxrss / 1024:.0f}")
    began = time.perf_counter()
    with started(*node_command(5050, path)) as node:
        next_event(node, "ready")
        row("One node, to `ready`", f"{time.perf_counter() - began:.2f}", f"{resident_mb(node):.0f}")


def simulated_round() -> None:
    head("Simulated grid", "Edges", "ns an edge and round, `consensus`", "`multiscale`")
    grids = [shaped("grid", size) for size in ("32x32", "56x56", "100x100")]
    networks = [(grid, SimulatedNetwork(grid, rule)) for grid in grids for rule in RULES]
    batches = [Runs(network, network.runs_in_cache(), np.random.default_rng(1)) for _, network in networks]
    nanoseconds = np.zeros((40, len(batches)))
    for turn in nanoseconds:  # in turns, so that a busy machine slows all alike
        for place, (runs, (grid, network)) in enumerate(zip(batches, networks, strict=True)):
            began = time.perf_counter()
            for _ in range(20):
                runs.advance(None)
            turn[place] = 1e9 * (time.perf_counter() - began) / 20 / network.runs_in_cache() / len(grid.edges)
    for grid, costs in zip(grids, np.median(nanoseconds, axis=0).reshape(-1, len(RULES)), strict=True):
        row(f"{len(grid.nodes):,} nodes", f"{len(grid.edges):,}", *(f"{cost:.1f}" for cost in costs))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        commands(Path(folder))  # first, while this process is small: a child inherits its peak memory
        live(Path(folder))
    simulated_round()


if __name__ == "__main__":
    main()
