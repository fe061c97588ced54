"""What the node asks of an output, and the table of them. Each kind is imported only when it is used."""

import importlib
from pathlib import Path
from typing import Protocol

from sensor_node.vocabulary.events import Record
from topology.spec.outputs import OutputSpec

OUTPUTS = {
    "command": ("command_output", "Command"),
    "webhook": ("webhook", "Webhook"),
    "mqtt": ("mqtt_output", "Mqtt"),
}


class Output(Protocol):
    """Made from its spec and a folder, which raises InputError if a secret or an extra is missing."""

    name: str
    """What messages call it. It holds no secret, and nor does any error."""

    def send(self, event: Record) -> None:
        """Return once the receiver has the event, or raise OSError. It runs on a thread of its own."""

    def probe(self) -> None:
        """Raise OSError if `send` would surely fail. Nothing is sent."""

    def abort(self) -> None:
        """The node is ending: stop whatever `send` has started that would outlive it."""


def open_output(spec: OutputSpec, folder: Path) -> Output:
    """Relative paths start at `folder`."""
    module, name = OUTPUTS[spec.type]
    output: Output = getattr(importlib.import_module(f"sensor_node.outputs.receivers.{module}"), name)(
        spec, folder
    )
    return output
