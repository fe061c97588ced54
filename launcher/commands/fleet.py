"""`sensor-launcher install`, `keys` and `bundle`: from a topology to devices."""

import shlex
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from launcher.commands.options import FileArgument
from launcher.fleet.editing import editing
from topology.errors import Failure, listing

KeysOption = Annotated[
    Path | None, Option(metavar="DIR", help="The folder that `keys` wrote. By default keys/ beside FILE.")
]
MetricsOption = Annotated[
    str | None, Option(metavar="HOST:PORT", help="Nodes serve Prometheus metrics here, such as 0.0.0.0:9600.")
]
IncludeOption = Annotated[
    list[str] | None, Option(metavar="PATH", help="Also take this file or folder from beside FILE.")
]
RequireOption = Annotated[
    list[str] | None, Option(metavar="PACKAGE", help="Also install this, as a model of your own may need.")
]
PingOption = Annotated[
    str | None,
    Option(
        metavar="URL|FILE", help="Fetch this every 30 s while sensors are watched, as Healthchecks expects."
    ),
]


class Machine(StrEnum):
    aarch64 = "aarch64"
    x86_64 = "x86_64"


def keys(
    file: FileArgument,
    out: Annotated[Path, Option(metavar="DIR", help="Where the secret keys go. Keep it private.")],
    replace: Annotated[
        list[str] | None, Option(metavar="ID", help="Make a new key for this node, or for `observer`.")
    ] = None,
) -> None:
    """Make each node's key, and turn encryption on in FILE.

    Keys that exist are kept, so run it again after adding a node.
    """
    from launcher.fleet.bundle import bundle_command
    from launcher.fleet.keys import make_keys
    from sensor_node.runtime.plan import open_topology

    with editing(file):
        report = make_keys(file, out, replace or ())
    for names, text in (
        (report.made, f"New keys in {out}"),
        (report.kept, f"Kept in {out}"),
        (report.elsewhere, f"Listed already, but not in {out} (if one is lost, use --replace ID)"),
    ):
        if names:
            print(f"{text}: {listing(names)}")
    if report.file_changed:
        print(f'{file} lists the public keys, with "security": "curve". Next:')
        print("  " + bundle_command(open_topology(file), "--keys", str(out)))
    else:
        print(f"{file} is unchanged.")


def bundle(
    file: FileArgument,
    out: Annotated[Path, Option(metavar="DIR", help="Where the bundle goes. It holds secret keys.")],
    keys: KeysOption = None,
    metrics: MetricsOption = None,
    wheels: Annotated[
        Machine | None, Option(help="Add every wheel for this processor, for devices with no internet.")
    ] = None,
    python: Annotated[str, Option(metavar="VERSION", help="The devices' Python, for --wheels.")] = "3.11",
    include: IncludeOption = None,
    require: RequireOption = None,
    together: Annotated[
        bool, Option("--together", help="Nodes at the same host are one device, and run in one process.")
    ] = False,
    ping: PingOption = None,
) -> None:
    """Write each device's files, and a playbook that installs them."""
    from launcher.fleet.bundle import BundleOptions, write_bundle
    from sensor_node.runtime.plan import open_topology

    topology = open_topology(file)
    machine = wheels.value if wheels else None
    options = BundleOptions(keys, metrics, include or (), require or (), machine, python, together, ping)
    names = write_bundle(topology, out, options)
    print(f"{out} has a folder for each {'device' if together else 'node'}: {listing(names)}. Next:")
    playbook = ["ansible-playbook", "-i", str(out / "inventory.yml"), str(out / "playbook.yml"), "-u", "USER"]
    print("  " + shlex.join(playbook))


def install(
    file: FileArgument,
    ids: Annotated[
        list[str] | None, Option("--id", metavar="ID", help="Run only this node here. May be repeated.")
    ] = None,
    ping: PingOption = None,
    keys: KeysOption = None,
    metrics: MetricsOption = None,
    include: IncludeOption = None,
    require: RequireOption = None,
    software: Annotated[
        Path | None,
        Option(metavar="DIR", help="With no internet: the software/ folder that `bundle --wheels` wrote."),
    ] = None,
    root: Annotated[
        Path | None,
        Option(metavar="DIR", help="Put the files under this folder, and leave starting them to you."),
    ] = None,
) -> None:
    """Run the whole site on this machine, as one service that starts at boot, and send a test notice.

    It takes root and systemd. Run it again after changing FILE: alarms and unsent notices are kept.
    """
    from launcher.fleet.bundle import BundleOptions
    from launcher.fleet.install import Box
    from sensor_node.runtime.plan import open_topology

    topology, box = open_topology(file), Box(root, partial(print, flush=True))
    options = BundleOptions(keys, metrics, include or (), require or (), ping=ping)
    box.install(topology, ids or ["all"], options, software)
    nodes = listing(ids or [node.id for node in topology.nodes])
    print(f"The files for {nodes} are in {box.current}." if root else f"The service is watching {nodes}.")
    has_outputs = any(node.outputs for node in topology.nodes if not ids or str(node.id) in ids)
    is_sent = box.send_test() if has_outputs or ping else True
    if box.check():
        print("Every sensor that could be tried gives readings.")
    else:
        print(
            "A sensor that reports seldom may just have been missed. One that stays silent gives a `sensor_fault`."
        )
    if not ping:
        print("If this machine dies, nobody is told. To mend that, install again with --ping URL.")
    if root:
        print("To mute a sensor or accept a change, add --mute TIME or --accept to the command below,")
        print("with --id ID in place of its nodes. Nothing has been started. Next:")
        print(f"  cd {box.current} && {shlex.join(box.command_line(box.current))}")
    else:
        print("It starts again at every boot. Next, to see its events as they happen:")
        print("  sudo journalctl -u sensor-node -f")
    if not is_sent:
        raise Failure(
            "It is installed, but the test was not delivered. Mend the cause above, and install again."
        )
