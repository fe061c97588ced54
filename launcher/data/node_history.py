"""The history that nodes keep, as `state` events with a reading and no statistic."""

import contextlib
import math
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path

from sensor_node.protocol.events import Record
from sensor_node.storage.history import FILES, history_folder
from topology.errors import InputError
from topology.network import Topology


def kept_states(folder: Path, topology: Topology, events: Iterable[Record]) -> Iterator[Record]:
    """`folder` is a state folder, the `history` in it, or one node's part of that.

    Readings from before the events are left out, since nothing says whether they raised an alarm.
    """
    files = {node.id: _files(folder, str(node.id)) for node in topology.nodes}
    if not any(files.values()):
        raise InputError(
            f"{folder} holds no history of any node in {topology.name}. Events are given as files."
        )
    timed = sorted((each for each in events if each["time"] is not None), key=lambda each: each["time"])
    for node, paths in files.items():
        own = [each for each in timed if str(each["node"]) == str(node)]
        # A node is ready in a round of its own, and only then takes up the network's count.
        marks = [each for each in own if each["event"] != "ready"] or own
        times = [mark["time"] for mark in marks]
        for time, reading in _rows(paths) if own else ():
            if time >= own[0]["time"]:
                mark = marks[max(bisect(times, time) - 1, 0)]
                number = mark["round"] + math.ceil((time - mark["time"]) / topology.live_period - 0.05)
                heading = {"event": "state", "node": node, "round": number, "time": time}
                yield heading | {"y": math.nan, "z": math.nan, "reading": reading, "kept": True}


def _files(folder: Path, node: str) -> list[Path]:
    places = [history_folder(folder, node), folder / node, *[folder] * (folder.resolve().name == node)]
    return next(filter(None, (sorted(place.glob(FILES)) for place in places)), [])


def _rows(paths: Sequence[Path]) -> Iterator[tuple[float, list[float]]]:
    """The header is passed over, and so is a row that was cut."""
    for path in paths:
        with path.open(errors="replace") as file:
            for line in file:
                clock, *cells = line.split(",")
                with contextlib.suppress(ValueError):
                    time, reading = datetime.fromisoformat(clock).timestamp(), list(map(float, cells))
                    if line.endswith("\n") and reading and all(map(math.isfinite, reading)):
                        yield time, reading
