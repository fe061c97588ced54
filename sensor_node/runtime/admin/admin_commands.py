"""What an operator does on the device, beside the running node: mute it, accept a change, and see to its outboxes."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sensor_node.outputs.dispatch import outbox_names
from sensor_node.protocol.sentences import clock_text, printable, readable
from sensor_node.runtime.plan import Options, each_node, open_topology
from sensor_node.storage.outbox import SET_ASIDE, event_files, outbox_root, read_refusal
from sensor_node.storage.requests import Mute, Requests
from topology.errors import InputError, listing
from topology.network import Topology
from topology.spec.durations import seconds_in

log = logging.getLogger(__name__)

_PATIENCE_S = 3.0
"""A node looks at least once a second."""
_LONGEST_MUTE_S = 366 * 86400


def run_admin_command(options: Options, command: Callable[["AdminCommands"], None]) -> None:
    """For each node that `options` names."""
    topology = open_topology(options.topology)
    each = each_node(topology, options)
    if not (folder := options.state_dir):
        raise InputError("This goes through the node's state folder. Add the --state-dir that it runs with.")
    if not folder.is_dir():
        raise InputError(f"--state-dir {folder}: there is no such folder. Is it the node's?")
    nodes = [AdminCommands(topology, own, folder) for own in each]
    for node in nodes:
        command(node)
    deadline = time.monotonic() + _PATIENCE_S
    rung = [node for node in nodes if node.has_rung]
    if silent := [node.id for node in rung if not node.requests.answered(deadline - time.monotonic())]:
        who = (
            "no live node is running"
            if len(silent) == len(nodes)
            else f"node {listing(silent)} is not running"
        )
        log.warning("%s with %s, so this takes effect when one starts.", who, folder)


class AdminCommands:
    def __init__(self, topology: Topology, options: Options, folder: Path) -> None:
        self.id = topology.nodes[topology.index(options.id)].id
        self._topology, self._options, self._folder = topology, options, folder
        self.requests = Requests(folder, self.id)
        self.has_rung, self._is_one_of_many = False, len(options.together) > 1

    def mute(self, duration: str) -> None:
        if not (seconds := seconds_in(duration)) > 0:
            raise InputError(
                f"--mute {duration} is not a length of time. Give seconds, or a span such as 2h."
            )
        if seconds > _LONGEST_MUTE_S:
            raise InputError("A mute lasts a year at most. For longer, remove the node.")
        until = time.time() + seconds
        with self._telling_the_node():
            self.requests.save_mute(Mute(until, seconds))
        self._say(f"Node {self.id} is muted until {clock_text(until)}.", muted_until=until)

    def unmute(self) -> None:
        with self._telling_the_node():
            self.requests.mute_path.unlink(missing_ok=True)
        self._say(f"Node {self.id} is not muted.", muted_until=None)

    def accept(self) -> None:
        with self._telling_the_node():
            self.requests.save_acceptance()
        has_limits = bool(self._topology.nodes[self._topology.index(self.id)].limits)
        line = (
            f"Node {self.id} takes what its sensor reads now as normal, from its next round with a reading."
        )
        if has_limits:
            line += (
                " This does not silence a limit: one that is passed stays in alarm until the readings return."
            )
        self._say(line, accepted=True, limits_still_hold=has_limits)

    def show_outbox(self) -> None:
        shown = False
        for label, folder in self._outboxes():
            for state, place in (("set aside", folder / SET_ASIDE), ("waiting", folder)):
                for event, refusal in filter(None, map(read_refusal, event_files(place))):
                    shown, why = True, f" ({refusal})" * bool(refusal)
                    line = f"{state:<10} {label}: {readable(event)}{why}"
                    self._say(line, output=label, state=state, refusal=refusal or None, event=event)
        if not shown:
            log.info(
                "No event is waiting or set aside%s.", f" at node {self.id}" if self._is_one_of_many else ""
            )

    def resend(self) -> None:
        paths = self._set_aside()
        with self._telling_the_node():
            for path in paths:
                path.rename(path.parent.parent / path.name)
        self._say(f"Events that were set aside, and now wait again: {len(paths)}.", resent=len(paths))

    def discard(self) -> None:
        paths = self._set_aside()
        with self._telling_the_node():
            for path in paths:
                path.unlink()
        self._say(f"Events that were set aside, and are now removed: {len(paths)}.", discarded=len(paths))

    def _set_aside(self) -> list[Path]:
        return [path for _, folder in self._outboxes() for path in event_files(folder / SET_ASIDE)]

    def _outboxes(self) -> list[tuple[str, Path]]:
        """Each folder, called as in the metrics if its output is still in the topology."""
        specs = [
            each.for_node(self.id) for each in self._topology.nodes[self._topology.index(self.id)].outputs
        ]
        labels = {
            name: f"{spec.type}-{number}"
            for number, (name, spec) in enumerate(zip(outbox_names(specs), specs, strict=True), 1)
        }
        root = outbox_root(self._folder, self.id)
        try:
            folders = [path for path in root.iterdir() if path.is_dir()] if root.exists() else []
        except OSError as error:
            raise InputError(f"{root} cannot be read: {error.strerror}.") from None
        return sorted((labels.get(folder.name, folder.name), folder) for folder in folders)

    @contextmanager
    def _telling_the_node(self) -> Iterator[None]:
        try:
            yield
            self.requests.bell.touch()
        except OSError as error:
            raise InputError(f"{self._folder} cannot be written: {error.strerror}.") from None
        self.has_rung = True

    def _say(self, line: str, **fields: object) -> None:
        if self._is_one_of_many:
            fields = {"node": self.id, **fields}
            line = line if line.startswith("Node") else f"Node {self.id}: {line}"
        print(json.dumps(fields) if self._options.json else printable(line))
