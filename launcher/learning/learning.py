"""`launcher.learn`: from a history to a fitted and calibrated topology."""

import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from launcher.calibration.calibrating import detector_for, target_arl
from launcher.data.history import History, history_of
from launcher.data.labels import labels_of
from launcher.data.recording import Moment, Recording, recording_of
from launcher.learning.drafting import Draft, Layout, draft_for, draft_of, period_of
from launcher.learning.fitting.movements import choose_edges, movements_of
from launcher.learning.pipeline import Study, study
from launcher.learning.summary import Learnt
from launcher.simulation.arl import MAX_ARL
from launcher.workers import quietly
from sensor_node.protocol.causes import Names
from sensor_node.protocol.records import offset_in
from sensor_node.runtime.core_settings import names_for
from topology.digests import source_marks
from topology.errors import InputError
from topology.file.json_text import locate, read_document
from topology.graph.scales import NETWORK, Scale
from topology.loading import NO_QUORUM_FOR_BASELINE, as_topology, parse
from topology.network import Topology
from topology.spec.durations import seconds_in
from topology.spec.fit import MAX_CHANNELS
from topology.spec.models import Baseline
from topology.spec.validation import validate

log = logging.getLogger(__name__)

FEWEST_ROUNDS = 100
_LEAST_ARL = 20


@dataclass(frozen=True)
class LearnOptions:
    false_alarm_every: str | None = None
    arl: float | None = None
    smallest_change: Sequence[float] = ()
    start: Moment = None
    until: Moment = None
    labels: Any = None
    period: float | str | None = None


def learn(
    source: Any,
    data: Any = None,
    *,
    false_alarm_every: str | None = None,
    arl: float | None = None,
    smallest_change: float | Sequence[float] | None = None,
    start: Moment = None,
    until: Moment = None,
    labels: Any = None,
    period: float | str | None = None,
    time: str | None = None,
    node_column: str | None = None,
) -> Topology:
    """A network that judges each sensor by its neighbours, from a history in which nothing much happened.

    `source` is the history: a path, an array with a column for each sensor, a mapping from id to array, or a
    DataFrame. Or it is a topology, whose graph is kept, and then `data` may stand in for its sources. `labels`
    are stretches to leave out. What was found is logged, and what needs attention is a warning.
    """
    sizes = [] if smallest_change is None else np.ravel(smallest_change).tolist()
    aims = LearnOptions(false_alarm_every, arl, sizes, start, until, labels, period)
    learnt = learn_from(source, data, Layout([time] if time else [], [], node_column), aims)
    log.info("%s", "\n".join(learnt.findings()))
    for warning in learnt.warnings():
        log.warning("%s", warning)
    return learnt.topology


def is_network(source: Any) -> bool:
    if isinstance(source, str | os.PathLike) and Path(source).suffix == ".json":
        with suppress(InputError):
            return "nodes" in read_document(locate(Path(source)))
    return isinstance(source, Topology) or (
        isinstance(source, Mapping) and isinstance(source.get("nodes"), list)
    )


def learn_from(source: Any, data: Any, layout: Layout, aims: LearnOptions) -> Learnt:
    if (aims.arl is None) == (aims.false_alarm_every is None):
        raise InputError("Give one target: --false-alarm-every DURATION, such as 30d, or --arl ROUNDS.")
    given = as_topology(source) if is_network(source) else None
    if given is None and data is not None:
        raise InputError(
            "--data goes with a topology file. To learn from a table or a folder, name it alone."
        )
    if given and given.detector.quorum > 1:
        raise InputError(f"{given.name}: {NO_QUORUM_FOR_BASELINE}")
    draft = draft_for(given, data, layout) if given else draft_of(source, layout)
    recording = recording_of(draft.topology, draft.data, aims.start, aims.until)
    document, path = dict(draft.topology.document), draft.topology.path
    with quietly():
        period = (
            seconds_in(str(aims.period))
            if aims.period
            else draft.topology.round_seconds or period_of(recording)
        )
    if period and period != draft.topology.round_seconds:
        document = _with_key(document, "period", period if period % 1 else int(period), after="mode")
    topology = parse(document, path)
    arl = _target(topology, aims)
    history, kept, left_out = _usable(
        recording, _history(recording, topology.round_seconds, aims), draft, not given
    )
    names = [names_for(topology.nodes[index], recording.names(index)) for index in kept]
    movements = movements_of(history)
    if not given:
        nodes = [document["nodes"][index] for index in kept]
        edges = [[nodes[u]["id"], nodes[v]["id"]] for u, v in choose_edges(movements)]
        topology = parse({**document, "nodes": nodes, "edges": edges}, path)
    settings = [_settings(topology, index, history, aims) for index in range(len(kept))]
    specs = [validate(Baseline, each, "model") for each in settings]
    found = study(topology, history, movements, specs, _alike(history, names), arl)
    offset = offset_in(recording.zone)(history.place(0))
    learnt = _finished(topology, settings, found, arl, aims.false_alarm_every)
    return Learnt(learnt, found, history, names, left_out, arl, offset, chose_edges=not given)


