"""What to take from a source's text: its settings, resolved once into what the reader works with."""

from dataclasses import dataclass
from datetime import tzinfo

from topology.spec.base import per_channel
from topology.spec.sources import TextSource, zone_named


@dataclass(frozen=True)
class Wanted:
    columns: tuple[str | int, ...]
    """Empty if the text must have only one number a row."""
    times: tuple[str | int, ...]
    names: tuple[str, ...]
    """Those of both that are given by name."""
    scaling: tuple[tuple[float, float], ...]
    """Each channel's scale and offset."""
    valid: list[float] | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None
    time_unit: str | None
    zone: tzinfo | None

    @classmethod
    def of(cls, spec: TextSource, timed: bool = True) -> "Wanted":
        """Unless it is `timed`, a row whose time cannot be read still gives its reading."""
        columns, width = tuple(spec.column or ()), spec.channels()
        times = tuple(spec.time or ()) if timed or not columns else ()
        names = tuple(each for each in columns + times if isinstance(each, str) and not each.isdecimal())
        scaling = tuple(zip(per_channel(spec.scale, width), per_channel(spec.offset, width), strict=True))
        spelling = spec.encoding, spec.delimiter, spec.decimal, spec.date_order, spec.time_unit
        zone = zone_named(spec.timezone) if spec.timezone is not None else None
        return cls(columns, times, names, scaling, spec.valid, *spelling, zone)
