"""`baseline` beside release 0.3.0 and other detectors, on whole sites over months.

    python -m benchmarks.sites DATA [SITE ...]

DATA holds `labelled/` and `sites/`, as docs/method/results.md describes them. Every detector is set on the first
part alone, for the same rate of false alarms, and is scored on the rest by the backtest's own code. The release is
taken from this checkout's git history. The other detectors' results are kept from one run to the next.
"""

import json
import logging
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from river.drift import PageHinkley

from benchmarks.faulty_links import faulty_links
from benchmarks.qartod import qartod_tests
from benchmarks.site_list import SCORE_HEADS, SITES, Site, cached, parsed, score_cells
from benchmarks.tables import head, row
from launcher.backtesting.scoring import Score, score
from launcher.data.history import History, history_of
from launcher.data.labels import Label, seconds_at
from launcher.data.recording import recording_of
from launcher.data.tables import Array
from launcher.data.time_axis import TimeAxis
from launcher.events.incidents import Incident, find_incidents
from launcher.workers import run_jobs
from sensor_node.protocol.events import Record
from topology import load
from topology.network import Topology

RELEASE = "ac7151f"
_TOGETHER_ROWS = 8
_EXPLAINED = 0.95

Over = Callable[[float, int], NDArray[np.bool_]]
"""For a threshold and the first so many rows: rows × sensors, true where a detector alarms and blames that sensor."""


def spells(over: ArrayLike) -> list[tuple[int, int]]:
    """Rows that are over the threshold, and not far apart, are one alarm: its first row, and the one after it."""
    rows = np.flatnonzero(over)
    groups = np.split(rows, np.flatnonzero(np.diff(rows) > _TOGETHER_ROWS) + 1)
    return [(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]


def standardized(values: Array, quiet: int) -> Array:
    scaled: Array = (values - np.nanmean(values[:quiet], axis=0)) / (np.nanstd(values[:quiet], axis=0) + 1e-9)
    return scaled


def page_hinkley(values: Array, quiet: int) -> Over:
    """A CUSUM at each sensor, in sd of its quiet part."""
    scaled = standardized(values, quiet)

    def over(threshold: float, rows: int) -> NDArray[np.bool_]:
        found = np.zeros((rows, values.shape[1]), bool)
        for sensor, column in enumerate(scaled[:rows].T.tolist()):
            detector = PageHinkley(delta=0.5, threshold=threshold)
            for at, value in enumerate(column):
                if value == value:
                    detector.update(value)
                    found[at, sensor] = detector.drift_detected
        return found

    return over


def central_pca(values: Array, quiet: int) -> Over:
    """T² and the squared prediction error, each over its 99th percentile. The largest contribution is blamed."""
    scaled = np.nan_to_num(standardized(values, quiet))
    sizes, directions = (each[..., ::-1] for each in np.linalg.eigh(np.cov(scaled[:quiet].T)))
    kept = min(int(np.searchsorted(np.cumsum(sizes) / sizes.sum(), _EXPLAINED)) + 1, len(sizes) - 1)
    scores = scaled @ directions[:, :kept]
    inside = (scores / np.sqrt(sizes[:kept]) @ directions[:, :kept].T) ** 2
    outside = (scaled - scores @ directions[:, :kept].T) ** 2
    inside, outside = (each / np.quantile(each[:quiet].sum(axis=1), 0.99) for each in (inside, outside))
    parts = np.where((inside.sum(axis=1) > outside.sum(axis=1))[:, None], inside, outside)
    blamed = parts == parts.max(axis=1, keepdims=True)
    return lambda threshold, rows: (blamed & (parts.sum(axis=1, keepdims=True) > threshold))[:rows]


def tuned(over: Over, quiet: int, allowed: float) -> float:
    """The lowest threshold, coming down, that keeps to the rate on the quiet part."""
    threshold = 16384.0
    while threshold > 1 and len(spells(over(threshold / 2**0.5, quiet).any(axis=1))) <= allowed:
        threshold /= 2**0.5
    return threshold


def without_known_events(history: History, labels: Sequence[Label], quiet: int) -> Array:
    """Rows × sensors, with the labelled stretches of the first `quiet` rows left out."""
    values = np.hstack(history.values)
    for label in labels:
        during = history.during(label, labels) & (np.arange(len(history)) < quiet)
        values[np.ix_(during, np.array([label.concerns(node) for node in history.ids]))] = np.nan
    return values


def of_the_release(site: Site, data: Path, labels: Path | None) -> tuple[list[Incident], list[Record]]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)

        def run(*arguments: object) -> bytes:
            command = [sys.executable, "-m", "launcher", *map(str, arguments)]
            return subprocess.check_output(command, cwd=folder, stderr=subprocess.DEVNULL)

        options = ["--until", site.until, "--false-alarm-every", site.every, "--out", "net.json"]
        options += ["--labels", str(labels)] if labels else ["--smallest-change", str(site.smallest_change)]
        options += [word for name in site.context for word in ("--context", name)]
        run("learn", data, *options)
        events = list(
            map(json.loads, run("backtest", "net.json", "--from", site.until, "--json").splitlines())
        )
        return find_incidents(events, load(Path(folder, "net.json"))), events


