"""`launcher.learn`: from a history to a fitted and calibrated topology."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from launcher.calibration.calibrating import detector_for, target_arl
from launcher.data.columns import Layout
from launcher.data.history import History
from launcher.data.labels import Moment
from launcher.learning.fitting.movements import choose_edges, movements_of
from launcher.learning.pipeline import Study, study
from launcher.learning.summary import Learnt
from launcher.learning.training_data import is_network, training_data, with_key
from launcher.simulation.arl import MAX_ARL
from sensor_node.protocol.causes import Names
from sensor_node.protocol.records import offset_in
from topology.digests import source_marks
from topology.errors import InputError
from topology.graph.scales import NETWORK, Scale
from topology.loading import NO_QUORUM_FOR_BASELINE, as_topology, parse
from topology.network import Topology
from topology.spec.models import Baseline
from topology.spec.validation import validate

log = logging.getLogger(__name__)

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
    options = LearnOptions(false_alarm_every, arl, sizes, start, until, labels, period)
    learnt = learn_from(source, data, Layout([time] if time else [], [], node_column), options)
    log.info("%s", "\n".join(learnt.findings()))
    for warning in learnt.warnings():
        log.warning("%s", warning)
    return learnt.topology


def learn_from(source: Any, data: Any, layout: Layout, options: LearnOptions) -> Learnt:
    if (options.arl is None) == (options.false_alarm_every is None):
        raise InputError("Give one target: --false-alarm-every DURATION, such as 30d, or --arl ROUNDS.")
    given = as_topology(source) if is_network(source) else None
    if given is None and data is not None:
        raise InputError(
            "--data goes with a topology file. To learn from a table or a folder, name it alone."
        )
    if given and given.detector.quorum > 1:
        raise InputError(f"{given.name}: {NO_QUORUM_FOR_BASELINE}")
    training = training_data(
        given,
        data if given else source,
        layout,
        start=options.start,
        until=options.until,
        labels=options.labels,
        period=options.period,
    )
    topology, history, names = training.topology, training.history, training.names
    arl = _target(topology, options)
    movements = movements_of(history)
    if not given:
        edges = [[topology.nodes[u].id, topology.nodes[v].id] for u, v in choose_edges(movements)]
        topology = parse({**topology.document, "edges": edges}, topology.path)
    settings = [_settings(topology, index, history, options) for index in range(len(names))]
    specs = [validate(Baseline, each, "model") for each in settings]
    found = study(topology, history, movements, specs, _alike(history, names), arl)
    offset = offset_in(history.zone)(history.place(0))
    learnt = _finished(topology, settings, found, arl, options.false_alarm_every)
    return Learnt(learnt, found, history, names, training.left_out, arl, offset, chose_edges=not given)


def _target(topology: Topology, options: LearnOptions) -> float:
    if options.false_alarm_every and not topology.round_seconds:
        raise InputError(
            "The data has no times, so a duration has no length in rounds. "
            "Name their column with --time, give the rows' --period, or use --arl."
        )
    arl = target_arl(topology, options.arl, options.false_alarm_every)
    if not _LEAST_ARL <= arl <= MAX_ARL:
        raise InputError(
            f"That is a false alarm every {arl:.3g} rounds. Ask for {_LEAST_ARL} to {MAX_ARL:.0e}."
        )
    return arl


def _settings(topology: Topology, index: int, history: History, options: LearnOptions) -> dict[str, Any]:
    """A node's model, but for its fit. What the file said of it stays, unless the user says otherwise."""
    before = topology.nodes[index].model
    sizes = list(options.smallest_change or getattr(before, "smallest_change", None) or ())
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
    document = with_key(topology.document, "model", shared, before="nodes") | {"nodes": nodes}
    document = with_key(document, "detector", before | {"rule": found.rule}, before="nodes")
    detector = detector_for(
        parse(document, topology.path), {Scale(NETWORK): found.threshold}, arl, "data", every
    )
    return parse(document | {"detector": detector}, topology.path)
