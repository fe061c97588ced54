"""sensor-node beside ObsPy's triggers and river's Page-Hinkley, on two public recordings.

    python -m benchmarks.peers FOLDER

FOLDER holds `quake/` and `motes/`, as docs/method/results.md describes. The table is printed as Markdown.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import typer
from numpy.typing import NDArray

from sensor_node.sources.opening import replay
from topology import InputError, load
from topology.errors import require

Array = NDArray[np.float64]
Spans = list[tuple[float, float]]
"""When a station's trigger was on."""

SHORT_READINGS, LONG_READINGS = 30, 300
TRIGGER_ON, TRIGGER_OFF = 3.5, 1.0
QUAKE_ORIGIN = 1513379623.0


@dataclass(frozen=True)
class Case:
    """Moments are seconds from the earthquake's origin, or readings from the motes' first labelled one."""

    name: str
    unit: str
    zero: float
    clock: str
    """The field of an event that `zero` is counted in."""
    event: tuple[float, float]
    """An alarm that begins outside this is false."""


CASES = [
    Case("quake", "s", QUAKE_ORIGIN, "time", (0, np.inf)),
    Case("motes", "readings", 2344, "round", (-4, 216)),  # Up to 100 readings after the last label.
]


@dataclass(frozen=True)
class Station:
    moments: Array
    level: Array
    """For Page-Hinkley: the reading, or the length of a vector one, in sd of the warm-up."""
    motion: Array
    """For STA/LTA, which needs a signal that rests near 0: that length, or else the change in the reading."""
    warmup: int


def stations(case: Case, folder: Path) -> Iterator[Station]:
    for node in load(f"{case.name}.json").nodes:
        assert node.source is not None
        rows = [row for row in replay(node.source, folder / case.name) if row.values]
        values, warmup = np.array([row.values for row in rows]), node.model.model_dump()["warmup"]
        values -= values[:warmup].mean(axis=0)
        clock = [row.time for row in rows] if case.clock == "time" else range(1, len(rows) + 1)
        if values.shape[1] > 1:
            level = motion = np.linalg.norm(values, axis=1)
        else:
            level, motion = values[:, 0], np.diff(values[:, 0], prepend=values[0, 0])
        yield Station(np.array(clock, float) - case.zero, level / level[:warmup].std(), motion, warmup)


def sensor_node(example: str, case: Case, folder: Path) -> list[float]:
    """When each node alarmed, with the bundled file run as real processes."""
    command = [sys.executable, "-m", "launcher", "run", example, "--json"]
    run = subprocess.run([*command, "--data", folder / case.name], capture_output=True, text=True)
    if run.returncode:
        raise InputError(run.stderr.strip())
    events = map(json.loads, run.stdout.splitlines())
    return [event[case.clock] - case.zero for event in events if event["event"] == "alarm"]


def sta_lta(kind: str, station: Station) -> Spans:
    trigger = require("obspy.signal.trigger", "bench", "This benchmark")
    ratio = getattr(trigger, f"{kind}_sta_lta")(station.motion, SHORT_READINGS, LONG_READINGS)
    ratio[: station.warmup] = 0
    spans = trigger.trigger_onset(np.nan_to_num(ratio), TRIGGER_ON, TRIGGER_OFF)
    return [(station.moments[on], station.moments[off]) for on, off in spans]


def two_together(triggers: list[Spans]) -> list[float]:
    """When a second station's trigger came on while exactly one other was."""
    spans = [span for station in triggers for span in station]
    return [moment for moment, _ in spans if sum(on <= moment <= off for on, off in spans) == 2]


def page_hinkley(network: list[Station], **settings: Any) -> list[float]:
    moments = []
    for station in network:
        detector = require("river.drift", "bench", "This benchmark").PageHinkley(**settings)
        for index, value in enumerate(station.level.tolist()):
            detector.update(value)
            if detector.drift_detected and index >= station.warmup:
                moments.append(float(station.moments[index]))
    return moments


def with_hindsight(detect: Callable[[float], list[float]], case: Case) -> tuple[float, list[float]]:
    """The lowest power of two that, as the threshold, gives no alarm before the event."""
    threshold = 4.0
    while min(moments := detect(threshold), default=np.inf) < case.event[0]:
        threshold *= 2
    return threshold, moments


def detectors(case: Case, folder: Path) -> Iterator[tuple[str, list[float]]]:
    network = list(stations(case, folder))
    for example in (f"{case.name}.json", *["quake-quorum.json"] * (case.name == "quake")):
        yield f"sensor-node, `{example}`", sensor_node(example, case, folder)
    for kind in ("classic", "recursive"):
        triggers = [sta_lta(kind, station) for station in network]
        yield f"ObsPy {kind} STA/LTA, any station", [on for spans in triggers for on, _ in spans]
        yield f"ObsPy {kind} STA/LTA, two together", two_together(triggers)
    yield "river Page-Hinkley, defaults", page_hinkley(network)
    threshold, moments = with_hindsight(lambda at: page_hinkley(network, delta=0.5, threshold=at), case)
    yield f"river Page-Hinkley, delta 0.5, threshold {threshold:g} by hindsight", moments


def main(folder: Path) -> None:
    """Compare delays and false alarms on the recordings in FOLDER."""
    print("| Recording | Detector | Delay | False alarms |\n| --- | --- | --- | --- |")
    try:
        for case in CASES:
            for name, moments in detectors(case, folder):
                true = [moment for moment in moments if case.event[0] <= moment <= case.event[1]]
                delay = f"{min(true):.3g} {case.unit}" if true else "missed"
                print(f"| {case.name} | {name} | {delay} | {len(moments) - len(true)} |", flush=True)
    except InputError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(2) from None


if __name__ == "__main__":
    typer.run(main)
