"""Finds the events in saved output, whatever else was saved with them."""

import gzip
import io
import json
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from sensor_node.protocol.event_schema import checked
from sensor_node.protocol.events import Record
from topology.errors import InputError

_MAX_LINE = 1 << 17
_MAX_STARTS = 16
_decode = json.JSONDecoder().raw_decode


@dataclass
class EventFile:
    """A file, or standard input for `-`. The counts are known once it has been read."""

    path: Path
    events: int = 0
    damaged: int = 0
    """Lines that look like an event, but are cut short or hold what no event does."""
    other_lines: int = 0

    def read(self) -> Iterator[Record]:
        with ExitStack() as stack:
            try:
                text = self._opened(stack)
                while line := text.readline(_MAX_LINE):
                    yield from self._events_in(line)
            except (EOFError, zlib.error, gzip.BadGzipFile):
                self.damaged += 1
            except OSError as error:
                raise InputError(f"{self.path} cannot be read: {error.strerror}.") from None

    def _opened(self, stack: ExitStack) -> IO[str]:
        source = sys.stdin.fileno() if str(self.path) == "-" else self.path
        raw = stack.enter_context(open(source, "rb", closefd=source is self.path))  # noqa: SIM115
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        # PowerShell saves what it redirects as UTF-16.
        encoding = {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}.get(stream.peek(2)[:2], "utf-8-sig")
        return io.TextIOWrapper(stream, encoding, errors="replace")

    def _events_in(self, line: str) -> Iterator[Record]:
        """A line may have a logger's prefix, or be an event that a power cut broke off, followed by the next."""
        found, end, broken = 0, 0, False
        for _ in range(_MAX_STARTS):
            if (start := line.find("{", end)) < 0:
                break
            end = start + 1
            try:
                content, end = _decode(line, start)
                if "event" not in content and isinstance(
                    message := content.get("MESSAGE", content.get("log")), str
                ):
                    yield from self._events_in(message)  # from `journalctl -o json`, or Docker
                    return
                record = checked(content)
            except (ValueError, RecursionError):
                broken |= line.startswith('{"event"', start)
                continue
            found += 1
            yield record
        self.events += found
        if broken or (not found and ('"event":' in line or line.lstrip().startswith("{"))):
            self.damaged += 1
        elif not found and line.strip():
            self.other_lines += 1
