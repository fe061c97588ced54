"""`sensor-launcher watch` and `report`: seeing the network."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from launcher.commands.options import FileArgument, JsonOption
from sensor_node.runtime.plan import open_topology

log = logging.getLogger(__name__)

WebOption = Annotated[
    str | None,
    Option(metavar="HOST:PORT", help="Also serve a live page. A port alone, such as 8080, is on loopback."),
]


def watch(
    file: FileArgument,
    key: Annotated[
        Path | None, Option(metavar="FILE", help="The observer.key of a network whose links are encrypted.")
    ] = None,
    web: WebOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a running network, until Ctrl-C.

    It only listens: it may start before the nodes, and they never wait for it. With --json, it prints the
    state of the whole network once a second.
    """
    from launcher.views.watch import watch

    watch(open_topology(file), key, web, as_json)


def report(
    events: Annotated[
        list[Path],
        Argument(metavar="EVENTS", help="A state folder, what the nodes printed, or - for standard input."),
    ],
    topology: Annotated[str, Option(metavar="FILE", help="The topology file that the nodes ran.")],
    out: Annotated[Path, Option(metavar="OUT.html", help="Where to write the page.")],
) -> None:
    """Turn saved events into one self-contained page.

    Give it the state folder of each device, which keeps its events and any history of its readings. Or give it
    what the nodes printed: log lines, repeats and cut lines do no harm, and with --trace the page has curves.
    """
    from launcher.views.report.reporting import report_files

    report_files(events, open_topology(topology), out)
    log.info("The report is in %s", out)
