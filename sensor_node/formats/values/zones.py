"""A zone that has a column of its own, or that follows a time by its name."""

import re
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import lru_cache

from sensor_node.formats.metadata_columns import names_a_zone
from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.values.stamps import stamp_of
from topology.spec.sources import zone_named

_PLACE = re.compile(r"(.+?) ?\[?(?<![A-Za-z])([A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2})\]?")


@lru_cache(maxsize=64)
def _zone(name: str) -> tzinfo | None:
    try:
        return zone_named(name)
    except ValueError:
        return None


def without_place(text: str) -> tuple[str, tzinfo | None]:
    """`2024-01-31 12:00 Europe/Paris` as its time and its zone."""
    found = len(text) < 100 and "/" in text and _PLACE.fullmatch(text.strip())
    return (found[1], zone) if found and (zone := _zone(found[2])) else (text, None)


@lru_cache(maxsize=64)
def _signed(cell: str) -> str:
    """An offset that is a plain number of hours, or of seconds, as +05:30."""
    if not re.fullmatch(r"\s*[-+]?(?:\d\d?(?:\.\d+)?|[1-9]\d{1,2}00)\s*", cell):
        return cell
    number = float(cell)
    minutes = round(abs(number) * 60 if abs(number) <= 14 else abs(number) / 60)
    return (
        f"{'-' if number < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
        if not 14 < abs(number) < 3600
        else cell
    )


def with_zone(
    clock: Sequence[Sequence[str]], labels: Mapping[str, Sequence[str]], options: ParseOptions
) -> Sequence[Sequence[str]]:
    """The time columns, and after them a column of zones, if there is one and the times need it."""
    for name, cells in labels.items() if clock and not options.spec.time_format else ():
        if not names_a_zone(name):
            continue
        cells = cells if name.casefold() == "zone" else list(map(_signed, cells))
        zone = next((cell.strip() for cell in cells if cell.strip()), "")
        zoned = stamp_of(f"0:00 {zone}")
        # A building has zones too, such as HALL.
        known = zoned and (zoned.offset_s is not None or (zoned.zone and name.casefold() != "zone"))
        times = [stamp for cell in clock[-1][:9] if (stamp := stamp_of(cell)) and ":" in cell]
        bare = len(clock) > 2 or (times and times[0].offset_s is None and not times[0].zone)
        if bare and zone and (known or ("/" in zone and _zone(zone))):
            return [*clock, cells]
    return clock
