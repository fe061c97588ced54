"""Replacing a file so that a crash or a power cut leaves the old one or the new one, whole."""

import contextlib
import os
from pathlib import Path


def replace_file(path: Path, content: bytes, mode: int | None = None, durable: bool = True) -> None:
    """Write `content` to `path`. An existing file keeps its permissions and owner, and a link stays a link.

    If it need not be `durable`, this does not wait for the disk: it is safe from a kill, not a power cut.
    """
    target = Path(os.path.realpath(path))
    before = target.stat() if mode is None and target.exists() else None
    if before:
        mode = before.st_mode & 0o7777
    temporary = target.with_name(f".{target.name}.{os.getpid()}.tmp")
    try:
        descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode or 0o666)
        with open(descriptor, "wb") as file:
            if before and os.geteuid() == 0:  # root must not take a service's file away from it
                with contextlib.suppress(OSError):
                    os.fchown(descriptor, before.st_uid, before.st_gid)
            if mode is not None:
                os.fchmod(descriptor, mode)
            file.write(content)
            file.flush()
            if durable:
                os.fsync(descriptor)
        os.replace(temporary, target)
    except BaseException:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise
    if durable:
        sync_path(target.parent)


def sync_path(path: Path) -> None:
    """Wait until a file, or a folder's list of files, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
