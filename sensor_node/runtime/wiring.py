"""Puts a node together from its plan, runs it, and takes it apart again."""

import contextlib
import gc
import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import partial

from sensor_node.core.state_machine import Core
from sensor_node.models.registry import build_model
from sensor_node.network.curve import act_as_server
from sensor_node.network.observers import StatusPublisher
from sensor_node.network.publisher import Publisher, new_context, presence_topic
from sensor_node.network.subscriber import Subscriber
from sensor_node.protocol import message
from sensor_node.protocol.between_rounds import live_topics
from sensor_node.protocol.events import Event
from sensor_node.protocol.notices import NOTICES_TOPIC
from sensor_node.protocol.readings import LiveSource
from sensor_node.protocol.records import Recorder
from sensor_node.runtime.admin.maintenance import Maintenance
from sensor_node.runtime.admin.output_manager import OutputManager
from sensor_node.runtime.admin.readings import Dashboards, keep_history
from sensor_node.runtime.admin.reload import Reloader
from sensor_node.runtime.core_settings import set_sensor
from sensor_node.runtime.parts import Parts
from sensor_node.runtime.plan import Options, Plan, node_key, open_topology, plan_node
from sensor_node.service.journal import Journal
from sensor_node.service.scheduling import as_batch_job
from sensor_node.service.signals import Signals, stop_when_closed
from sensor_node.sources.synthetic import Synthetic
from sensor_node.storage.requests import Requests
from topology.spec.sources import FileSource, SyntheticSource

log = logging.getLogger(__name__)


def run_node(options: Options) -> None:
    """Run one node until its data ends, its rounds are done, or it is told to stop."""
    signals = Signals()
    if options.local:
        stop_when_closed(options.local.lifeline_fd)
    plan = plan_node(open_topology(options.topology), options)
    model = build_model(plan.node.model, plan.source.channels(), plan.topology_folder)
    core = Core(plan.settings, plan.thresholds, model, boot=int.from_bytes(os.urandom(4)))
    if not plan.settings.live:
        as_batch_job(plan.place)
    with ExitStack() as stack:
        parts = _parts(plan, options, core, signals, stack)
        output_manager = _state_and_outputs(plan, options, parts, stack)
        if options.metrics:
            from sensor_node.service.metrics import MetricsServer

            stack.callback(MetricsServer(options.metrics, core, output_manager.workers).close)
        if os.environ.get("NOTIFY_SOCKET"):
            from sensor_node.service.systemd import Notifier

            notifier = stack.enter_context(closing(Notifier()))
            parts.journal.listeners.append(notifier.note)
            parts.chores.append(notifier.feed_watchdog)
        if isinstance(plan.source, SyntheticSource):
            set_sensor(core, plan.node, ())
        run = (_live if plan.settings.live else _replay)(plan, options, parts, stack)
        upkeep = _upkeep(plan, options, parts, output_manager, stack)
        parts.chores += [
            _warm_up_notices(core),
            _mismatch_notices(parts),
            StatusPublisher(core, parts.journal, parts.publisher, upkeep).tell,
        ]
        journal, live = parts.journal, plan.settings.live
        journal.round = core.round
        gc.freeze()  # all that is loaded stays, so the collector need not go through it again
        output_manager.start()
        stack.callback(output_manager.close, lambda: signals.stopping)
        with contextlib.suppress(KeyboardInterrupt):
            condition = core.warm_up() | ({"alarm": True} if core.alarm.open else {})
            journal.write(Event("ready", core.round, condition), time.time() if live else None)
            if options.local:
                os.read(options.local.gate_fd, 1)
            run()
            signals.wait_for_round()
        totals = asdict(core.counts) | {"rounds": journal.rounds} | core.warm_up()
        journal.write(Event("stop", journal.round, totals), time.time() if live else journal.time)


def _parts(plan: Plan, options: Options, core: Core, signals: Signals, stack: ExitStack) -> Parts:
    key, admitted = node_key(plan, options.key), set(plan.admitted)
    context = new_context(len(plan.neighbors), stack)
    publisher = stack.enter_context(closing(Publisher(context)))
    if key:
        act_as_server(publisher.socket, key, admitted)
    if plan.bind:
        publisher.listen(plan.bind, options.local.listen_fd if options.local else None)
    topics = [NOTICES_TOPIC, message.TOPIC, presence_topic(plan.node.id)]
    if plan.settings.live:
        topics += live_topics(plan.node.id)
    period_s = (plan.settings.live and plan.settings.period) or 0.0
    subscribers = []
    for neighbor, address in zip(plan.neighbors, plan.neighbor_addresses, strict=True):
        curve = (key, str(neighbor.public_key)) if key else None
        subscribers.append(Subscriber(context, address, topics, period_s, time.monotonic(), curve))
        stack.callback(subscribers[-1].close)
    journal = Journal(plan.node.id, as_json=options.json or not os.isatty(1))
    return Parts(core, journal, publisher, subscribers, signals, options.trace, key, admitted)


