"""The recorded sites, and a cache of each one as arrays, so that a benchmark parses its file only once."""

import hashlib
import os
import pickle
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import NamedTuple, TypeVar

from launcher.backtesting.network import Replay
from launcher.backtesting.running import Outcome, run_once
from launcher.backtesting.scoring import Score
from launcher.data.columns import LayoutOptions
from launcher.data.history import history_of
from launcher.data.labels import Label
from launcher.data.recording import Recording, recording_of
from launcher.data.tables import Series
from launcher.learning.learning import LearnOptions, learn_training
from launcher.learning.training_data import TrainingData, training_data
from topology.network import Topology

Kept = TypeVar("Kept")

SCORE_HEADS = ("Events", "Named", "Caught", "False alarms (asked for)", "Time in alarm", "Median delay")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sensor-node-benchmarks"


class Site(NamedTuple):
    path: str
    until: str
    every: str
    grace: int
    smallest_change: float | None = None
    """Given for the sites whose events were added. The others' labels are given to `learn`."""
    context: Sequence[str] = ()

    def files(self, folder: Path) -> tuple[Path, Path]:
        """The readings, and the events."""
        return folder / f"{self.path}.csv", folder / f"{self.path}-events.csv"


SITES = {
    "logan": Site("labelled/logan", "2019-04-01", "14d", 24),
    "logan-july": Site("labelled/logan", "2019-07-01", "14d", 24),
    "waterworks": Site("labelled/waterworks", "2016-08-24", "7d", 60),
    **{f"server-{n}": Site(f"labelled/server-{n}", "2020-01-31", "7d", 24) for n in (1, 2, 3)},
    "ebro": Site("labelled/ebro", "2016-01-01", "30d", 96),
    "samoa": Site("labelled/samoa", "2016-01-01", "30d", 24),
    "rivers": Site("labelled/rivers", "2001-05-01", "30d", 24),
    "districts": Site("labelled/districts", "2022-01-01", "30d", 24),
    "air": Site("sites/air", "2014-03-01", "30d", 24, 50),
    "house": Site("sites/house", "2016-03-11 17:00", "30d", 72, 1),
    "cold-store": Site("sites/cold-store", "2026-04-16", "30d", 288, 2, ["outdoor"]),
    "rooms": Site("sites/rooms", "2026-02-16", "1y", 72, 2),
}


class ParsedSite(NamedTuple):
    site: Site
    training: TrainingData
    later: list[Series]
    """Each node's readings after the history."""
    labels: Sequence[Label]

    def learn(self) -> Topology:
        """The network that `learn` gives."""
        site = self.site
        sizes = [site.smallest_change] if site.smallest_change else []
        options = LearnOptions(site.every, smallest_change=sizes, context=site.context, reach=False)
        return learn_training(self.training, None, options).topology

    def backtest(self, network: Topology) -> Outcome:
        zone = self.training.history.zone
        return run_once(Replay(Recording(network, Path(), zone, series=self.later)))

    def score(self, outcome: Outcome) -> Score:
        return outcome.scored(outcome.axis.labels_inside(self.labels), self.site.grace)


def cached(what: str, site: Site, folder: Path, make: Callable[[], Kept]) -> Kept:
    """What `make` gave for this site before, unless the site's files or settings have changed since."""
    stamps = [(path.stat().st_size, path.stat().st_mtime_ns) for path in site.files(folder)]
    path = CACHE / f"{what}-{hashlib.sha256(repr((site, stamps)).encode()).hexdigest()[:16]}.pickle"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(pickle.dumps(make()))
        partial.replace(path)
    kept: Kept = pickle.loads(path.read_bytes())
    return kept


def parsed(site: Site, folder: Path) -> ParsedSite:
    """It is parsed again when what is kept of a site has gained a field."""
    return cached(f"parsed-{len(fields(TrainingData))}", site, folder, lambda: _parse(site, folder))


def _parse(site: Site, folder: Path) -> ParsedSite:
    data, events = site.files(folder)
    known = None if site.smallest_change else events
    training = training_data(None, data, LayoutOptions(), until=site.until, labels=known)
    recording = recording_of(training.topology, start=site.until, labels=events)
    later = history_of(recording, training.topology.round_seconds)
    assert later.times is not None and later.period_s
    series = [Series(values, later.times - later.period_s) for values in later.values]
    return ParsedSite(site, training, series, recording.labels)


def score_cells(found: Score) -> list[object]:
    """A cell for each of `SCORE_HEADS`."""
    false = f"{found.false_alarms} ({found.expected_false_alarms:.2g})"
    delay = "" if found.median_delay is None else f"{found.median_delay / 3600:.1f} h"
    return [
        found.caught + found.missed,
        found.named,
        found.caught,
        false,
        f"{found.time_in_alarm:.1%}",
        delay,
    ]
