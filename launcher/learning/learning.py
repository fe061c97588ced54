"""`launcher.learn`: from a history to a fitted and calibrated topology."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from launcher.calibration.calibrating import detector_for, target_arl
from launcher.data.columns import SETTINGS, LayoutOptions
from launcher.data.history import History
from launcher.data.labels import Moment
from launcher.design.limits import check_limits, passes_in, with_limits
from launcher.learning.fitting.lasting_steps import lasting_steps, without_steps
from launcher.learning.fitting.movements import choose_edges, movements_of
from launcher.learning.fitting.screening import screened
from launcher.learning.fitting.verdicts import (
    harmless_excursions,
    vouched_for,
    with_excursions,
    without_excursions,
)
from launcher.learning.pipeline import Study, study
from launcher.learning.shared_change import study_shared
from launcher.learning.summary import Learnt
from launcher.learning.training_data import FEWEST_ROUNDS, TrainingData, is_network, training_data, with_key
from launcher.simulation.arl import MAX_ARL
from launcher.workers import Ticker
from sensor_node.protocol.causes import SHARED, Names
from topology.digests import source_marks
from topology.errors import InputError, listing
from topology.loading import as_topology, parse
from topology.network import Node, Topology
from topology.spec.models import Baseline, ChangeKind
from topology.spec.top_level import Rule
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
    context: Sequence[str] = ()
    watch: Sequence[str] = ()
    rule: str | None = None
    keep_events: bool = False
    """Whether the events that the history seems to hold are learnt as normal."""
    alarm_if: Sequence[str] = ()
    prepare: Callable[[History], History] | None = None
    """Takes out of the history what is known not to be normal."""
    reach: bool = True
    """Whether changes are added to the history to say what can be caught. The network is the same without."""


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
    time: str | Sequence[str] | None = None,
    node_column: str | None = None,
    column: str | Sequence[str] | None = None,
    group: str | None = None,
    keep: str | Sequence[str] | None = None,
    context: str | Sequence[str] = (),
    watch: str | Sequence[str] = (),
    rule: str | None = None,
    keep_events: bool = False,
    alarm_if: str | Sequence[str] = (),
    **settings: Any,
) -> Topology:
    """A network that judges each sensor by its neighbours, from a history in which nothing much happened.

    `source` is the history: a path, an array with a column for each sensor, a mapping from id to array, or a
    DataFrame. Or it is a topology, whose graph is kept, and then `data` may stand in for its sources. `labels`
    are stretches to leave out. What was found is logged, and what needs attention is a warning.
    `settings` are keys for every source, such as `timezone` and `valid`.
    """
    sizes = [] if smallest_change is None else np.ravel(smallest_change).tolist()
    context, watch, alarm_if = (list(map(str, _listed(each))) for each in (context, watch, alarm_if))
    options = LearnOptions(
        false_alarm_every,
        arl,
        sizes,
        start,
        until,
        labels,
        period,
        context,
        watch,
        rule,
        keep_events,
        alarm_if,
        # The trials show only in the log, and in a warning about a smallest change.
        reach=log.isEnabledFor(logging.INFO) or bool(sizes) or _asks_for_a_size(source),
    )
    if unknown := [key for key in settings if key not in SETTINGS]:
        raise TypeError(f"learn() got an unexpected keyword argument {unknown[0]!r}")
    settings = {
        key: np.array(v).tolist() if np.ndim(v) else v for key, v in settings.items() if v is not None
    }
    layout = LayoutOptions(_listed(time), _listed(column), node_column, group, _listed(keep), settings)
    learnt = learn_from(source, data, layout, options)
    log.info("%s", "\n".join(learnt.findings()))
    for warning in learnt.warnings():
        log.warning("%s", warning)
    return learnt.topology


def _asks_for_a_size(source: Any) -> bool:
    nodes = as_topology(source).nodes if is_network(source) else ()
    return any(getattr(node.model, "smallest_change", None) for node in nodes)


def _listed(names: object) -> list[Any]:
    return [] if names is None else list(np.ravel(np.array(names, object)))


def learn_from(
    source: Any,
    data: Any,
    layout: LayoutOptions,
    options: LearnOptions,
    tell: Callable[[str], None] = log.info,
) -> Learnt:
    """`tell` is given what was understood of the data, before the fitting starts."""
    if (options.arl is None) == (options.false_alarm_every is None):
        raise InputError("Give one target: --false-alarm-every DURATION, such as 30d, or --arl ROUNDS.")
    given = as_topology(source) if is_network(source) else None
    if given is None and data is not None:
        raise InputError(
            "--data goes with a topology file. To learn from a table or a folder, name it alone."
        )
    _rule(given, options)  # a mistake is told before the data is read
    _watched(options)
    check_limits(options.alarm_if)
    with closing(Ticker("learning")):
        training = training_data(
            given,
            data if given else source,
            layout,
            start=options.start,
            until=options.until,
            labels=options.labels,
            period=options.period,
        )
        tell("\n".join(training.description()))
        return learn_training(training, given, options)


def learn_training(training: TrainingData, given: Topology | None, options: LearnOptions) -> Learnt:
    """The part of `learn_from` that comes after the data has been read."""
    rule, watch = _rule(given, options), _watched(options)
    topology, names = _with_context(training.topology, training.names, options.context), training.names
    arl, context = _target(topology, options), [node.context for node in topology.nodes]
    topology = with_limits(topology, names, options.alarm_if)
    passes = list(passes_in(topology, training.history, names))
    history = options.prepare(training.history) if options.prepare else training.history
    if bare := [
        node
        for node, own in zip(history.ids, history.values, strict=True)
        if np.isfinite(own[:, 0]).sum() < FEWEST_ROUNDS / 2
    ]:
        raise InputError(f"Without its changes, node {listing(bare)} has too few readings to learn from.")
    steps = lasting_steps(history)
    taken_off = [] if options.keep_events else steps
    history = without_steps(history, taken_off)
    harmless = harmless_excursions(topology, history, training.false_labels)
    history = without_excursions(history, harmless)
    sizes = [
        options.smallest_change,
        *(getattr(node.model, "smallest_change", None) for node in topology.nodes),
    ]
    cleaned, events = vouched_for(history, *screened(history, context, any(sizes)), training.false_labels)
    history = history if options.keep_events else cleaned
    movements = movements_of(history)
    if not given:
        edges = [[topology.nodes[u].id, topology.nodes[v].id] for u, v in choose_edges(movements, context)]
        topology = parse({**topology.document, "edges": edges}, topology.path)
    if topology.detector.quorum > 1 and not topology.edges:
        raise InputError(f"{topology.name} has a quorum and no edges, so it could never alarm.")
    settings = [_settings(topology, index, history, options, watch) for index in range(len(names))]
    specs = [validate(Baseline, each, "model") for each in settings]
    found = study(
        topology,
        history,
        movements,
        specs,
        _alike(history, names, context),
        arl,
        rule,
        options.reach,
        without_steps(training.whole, taken_off),
        training.labels,
        [
            [own.channel(at)[0] for at in range(values.shape[1])]
            for own, values in zip(names, history.values, strict=True)
        ],
    )
    found = replace(found, fits=with_excursions(found.fits, harmless))
    is_wanted = all(SHARED in spec.watched for spec in specs)
    if shared := study_shared(topology, history, _alike(history, names, context)) if is_wanted else None:
        fits = zip(found.fits, shared.fits, strict=True)
        found = replace(found, fits=[fit.model_copy(update={"shared": own}) for fit, own in fits])
    learnt = _finished(topology, settings, found, arl, options.false_alarm_every)
    return Learnt(
        learnt,
        found,
        history,
        names,
        training.left_out,
        arl,
        events,
        options.keep_events,
        passes,
        chose_edges=not given,
        shared=shared,
        steps=steps,
    )


def _rule(given: Topology | None, options: LearnOptions) -> Rule | None:
    """None leaves it to a trial. A file that asks for multiscale keeps it, and with it any quorum."""
    rules: tuple[Rule, ...] = get_args(Rule)
    if options.rule is None:
        return "multiscale" if given and given.detector.rule == "multiscale" else None
    if options.rule not in rules:
        raise InputError(f"There is no rule {options.rule}. --rule takes {listing(rules)}.")
    if given and given.detector.quorum > 1 and options.rule != "multiscale":
        raise InputError(f"{given.name} has a quorum, which needs the rule multiscale.")
    return rules[rules.index(options.rule)]


def _watched(options: LearnOptions) -> list[str]:
    kinds = [kind.strip().lower() for each in options.watch for kind in each.split(",") if kind.strip()]
    if (unknown := [kind for kind in kinds if kind not in get_args(ChangeKind)]) or (
        options.watch and not kinds
    ):
        known = listing(get_args(ChangeKind))
        raise InputError(
            f'There is no kind of change "{"".join(unknown[:1])}". --watch takes any of {known}.'
        )
    return list(dict.fromkeys(kinds))


def _with_context(topology: Topology, names: Sequence[Names], wanted: Sequence[str]) -> Topology:
    """A sensor may be called by its id, its label or its column."""
    entries = [dict(entry) for entry in topology.document["nodes"]]
    for name in wanted:
        matches = [
            entry
            for entry, node, own in zip(entries, topology.nodes, names, strict=True)
            if name.casefold() in map(str.casefold, _called(node, own))
        ]
        if not matches:
            ids = listing((node.id for node in topology.nodes), 20)
            raise InputError(f"--context {name} is none of the sensors, which are {ids}.")
        for entry in matches:
            entry["context"] = True
    if all(entry.get("context") for entry in entries):
        raise InputError("Every sensor is there only as context, so none would be watched.")
    return parse({**topology.document, "nodes": entries}, topology.path) if wanted else topology


def _called(node: Node, names: Names) -> list[str]:
    column = node.source.model_dump().get("column") if node.source else None
    columns = column if isinstance(column, list) else [column]
    return [str(each) for each in (node.id, names.label, *columns[: len(columns) == 1]) if each]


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


def _settings(
    topology: Topology, index: int, history: History, options: LearnOptions, watch: list[str]
) -> dict[str, Any]:
    """A node's model, but for its fit. What the file said of it stays, unless the user says otherwise."""
    before = topology.nodes[index].model
    sizes = list(options.smallest_change or getattr(before, "smallest_change", None) or ())
    if len(sizes) not in (0, 1, channels := history.values[index].shape[1]):
        raise InputError(
            f"There are {len(sizes)} smallest changes, but node {topology.nodes[index].id} has {channels} channels."
        )
    settings: dict[str, Any] = {"type": "baseline"}
    settings |= {"smallest_change": sizes if len(sizes) > 1 else sizes[0]} if sizes else {}
    if isinstance(before, Baseline):
        settings |= before.model_dump(include={"hold", "watch"}, exclude_defaults=True)
    return settings | ({"watch": watch} if watch else {})


def _alike(history: History, names: Sequence[Names], context: Sequence[bool]) -> list[list[tuple[int, int]]]:
    """The channels that seem to measure the same thing at several nodes."""
    groups: dict[object, list[tuple[int, int]]] = {}
    for node, (values, own) in enumerate(zip(history.values, names, strict=True)):
        for channel in range(0 if context[node] else values.shape[1]):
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
    detector = detector_for(parse(document, topology.path), found.limits, arl, "data", every)
    return parse(document | {"detector": detector}, topology.path)
