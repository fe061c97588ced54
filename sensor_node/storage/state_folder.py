"""The state folder: what was learnt, and any open alarm, kept across a restart.

There are two files. The alarm's is small, holds the notifier's state too, and is replaced before the
event is printed, so that a kill at any moment cannot repeat a notification. Waiting for the disk is left to a
thread, as is all writing of what was learnt: an SD card can take seconds.

If that file is damaged, or cannot be written and so may be years old, nobody knows whether a siren is on.
The node then starts with no alarm, so that an event raises one, and owes a clear once it is quiet.
"""

import contextlib
import json
import logging
import os
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sensor_node.core.alarms.own_alarm import CLEAR_LEVEL, CLEAR_ROUNDS
from sensor_node.core.state_machine import Core
from sensor_node.models.base import NeighborlyModel
from sensor_node.models.findings import Finding
from sensor_node.protocol.events import Event, Record
from sensor_node.storage.stored import read_stored, remove
from topology.atomic_write import replace_file, sync_path
from topology.errors import InputError

log = logging.getLogger(__name__)

VERSION = 1
_SAVE_EVERY_S = 600.0
_MOST_ROUNDS_OFF = 1e8
_FLAGS = {
    "alarm": ("alarm", True),
    "clear": ("alarm", False),
    "network_alarm": ("network_alarm", True),
    "network_clear": ("network_alarm", False),
}


