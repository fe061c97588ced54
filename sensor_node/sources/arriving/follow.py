"""A file that a logger is still writing, followed through rotation and truncation."""

import os
import stat
import time
from io import BufferedReader
from pathlib import Path

from sensor_node.formats.lines import Lines, QuotedBreaks, refuse_binary
from sensor_node.formats.rows import NoDataError
from sensor_node.formats.stream import StreamParser
from sensor_node.sources.arriving.feed import MAX_REST_S, Feed, Inbox
from sensor_node.sources.recorded.files import CHUNK_BYTES, open_file
from topology.errors import InputError
from topology.spec.sources import FileSource

_LOOK_S = 0.01
_WITNESS_BYTES = 256


class FollowFeed(Feed):
    """As `tail -F`, but it reads the header first."""

    def __init__(self, spec: FileSource, folder: Path) -> None:
        self._path, self._encoding = folder / spec.path, spec.encoding
        self.name = str(self._path)
        self._file: BufferedReader | None = None
        self._rewind()

    def _rewind(self) -> None:
        self._lines = Lines(self._encoding)
        self._position = 0
        # The bytes just before the position: if they change, the file was written anew, whatever its size.
        self._witness = b""

    def _open(self) -> BufferedReader:
        if self._path.exists() and not stat.S_ISREG(self._path.stat().st_mode):
            raise InputError(f"{self.name} is not an ordinary file, so it cannot be followed.")
        return open_file(self._path)

    def prepare(self, parser: StreamParser) -> None:
        try:
            file = self._open()
        except (NoDataError, OSError):
            return
        try:
            self._pass_over(file.fileno(), parser)
        except InputError:
            file.close()
            raise
        self._file = file

    def _pass_over(self, descriptor: int, parser: StreamParser) -> None:
        size = os.fstat(descriptor).st_size
        data = os.pread(descriptor, min(size, 2 * CHUNK_BYTES), 0)
        refuse_binary(data[:4096], self.name)
        parser.pass_over(QuotedBreaks().feed(self._lines.feed(data), final=True))
        if parser.problem and not isinstance(parser.problem, NoDataError):
            raise parser.problem
        if size > len(data):
            # Only a half-written last line matters. A multiple of 4 keeps UTF-16 in step.
            start = max(len(data), (size - CHUNK_BYTES) // 4 * 4)
            data = os.pread(descriptor, size - start, start)
            self._lines.feed(data)
        self._position, self._witness = size, data[-_WITNESS_BYTES:]

    def run(self, inbox: Inbox) -> None:
        if self._file is None:
            self._file = self._open()
            self._rewind()
            inbox.restart()
        try:
            self._follow(self._file.fileno(), inbox)
        finally:
            self._file.close()
            self._file = None

    def _follow(self, descriptor: int, inbox: Inbox) -> None:
        inbox.fault = None
        seen_at = time.monotonic()
        while not inbox.closing.is_set():
            wait_s = inbox.until_due_s()
            time.sleep(min(wait_s if wait_s > 0 else max(wait_s + inbox.period_s, _LOOK_S), MAX_REST_S))
            try:
                named = os.stat(self.name)
            except OSError:
                named = None
            self._catch_up(descriptor, inbox)
            # A logger goes on writing to the old file until it has begun the new one.
            if named and named.st_size and not os.path.samestat(named, os.fstat(descriptor)):
                with self._open() as successor:
                    os.dup2(successor.fileno(), descriptor, inheritable=False)
                self._rewind()
                inbox.restart()
                self._catch_up(descriptor, inbox)
            if named:
                inbox.fault, seen_at = None, time.monotonic()
            elif time.monotonic() - seen_at > 0.5:  # longer than a rotation takes
                inbox.fail(f"{self.name} does not exist.")

    def _catch_up(self, descriptor: int, inbox: Inbox) -> None:
        while not inbox.closing.is_set():
            known = len(self._witness)
            data = os.pread(descriptor, known + CHUNK_BYTES, self._position - known)
            if not data.startswith(self._witness):
                self._rewind()
                inbox.restart()
                continue
            if len(data) == known:
                return
            self._position += len(data) - known
            self._witness = data[-_WITNESS_BYTES:]
            if not inbox.put(self._lines.feed(data[known:])):
                inbox.closing.wait(0.02)
            if len(data) < known + CHUNK_BYTES:
                return
