"""`baseline` beside other detectors, on whole sites over months.

    python -m benchmarks.sites DATA

DATA holds `sites/`, as docs/method/results.md describes it. Every detector is set on the quiet part alone, for
the same rate of false alarms, and is scored on the rest by the backtest's own code.
"""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from river.drift import PageHinkley

import launcher
from benchmarks.tables import head, row
from launcher.backtesting.scoring import Score, score
from launcher.data.history import history_of
from launcher.data.labels import seconds_at
from launcher.data.recording import recording_of
from launcher.data.tables import Array
from launcher.events.incidents import Incident
from topology import Topology, parse

Alarms = list[tuple[int, int]]
"""The first row of each, and the row in which it was over."""


class Site(NamedTuple):
    name: str
    quiet_until: str
    every: str
    smallest_change: float
    grace: int


SITES = (
    Site("air", "2014-03-01", "30d", 50, 24),
    Site("house", "2016-03-11 17:00", "30d", 1, 72),
    Site("rooms", "2026-02-16", "1y", 2, 72),
)
_TOGETHER_ROWS = 8


def spells(over: ArrayLike) -> Alarms:
    """Rows that are over the threshold, and not far apart, are one alarm."""
    rows = np.flatnonzero(over)
    groups = np.split(rows, np.flatnonzero(np.diff(rows) > _TOGETHER_ROWS) + 1)
    return [(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]


def page_hinkley(values: Array, quiet: int) -> Callable[[float, int], Alarms]:
    """One for each sensor, in sd of its quiet part."""
    scaled = (values - np.nanmean(values[:quiet], axis=0)) / np.nanstd(values[:quiet], axis=0)

    def alarms(threshold: float, rows: int) -> Alarms:
        over = np.zeros(rows)
        for column in scaled[:rows].T.tolist():
            detector = PageHinkley(delta=0.5, threshold=threshold)
            for at, value in enumerate(column):
                if value == value:
                    detector.update(value)
                    over[at] += detector.drift_detected
        return spells(over)

    return alarms


def hotelling(values: Array, quiet: int) -> Callable[[float, int], Alarms]:
    """At a centre, over the sensors that have a reading."""
    known = np.isfinite(values)
    complete = values[:quiet][known[:quiet].all(axis=1)]
    deviations, covariance = values - complete.mean(axis=0), np.cov(complete.T)
    squares = np.array(
        [
            each[at] @ np.linalg.solve(covariance[np.ix_(at, at)], each[at])
            for each, at in zip(deviations, known, strict=True)
        ]
    )
    return lambda threshold, rows: spells(squares[:rows] > threshold)


def tuned(alarms: Callable[[float, int], Alarms], quiet: int, allowed: float) -> float:
    """The lowest threshold, coming down, that keeps to the rate on the quiet part."""
    threshold = 16384.0
    while threshold > 1 and len(alarms(threshold / 2**0.5, quiet)) <= allowed:
        threshold /= 2**0.5
    return threshold


def with_auto(network: Topology, site: Site, folder: Path) -> Topology:
    nodes = [{"id": node.id} for node in network.nodes]
    model = {"type": "auto", "smallest_change": site.smallest_change}
    document = {**network.document, "nodes": nodes, "model": model, "detector": {}}
    found = launcher.calibrate(
        parse(document, network.path), false_alarm_every=site.every, data=folder, until=site.quiet_until
    )
    return parse(document | {"detector": found.detector}, network.path)


def show(site: Site, detector: str, found: Score) -> None:
    delay = "" if found.median_delay is None else f"{found.median_delay / 3600:.1f} h"
    false = f"{found.false_alarms} ({found.expected_false_alarms:.2g})"
    row(
        site.name,
        detector,
        f"{found.caught} of {found.caught + found.missed}",
        false,
        f"{found.time_in_alarm:.1%}",
        delay,
    )


def compare(site: Site, folder: Path) -> None:
    labels = folder / f"{site.name}-events.csv"
    network = launcher.learn(
        folder / f"{site.name}.csv",
        false_alarm_every=site.every,
        smallest_change=site.smallest_change,
        until=site.quiet_until,
    )
    ours = launcher.backtest(network, start=site.quiet_until).score(labels, site.grace)
    show(site, "`baseline`", ours)
    show(
        site,
        "`auto`",
        launcher.backtest(with_auto(network, site, folder), start=site.quiet_until).score(labels, site.grace),
    )
    recording = recording_of(network)
    history = history_of(recording, network.period)
    assert history.times is not None and network.detector.calibration
    times, arl = history.times, network.detector.calibration.arl
    quiet = int(np.searchsorted(times, seconds_at(site.quiet_until, recording.zone), "right"))
    for name, make in (("Page-Hinkley", page_hinkley), ("Hotelling's T²", hotelling)):
        alarms = make(np.hstack(history.values), quiet)
        incidents = [
            Incident({"time": times[first]}, over={"time": times[min(end, len(times) - 1)]})
            for first, end in alarms(tuned(alarms, quiet, quiet / arl), len(times))
            if first >= quiet
        ]
        show(
            site,
            name,
            score(
                incidents,
                (),
                recording.with_labels(labels).labels,
                ours.axis,
                site.grace * ours.axis.step,
                arl,
            ),
        )


def main(data: Path) -> None:
    logging.disable(logging.WARNING)
    head("Site", "Detector", "Caught", "False alarms (expected)", "Normal time in alarm", "Median delay")
    for site in SITES:
        compare(site, data / "sites")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
