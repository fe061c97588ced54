"""Tells systemd that the node is ready, still going round, and stopping: the sd_notify protocol."""

import contextlib
import os
import socket
import time

from sensor_node.protocol.events import Record

_NOTICES = {
    "ready": b"READY=1",
    "alarm": b"STATUS=In alarm",
    "clear": b"STATUS=",
    "muted": b"STATUS=Muted",
    "unmuted": b"STATUS=",
    "stop": b"STOPPING=1",
}


class Notifier:
    def __init__(self) -> None:
        """Takes its settings out of the environment, so that no program which the node runs inherits them."""
        address = os.environ.pop("NOTIFY_SOCKET")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = os.environ.pop("WATCHDOG_USEC", "")
        watched = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._every_s = int(microseconds) / 4e6 if watched and microseconds.isdecimal() else None
        self._due_at = 0.0
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def note(self, record: Record) -> None:
        """Listens to the journal."""
        if notice := _NOTICES.get(record["event"]):
            self._send(notice)

    def feed_watchdog(self) -> None:
        """A chore, so it stops when the rounds do."""
        if self._every_s and (now := time.monotonic()) >= self._due_at:
            self._due_at = now + self._every_s
            self._send(b"WATCHDOG=1")

    def close(self) -> None:
        self._socket.close()

    def _send(self, notice: bytes) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(notice, self._address)