def _state_and_outputs(plan: Plan, options: Options, parts: Parts, stack: ExitStack) -> OutputManager:
    """The state folder hears of an event between the two steps that take it to the outputs."""
    journal = parts.journal
    output_manager = OutputManager(plan, options.state_dir)
    journal.listeners.append(output_manager.announce)
    if options.state_dir:
        from sensor_node.storage.event_log import EventLog
        from sensor_node.storage.state_folder import StateFolder

        missed = output_manager.dispatch.announced if output_manager.dispatch else None
        parts.state = state = StateFolder(options.state_dir, parts.core, plan.learnt_for, missed)
        stack.callback(state.close)
        journal.listeners += [state.note, EventLog(options.state_dir, plan.node.id).note]

        def clear_if_owed() -> None:
            for event in state.clears_owed():
                journal.write(event, journal.time)

        parts.chores += [state.save_if_due, clear_if_owed]
    journal.listeners.append(output_manager.post)
    return output_manager


def _upkeep(
    plan: Plan, options: Options, parts: Parts, output_manager: OutputManager, stack: ExitStack
) -> Callable[[], dict[str, object]]:
    """Returns what these add to the node's status."""
    maintenance = None
    if options.state_dir and plan.settings.live:
        maintenance = Maintenance(Requests(options.state_dir, plan.node.id), parts, output_manager)
        parts.chores.append(maintenance.tend)
    if plan.history and plan.settings.live:
        keep_history(plan, options.state_dir, parts, stack)
    dashboards = stack.enter_context(closing(Dashboards(parts)))
    notifier = None

    def take_up(new: Plan) -> None:
        nonlocal notifier
        if notifier:
            notifier.take_up(new.notices)
        elif new.notices:
            from sensor_node.runtime.notices.service import NoticeService

            notifier = NoticeService(parts, new.notices, output_manager)
        dashboards.take_up(new)

    take_up(plan)
    stack.callback(lambda: parts.tend_notices())  # to store what the outputs' last chance has delivered
    parts.chores += [Reloader(plan, options, parts, output_manager, take_up).reload_if_asked, dashboards.show]
    return lambda: {"muted_until": maintenance and maintenance.muted_until, **output_manager.condition()}


def _live(plan: Plan, options: Options, parts: Parts, stack: ExitStack) -> Callable[[], None]:
    from sensor_node.runtime.live import run_live

    model = parts.core.model
    source: LiveSource
    if isinstance(plan.source, SyntheticSource):
        source = Synthetic(plan.source, model, plan.node.id)
    else:
        from sensor_node.sources.opening import channels_of, live
        from sensor_node.sources.transforms.angles import turned_live

        set_sensor(parts.core, plan.node, channels_of(plan.source, plan.data_folder))
        times = parts.reading_times if plan.history else None
        source = turned_live(
            live(plan.source, plan.data_folder, model.channels, times=times), plan.source, model
        )
    stack.callback(source.close)
    assert plan.settings.period
    parts.journal.recorder = Recorder(plan.node.id, plan.settings.period)
    return partial(run_live, parts, source, plan.settings.period, options.rounds)


def _replay(plan: Plan, options: Options, parts: Parts, stack: ExitStack) -> Callable[[], None]:
    from sensor_node.runtime.replay import run_replay
    from sensor_node.runtime.replay_stepper import drawn, open_rounds
    from sensor_node.sources.opening import replay
    from sensor_node.sources.recorded.window import Window

    core, spec, folder = parts.core, plan.source, plan.data_folder
    if isinstance(spec, SyntheticSource):
        readings, may_block = drawn(spec, core), False
    else:
        readings = replay(
            spec, folder, core.model.channels, Window(*options.local.window) if options.local else None
        )
        may_block = not (isinstance(spec, FileSource) and os.path.isfile(folder / spec.path))
    stack.callback(readings.close)
    source = open_rounds(core, parts.journal, plan.node, readings, folder)
    return partial(run_replay, parts, source, options.rounds, options.wait_s, may_block)


def _mismatch_notices(parts: Parts) -> Callable[[], None]:
    """Replay has no `neighbor_down` to say that a key is wrong, so the log says it in both modes."""
    told: dict[Subscriber, str | None] = {}

    def notice() -> None:
        for link, subscriber in zip(parts.core.links, parts.subscribers, strict=True):
            if subscriber.mismatched and told.get(subscriber) != subscriber.trouble:
                told[subscriber] = subscriber.trouble
                log.warning("neighbour %s cannot be heard: %s", link.neighbor, subscriber.trouble)

    return notice


def _warm_up_notices(core: Core) -> Callable[[], None]:
    warming_up = False

    def notice() -> None:
        nonlocal warming_up
        if core.model.warming_up != warming_up:
            warming_up = core.model.warming_up
            log.info("warming up: learning what is normal" if warming_up else "the warm-up is over: watching")

    return notice
