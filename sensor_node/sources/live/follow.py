"""A file that a logger is still writing, followed through rotation and truncation."""

import os
import stat
import time
from io import BufferedReader
from pathlib import Path

from sensor_node.formats.lines import LineSplitter, QuotedBreaks, refuse_binary
from sensor_node.formats.rows import NoDataError
from sensor_node.formats.stream import StreamParser
from sensor_node.sources.live.feed import MAX_REST_S, Feed, Inbox
from sensor_node.sources.live.newest_file import NewestFile
from sensor_node.sources.recorded.files import CHUNK_BYTES, open_file
from topology.errors import InputError
from topology.spec.sources import FileSource

_LOOK_S = 0.01
_WITNESS_BYTES = 256
_HEAD_BYTES = 4096
_COPY_S = 2.0


class FollowFeed(Feed):
    """As `tail -F`, but it reads the header first."""

    def __init__(self, spec: FileSource, folder: Path) -> None:
        self._path, self._encoding = folder / spec.path, spec.encoding
        self.name = str(self._path)
        self._newest_file = NewestFile(folder, spec.path) if "*" in spec.path else None
        self._needs_last = spec.on_change or spec.kind == "counter"
        self._file: BufferedReader | None = None
        self._rewind()

    def _rewind(self) -> None:
        self._lines = LineSplitter(self._encoding)
        self._position = 0
        # The bytes just before the position: if they change, the file was written anew, whatever its size.
        self._witness = b""
        self._head = b""
        self._short_since: float | None = None

    def _open(self) -> BufferedReader:
        if self._newest_file and not self._file:
            self._path = self._newest_file.following(None) or self._path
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
        self._head = data[:_HEAD_BYTES]
        if parser.problem and not isinstance(parser.problem, NoDataError):
            raise parser.problem
        if size > len(data):
            # Only a half-written last line matters. A multiple of 4 keeps UTF-16 in step.
            start = max(len(data), (size - CHUNK_BYTES) // 4 * 4)
            data = os.pread(descriptor, size - start, start)
            lines = self._lines.feed(data)
            if self._needs_last:
                parser.passed_last = None
                parser.pass_over(lines[1:])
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
                named = os.stat(self._path)
            except OSError:
                named = None
            self._catch_up(descriptor, inbox)
            newer = self._newest_file and self._newest_file.following(os.fstat(descriptor))
            # A logger goes on writing to the old file until it has begun the new one.
            if newer or (named and named.st_size and not os.path.samestat(named, os.fstat(descriptor))):
                self._path = newer or self._path
                with self._open() as successor:
                    os.dup2(successor.fileno(), descriptor, inheritable=False)
                if newer:
                    self._rewind()
                    inbox.restart()
                # Otherwise the witness tells a new file from a longer copy of the old one.
                self._catch_up(descriptor, inbox)
            if named or newer:
                inbox.fault, seen_at = None, time.monotonic()
            elif time.monotonic() - seen_at > 0.5:  # longer than a rotation takes
                inbox.fail(f"{self.name} does not exist.")

    def _catch_up(self, descriptor: int, inbox: Inbox) -> None:
        while not inbox.closing.is_set():
            known = len(self._witness)
            data = os.pread(descriptor, known + CHUNK_BYTES, self._position - known)
            if not data.startswith(self._witness):
                if self._is_being_copied(descriptor):
                    return
                self._rewind()
                inbox.restart()
                continue
            self._short_since = None
            if len(data) == known:
                return
            if self._position < _HEAD_BYTES:
                self._head = (self._head + data[known:])[:_HEAD_BYTES]
            self._position += len(data) - known
            self._witness = data[-_WITNESS_BYTES:]
            if not inbox.put(self._lines.feed(data[known:])):
                inbox.closing.wait(0.02)
            if len(data) < known + CHUNK_BYTES:
                return

    def _is_being_copied(self, descriptor: int) -> bool:
        """Whether the file is so far just the start of what was read, as while `cp` or `scp` writes it anew."""
        status = os.fstat(descriptor)
        head = os.pread(descriptor, _HEAD_BYTES, 0)
        if status.st_size >= self._position or not self._head.startswith(head):
            return False
        if self._short_since is None or not head:
            self._short_since = time.monotonic()
        # A new log may start as the old one did, so a short likeness, or a long stall, settles nothing.
        patience_s = _COPY_S * (30 if len(head) == _HEAD_BYTES else 1)
        only_header = head.count(b"\n") <= 1 and not head[:1].isdigit()
        return only_header or time.monotonic() - self._short_since < patience_s
