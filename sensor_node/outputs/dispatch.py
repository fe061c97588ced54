"""Hands a node's events to its outputs.

An alarm must reach every outbox and the state folder, or none of them: else a kill could lose it, or have it
raised twice. So there are three steps. `announce` writes the event to one file. The state folder then notes
it. `post` puts it in the outboxes and removes that file. A node that finds the file at its start finishes
the job.
"""

import contextlib
import json
import logging
import os
import time
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from sensor_node.outputs.base import open_output
from sensor_node.outputs.courier import Courier
from sensor_node.storage.outbox import Outbox, read_event, write_event
from sensor_node.storage.stored import remove
from sensor_node.vocabulary.events import Record
from topology.spec.outputs import OutputSpec
from topology.spec.top_level import NodeId

log = logging.getLogger(__name__)

LAST_CHANCE_S = 30.0
"""The longest that a node which has run to its end waits for its outputs."""
_LAST_CHANCE_IF_FAILING_S = 5.0
_LAST_CHANCE_IF_STOPPED_S = 2.0


class Dispatch:
    def __init__(
        self, node_id: NodeId, specs: Sequence[OutputSpec], folder: Path, state_dir: Path | None
    ) -> None:
        """The outputs' relative paths start at `folder`."""
        outputs = [open_output(spec, folder) for spec in specs]
        root = state_dir / f"node-{node_id}.outbox" if state_dir else None
        folders = _outbox_folders(root, specs) if root else [None] * len(specs)
        self.couriers = [
            Courier(f"{spec.type}-{number}", output, Outbox(own, output.name))
            for number, (spec, output, own) in enumerate(zip(specs, outputs, folders, strict=True), 1)
        ]
        self._specs = specs
        self._announced_path = root / "announced.json" if root else None
        self.announced = read_event(self._announced_path) if self._announced_path else None
        """An event that has not been posted yet."""

    def start(self) -> None:
        """Call once the state folder knows of what was `announced` before a kill."""
        self.post()
        for spec, courier in zip(self._specs, self.couriers, strict=True):
            try:
                if spec.type == "command":  # the others take a connection to try
                    courier.output.probe()
            except OSError as error:
                log.warning("%s will fail: %s.", courier.output.name, error)
            courier.start()

    def announce(self, record: Record) -> None:
        """Listens to the journal, before the state folder."""
        if any(record["event"] in spec.events for spec in self._specs):
            self.announced = {"id": f"{record['node']}-{os.urandom(10).hex()}", **record}
            if self._announced_path:
                with contextlib.suppress(OSError):  # the outboxes will say so
                    write_event(self._announced_path, self.announced)

    def post(self, _record: Record | None = None) -> None:
        """Listens to the journal, after the state folder."""
        if event := self.announced:
            for spec, courier in zip(self._specs, self.couriers, strict=True):
                if event["event"] in spec.events:
                    courier.put(event)
            self.announced = None
            if self._announced_path:
                remove(self._announced_path)

    def close(self, stopping: Callable[[], bool]) -> None:
        """Give what is waiting a last chance, which is short if the node has been told to stop."""
        began = time.monotonic()
        for courier in self.couriers:
            courier.hurry()
        while (now := time.monotonic()) < began + (
            _LAST_CHANCE_IF_STOPPED_S if stopping() else LAST_CHANCE_S
        ):
            waiting = [courier.failing_since or now for courier in self.couriers if courier.outbox]
            if all(now - since > _LAST_CHANCE_IF_FAILING_S for since in waiting):
                break
            time.sleep(0.01)
        for courier in self.couriers:
            courier.close()
            courier.outbox.secure()
            if left := len(courier.outbox):
                fate = (
                    "kept for the next start"
                    if courier.outbox.is_saved
                    else "lost, with no --state-dir to keep them in"
                )
                log.warning(
                    "%s has not taken %d of its events. They are %s.", courier.output.name, left, fate
                )


def _outbox_folders(root: Path, specs: Sequence[OutputSpec]) -> Sequence[Path | None]:
    """A folder for each output, named after its settings, so that reordering the outputs mixes nothing up.

    An output whose settings are new takes over a folder of its type that no other claims: events that
    waited behind a mistyped URL go to the corrected one.
    """
    folders, seen = [], Counter[str]()
    for spec in specs:
        settings = spec.model_dump(exclude_defaults=True, exclude={"events", "timeout"})
        name = f"{spec.type}-{zlib.crc32(json.dumps(settings, sort_keys=True).encode()):08x}"
        seen[name] += 1
        folders.append(root / f"{name}-{seen[name]}")
    with contextlib.suppress(OSError):  # the outboxes will say so
        for leftover in list(root.rglob(".*.tmp")):
            remove(leftover)
        unclaimed = [
            old for old in sorted(root.glob("*-*")) if old not in folders and any(old.glob("*.json"))
        ]
        for spec, folder in zip(specs, folders, strict=True):
            old = next((old for old in unclaimed if old.name.startswith(f"{spec.type}-")), None)
            if old and not folder.exists():
                unclaimed.remove(old)
                old.rename(folder)
            folder.mkdir(parents=True, exist_ok=True)
        for old in unclaimed:
            log.warning("%s holds events for an output that is no longer in the topology.", old)
        for old in set(root.glob("*-*")) - {*folders, *unclaimed}:
            with contextlib.suppress(OSError):
                old.rmdir()
    return folders
