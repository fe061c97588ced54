"""Finds a table's header among the lines above its rows, and the wanted columns in it."""

from collections.abc import Sequence
from typing import NamedTuple

from sensor_node.formats.parse_options import ParseOptions
from sensor_node.formats.rows import matches, quoted
from sensor_node.formats.tables.cells import (
    DATA,
    DELIMITERS,
    GAPS,
    SPACES,
    STAMPED,
    CellKind,
    is_blank,
    is_comment,
    kinds_of,
    shape_of,
    split,
    uncommented,
)
from sensor_node.formats.values.units import is_unit
from sensor_node.protocol.sentences import printable
from topology.errors import InputError, listing, suggestion

_MAX_NOTES_LIKE_ROWS = 100


class Header(NamedTuple):
    """A line that may name the columns."""

    at: int
    cells: list[str]
    commented: bool = False
    levels: Sequence[tuple[str, str]] = ()
    """If two lines were joined, each column's upper and lower name."""


def header_cells(line: str, delimiter: str, width: int) -> list[str]:
    """A line's cells as a header. It may be commented out, or separated otherwise than the rows."""
    own = split(line, delimiter)
    if len(own) > 1 and own[0].strip() == "#" and (delimiter in DELIMITERS or len(own) == width):
        return own
    if width == 1 and delimiter == SPACES:
        return [uncommented(line).strip().strip('"')]
    splits = (split(uncommented(line), other) for other in (delimiter, *DELIMITERS, GAPS, SPACES, STAMPED))
    own = next(splits)
    if delimiter == "\t" and len(own) > width == sum(map(bool, own)):
        return [cell for cell in own if cell]
    if len(own) == width or (len(own) > 1 and delimiter in DELIMITERS):
        return own
    return next((cells for cells in splits if len(cells) == width), own)


def find_header(
    lines: Sequence[str], first: int, delimiter: str, kinds: Sequence[CellKind], options: ParseOptions
) -> Header:
    """The header of rows like `kinds`, the first of which seems to be at `first`; at -1 if there is none."""

    def candidates(start: int, stop: int) -> list[Header]:
        return [
            Header(at, header_cells(line, delimiter, len(kinds)), is_comment(line))
            for at, line in enumerate(lines[start:stop], start)
            if not is_blank(line)
        ]

    def fullness(header: Header) -> tuple[bool, bool, int]:
        return len(header.cells) == len(kinds), not header.commented, sum(map(bool, header.cells))

    above, names = candidates(0, first), options.names
    block = _last_block([header for header in above if len(header.cells) == len(kinds)])
    width = len(kinds)
    wide = [each for each in above if width / 2 < len(each.cells) <= width]  # a sheet's row may end early
    joined = _joined(
        _last_block([each._replace(cells=[*each.cells, *[""] * width][:width]) for each in wide])
    )
    if not names:
        if joined:
            return joined
        if not block and kinds[0] is CellKind.TEXT:
            block = _below_notes(candidates(first, first + _MAX_NOTES_LIKE_ROWS), len(kinds))
        return max(block, key=fullness, default=Header(-1, []))

    def has_names(header: Header) -> bool:
        return all(matches(name, header.cells) for name in names)

    named = list(filter(has_names, above))
    # One line's names go first, unless that line has a wanted name twice.
    once = any(all(len(matches(name, each.cells)) == 1 for name in names) for each in named)
    if joined and not once and has_names(joined):
        return joined
    if not named:
        # Notes above the header can have the very shape of the rows.
        later = candidates(first, first + _MAX_NOTES_LIKE_ROWS)
        named = [header for header in later if has_names(header) and _is_words(header)][:1]
    if fitting := [header for header in named if _fits(header.cells, delimiter, kinds)]:
        return max(reversed(fitting), key=fullness)
    if named:
        raise InputError(
            f"has {len(named[-1].cells)} names on line {named[-1].at + 1} but {len(kinds)} columns in its rows, "
            'so a name does not tell its column. Give "column" as a number from 1, or set "delimiter"'
        )
    if not above:
        raise InputError(f'has no header, so no column {quoted(names[0])}. Give "column" as a number from 1')
    nearest = joined or max(
        above, key=lambda line: (sum(bool(matches(name, line.cells)) for name in names), fullness(line))
    )
    name = next(name for name in names if not matches(name, nearest.cells))
    advice = suggestion(name, [printable(cell.strip()[:60]) for cell in nearest.cells if cell.strip()])
    if not (name.isascii() or "".join(nearest.cells).isascii()):
        advice += ' If the names look garbled, set "encoding"'
    raise InputError(f"has no column {quoted(name)}. {advice}")


