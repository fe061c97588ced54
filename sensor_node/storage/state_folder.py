"""The state folder: what was learnt, and any open alarm, kept across a restart.

There are two files. The alarm's is tiny, and is replaced before the event is printed, so that a kill
at any moment cannot repeat a notification. Waiting for the disk is left to a thread, as is all writing
of what was learnt: an SD card can take seconds.
"""

import contextlib
import json
import logging
import threading
import time
import zlib
from pathlib import Path
from typing import Any

from sensor_node.core.machine import Core
from sensor_node.storage.stored import read_stored, remove
from sensor_node.vocabulary.events import Record
from topology.errors import InputError
from topology.file.atomic import replace_file, sync_path

log = logging.getLogger(__name__)

VERSION = 1
_SAVE_EVERY_S = 600.0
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
        if self._missed:
            core.resume(self._open["alarm"], self._open["network_alarm"], core.cusum.sums())
        for path in (self._alarm_path, self._learnt_path):
            self._restore(path)
        self._warming_up = core.model.warming_up
        self._saved_at = time.monotonic()
        self._failing = self._closing = False
        self._unsaved: list[bytes] = []
        self._wake = threading.Event()
        self._saver = threading.Thread(target=self._keep_saving, daemon=True)
        self._saver.start()
        if self._missed:
            self._save_alarm()

    def note(self, record: Record) -> None:
        """Listens to the journal."""
        if change := _FLAGS.get(record["event"]):
            self._open[change[0]] = change[1]
            self._save_alarm()
            self._save_learnt()

    def save_if_due(self) -> None:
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

    def _save_alarm(self) -> None:
        self._write(
            self._alarm_path, self._sealed({**self._open, "sums": self._core.cusum.sums()}), durable=False
        )

    def _save_learnt(self) -> None:
        self._warming_up, self._saved_at = self._core.model.warming_up, time.monotonic()
        self._unsaved[:] = [self._sealed({"for": self._learnt_for, "learnt": self._core.model.learnt()})]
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

    def _restore(self, path: Path) -> None:
        for leftover in path.parent.glob(f".{path.name}.*.tmp"):
            remove(leftover)
        read_stored(path, VERSION, self._take_up)

    def _take_up(self, sealed: dict[str, Any]) -> None:
        core, state = self._core, sealed["state"]
        if sealed["crc32"] != _checksum(state):
            raise ValueError("its checksum is wrong")
        if "learnt" not in state:
            self._open = {flag: bool(state[flag]) for flag in self._open} | self._missed
            core.resume(self._open["alarm"], self._open["network_alarm"], state["sums"])
        elif state["for"] == self._learnt_for:
            core.model.restore(state["learnt"])
        elif state["learnt"]:
            log.info("the model or the source has changed, so the node learns afresh")
        if core.settings.live and state["period"] == core.settings.period:
            core.round = max(core.round, int(state["round"]))


def _checksum(state: object) -> int:
    return zlib.crc32(json.dumps(state, sort_keys=True).encode())
