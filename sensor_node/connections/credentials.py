"""Passwords and tokens, which a device keeps in its environment or in a file."""

import os
from pathlib import Path

from topology.errors import InputError


def read_secret(what: str, owner: str, variable: str | None, file: str | None, folder: Path) -> str | None:
    """`owner`'s password, or whatever `what` is. None if it has none. An error never quotes it."""
    if variable:
        if variable not in os.environ:
            raise InputError(f"{owner} needs its {what} in {variable}, which is not set.")
        return os.environ[variable]
    if file:
        path = folder / file
        try:
            return path.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8 text")
            raise InputError(f"The {what} for {owner} cannot be read from {path}: {cause}.") from None
    return None