def compare(folder: Path, name: str) -> tuple[dict[str, Score], dict[str, Score]]:
    """`baseline`'s scores, by the name of their row, and the other detectors'."""
    site = parsed(SITES[name], folder)
    network = site.learn()
    ours = {name: site.score(site.backtest(network))}
    if name == "air":
        for what, loss, dead in ("30% of messages lost", 0.3, None), ("its first node dead", 0.0, 0):
            with faulty_links(loss, dead):
                ours[f"{name}, {what}"] = site.score(site.backtest(network))
    return ours, cached(
        f"other-detectors-{RELEASE}",
        site.site,
        folder,
        lambda: of_the_others(site.site, folder, network, ours[name].axis),
    )


def of_the_others(site: Site, folder: Path, network: Topology, axis: TimeAxis) -> dict[str, Score]:
    data, labels = site.files(folder)
    known = labels if site.smallest_change is None else None
    recording = recording_of(network, labels=labels)
    history, marked = history_of(recording, network.period), axis.labels_inside(recording.labels)
    assert history.times is not None and network.detector.calibration
    times, arl = history.times, network.detector.calibration.arl
    scores = {
        "Release 0.3.0": score(*of_the_release(site, data, known), marked, axis, site.grace * axis.step, arl)
    }
    quiet = int(np.searchsorted(times, seconds_at(site.until, recording.zone), "right"))
    values = without_known_events(history, recording.labels, quiet)
    makers: dict[str, Callable[[Array, int], Over]] = {
        "Central PCA": central_pca,
        "Page-Hinkley": page_hinkley,
        "ioos_qc": partial(qartod_tests, times),
    }
    for detector, make in makers.items():
        over = make(values, quiet)
        alarms = over(tuned(over, quiet, quiet / arl), len(times))
        alarms[:quiet] = False
        incidents = [
            Incident({"time": times[first]}, over={"time": times[min(end, len(times) - 1)]})
            for first, end in spells(alarms.any(axis=1))
        ]
        changes = [
            {"event": "change", "node": node, "time": times[first]}
            for node, own in zip(history.ids, alarms.T, strict=True)
            for first, _ in spells(own)
        ]
        scores[detector] = score(incidents, changes, marked, axis, site.grace * axis.step, arl)
    return scores


def main(data: Path, names: Sequence[str]) -> None:
    logging.disable(logging.WARNING)
    names = list(names or SITES)
    results = list(run_jobs(partial(compare, data.resolve()), names, math.inf, "measuring"))
    head("Site", *SCORE_HEADS)
    for ours, _ in results:
        for name, found in ours.items():
            row(name, *score_cells(found))
    head("Named/false/in alarm", *results[0][1])
    for name, (_, others) in zip(names, results, strict=True):
        row(name, *(f"{each.named}/{each.false_alarms}/{each.time_in_alarm:.1%}" for each in others.values()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
