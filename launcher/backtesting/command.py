"""The work of `sensor-launcher backtest`: run, score, sweep, and say what came of it."""

import json
import sys
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from launcher.backtesting.followers import Followers, can_follow
from launcher.backtesting.network import Replay
from launcher.backtesting.running import run_once
from launcher.backtesting.sweeping import SCALES, outcomes_at, point_of
from launcher.events.backtest_results import BacktestResults, Labelled
from launcher.views.report.reporting import Report
from launcher.wording import aligned
from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import readable


@dataclass(frozen=True)
class BacktestOptions:
    labels: Path | None
    grace: str
    sweep: bool
    report: Path | None
    as_json: bool


def run_backtest(replay: Replay, options: BacktestOptions) -> None:
    topology = replay.recording.topology
    say = partial(print, file=sys.stderr if options.as_json else sys.stdout, flush=True)
    with ExitStack() as stack:
        inputs = [options.labels] if options.labels else []
        report = (
            stack.enter_context(closing(Report(topology, options.report, inputs, replay.recording)))
            if options.report
            else None
        )

        def show(record: Record) -> None:
            if report:
                report.add((record,))
            if replay.trace or (options.as_json and record["event"] != "state"):
                print(json.dumps(record) if options.as_json else readable(record))

        outcomes, others = {}, [scale for scale in SCALES if scale != 1]
        followers = Followers(others) if options.sweep and can_follow(topology) else None
        if options.as_json or report or replay.trace or followers or not options.sweep:
            traced = replace(replay, trace=replay.trace or bool(report))
            outcomes[1.0] = run_once(traced, show, followers.follow if followers else None)
        if followers:
            outcomes |= followers.outcomes(outcomes[1.0])
        elif options.sweep:
            outcomes |= outcomes_at(replay, [scale for scale in SCALES if scale not in outcomes])
        outcome, threshold = outcomes[1.0], topology.detector.threshold or 0.0
        say(outcome)
        labels = outcome.axis.labels_inside(replay.recording.labels)
        scores = {scale: outcomes[scale].scored(labels, options.grace) for scale in sorted(outcomes)}
        points = [point_of(scale * threshold, outcomes[scale], score) for scale, score in scores.items()]
        lines = str(scores[1.0]).splitlines() if options.labels else []
        own = scores[1.0]
        labelled = [
            Labelled(
                each.start,
                each.end,
                each.note,
                each.nodes or (),
                each not in own.missed_labels,
                each not in own.unnamed_labels,
            )
            for each in labels
        ]
        false = [each.first for each in own.false_incidents] if options.labels else []
        results = BacktestResults(
            outcome.near_misses, lines, points if options.sweep else [], labelled, false
        )
        if lines:
            say("", *lines, sep="\n")
        if options.sweep:
            say("", *aligned(results.sweep_table()), sep="\n")
        if followers:
            say("The rows for other thresholds are close estimates. --threshold gives one of them exactly.")
        if report:
            report.results = results
            report.write(live=False)
            say(f"The report is in {options.report}")
