"""A live node's side of `--mute` and `--resend`."""

import time

from sensor_node.protocol.events import Event
from sensor_node.runtime.admin.output_manager import OutputManager
from sensor_node.runtime.parts import Parts
from sensor_node.storage.requests import Mute, Requests
from sensor_node.storage.stored import remove

_LISTEN_EVERY_S = 0.1


class Maintenance:
    """A mute ends by the wall clock or the monotonic one, whichever is first: a device's time may be wrong."""

    def __init__(self, requests: Requests, parts: Parts, output_manager: OutputManager) -> None:
        self._requests, self._parts, self._output_manager = requests, parts, output_manager
        self._mute: Mute | None = None
        self._told: Mute | None = None
        self._ends_at = self._listen_at = 0.0
        self._read_mute()

    @property
    def muted_until(self) -> float | None:
        return self._mute.until if self._mute else None

    def tend(self) -> None:
        """A chore."""
        if (now := time.monotonic()) >= self._listen_at:
            self._listen_at = now + _LISTEN_EVERY_S
            if self._requests.has_rung():
                self._read_mute()
                self._output_manager.look_again()
        core = self._parts.core
        if self._mute and (now >= self._ends_at or time.time() >= self._mute.until):
            if self._requests.mute() == self._mute:  # and not one that has just replaced it
                remove(self._requests.mute_path)
            self._mute, core.muted = None, False
        if self._mute != self._told:
            self._told = mute = self._mute
            event = (
                Event("muted", core.round, {"until": mute.until})
                if mute
                else Event("unmuted", core.round, {})
            )
            self._parts.journal.write(event, time.time())

    def _read_mute(self) -> None:
        if (mute := self._requests.mute()) != self._mute:
            self._mute = mute
            left_s = min(mute.seconds, mute.until - time.time()) if mute else 0
            self._ends_at = time.monotonic() + left_s
            self._parts.core.muted = left_s > 0
            if mute and left_s <= 0:
                self._told = mute  # it ran out while the node was off, so only its end is news
