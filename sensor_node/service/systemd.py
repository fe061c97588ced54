"""Tells systemd that the node is ready, still going round, and stopping: the sd_notify protocol."""

import contextlib
import os
import socket
import time

from sensor_node.protocol.events import Record
from topology.errors import listing

_NOTICES = {"ready": b"READY=1", "stop": b"STOPPING=1"}
_CONDITIONS = {
    "alarm": ("In alarm", True),
    "clear": ("In alarm", False),
    "muted": ("Muted", True),
    "unmuted": ("Muted", False),
    "sensor_fault": ("Sensor at fault", True),
    "sensor_ok": ("Sensor at fault", False),
}


class SystemdNotifier:
    def __init__(self, several: bool) -> None:
        """Takes its settings out of the environment, so that no program which the node runs inherits them."""
        address = os.environ.pop("NOTIFY_SOCKET")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = os.environ.pop("WATCHDOG_USEC", "")
        watched = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._every_s = int(microseconds) / 4e6 if watched and microseconds.isdecimal() else None
        self._due_at, self._several = 0.0, several
        self._nodes: dict[str, set[object]] = {words: set() for words, _ in _CONDITIONS.values()}
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def note(self, record: Record) -> None:
        """Listens to every node's journal."""
        kind, node, before = record["event"], record["node"], self._status()
        if kind == "ready":
            for nodes in self._nodes.values():
                nodes.discard(node)
        if notice := _NOTICES.get(kind):
            self._send(notice)
        if condition := _CONDITIONS.get("alarm" if kind == "ready" and record.get("alarm") else kind):
            words, holds = condition
            (self._nodes[words].add if holds else self._nodes[words].discard)(node)
        if (status := self._status()) != before:
            self._send(b"STATUS=" + status.encode())

    def _status(self) -> str:
        held = ((words, nodes) for words, nodes in self._nodes.items() if nodes)
        if not self._several:
            return ". ".join(words for words, _ in held)
        return ". ".join(f"{words}: {listing(sorted(map(str, nodes)))}" for words, nodes in held)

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