def _joined(block: Sequence[Header]) -> Header | None:
    """A header of two lines: sensors above their quantities, or names that were too long for one line."""
    lines = [[cell.strip() for cell in each.cells] for each in block if not each.commented]
    # pandas gives the name of the index a third line.
    last = lines[-1] if lines else []
    index = lines.pop() if len(lines) > 2 and 3 * sum(map(bool, last)) <= len(last) else [""] * len(last)
    if units := len(lines) > 2 and 2 * sum(is_unit(cell.strip("()[]")) for cell in lines[-1]) >= len(
        lines[-1]
    ):
        lines.pop()
    if (
        len(lines) < 2
        or sum(map(bool, lines[-2][1:])) < 2
        or 3 * sum(map(bool, lines[-1])) < 2 * len(last) - 2
    ):
        return None
    upper, lower = lines[-2:]
    if (upper[0] and all(upper) and len(set(upper)) == len(upper)) or any(
        all(line) and len(set(line)) == len(line) for line in lines[:-2]
    ):
        return None  # that is a whole header, and what follows describes its columns
    # A merged cell leaves those after it empty.
    filled = [next(filter(None, upper[at:0:-1]), upper[0] if not at else "") for at in range(len(upper))]
    if is_grid([pair for pair in zip(filled[1:], lower[1:], strict=True) if all(pair)]):
        upper = [full if below else own for own, full, below in zip(upper, filled, lower, strict=True)]
    elif (
        upper[0] or 2 * sum(map(bool, upper)) < len(upper) - 2 or any(is_unit(c.strip("()[]")) for c in upper)
    ):
        return None
    levels = list(zip(upper, lower, strict=True))
    cells = [f"{a} ({b})" if a and is_unit(b) else f"{a} {b}".strip() for a, b in levels]
    cells = [own or cell for own, cell in zip(index, cells, strict=True)]
    names = list(filter(None, cells))
    return Header(block[-1 - units].at, cells, False, levels) if len(set(names)) == len(names) else None


def is_grid(levels: Sequence[tuple[str, str]]) -> bool:
    """Whether the same lower names come again under most upper ones, as quantities do under sensors."""
    uppers, lowers = {upper for upper, _ in levels}, {lower for _, lower in levels}
    return len(lowers) < len(levels) and len(uppers) * len(lowers) < 2 * len(levels)


def _is_words(header: Header) -> bool:
    kinds = kinds_of(header.cells)
    return CellKind.TEXT in kinds and shape_of(kinds) is None


def _last_block(above: list[Header]) -> list[Header]:
    """The header with its units: the last run of lines that are all words, or else a line of numbered names."""
    block: list[Header] = []
    for header in reversed(above):
        if _is_words(header):
            block.insert(0, header)
        elif block:
            break
    pandas = ["", *map(str, range(len(above[0].cells) - 1))] if above and len(above[0].cells) > 1 else []
    return (
        block
        or [line for line in above if CellKind.TEXT in kinds_of(line.cells) or line.cells == pandas][-1:]
    )


def _below_notes(lines: list[Header], width: int) -> list[Header]:
    """A header under notes such as `Serial,77`, which unlike the labels of rows never come again."""
    for index, header in enumerate(lines[:-1]):
        if len(header.cells) == width and _is_words(header):
            labels = [line.cells[0] for line in lines if line.cells]
            return [header] if all(labels.count(label) == 1 for label in labels[: index + 1]) else []
    return []


def _fits(header: Sequence[str], delimiter: str, kinds: Sequence[CellKind]) -> bool:
    """Whether each name can be trusted to stand above its own column."""
    if len(header) > len(kinds):
        return delimiter not in (SPACES, STAMPED, GAPS)
    return not any(kind in DATA for kind in kinds[len(header) :])


def place_of(column: str | int, header: Sequence[str], width: int) -> int:
    """Where a column stands, from 0. Digits in quotes are a name if there is one, and else a number."""
    found = matches(column, header) if isinstance(column, str) else []
    if len(found) > 1:
        raise InputError(
            f"has {len(found)} columns called {quoted(str(column))}. "
            f"Give its number instead: {listing(place + 1 for place in found)}"
        )
    if found:
        return found[0]
    if len(str(column)) > 9 or not 1 <= int(column) <= max(width, len(header)):
        raise InputError(f"has no column {column}: its rows have {width}")
    return int(column) - 1
