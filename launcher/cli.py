"""The `sensor-launcher` command. Each subcommand imports what it needs when it is called."""

import os
import sys
from collections.abc import Callable

from launcher.commands import design, fleet, learn, read, run, simulate, upkeep, view
from sensor_node.service.command_line import VersionOption, new_app, run_app

app = new_app("Design, try, calibrate, deploy and watch a network of sensor nodes. Start with `demo`.")

_COMMANDS: tuple[Callable[..., None], ...] = (
    *(run.demo, run.run, run.backtest, learn.learn, learn.sample, design.new, design.check, read.read),
    *(simulate.calibrate, simulate.simulate, design.weights, design.draw),
    *(upkeep.live, fleet.keys, fleet.bundle, upkeep.add, upkeep.remove, upkeep.replace),
    *(view.watch, view.report, simulate.paper, design.schema),
)
for command in _COMMANDS:
    app.command()(command)


@app.callback()
def _options(version: VersionOption = False) -> None:
    pass


def main() -> None:
    # Long jobs use a process a core, and threads within NumPy would only compete with those.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    run_app(app, runs_until_stopped=sys.argv[1:2] in (["run"], ["demo"], ["watch"]))
