"""Which of the files that a `*` matches is to be followed: the newest, and then each new one."""

import os
import time
from contextlib import suppress
from pathlib import Path

from sensor_node.sources.recorded.files import files_named

_LOOK_S = 0.25
_PACKED = (".gz", ".bz2", ".xz", ".zip")


class NewestFile:
    def __init__(self, folder: Path, path: str) -> None:
        self._folder, self._path = folder, path
        self._known: dict[Path, os.stat_result] | None = None
        self._looked_at = 0.0

    def following(self, current: os.stat_result | None) -> Path | None:
        """The file to turn to from the `current` one, if it is time to."""
        if current and time.monotonic() - self._looked_at < _LOOK_S:
            return None
        files = {}
        for path in files_named(self._folder, self._path):
            with suppress(OSError):
                # An empty file has not been begun, and a packed one is an old one.
                if (status := path.stat()).st_size and path.suffix not in _PACKED:
                    files[path] = status
        if self._known is None:
            self._known = files
            return max(reversed(files), key=lambda path: files[path].st_mtime, default=None)
        old = {_identity(status) for status in self._known.values()}
        fresh = [
            path
            for path, status in files.items()
            if path not in self._known
            and _identity(status) not in old  # renamed
            and not (current and os.path.samestat(status, current))
        ]
        self._known = {path: status for path, status in files.items() if path not in fresh[1:]}
        self._looked_at = 0.0 if fresh else time.monotonic()
        return fresh[0] if fresh else None


def _identity(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns
