"""A source's `pattern` and `time_format`, checked before any line is read."""

import math
import re
from datetime import UTC, datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from regex import Pattern

MAX_REPEATS = 100_000


def compiled(pattern: str) -> "Pattern[str]":
    """Raises ValueError for one that is wrong, or whose counted repeats would fill the memory."""
    import regex

    counts = [(group, max(int(count), 1)) for group, count in re.findall(r"([)}\s]?)\{\s*(\d+)", pattern)]
    nested = math.prod(count for group, count in counts if group)
    if nested * max(sum(count for group, count in counts if not group), 1) > MAX_REPEATS:
        raise ValueError(f"has counted repeats that multiply to over {MAX_REPEATS:,}, which is the limit")
    try:
        found = regex.compile(pattern)
    except (regex.error, RecursionError, OverflowError) as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    if not found.groups:
        raise ValueError("needs a group for each column, as in TEMP(?P<temp>[-0-9.]+)")
    return found


def check_time_format(spelling: str) -> None:
    """Raises ValueError unless strptime knows it."""
    try:
        if spelling != "%s":
            datetime.strptime(datetime(2024, 1, 31, tzinfo=UTC).strftime(spelling), spelling)
    except (ValueError, re.error) as error:
        raise ValueError(f"should be as for strptime, such as %d.%m.%Y %H:%M ({error})") from None
    if "%" not in spelling:
        raise ValueError("should be as for strptime, such as %d.%m.%Y %H:%M")
