"""What reading costs: time and memory for ten times the rows, and a live source's share of a core.

    python -m benchmarks.reading
    python -m benchmarks.reading --against CHECKOUT

The second compares the time for each file with that of another version, and fails if a CSV takes 10% longer.

Memory is that of a process of its own, on Linux. The exit status is 1 if ten times the rows take over twelve
times as long, or over 1 MB more memory, which is what the allocator's own noise can reach.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from datetime import datetime, timedelta
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from random import Random
from typing import Any

from sensor_node.sources import opening
from topology.spec.sources import SOURCE_SPECS, SourceSpec
from topology.spec.validation import validate_kind

ROWS = (100_000, 1_000_000)
LIVE_S = 10
Row = Callable[[datetime, float], str]
FILES: dict[str, tuple[str, Row, dict[str, Any]]] = {
    "One number a line": ("", lambda _, x: f"{x:.4f}", {}),
    "CSV, one column of four": ("time,x,y,z\n", lambda t, x: f"{t},{x:.4f},1.5,2.5", {"column": "x"}),
    "CSV, ISO times and three columns": (
        "time,x,y,z\n",
        lambda t, x: f"{t.isoformat()}Z,{x:.4f},1.5,2.5",
        {"column": ["x", "y", "z"], "time": "time"},
    ),
    "Semicolons, decimal commas, day-first times": (
        "time;x\n",
        lambda t, x: f"{t:%d/%m/%Y %H:%M:%S};{x:.4f}".replace(".", ","),
        {"column": "x", "time": "time"},
    ),
    "JSON Lines": ("", lambda _, x: f'{{"id": 1, "env": {{"x": {x:.4f}}}}}', {"column": "env.x"}),
}
SENSOR = """import random, time
due = time.monotonic()
while True:
    print(*(round(random.gauss(0, 1), 3) for _ in range(3)), sep=",", flush=True)
    due += 0.01
    time.sleep(max(due - time.monotonic(), 0))
"""
TIMER = """import collections, json, pathlib, sys, time
from sensor_node.sources.opening import replay
try:
    from topology.spec.sources import FileSource
except ImportError:  # as the first release had it
    from topology.sources import FileSource
for line in sys.stdin:
    spec, began = FileSource(**json.loads(line)), time.process_time()
    collections.deque(replay(spec, pathlib.Path()), 0)
    print(time.process_time() - began, flush=True)
"""


def _spec(**settings: object) -> SourceSpec:
    return validate_kind(SOURCE_SPECS, settings, "source")


def _readings(path: Path, settings: dict[str, Any]) -> Iterator[object]:
    return opening.replay(_spec(type="file", path=path.name, **settings), path.parent)


def _peak_mb(path: Path, settings: dict[str, Any]) -> float:
    deque(_readings(path, settings), maxlen=0)
    # getrusage would report the parent's peak, which a child inherits.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3


def _seconds(short: Path, long: Path, settings: dict[str, Any]) -> tuple[float, float]:
    """Processor time for each file. They take turns, so that a busy machine slows both alike."""
    spent = [0.0, 0.0]
    long_readings = _readings(long, settings)
    for _ in range(10):
        for which, readings in enumerate((_readings(short, settings), islice(long_readings, ROWS[0]))):
            began = time.process_time()
            deque(readings, maxlen=0)
            spent[which] += time.process_time() - began
    return spent[0] / 10, spent[1]


def _write(path: Path, header: str, row: Row, count: int) -> None:
    random, start = Random(1), datetime(2024, 1, 20)
    with path.open("w") as file:
        file.write(header)
        file.writelines(row(start + timedelta(seconds=n), random.gauss(0, 1)) + "\n" for n in range(count))


def _share_of_a_core(folder: Path, **settings: object) -> float:
    with closing(opening.live(_spec(column=[1, 2, 3], **settings), folder)) as source:
        began, used, readings = time.monotonic(), time.process_time(), 0
        for number in range(10 * LIVE_S):
            time.sleep(0.1)
            readings += len(source.take(number).readings)
        if readings < 50 * LIVE_S:
            raise RuntimeError(f"only {readings} readings came")
        return (time.process_time() - used) / (time.monotonic() - began)


def _against(other: Path) -> int:
    """Each version has a process of its own. They take turns, and the least of fifteen times counts."""
    within = True
    print("| File | µs a row | The other's | Ratio |\n" + "| --- " * 4 + "|")
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        command, pipe = [sys.executable, "-c", TIMER], subprocess.PIPE
        timers = [
            stack.enter_context(subprocess.Popen(command, cwd=checkout, stdin=pipe, stdout=pipe, text=True))
            for checkout in (Path(__file__).parents[1], other)
        ]
        for name, (header, row, settings) in FILES.items():
            _write(path := Path(scratch, "rows"), header, row, ROWS[0])
            least = [math.inf, math.inf]
            for which in (0, 1) * 15:
                timer = timers[which]
                assert timer.stdout
                print(json.dumps({"path": str(path), **settings}), file=timer.stdin, flush=True)
                least[which] = min(least[which], 1e6 * float(timer.stdout.readline()) / ROWS[0])
            within &= least[0] <= 1.1 * least[1] or not name.startswith("CSV")
            print(f"| {name} | {least[0]:.2f} | {least[1]:.2f} | {least[0] / least[1]:.2f} |", flush=True)
    return 0 if within else 1


def main() -> int:
    """Print the tables as Markdown."""
    if sys.argv[1:2] == ["--against"]:
        return _against(Path(sys.argv[2]))
    linear = True
    print("| File | µs a row | Time, 10× the rows | Peak MB, 10⁵ rows | 10⁶ rows |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch, get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        folder = Path(scratch)
        for name, (header, row, settings) in FILES.items():
            paths = [folder / str(count) for count in ROWS]
            for path, count in zip(paths, ROWS, strict=True):
                _write(path, header, row, count)
            short_s, long_s = _seconds(paths[0], paths[1], settings)
            short_mb, long_mb = (pool.apply(_peak_mb, (path, settings)) for path in paths)
            linear &= long_s <= 12 * short_s and long_mb <= short_mb + 1
            print(f"| {name} | {1e6 * long_s / ROWS[1]:.1f} | {long_s / short_s:.1f}× ", end="")
            print(f"| {short_mb:.1f} | {long_mb:.1f} |", flush=True)

        print("\n| Live: 3 channels at 100 Hz, 10 rounds a second | Share of a core |\n| --- | --- |")
        sensor = [sys.executable, "-c", SENSOR]
        print(f"| command | {_share_of_a_core(folder, type='command', run=sensor):.2%} |", flush=True)
        with (folder / "log").open("w") as log, subprocess.Popen(sensor, stdout=log) as logger:
            try:
                print(
                    f"| followed file | {_share_of_a_core(folder, type='file', path='log', follow=True):.2%} |"
                )
            finally:
                logger.kill()
    return 0 if linear else 1


if __name__ == "__main__":
    sys.exit(main())
