"""Numbers, lengths of time and lists of nodes, as people read them."""

from collections.abc import Iterable, Iterator, Sequence

from topology.errors import listing
from topology.spec.durations import UNITS


def spelt_duration(seconds: float) -> str:
    """To three digits, in the unit that reads best."""
    unit = next(
        (unit for unit in ("year", "day", "hour", "minute") if seconds >= 2 * UNITS[unit][0]), "second"
    )
    number = spelt_number(seconds / UNITS[unit][0])
    return f"1 {unit}" if number == "1" else f"{number} {unit}s"


def spelt_number(number: float, digits: int = 3) -> str:
    rounded = float(f"{number:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= rounded < 1e9 else f"{rounded:.{digits}g}"


def nodes_text(ids: Iterable[object], most: int = 16) -> str:
    ids = list(ids)
    return f"{'node' if len(ids) == 1 else 'nodes'} {listing(ids, most)}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """A table as lines of text, with its first column on the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
