"""Reading the JSON files of the state folder, any of which a power cut or a bad card may have damaged."""

import contextlib
import json
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

log = logging.getLogger(__name__)

Content = TypeVar("Content")
_MAX_BYTES = 64 * 2**20


def read_stored(path: Path, version: int, take: Callable[[dict[str, Any]], Content]) -> Content | None:
    """What `take` makes of the file. None if there is no such file, or it is damaged and has been set aside."""
    try:
        with path.open("rb") as file:
            stored = json.loads(file.read(_MAX_BYTES))
        if stored["version"] != version:
            raise ValueError(f"it has version {stored['version']}, and this program reads {version}")
        return take(stored)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError, TypeError, LookupError, RecursionError) as error:
        _set_aside(path, error)
    return None


def remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _set_aside(path: Path, error: Exception) -> None:
    """Keep a damaged file under another name, and say so."""
    aside = path.with_name(f"{path.name}.damaged")
    number = 1
    while aside.exists():
        number += 1
        aside = path.with_name(f"{path.name}.damaged-{number}")
    with contextlib.suppress(OSError):
        os.replace(path, aside)
    log.warning("%s is damaged or cannot be read (%s). It is set aside as %s.", path, error, aside.name)
