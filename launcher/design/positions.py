"""A table of where the sensors are: an id and two coordinates a row."""

import math
from pathlib import Path

from sensor_node.formats.tables.cells import split
from topology.errors import InputError
from topology.graph.shapes import Position
from topology.json_text import read_text
from topology.spec.top_level import NodeId, is_node_id

MAX_POSITIONS = 20_000
_EAST = ("x", "lon", "lng", "long", "longitude", "east", "easting")
_NORTH = ("y", "lat", "latitude", "north", "northing")
_ID = ("id", "node", "name", "station", "sensor")
_FORM = "Give a header such as id,x,y or id,longitude,latitude, and a row for each node."


def read_positions(path: Path) -> tuple[dict[NodeId, Position], bool]:
    """The positions, and whether they are longitude and latitude."""
    try:
        return _positions(read_text(path)[0])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _positions(text: str) -> tuple[dict[NodeId, Position], bool]:
    lines = [(at, line) for at, line in enumerate(text.splitlines(), 1) if line.strip(" \t,;")[:1] not in "#"]
    delimiter = next((mark for mark in "\t;," if lines and mark in lines[-1][1]), " ")
    rows = [(at, [cell.strip() for cell in split(line.strip(" "), delimiter)]) for at, line in lines]
    id_place, x_place, y_place, in_degrees = (
        (0, 1, 2, False) if rows and len(rows[-1][1]) > 2 else (None, 0, 1, False)
    )
    for count, (_, cells) in enumerate(rows[:20], 1):
        names = [cell.casefold() for cell in cells]
        east, north, named = (
            next((names.index(n) for n in known if n in names), None) for known in (_EAST, _NORTH, _ID)
        )
        if east is not None and north is not None:
            spare = next((place for place in range(len(names)) if place not in (east, north)), None)
            id_place = named if named is not None else spare if spare == 0 else None
            x_place, y_place, in_degrees, rows = east, north, names[east].startswith("l"), rows[count:]
            break
    if not 0 < len(rows) <= MAX_POSITIONS:
        raise InputError(
            f"it has {len(rows):,} positions, and should have from 1 to {MAX_POSITIONS:,}. {_FORM}"
        )
    positions: dict[NodeId, Position] = {}
    for number, cells in rows:
        try:
            x, y = (float(cells[place].replace(",", ".").replace("−", "-")) for place in (x_place, y_place))
            name = str(len(positions) + 1) if id_place is None else cells[id_place]
        except (ValueError, IndexError):
            x = y = math.nan
        if not math.isfinite(x + y) or (in_degrees and abs(y) > 90):
            raise InputError(f"line {number} does not hold a position. {_FORM}")
        if not is_node_id(name):
            raise InputError(
                f'line {number} has the id "{name}", but an id is letters, digits and -_. alone.'
            )
        node_id = int(name) if name.isdigit() and len(name) < 18 and str(int(name)) == name else name
        if node_id in positions:
            raise InputError(f"line {number} repeats the id {node_id}.")
        positions[node_id] = (x, y)
    return positions, in_degrees
