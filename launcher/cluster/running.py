"""Runs a cluster, shows what happens as it comes, and sums up."""

import json
import logging
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from launcher.cluster.processes import Cluster, RunOptions
from launcher.events.summary import summary
from launcher.views.live.board import NotableEvents
from launcher.views.live.observer import Observer
from launcher.views.live.server import WebServer
from launcher.views.report.reporting import Report
from launcher.views.terminal import REDRAW_S, has_screen, live_table
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import readable
from topology.network import Topology

log = logging.getLogger(__name__)

_PROGRESS_EVERY_S = 3.0
_CUT_SHORT = "The replay was stopped early, so the rest of the data was not looked at."


def run_cluster(
    topology: Topology,
    options: RunOptions,
    as_json: bool,
    web: str | None = None,
    report_to: Path | None = None,
) -> list[Record]:
    """Returns every event but `state`. If a node failed, raises that after the summary and the report."""
    cluster = Cluster(topology, replace(options, trace=options.trace or report_to is not None))
    kept: list[Record] = []
    with ExitStack() as stack:
        report = stack.enter_context(closing(Report(topology, report_to))) if report_to else None
        with ExitStack() as running:
            show = _start(cluster, running, as_json, options.trace, web)
            for records in cluster.events():
                events = [record for record in records if record["event"] != "state"]
                kept += events
                if report:
                    report.add(records)
                show(records if options.trace else events)
        if any(record["event"] == "stop" and record["rounds"] for record in kept) or not cluster.failure:
            say = partial(print, file=sys.stderr if as_json else sys.stdout, flush=True)
            cut_short = not cluster.live and (cluster.interrupted or cluster.failure is not None)
            written = report is not None and bool(kept)
            try:
                say("\n" + summary(kept, topology) + (f"\n{_CUT_SHORT}" if cut_short else ""))
            finally:  # a closed pipe must not cost the report
                if report and written:
                    report.write(cluster.live, [_CUT_SHORT] if cut_short else [], options.data)
            if written:
                say(f"The report is in {report_to}")
    if cluster.failure:
        raise cluster.failure
    return kept


def _start(
    cluster: Cluster, stack: ExitStack, as_json: bool, trace: bool, web: str | None
) -> Callable[[list[Record]], None]:
    """Start the nodes and their views. Returns the function that shows their events."""
    topology = cluster.topology
    server = stack.enter_context(WebServer(web)) if web is not None else None
    mode = "live" if cluster.live else "in replay"
    ending = " Ctrl-C stops them." if cluster.live and not cluster.options.rounds else ""
    log.info("starting a process a node, %d in all, %s.%s", len(topology.nodes), mode, ending)
    stack.enter_context(cluster)
    on_screen = has_screen() and not as_json and not trace
    # With nobody looking, one node is enough to tell how far the run has come.
    watched = dict(enumerate(cluster.addresses[: None if on_screen or server else 1]))
    observer = stack.enter_context(Observer(topology, watched, cluster.live, starting=True))
    if server:
        server.serve(observer)
    if not on_screen:
        return _Lines(observer, as_json)
    draw, drawn_at = stack.enter_context(live_table(topology.path.name)), 0.0
    stack.callback(lambda: draw(observer.snapshot()))

    def redraw(records: list[Record]) -> None:
        nonlocal drawn_at
        observer.note(records)
        if time.monotonic() - drawn_at > REDRAW_S:
            draw(observer.snapshot())
            drawn_at = time.monotonic()

    return redraw


class _Lines:
    """Prints events, and says less and less often which round has been reached."""

    def __init__(self, observer: Observer, as_json: bool) -> None:
        self._observer, self._as_json, self._is_news = observer, as_json, NotableEvents()
        self._began = self._told_at = time.monotonic()

    def __call__(self, records: list[Record]) -> None:
        self._observer.note(record for record in records if record["event"] != "state")
        for record in records:
            if self._as_json:
                print(json.dumps(record))
            elif record["event"] == "state" or self._is_news(record):
                print(readable(record))
        sys.stdout.flush()
        now = time.monotonic()
        if now - self._told_at > max(_PROGRESS_EVERY_S, (now - self._began) / 4):
            self._told_at = now
            if (reached := self._observer.snapshot()["round"] or 0) > 0:
                log.info("round %d ...", reached)