def _target(topology: Topology, aims: LearnOptions) -> float:
    if aims.false_alarm_every and not topology.round_seconds:
        raise InputError(
            "The data has no times, so a duration has no length in rounds. "
            "Name their column with --time, give the rows' --period, or use --arl."
        )
    arl = target_arl(topology, aims.arl, aims.false_alarm_every)
    if not _LEAST_ARL <= arl <= MAX_ARL:
        raise InputError(
            f"That is a false alarm every {arl:.3g} rounds. Ask for {_LEAST_ARL} to {MAX_ARL:.0e}."
        )
    return arl


def _history(recording: Recording, period: float | None, aims: LearnOptions) -> History:
    labels = [] if aims.labels is None else labels_of(aims.labels, recording.zone)
    history = history_of(recording, period)
    if labels and len(history):
        history, idle = history.without(labels)
        if idle:
            log.warning(
                "%d of %d labels lie outside the history, so they leave nothing out.", idle, len(labels)
            )
    if len(history) < FEWEST_ROUNDS:
        raise InputError(
            f"The history has {len(history)} rounds with readings, and at least {FEWEST_ROUNDS} are needed. "
            'Until there are more, use the "auto" model, which needs none.'
        )
    return history


def _usable(
    recording: Recording, history: History, draft: Draft, may_drop: bool
) -> tuple[History, list[int], list[tuple[str, str]]]:
    """Without the sensors that cannot be fitted. Also returns the places of the rest, and all that was left out."""
    kept: list[int] = []
    left_out = list(draft.left_out)
    for index, (node, values) in enumerate(zip(recording.topology.nodes, history.values, strict=True)):
        readings, why = int(np.isfinite(values[:, 0]).sum()), None
        if readings < FEWEST_ROUNDS / 2:
            why = f"it has readings in only {readings} rounds of the history"
        elif values.shape[1] > MAX_CHANNELS:
            why = f"it has {values.shape[1]} channels, and the limit is {MAX_CHANNELS}; choose some with --column"
        if why and not (may_drop and (kept or index < len(history.values) - 1)):
            raise InputError(f"Node {node.id} cannot be fitted: {why}.")
        left_out += [(node.label or str(node.id), why)] if why else []
        kept += [] if why else [index]
    return replace(history, values=[history.values[index] for index in kept]), kept, left_out


def _settings(topology: Topology, index: int, history: History, aims: LearnOptions) -> dict[str, Any]:
    """A node's model, but for its fit. What the file said of it stays, unless the user says otherwise."""
    before = topology.nodes[index].model
    sizes = list(aims.smallest_change or getattr(before, "smallest_change", None) or ())
    if len(sizes) not in (0, 1, channels := history.values[index].shape[1]):
        raise InputError(
            f"There are {len(sizes)} smallest changes, but node {topology.nodes[index].id} has {channels} channels."
        )
    settings: dict[str, Any] = {"type": "baseline"}
    settings |= {"smallest_change": sizes if len(sizes) > 1 else sizes[0]} if sizes else {}
    return settings | (
        before.model_dump(include={"hold"}, exclude_defaults=True) if isinstance(before, Baseline) else {}
    )


def _alike(history: History, names: Sequence[Names]) -> list[list[tuple[int, int]]]:
    """The channels that seem to measure the same thing at several nodes."""
    groups: dict[object, list[tuple[int, int]]] = {}
    for node, (values, own) in enumerate(zip(history.values, names, strict=True)):
        for channel in range(values.shape[1]):
            name, unit = own.channels[channel] if channel < len(own.channels) else (None, None)
            groups.setdefault((values.shape[1] > 1 and (name or channel), unit), []).append((node, channel))
    return [group for group in groups.values() if len(group) > 1]


def _finished(
    topology: Topology, settings: Sequence[Mapping[str, Any]], found: Study, arl: float, every: str | None
) -> Topology:
    shared = {
        key: value for key, value in settings[0].items() if all(each.get(key) == value for each in settings)
    }
    nodes = []
    for entry, own, fit, mark in zip(
        topology.document["nodes"], settings, found.fits, source_marks(topology), strict=True
    ):
        fitted = fit.model_copy(update={"source": mark}).model_dump(exclude_defaults=True)
        nodes.append(
            {**entry, "model": {key: own[key] for key in own.keys() - shared.keys()} | {"fit": fitted}}
        )
    before = topology.document.get("detector") or {}
    document = _with_key(topology.document, "model", shared, before="nodes") | {"nodes": nodes}
    document = _with_key(document, "detector", before | {"rule": found.rule}, before="nodes")
    detector = detector_for(
        parse(document, topology.path), {Scale(NETWORK): found.threshold}, arl, "data", every
    )
    return parse(document | {"detector": detector}, topology.path)


def _with_key(
    document: Mapping[str, Any], key: str, value: Any, before: str = "", after: str = ""
) -> dict[str, Any]:
    """A new key goes where a reader would look for it."""
    keys = list(document)
    if key not in keys:
        keys.insert(keys.index(before) if before else keys.index(after) + 1 if after in keys else 0, key)
    return {each: value if each == key else document[each] for each in keys}
