"""How long calibration takes, and whether its answers and intervals are true.

python -m benchmarks.calibration
"""

import subprocess
import tempfile
import time
from statistics import median

import numpy as np

from benchmarks.exact import exact_arl
from benchmarks.networks import shaped
from benchmarks.processes import BIN
from benchmarks.tables import head, row
from launcher import calibrate
from launcher.simulation.arl import Budget, arl_at
from launcher.simulation.engine.runs import SimulatedNetwork
from launcher.simulation.first_alarm import alarm_rounds, mean_first_alarm
from topology import load
from topology.graph.scales import NETWORK, Scale

SEEDS = 20


def commands() -> None:
    head("Command", "Seconds")
    for command in (
        "calibrate line.json --arl 1000",
        "calibrate line.json --arl 1e6",
        "calibrate line.json --arl 1e8",
        "new grid 8x8 --out grid.json",
        "paper --out paper",
    ):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            subprocess.run(
                [BIN / "sensor-launcher", *command.split()], cwd=folder, check=True, capture_output=True
            )
            row(f"`{command}`", f"{time.perf_counter() - began:.1f}")


def against_drawing() -> None:
    """On one core, for the line of four."""
    network, seed = SimulatedNetwork(load("line.json"), "consensus"), np.random.SeedSequence(1)
    began = time.process_time()
    rounds = alarm_rounds(network, {Scale(NETWORK): 4.242}, {}, network.runs_in_cache(), seed)
    simulating, rng = time.process_time() - began, np.random.default_rng(1)
    began = time.process_time()
    for _ in range(int(rounds.sum()) * network.size // 10_000):
        rng.standard_normal(10_000)
    ratio = simulating / (time.process_time() - began)
    print(
        f"\nSimulating {rounds.sum():,.0f} rounds takes {ratio:.1f} times as long as drawing their random numbers."
    )


def against_the_exact_arl() -> None:
    head(
        "One sensor, target ARL",
        "True ÷ target, lowest and highest",
        "Intervals that hold the truth",
        "Their median half-width",
    )
    sensor = shaped("line", "1")
    for target in (1e3, 1e6, 1e8):
        found = [calibrate(sensor, arl=target, seed=seed) for seed in range(SEEDS)]
        true = [exact_arl(each.threshold) for each in found]
        held = sum(each.interval[0] <= arl <= each.interval[1] for each, arl in zip(found, true, strict=True))
        width = median(each.interval[1] / each.arl - 1 for each in found)
        row(
            f"{target:,.0f}",
            f"{min(true) / target:.3f}, {max(true) / target:.3f}",
            f"{held} of {SEEDS}",
            f"{width:.1%}",
        )


def against_brute_force() -> None:
    head(
        "Line of four, threshold", "ARL by brute force", "By splitting, mean", "Intervals that hold the first"
    )
    network = SimulatedNetwork(load("line.json"), "consensus")
    for threshold, about, runs in ((4.242, 5e3, 40_000), (5.3, 7e4, 10_000)):
        limits = {Scale(NETWORK): threshold}
        true = mean_first_alarm(network, limits, {}, runs, about, np.random.SeedSequence(SEEDS))
        found = [
            arl_at(network, limits, about, Budget(0.1, 5), np.random.SeedSequence(seed))
            for seed in range(SEEDS)
        ]
        held = sum(each.interval[0] <= true.mean <= each.interval[1] for each in found)
        row(
            threshold,
            f"{true.mean:,.0f} ± {true.stderr:,.0f}",
            f"{np.mean([each.arl for each in found]):,.0f}",
            f"{held} of {SEEDS}",
        )


if __name__ == "__main__":
    commands()
    against_drawing()
    against_the_exact_arl()
    against_brute_force()
