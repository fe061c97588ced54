"""Lines from a serial port."""

import os
import select
from pathlib import Path

from sensor_node.formats.lines import Lines
from sensor_node.formats.rows import NoDataError
from sensor_node.sources.arriving.feed import WAKE_S, Feed, Inbox
from topology.errors import require
from topology.spec.sources import SerialSource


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
            inbox.fault = None
            splitter, first = Lines(self._spec.encoding or "utf-8"), True
            while not inbox.closing.is_set():
                if not select.select([port], [], [], WAKE_S)[0]:
                    continue
                if not (data := os.read(port.fileno(), 1 << 14)):
                    raise NoDataError(f"{self.name} was unplugged.")
                lines = splitter.feed(data)
                if first and lines:
                    first = False
                    if not self._has_names(lines[0]):
                        lines[0] = ""  # it was probably cut, and 1.75 is as good a number as 21.75
                inbox.put(lines)
                if len(data) < 2048:
                    inbox.rest()

    def _has_names(self, line: str) -> bool:
        columns = self._spec.column or [0]
        return all(isinstance(name, str) and name.casefold() in line.casefold() for name in columns)
