"""Finds the sensors in a wide table, a long table, or a folder with a file or a subfolder for each."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

from launcher.data.columns import Column, Layout, Sample, values_in
from sensor_node.formats.parse_options import Found
from sensor_node.formats.rows import NoDataError, NoValueError
from sensor_node.formats.tables.cells import Kind
from sensor_node.formats.values.units import name_and_unit
from sensor_node.sources.opening import replay
from sensor_node.sources.recorded.files import files_named, natural
from topology.errors import InputError, listing
from topology.spec.sources import FileSource
from topology.spec.top_level import RESERVED_IDS

MAX_SENSORS = 10_000
_NOT_DATA = {".md", ".rst", ".pdf", ".png", ".jpg", ".html", ".py", ".toml", ".yml", ".yaml", ".ini"}


@dataclass(frozen=True)
class FoundSensor:
    name: str
    source: dict[str, Any]
    """As in a topology file. Its path starts as the surveyed one does, so it is relative if that is."""
    channels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    """One for each channel, empty where it is not known."""


@dataclass(frozen=True)
class Survey:
    sensors: list[FoundSensor] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)
    """Each column, file or sensor that is not used, and why."""


def survey(
    path: Path,
    time: Sequence[Column] = (),
    columns: Sequence[Column] = (),
    node_column: Column | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Survey:
    """What is not given is found. `settings` are further keys for every source, such as `date_order`."""
    found, settings = Survey(), settings or {}
    look_in = _folder if path.is_dir() else _table
    look_in(path, Layout(time, columns, node_column), settings, found)
    if not found.sensors:
        raise no_sensors(str(path), found.left_out)
    return Survey(found.sensors, list(dict.fromkeys(found.left_out)))


def no_sensors(subject: str, left_out: Sequence[tuple[str, str]]) -> InputError:
    reasons = listing((f"{name} ({why})" for name, why in left_out), 8)
    return InputError(f"{subject} has no sensor's readings." + (f" Left out: {reasons}." if reasons else ""))


def ids_for(names: Sequence[str]) -> list[str]:
    """A different node's id for each sensor's name, as like it as an id may be."""
    ids, taken = [], set(RESERVED_IDS)
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9._-]+", "-", plain).strip("._-")[:56] or "sensor"
        ids.append(
            next(each for n in count(1) if (each := stem if n == 1 else f"{stem}-{n}").lower() not in taken)
        )
        taken.add(ids[-1].lower())
    return ids


def _sample(path: Path, settings: Mapping[str, Any]) -> Sample:
    paths = files_named(Path(), str(path))
    if not paths:
        raise NoDataError(f"No file matches {path}.")
    return Sample.of(max(paths, key=os.path.getsize) if len(paths) > 1 else paths[0], settings)


def _choose(
    sample: Sample, time: Sequence[Column], columns: Sequence[Column], node: Column | None, found: Survey
) -> list[Column]:
    if columns:
        return [sample.column(each) for each in columns]
    reasons = {name: sample.why_no_sensor(name, node) for name in sample.cells if name not in (*time, node)}
    found.left_out.extend((str(name), why) for name, why in reasons.items() if why)
    return [name for name, why in reasons.items() if not why]


def _table(path: Path, layout: Layout, settings: Mapping[str, Any], found: Survey) -> None:
    sample = _sample(path, settings)
    time, columns = [sample.column(each) for each in layout.time] or sample.time(), layout.columns
    node = sample.column(layout.node_column) if layout.node_column else sample.node_column(time)
    values = _choose(sample, time, columns, node, found)
    if node is None:
        names = [name_and_unit(each).name if isinstance(each, str) else f"column{each}" for each in values]
        for name, column in zip(names, values, strict=True):
            _add(found, name if names.count(name) == 1 else str(column), path, [column], time, settings)
        return
    paths = files_named(Path(), str(path))
    ids = {name for each in paths for name in _values(each, node, settings, len(paths) > 1)}
    if len(ids) > MAX_SENSORS:
        raise InputError(f'{path} has {len(ids):,} different values of "{node}", too many to be sensors.')
    for name in sorted(ids, key=natural) if values else ():
        rows = [at for at, cell in enumerate(sample.cells[node]) if cell == name]
        own = [each for each in values if any(sample.cells[each][at] for at in rows)]
        where = {**settings.get("where", {}), str(node): name}
        _add(found, name, path, own if own and not columns else values, time, {**settings, "where": where})


def _values(path: Path, column: Column, settings: Mapping[str, Any], may_be_empty: bool) -> list[str]:
    try:
        return values_in(path, column, settings)
    except NoDataError:
        if not may_be_empty:
            raise
        return []


def _folder(folder: Path, layout: Layout, settings: Mapping[str, Any], found: Survey) -> None:
    samples: dict[Path, Sample] = {}
    for entry in _entries(folder):
        try:
            suffixes = Counter(each.suffix for each in _entries(entry)) if entry.is_dir() else None
            path = entry / f"*{suffixes.most_common(1)[0][0]}" if suffixes else entry
            samples[path] = _sample(path, settings)
        except InputError as error:
            if entry.suffix.lower() in (".csv", ".tsv", ".xlsx") and not isinstance(error, NoDataError):
                raise
            found.left_out.append((entry.name, str(error).rstrip(".")))
    for path, sample in list(samples.items()):
        rows = max(map(len, sample.cells.values()), default=0)
        if Kind.NUMBER not in sample.kinds.values() or rows < 2:
            found.left_out.append((path.name, "it has no rows of numbers"))
            del samples[path]
    timed = any(sample.time() for sample in samples.values())
    for path, sample in samples.items():
        name = path.parent.name if path.parent != folder else _stem(path, list(samples))
        if timed and not (layout.time or sample.time()):
            found.left_out.append((path.name, "it has no times, as the others do"))
            continue
        own_time = [sample.column(each) for each in layout.time] or sample.time()
        if layout.node_column or sample.node_column(own_time):
            inner = Survey(left_out=found.left_out)
            _table(path, layout, settings, inner)
            prefix = f"{name}-" if len(samples) > 1 else ""
            found.sensors.extend(replace(each, name=prefix + each.name) for each in inner.sensors)
        elif values := _choose(sample, own_time, layout.columns, None, found):
            _add(found, name, path, values, own_time, settings)
        else:
            found.left_out.append((path.name, "no column holds readings"))


def _entries(folder: Path) -> list[Path]:
    entries = (each for each in folder.iterdir() if not each.name.lower().startswith((".", "~$", "readme")))
    return sorted(
        (each for each in entries if each.suffix.lower() not in _NOT_DATA), key=lambda e: natural(e.name)
    )


def _stem(path: Path, paths: Sequence[Path]) -> str:
    stems = [Path(each.stem).stem if each.suffix in (".gz", ".bz2", ".xz") else each.stem for each in paths]
    stem = stems[paths.index(path)]
    return stem if stems.count(stem) == 1 else path.name


def _add(
    found: Survey,
    name: str,
    path: Path,
    columns: Sequence[Column],
    time: Sequence[Column],
    settings: Mapping[str, Any],
) -> None:
    """Add the sensor, if its source gives a reading."""
    source: dict[str, Any] = {"type": "file", "path": str(path)}
    for key, chosen in (("column", columns), ("time", time)):
        if chosen:
            source[key] = chosen[0] if len(chosen) == 1 else list(chosen)
    source |= settings
    shown = Found(quiet=True)
    try:
        with closing(replay(FileSource(**source), Path(), found=shown)) as readings:
            any(values for _, values in readings)
    except (NoValueError, NoDataError) as error:
        found.left_out.append((name, str(error).rstrip(".")))
        return
    if len(columns) == 1 and shown.units.get(0):
        source.setdefault("unit", shown.units[0])  # other data may start with another prefix
    channels, units = zip(*shown.channels, strict=True)
    found.sensors.append(FoundSensor(name, source, channels, units))
