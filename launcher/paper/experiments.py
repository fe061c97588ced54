"""The paper's experiments: delay against ARL, for N(0,1) → N(1,1)."""

import csv
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from launcher.paper.networks import AT_ONCE, MEAN_WAITS, changes, rules, weightings
from launcher.simulation.arl import Budget, levels_for
from launcher.simulation.engine.runs import SimulatedNetwork
from launcher.simulation.first_alarm import mean_first_alarm
from launcher.views.drawing.figures import COLOURS, MARKERS, new_figure, save
from launcher.workers import run_jobs
from topology.errors import InputError, require
from topology.graph.scales import NETWORK, Scale
from topology.graph.sparse import slem

ARLS = (200, 500, 1000, 2000, 5000, 10_000)
_SHOWN_ARL = 1000


class Row(NamedTuple):
    rule: str
    case: str
    arl: int
    threshold: float
    delay: float
    stderr: float


def repeat_paper(out: Path, seed: int = 0, runs: int = 100_000) -> str:
    """Write the tables and figures to `out`. Returns a short table of them."""
    require("matplotlib", "plot", "Drawing the paper's figures")
    weighted = {
        f"{name}, SLEM {slem(each.neighbors):.4f}": SimulatedNetwork(each, "consensus")
        for name, each in weightings().items()
    }
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {out} cannot be made: {error.strerror}.") from None
    jobs = [(name, network, MEAN_WAITS) for name, network in rules().items()]
    jobs += [(name, network, {AT_ONCE: (0,) * 7}) for name, network in weighted.items()]
    numbered = [(*job, np.random.SeedSequence([seed, number])) for number, job in enumerate(jobs)]
    rows = [
        row
        for curve in run_jobs(partial(_measure, runs), numbered, 60, "repeating the paper")
        for row in curve
    ]
    tables = {
        "delays": [row for row in rows if row.rule not in weighted],
        "weights": [row for row in rows if row.rule in weighted],
    }
    for name, table in tables.items():
        with (out / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([Row._fields, *table])
        _plot(table, out / f"{name}.png")
    return "\n".join(
        [
            *map(_table, tables.values()),
            f"Wrote delays.csv, delays.png, weights.csv and weights.png in {out}.",
        ]
    )


def _measure(
    runs: int, job: tuple[str, SimulatedNetwork, Mapping[str, tuple[int, ...]], np.random.SeedSequence]
) -> list[Row]:
    name, network, cases, seed = job
    scale, rows, budget = Scale(NETWORK), [], Budget(0.02, seconds=max(runs / 20_000, 0.8))
    # One simulation serves every lower ARL, but poorly if it is split towards a much higher one.
    levels = [
        found
        for arls in (ARLS[:4], ARLS[4:])
        for found in levels_for(network, {scale: 1.0}, arls, budget, seed)
    ]
    for arl, found in zip(ARLS, levels, strict=True):
        for case, waits in cases.items():
            delay = mean_first_alarm(network, {scale: found.level}, changes(waits), runs, 1, seed)
            rows.append(Row(name, case, arl, found.level, round(delay.mean, 3), round(delay.stderr, 3)))
    return rows


def _plot(rows: Sequence[Row], out: Path) -> None:
    cases, names = (
        list(dict.fromkeys(column)) for column in ([row.case for row in rows], [row.rule for row in rows])
    )
    figure = new_figure(*((9.5, 7.5) if len(cases) > 1 else (6, 4.2)))
    for number, case in enumerate(cases, 1):
        axes = figure.add_subplot(*((2, 2, number) if len(cases) > 1 else (1, 1, 1)))
        for name, colour, marker in zip(names, COLOURS, MARKERS, strict=False):
            curve = [row for row in rows if (row.rule, row.case) == (name, case)]
            style = ":" if name == "centralized" else "-"  # it lies on K4
            axes.semilogx(
                ARLS,
                [row.delay for row in curve],
                color=colour,
                marker=marker,
                linestyle=style,
                label=name,
                mfc="none",
            )
        axes.set_title(
            "All sensors change at once" if case == AT_ONCE else f"Sensor 1 first; the others wait, {case}",
            size=11,
        )
        axes.set(xlabel="ARL (rounds)", ylabel="Mean delay (rounds)")
        axes.set_xticks(ARLS, [f"{arl:,}" for arl in ARLS])
        axes.grid(alpha=0.3)
        axes.legend()
    save(figure, out)


def _table(rows: Sequence[Row]) -> str:
    shown = [row for row in rows if row.arl == _SHOWN_ARL]
    cases = dict.fromkeys(row.case for row in shown)
    lines = [
        f"{f'Delay at ARL {_SHOWN_ARL:,}':<24}{'threshold':>10}" + "".join(f"{case:>21}" for case in cases)
    ]
    for name, threshold in {row.rule: row.threshold for row in shown}.items():
        lines.append(
            f"{name:<24}{threshold:>10.3f}"
            + "".join(f"{row.delay:>21.2f}" for row in shown if row.rule == name)
        )
    return "\n".join(lines) + "\n"
