"""Numbers, lengths of time and lists of nodes, as people read them."""

from collections.abc import Iterable, Iterator, Sequence

from sensor_node.protocol.sentences import duration_text, number_text
from topology.errors import listing

spelt_duration, spelt_number = duration_text, number_text


def nodes_text(ids: Iterable[object], most: int = 16) -> str:
    ids = list(ids)
    return f"{'node' if len(ids) == 1 else 'nodes'} {listing(ids, most)}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """A table as lines of text, with its first column on the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
