"""`sensor-launcher keys` and `bundle`: from a topology to devices."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from launcher.commands.options import FileArgument
from launcher.fleet.editing import editing
from topology.errors import listing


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
    from launcher.fleet.keys import make_keys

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
        print("  " + shlex.join(["sensor-launcher", "bundle", file, "--keys", str(out), "--out", "fleet"]))
    else:
        print(f"{file} is unchanged.")


def bundle(
    file: FileArgument,
    out: Annotated[Path, Option(metavar="DIR", help="Where the bundle goes. It holds secret keys.")],
    keys: Annotated[
        Path | None, Option(metavar="DIR", help="The folder that `keys` wrote. By default keys/ beside FILE.")
    ] = None,
    metrics: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Nodes serve Prometheus metrics here, such as 0.0.0.0:9600."),
    ] = None,
    wheels: Annotated[
        Machine | None, Option(help="Add every wheel for this processor, for devices with no internet.")
    ] = None,
    python: Annotated[str, Option(metavar="VERSION", help="The devices' Python, for --wheels.")] = "3.11",
    include: Annotated[
        list[str] | None, Option(metavar="PATH", help="Also take this file or folder from beside FILE.")
    ] = None,
    require: Annotated[
        list[str] | None,
        Option(metavar="PACKAGE", help="Also install this, as a model of your own may need."),
    ] = None,
) -> None:
    """Write each device's files, and a playbook that installs them."""
    from launcher.fleet.bundle import BundleOptions, write_bundle
    from sensor_node.runtime.plan import open_topology

    topology = open_topology(file)
    machine = wheels.value if wheels else None
    write_bundle(topology, out, BundleOptions(keys, metrics, include or (), require or (), machine, python))
    print(f"{out} has a folder for each node: {listing(node.id for node in topology.nodes)}. Next:")
    playbook = ["ansible-playbook", "-i", str(out / "inventory.yml"), str(out / "playbook.yml"), "-u", "USER"]
    print("  " + shlex.join(playbook))
