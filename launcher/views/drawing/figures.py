"""Pictures, drawn with matplotlib: the network, and the look that every figure shares."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from launcher.views.drawing.node_positions import positions_of
from topology.errors import InputError, require
from topology.network import Topology

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7")
"""Told apart with any kind of colour vision. Lines have their own markers too."""
MARKERS = ("o", "s", "x", "^", "D")
_FORMATS = (".svg", ".png", ".pdf")
_MOST_LABELLED_NODES, _MOST_LABELLED_EDGES = 150, 30


def new_figure(width: float, height: float) -> "Figure":
    figure: Figure = require("matplotlib.figure", "plot", "Drawing").Figure(
        (width, height), layout="constrained"
    )
    return figure


def save(figure: "Figure", out: Path) -> None:
    if out.suffix.lower() not in _FORMATS:
        raise InputError(f"--out {out} should end in {' or '.join(_FORMATS)}.")
    try:
        with require("matplotlib", "plot", "Drawing").rc_context({"svg.fonttype": "none"}):
            figure.savefig(out, dpi=110, metadata={"Software": None} if out.suffix == ".png" else None)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}.") from None


def draw_network(topology: Topology, out: Path) -> None:
    """Nodes by position, and edges as thick as their weights."""
    points = np.array(positions_of(topology), float)
    count, (wide, high) = len(points), np.ptp(points, axis=0) + 1e-9
    side = float(np.clip(1.1 * count**0.5, 6, 14))
    figure = new_figure(side, side * float(np.clip(high / wide, 0.3, 1.2)))
    axes = figure.add_subplot()
    heaviest = max((edge.weight for edge in topology.edges), default=1.0)
    labelled = count <= _MOST_LABELLED_NODES
    axes.add_collection(
        require("matplotlib.collections", "plot", "Drawing").LineCollection(
            [points[[u, v]] for u, v, _ in topology.edges],
            linewidths=[
                (0.8 + 2.2 * edge.weight / heaviest) * (1 if labelled else 0.2) for edge in topology.edges
            ],
            linestyles=["-" if edge.weight else ":" for edge in topology.edges] or "-",
            colors="#8a94a0",
            zorder=1,
        )
    )
    axes.scatter(points[:, 0], points[:, 1], s=min(30, 40_000 / count), color=COLOURS[0])
    for u, v, weight in topology.edges if len(topology.edges) <= _MOST_LABELLED_EDGES else ():
        # Off the middle, where the diagonals of a square would cross.
        x, y = 0.58 * points[u] + 0.42 * points[v]
        backing = {"fc": "white", "ec": "none", "pad": 1}
        axes.text(x, y, f"{weight:.3g}", ha="center", va="center", size=8, bbox=backing)
    for node, (x, y) in zip(topology.nodes, points, strict=True) if labelled else ():
        badge = {"boxstyle": "round,pad=0.45,rounding_size=0.8", "fc": COLOURS[0], "ec": "white"}
        axes.text(x, y, str(node.id), ha="center", va="center", color="white", weight="bold", bbox=badge)
    axes.set_title(f"{topology.path.name}: {count:,} nodes, {len(topology.edges):,} edges", parse_math=False)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.08)
    axes.set_axis_off()
    save(figure, out)
