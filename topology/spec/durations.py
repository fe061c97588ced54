"""Lengths of time, as users type them."""

import math
import re

from pydantic import BeforeValidator

from topology.errors import InputError

_DAY_S = 86400.0
UNITS = {
    "second": (1.0, "s sec secs"),
    "minute": (60.0, "m min mins"),
    "hour": (3600.0, "h hr hrs"),
    "day": (_DAY_S, "d"),
    "week": (7 * _DAY_S, "w wk"),
    "month": (30 * _DAY_S, "mo"),
    "year": (365.25 * _DAY_S, "y yr yrs"),
}
_SECONDS = {
    word: size for unit, (size, short) in UNITS.items() for word in (unit, f"{unit}s", *short.split())
}
_PART = r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*([a-zA-Z]+)\s*"


def parse_duration(text: str) -> float:
    """The seconds in "30d", "1.5 years" or "1h 30min"."""
    parts = re.findall(_PART, text) if re.fullmatch(f"(?:{_PART})+", text[:100]) else []
    # A capital M is a month to some and a minute to others.
    sizes = [math.nan if unit == "M" else _SECONDS.get(unit.lower(), math.nan) for _, unit in parts]
    seconds = sum(float(number) * size for (number, _), size in zip(parts, sizes, strict=True))
    if not 0 < seconds < math.inf:
        raise InputError(
            f'The duration "{text}" cannot be read. Give a positive number and a unit, as in 30d: '
            "s, min, h, d, w, mo (30 days) or y."
        )
    return seconds


def seconds_in(text: str) -> float:
    """The same, where a bare number is seconds."""
    try:
        return float(text)
    except ValueError:
        return parse_duration(text)


def _as_seconds(value: object) -> object:
    try:
        return parse_duration(value) if isinstance(value, str) else value
    except InputError:
        raise ValueError('should be a number of seconds, or a duration such as "10m", "2h" or "3d"') from None


AS_SECONDS = BeforeValidator(_as_seconds, json_schema_input_type=float | str)
"""Lets a key of the file that holds seconds be written as a duration."""
