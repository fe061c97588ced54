"""`sensor-launcher demo` and `run`: real node processes on this machine."""

from pathlib import Path
from typing import Annotated

from typer import Option

from launcher.commands.options import FileArgument, JsonOption
from launcher.commands.view import WebOption
from sensor_node.cli import DataOption, ModeOption, RoundsOption, TraceOption
from sensor_node.runtime.plan import open_topology

ReportOption = Annotated[
    Path | None, Option(metavar="OUT.html", help="At the end, write a report of the run as one page.")
]


def demo(web: WebOption = None, report: ReportOption = None, as_json: JsonOption = False) -> None:
    """Run four real nodes for ten seconds, with a change injected."""
    from launcher.cluster.demo import run_demo

    run_demo(as_json, web, report)


def run(
    file: FileArgument,
    mode: ModeOption = None,
    data: DataOption = None,
    rounds: RoundsOption = None,
    trace: TraceOption = False,
    outputs: Annotated[bool, Option("--outputs", help="Also send alarms to the file's outputs.")] = False,
    web: WebOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run one process a node on this machine, and sum up.

    The nodes use free loopback ports in place of the file's addresses, and need no keys. With --json, every
    node's events go to standard output and the summary to standard error.
    """
    from launcher.cluster.processes import RunOptions
    from launcher.cluster.running import run_cluster

    options = RunOptions(mode.value if mode else None, data, rounds, trace, outputs)
    run_cluster(open_topology(file), options, as_json, web, report)
