"""The events that one output has yet to take.

Each is a small file of its own, numbered in order, and removed once it is delivered. So a kill or a
power cut can spoil only the newest, and a full disk stops neither delivery nor the removal.
"""

import contextlib
import json
import logging
import threading
from dataclasses import dataclass
from pathlib import Path

from sensor_node.storage.stored import read_stored, remove
from sensor_node.vocabulary.events import Record
from topology.file.atomic import replace_file, sync_path

log = logging.getLogger(__name__)

VERSION = 1
MAX_EVENTS = 1000
_DROPPED_LAST = ("alarm", "clear", "network_alarm", "network_clear")


def write_event(path: Path, event: Record) -> None:
    """Safe from a kill at once. It does not wait for the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, json.dumps({"version": VERSION, "event": event}).encode() + b"\n", durable=False)


def read_event(path: Path) -> Record | None:
    return read_stored(path, VERSION, _event_in)


def _event_in(stored: Record) -> Record:
    event: Record = stored["event"]
    if not (type(event["id"]) is type(event["event"]) is str and {"node", "round", "time"} <= set(event)):
        raise ValueError("it is not an event")
    return event


@dataclass(eq=False)
class Entry:
    number: int
    event: Record
    written: bool = False
    synced: bool = False


class Outbox:
    """The rounds `put`, and one other thread does the rest. With no folder it is in memory alone."""

    def __init__(self, folder: Path | None, name: str) -> None:
        self.dropped = 0
        self._folder, self._name = folder, name
        self._lock = threading.Lock()
        self._entries: list[Entry] = []
        self._failing = self._overflowing = False
        for path in folder.glob("*.json") if folder else ():
            if path.stem.isdecimal() and (event := read_event(path)):
                self._entries.append(Entry(int(path.stem), event, written=True))
        self._entries.sort(key=lambda entry: entry.number)
        self._number = self._entries[-1].number if self._entries else 0

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def is_saved(self) -> bool:
        """Whether all that it holds would outlast the process."""
        return all(entry.written for entry in self._entries[:])

    def put(self, event: Record) -> None:
        self._number += 1
        entry = Entry(self._number, event)
        self._write(entry)
        with self._lock:
            self._entries.append(entry)
            entries = self._entries
            if len(entries) <= MAX_EVENTS:
                return
            oldest = next((old for old in entries if old.event["event"] not in _DROPPED_LAST), entries[0])
        self.discard(oldest)
        self.dropped += 1
        if not self._overflowing:
            self._overflowing = True
            log.warning("the outbox for %s is full, so old events are dropped, alarms last.", self._name)

    def first(self) -> Entry | None:
        with self._lock:
            return self._entries[0] if self._entries else None

    def discard(self, entry: Entry) -> None:
        if self._folder:
            remove(self._path(entry))
        with self._lock, contextlib.suppress(ValueError):
            self._entries.remove(entry)
            self._overflowing &= bool(self._entries)

    def secure(self) -> None:
        """Wait until what it holds is on the disk, including what there was no room for before."""
        for entry in self._entries[:] if self._folder else ():
            if not entry.synced and (entry.written or self._write(entry)):
                with contextlib.suppress(OSError):
                    sync_path(self._path(entry))
                    sync_path(self._path(entry).parent)
                entry.synced = True

    def _write(self, entry: Entry) -> bool:
        if self._folder:
            try:
                write_event(self._path(entry), entry.event)
                entry.written = True
            except OSError as error:
                if not self._failing:
                    cause = error.strerror
                    log.warning(
                        "events for %s cannot be saved (%s), so they wait in memory.", self._name, cause
                    )
            self._failing = not entry.written
        return entry.written

    def _path(self, entry: Entry) -> Path:
        assert self._folder
        return self._folder / f"{entry.number:012}.json"
