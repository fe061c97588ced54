"""A run as a matplotlib figure: its readings, its statistic and its alarms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from launcher.events.incidents import Incident
from sensor_node.protocol.causes import FAULT, RELEARNT, Names
from sensor_node.protocol.sentences import is_date, sensor_name
from topology.errors import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHANNELS, _MOST_IN_LEGEND, _MOST_NAMED = 4, 18, 8
_ALARM, _GREY = "#D55E00", "#b4bcc6"
_UNRETURNED = {RELEARNT: ", did not go back", FAULT: ", then a sensor fault"}


class Curves(NamedTuple):
    ids: Sequence[str]
    names: Sequence[Names]
    rounds: NDArray[np.int64]
    times: NDArray[np.float64] | None
    """On the site's own clock."""
    readings: Sequence[NDArray[np.float64]]
    """For each node, rounds × channels."""
    level: NDArray[np.float64]
    """Rounds × nodes: the statistic as a share of its threshold."""


def plot_run(curves: Curves, incidents: Sequence[Incident]) -> "Figure":
    channels = min(max(each.shape[1] for each in curves.readings), _MOST_CHANNELS)
    pyplot = require("matplotlib.pyplot", "plot", "A plot")
    made, (*upper, lower) = pyplot.subplots(
        channels + 1,
        sharex=True,
        figsize=(10, 2 + 2.6 * channels),
        layout="constrained",
        height_ratios=[3] * channels + [2],
    )
    figure: Figure = made
    x: Any = curves.rounds
    if curves.times is not None and is_date(np.nanmin(curves.times)):
        x = (curves.times * 1e3).astype("datetime64[ms]")
        dates = require("matplotlib.dates", "plot", "A plot")
        lower.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        lower.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        lower.set_xlabel("round")
    looks = _looks(curves, incidents, pyplot.colormaps["tab20"].colors)
    for channel, axes in enumerate(upper):
        for values, look in zip(curves.readings, looks, strict=True):
            if channel < values.shape[1]:
                known = np.isfinite(values[:, channel])
                shown = known if known.mean() < 0.5 else slice(None)  # a slow sensor is still a line
                axes.plot(x[shown], values[shown, channel], **look)
        axes.set_ylabel(_axis_name(curves.names, channel), parse_math=False)
    for index, look in enumerate(looks):
        lower.plot(x, curves.level[:, index].clip(min=0), **look)
    _legend(figure, curves, lower.lines)
    _mark_threshold(lower, float(np.fmax.reduce(curves.level, axis=None, initial=0)))
    for incident in incidents:
        ends = incident.first["round"], incident.over["round"] if incident.over else curves.rounds[-1]
        start, end = x[np.searchsorted(curves.rounds, ends).clip(max=len(x) - 1)]
        for axes in (*upper, lower):
            axes.axvspan(start, end, color=_ALARM, alpha=0.15, zorder=0)
        if incident.cause and len(incidents) <= _MOST_NAMED:
            words = f"alarm: {sensor_name(incident.cause)}{_UNRETURNED.get(incident.reason or '', '')}"
            place = {"xycoords": ("data", "axes fraction"), "va": "bottom", "parse_math": False}
            upper[0].annotate(words, (start, 1), color=_ALARM, **place)
    return figure


def _looks(curves: Curves, incidents: Sequence[Incident], paired: Sequence[Any]) -> list[dict[str, Any]]:
    """Sensors that changed have a colour each, and lie over the others, which are grey."""
    changed = list(dict.fromkeys(node for each in incidents for node in each.changes)) or list(curves.ids)
    colours = [
        colour for colour in (*paired[::2], *paired[1::2]) if len(set(colour)) > 1
    ]  # all but the greys
    chosen = {node: colours[n % len(colours)] for n, node in enumerate(changed)}
    return [
        {"color": chosen[node], "lw": 1.0, "zorder": 3} if node in chosen else {"color": _GREY, "lw": 0.6}
        for node in curves.ids
    ]


def _legend(figure: "Figure", curves: Curves, lines: Sequence[Any]) -> None:
    named = [
        (line, names.label or node)
        for line, node, names in zip(lines, curves.ids, curves.names, strict=True)
        if line.get_color() != _GREY
    ]
    if len(lines) > 1 and len(named) <= _MOST_IN_LEGEND:
        named += [(line, "the others") for line in lines if line.get_color() == _GREY][:1]
        legend = figure.legend(*zip(*named, strict=True), loc="outside right upper", frameon=False)
        for text, line in zip(legend.get_texts(), legend.get_lines(), strict=True):
            text.set_parse_math(False)
            line.set_linewidth(2.5)


def _mark_threshold(axes: Any, top: float) -> None:
    """Linear up to the threshold and logarithmic above, so that near misses show beside an alarm."""
    axes.axhline(1, color="black", ls="--", lw=0.8)
    axes.set_yscale("symlog", linthresh=1)
    powers = [10**n for n in range(1, 7)]
    axes.set_yticks([0, 1, *powers], ["0", "threshold", *(f"×{each:,}" for each in powers)])
    axes.set_ylim(0, 1.3 * min(max(top, 1), 1e6))
    axes.set_ylabel("statistic")


def _axis_name(names: Sequence[Names], channel: int) -> str:
    found = [each.channels[channel] for each in names if channel < len(each.channels)]
    name, unit = (
        each[0] if len(set(each)) == 1 else None for each in zip(*found or [(None, None)], strict=True)
    )
    return (name or "reading") + (f" ({unit})" if unit else "")
