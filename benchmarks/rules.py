"""Every rule's delay against the size of an event, at ARL 1,000.

    python -m benchmarks.rules

It draws docs/images/rules.png again.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from benchmarks.networks import shaped
from benchmarks.tables import head, row
from launcher.calibration.calibrating import calibrate
from launcher.calibration.thresholds import find_thresholds
from launcher.simulation.arl import Budget
from launcher.simulation.engine.runs import SimulatedNetwork, SimulatedRule
from launcher.simulation.first_alarm import Changes, Onset
from launcher.simulation.simulating import mean_delay, simulate
from launcher.views.drawing.figures import COLOURS, MARKERS, new_figure, save
from topology import Topology, parse

RULES: tuple[SimulatedRule, ...] = ("multiscale", "consensus", "centralized", "one-shot")
PATCH_SIDES = {8: (1, 2, 3, 4, 6, 8), 32: (1, 2, 3, 5, 8, 16, 32)}
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "rules.png"


def delays(
    topology: Topology, cases: Mapping[str, Changes], runs: int, arl_runs: int
) -> dict[str, list[float]]:
    """Prints a row for each rule. Its ARL is measured afresh, by whole runs."""
    found: dict[str, list[float]] = {}
    for rule in RULES:
        network, seed = SimulatedNetwork(topology, rule), np.random.SeedSequence(1)
        limits, _ = find_thresholds(topology, network, 1000, Budget(0.03, 80), seed)
        arl = mean_delay(network, limits, {}, arl_runs, seed, seconds=100)
        found[rule] = [mean_delay(network, limits, case, runs, seed).mean for case in cases.values()]
        row(f"`{rule}`", f"{arl.mean:,.0f} ± {arl.stderr:.0f}", *(f"{delay:.3g}" for delay in found[rule]))
    return found


def patch(grid_side: int, side: int) -> Changes:
    """A square in the middle of the grid, which changes in round 1."""
    along = range((grid_side - side) // 2, (grid_side + side) // 2)
    return {grid_side * down + across: Onset(1) for down in along for across in along}


def with_a_quorum() -> None:
    grid = shaped("grid", "8x8", model={"shift": 0.5}, detector={"rule": "multiscale", "quorum": 2})
    grid = parse({**grid.document, "detector": calibrate(grid, arl=1000).detector})
    ids = [node.id for node in grid.nodes]
    cases = {"Two neighbours": [27, 28], "3×3": list(patch(8, 3)), "8×8": list(patch(8, 8))}
    head("8×8 grid, shift 0.5", "ARL beside a broken sensor", *cases)
    arl = simulate(grid, broken=[ids[27]], runs=2000)
    found = [simulate(grid, changes={ids[at]: 1 for at in case}, runs=20_000) for case in cases.values()]
    row("A quorum of 2", f"{arl.mean:,.0f} ± {arl.stderr:.0f}", *(f"{each.mean:.3g}" for each in found))


def main() -> None:
    with_a_quorum()
    figure = new_figure(9.5, 4.2)
    for place, (side, sides) in enumerate(PATCH_SIDES.items(), 1):
        cases = {f"{each}×{each}": patch(side, each) for each in sides}
        head(f"{side}×{side} grid, shift 0.5", "ARL", *cases)
        grid = shaped("grid", f"{side}x{side}", model={"shift": 0.5})
        found = delays(grid, cases, *((20_000, 4000) if side == 8 else (1000, 400)))
        axes, counts = figure.add_subplot(1, 2, place), [each**2 for each in sides]
        for (rule, curve), colour, marker in zip(found.items(), COLOURS, MARKERS, strict=False):
            style = ":" if rule == "centralized" else "-"
            axes.loglog(counts, curve, color=colour, marker=marker, linestyle=style, label=rule, mfc="none")
        axes.set(title=f"{side**2:,} nodes", xlabel="Nodes affected", ylabel="Mean delay (rounds)")
        axes.set_xticks(counts, [f"{count:,}" for count in counts])
        ticks = [
            tick
            for tick in (2, 5, 10, 20, 50, 100, 200, 500)
            if axes.get_ylim()[0] < tick < axes.get_ylim()[1]
        ]
        axes.set_yticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        axes.legend()
    save(figure, PICTURE)


if __name__ == "__main__":
    main()
