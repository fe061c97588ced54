"""The work of `sensor-launcher backtest`: run, score, sweep, and say what came of it."""

import json
import sys
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from launcher.backtesting.network import Replay
from launcher.backtesting.running import run_once
from launcher.backtesting.scoring import within
from launcher.backtesting.sweeping import SCALES, outcomes_at, point_of
from launcher.data.labels import labels_of
from launcher.events.backtest_results import BacktestResults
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


def run_backtest(replay: Replay, wishes: BacktestOptions) -> None:
    topology = replay.recording.topology
    labels = labels_of(wishes.labels, replay.recording.zone) if wishes.labels else []
    say = partial(print, file=sys.stderr if wishes.as_json else sys.stdout, flush=True)
    with ExitStack() as stack:
        inputs = [wishes.labels] if wishes.labels else []
        report = (
            stack.enter_context(closing(Report(topology, wishes.report, inputs, replay.recording)))
            if wishes.report
            else None
        )

        def show(record: Record) -> None:
            if report:
                report.add((record,))
            if replay.trace or (wishes.as_json and record["event"] != "state"):
                print(json.dumps(record) if wishes.as_json else readable(record))

        outcomes = {}
        if wishes.as_json or report or replay.trace or not wishes.sweep:
            outcomes[1.0] = run_once(replace(replay, trace=replay.trace or bool(report)), show)
        if wishes.sweep:
            outcomes |= outcomes_at(replay, [scale for scale in SCALES if scale not in outcomes])
        outcome, threshold = outcomes[1.0], topology.detector.threshold or 0.0
        say(outcome)
        labels = within(labels, outcome.span)
        scores = {scale: outcomes[scale].scored(labels, wishes.grace) for scale in sorted(outcomes)}
        points = [point_of(scale * threshold, outcomes[scale], score) for scale, score in scores.items()]
        lines = str(scores[1.0]).splitlines() if wishes.labels else []
        missed = [(label.start, label.end) for label in scores[1.0].missed_labels]
        caught = [(label.start, label.end) for label in labels if label not in scores[1.0].missed_labels]
        hindsight = BacktestResults(outcome.near_misses, lines, points * wishes.sweep, caught, missed)
        if lines:
            say("", *lines, sep="\n")
        if wishes.sweep:
            say("", *aligned(hindsight.sweep_table()), sep="\n")
        if report:
            report.hindsight = hindsight
            report.write(live=False)
            say(f"The report is in {wishes.report}")
