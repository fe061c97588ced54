"""Commands that change one topology file take turns, so that none undoes another's change."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def editing(file: str) -> Iterator[None]:
    """Read the file within it. The lock is on its folder, since each change replaces the file itself."""
    with ExitStack() as stack:
        with suppress(
            OSError
        ):  # reading the file will say what is wrong, and some file systems have no locks
            folder = os.open(Path(file).resolve().parent, os.O_RDONLY)
            stack.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
        yield
