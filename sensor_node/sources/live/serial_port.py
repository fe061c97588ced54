"""Lines from a serial port."""

import os
import select
import time
from pathlib import Path

from sensor_node.formats.lines import LineSplitter
from sensor_node.formats.rows import NoDataError
from sensor_node.sources.live.feed import Feed, Inbox
from topology.errors import require
from topology.spec.sources import SerialSource

_PAUSE_S = 0.3
_RESET_S = 0.5
"""The first lines are held this long, in case they turn out to be from before a reset."""
_FIGURES = b"0123456789.-"


class SerialFeed(Feed):
    """Opens the port, and opens it again after it was unplugged."""

    def __init__(self, spec: SerialSource, folder: Path) -> None:
        self.name = str(folder / spec.port)
        self._spec = spec
        self._serial = require("serial", "serial", "A serial source")

    def run(self, inbox: Inbox) -> None:
        try:
            port = self._serial.Serial(self.name, self._spec.baud, timeout=0, exclusive=True)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            if "exclusively" in str(error):
                cause = "another program is using it"
            raise NoDataError(f"{self.name} cannot be opened: {cause}.") from None
        with port:
            inbox.restart()
            inbox.recover()
            self._listen(port.fileno(), inbox)

    def _listen(self, port: int, inbox: Inbox) -> None:
        """Opening the port resets an Arduino, which breaks off in mid-line and is silent for a while."""
        encoding = self._spec.encoding or "utf-8"
        splitter, first, end = LineSplitter(encoding), True, b"\n"
        held: list[str] | None = []
        began_at, paused = None, False
        while not inbox.closing.is_set():
            ready = select.select([port], [], [], _PAUSE_S)[0]
            if ready:
                if not (data := os.read(port, 1 << 14)):
                    raise NoDataError(f"{self.name} was unplugged.")
                if paused and end in _FIGURES and data[:1] not in b"\r\n,;\t ":
                    splitter = LineSplitter(encoding)  # or 51 and 511 would make 51511
                lines, end, began_at = splitter.feed(data), data[-1:], began_at or time.monotonic()
                if first and lines:
                    first = False
                    if not self._has_names(lines[0]):
                        lines[0] = ""  # it was probably cut, and 1.75 is as good a number as 21.75
                if held is None:
                    inbox.put(lines)
                else:
                    held += lines
            paused = not ready
            if held is not None and began_at:
                if paused and end not in b"\r\n":
                    splitter, held, first, end = LineSplitter(encoding), None, False, b"\n"
                elif paused or time.monotonic() - began_at > _RESET_S:
                    inbox.put(held)
                    held = None
            elif ready and len(data) < 2048:
                inbox.rest()

    def _has_names(self, line: str) -> bool:
        columns = self._spec.column or [0]
        return all(isinstance(name, str) and name.casefold() in line.casefold() for name in columns)