class StateFolder:
    def __init__(self, folder: Path, core: Core, learnt_for: str, missed: Record | None = None) -> None:
        """Restore `core`. `learnt_for` names the model and source: what was learnt for others is not used.

        `missed` is an event that was on its way to the outputs when the node was killed.
        """
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"The state folder {folder} cannot be made: {error.strerror}.") from None
        except OSError as error:
            log.warning("the state folder %s cannot be made (%s). Detection goes on.", folder, error.strerror)
        self._core, self._learnt_for = core, learnt_for
        self._alarm_path = folder / f"node-{core.settings.id}.alarm.json"
        self._learnt_path = folder / f"node-{core.settings.id}.learnt.json"
        self._missed = dict([_FLAGS[missed["event"]]] if missed and missed["event"] in _FLAGS else [])
        self._open = {"alarm": False, "network_alarm": False} | self._missed
        self._owed: set[str] = set()
        self._sums = core.cusum.sums()
        self._change: Finding | None = None
        self._progress: list[Any] | None = None
        self.notices: Callable[[], object] = lambda: None
        """Gives the notifier's state: what was stored, until a notifier puts its own method here."""
        self.predates_notices = False
        """The alarm's file is from a release that stored none."""
        self.accepted: str | None = None
        """The id of the last `--accept` that was applied."""
        self._running_limits: list[tuple[str, bool]] = []
        self._restless_at = 0
        self._failing = self._closing = self._has_new_fit = False
        if not self._restore(self._alarm_path):
            self._owed = set(self._open) - set(self._missed)
        self._restore(self._learnt_path)
        self._resume()
        self._warming_up = core.model.warming_up
        self._saved_at = time.monotonic()
        self._unsaved: list[bytes] = []
        self._wake = threading.Event()
        self._saver = threading.Thread(target=self._keep_saving, daemon=True)
        self._saver.start()

    def _resume(self) -> None:
        if self._missed or self._owed or self._change or any(self._open.values()):
            self._save_alarm(self._sums)
        if self._failing:
            self._change, self.notices = None, lambda: None
            self._owed |= {flag for flag, is_open in self._open.items() if is_open}
            self._open = dict.fromkeys(self._open, False)
        core = self._core
        core.resume(self._open["alarm"], self._open["network_alarm"], self._sums)
        if self._change:
            core.cusum.resume(self._sums, core.thresholds.z)
            core.attribution.change.resume(self._change)
            if self._progress:
                core.attribution.change.restore_progress(self._progress)
            if self._has_new_fit:
                core.attribution.change.note_new_fit()
            core.attribution.busy = True

    def clears_owed(self) -> list[Event]:
        """Call between rounds. They are due once the sensor has been read and all has been calm a while."""
        core = self._core
        if not self._owed:
            return []
        watching = core.counts.readings and not (core.model.warming_up or core.health.fault)
        settled = all(link.up is not None for link in core.links)
        if not (watching and settled) or core.nearest_scale().level >= CLEAR_LEVEL:
            self._restless_at = core.counts.rounds
        if core.cusum.y or core.counts.rounds - self._restless_at < 2 * CLEAR_ROUNDS:
            return []
        clears = [Event("clear", core.round, {"reason": "returned"}), Event("network_clear", core.round, {})]
        return [event for event in clears if _FLAGS[event.kind][0] in self._owed]

    def note(self, record: Record) -> None:
        """Listens to the journal."""
        if change := _FLAGS.get(record["event"]):
            self._open[change[0]] = change[1]
            self._owed.discard(change[0])
            self._save_alarm()
            self._save_learnt()
        elif record["event"] in ("change", "change_over"):
            self._change = self._core.attribution.change.found
            self._save_alarm()
            self._save_learnt()
        elif record["event"] == "accepted":
            self._save_alarm()
            self._save_learnt()

    def note_new_fit(self, learnt_for: str) -> None:
        self._learnt_for = learnt_for
        self._save_learnt()

    def save_notices(self) -> None:
        self._save_alarm()
        self._wake.set()

    def save_if_due(self) -> None:
        if self._core.limits.running() != self._running_limits:
            self._save_alarm()
            self._wake.set()
        if (
            self._core.model.warming_up != self._warming_up
            or time.monotonic() - self._saved_at > _SAVE_EVERY_S
        ):
            if self._failing:
                self._save_alarm()
            self._save_learnt()

    def close(self) -> None:
        self._save_alarm()
        self._save_learnt()
        self._closing = True
        self._wake.set()
        self._saver.join(10)

    def _save_alarm(self, sums: list[float] | None = None) -> None:
        state = {**self._open, "sums": sums or self._core.cusum.sums(), "owed": sorted(self._owed)}
        state["change"] = self._change
        if self._change:
            change = self._core.attribution.change
            state["progress"] = change.progress() if change.found else self._progress
        self._running_limits = self._core.limits.running()
        if (limits := self._core.limits.stored())["timers"]:
            state["limits"] = limits
        if (notices := self.notices()) or not self.predates_notices:
            state["notices"] = notices
        self._write(self._alarm_path, self._sealed(state), durable=False)

    def _save_learnt(self) -> None:
        self._warming_up, self._saved_at = self._core.model.warming_up, time.monotonic()
        state: dict[str, Any] = {"for": self._learnt_for, "learnt": self._core.model.learnt()}
        if self.accepted:
            state["accepted"] = self.accepted
        self._unsaved[:] = [self._sealed(state)]
        self._wake.set()

    def _keep_saving(self) -> None:
        while self._unsaved or not self._closing:
            self._wake.wait()
            self._wake.clear()
            with contextlib.suppress(OSError):
                sync_path(self._alarm_path)
            while self._unsaved:
                self._write(self._learnt_path, self._unsaved.pop(), durable=True)
            if not self._closing:
                time.sleep(0.05)  # alarms in quick succession, as in replay, share a write

    def _write(self, path: Path, content: bytes, durable: bool) -> None:
        try:
            replace_file(path, content, durable=durable)
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("%s cannot be saved (%s). Detection goes on.", path, error.strerror)
            self._failing = True

    def _sealed(self, state: dict[str, Any]) -> bytes:
        settings = self._core.settings
        state = {"round": self._core.round if settings.live else 0, "period": settings.period, **state}
        return json.dumps({"version": VERSION, "crc32": _checksum(state), "state": state}).encode() + b"\n"

    def _restore(self, path: Path) -> bool:
        """False if the file is damaged."""
        for leftover in path.parent.glob(f".{path.name}.*.tmp"):
            remove(leftover)
        return not os.path.exists(path) or bool(read_stored(path, VERSION, self._take_up))

    def _take_up(self, sealed: dict[str, Any]) -> bool:
        core, state = self._core, sealed["state"]
        if sealed["crc32"] != _checksum(state):
            raise ValueError("its checksum is wrong")
        self.accepted = state.get("accepted", self.accepted)
        if "learnt" not in state:
            self._open = {flag: bool(state[flag]) for flag in self._open} | self._missed
            self._sums = list(map(float, state["sums"]))
            found = Finding(*state["change"]) if state.get("change") else None
            self._change = found if found and (found.channel or 0) < core.model.channels else None
            self._progress = state.get("progress")
            if "limits" in state:
                core.limits.restore(state["limits"])
            self._owed = set(state.get("owed", ())) - set(self._missed)
            self.notices, self.predates_notices = lambda: state.get("notices"), "notices" not in state
        elif state["for"] == self._learnt_for:
            core.model.restore(state["learnt"])
        elif state["learnt"]:
            self._has_new_fit = isinstance(core.model, NeighborlyModel)
            log.info("the model or the source has changed, so the node learns afresh")
        if core.settings.live and state["period"] == core.settings.period:
            # A limit's time runs on while the node is off, and its start is told as a round, which must exist.
            stored_at = state.get("limits", {}).get("time")
            rounds_off = (time.time() - stored_at) / state["period"] if stored_at else 0
            core.round = max(core.round, int(state["round"] + min(max(rounds_off, 0), _MOST_ROUNDS_OFF)))
        return True


def _checksum(state: object) -> int:
    return zlib.crc32(json.dumps(state, sort_keys=True).encode())
