"""A run as a matplotlib figure: its readings, its statistic and its alarms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from launcher.incidents.grouping import Incident
from sensor_node.vocabulary.causes import Names
from sensor_node.vocabulary.sentences import sensor_name
from topology.errors import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHANNELS, _MOST_IN_LEGEND, _MOST_NAMED = 4, 12, 8
_ALARM = "#D55E00"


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
    if curves.times is not None and np.nanmin(curves.times) > 1e8:
        x = (curves.times * 1e3).astype("datetime64[ms]")
        dates = require("matplotlib.dates", "plot", "A plot")
        lower.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        lower.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        lower.set_xlabel("round")
    labels = [names.label or node for node, names in zip(curves.ids, curves.names, strict=True)]
    for channel, axes in enumerate(upper):
        for index, values in enumerate(curves.readings):
            if channel < values.shape[1]:
                known = np.isfinite(values[:, channel])
                shown = known if known.mean() < 0.5 else slice(None)  # a slow sensor is still a line
                axes.plot(x[shown], values[shown, channel], lw=0.7, color=f"C{index}")
        axes.set_ylabel(_axis_name(curves.names, channel), parse_math=False)
    for index in range(len(labels)):
        lower.plot(x, curves.level[:, index], lw=0.7, color=f"C{index}")
    if 1 < len(labels) <= _MOST_IN_LEGEND:
        for text in figure.legend(lower.lines, labels, loc="outside right upper", frameon=False).get_texts():
            text.set_parse_math(False)
    lower.axhline(1, color="black", ls="--", lw=0.8)
    lower.set_ylabel("statistic ÷ threshold")
    for incident in incidents:
        ends = incident.first["round"], incident.over["round"] if incident.over else curves.rounds[-1]
        start, end = x[np.searchsorted(curves.rounds, ends).clip(max=len(x) - 1)]
        for axes in (*upper, lower):
            axes.axvspan(start, end, color=_ALARM, alpha=0.18, zorder=0)
        if incident.cause and len(incidents) <= _MOST_NAMED:
            place = {"xycoords": ("data", "axes fraction"), "va": "bottom", "parse_math": False}
            upper[0].annotate(f"alarm: {sensor_name(incident.cause)}", (start, 1), color=_ALARM, **place)
    return figure


def _axis_name(names: Sequence[Names], channel: int) -> str:
    found = [each.channels[channel] for each in names if channel < len(each.channels)]
    name, unit = (
        each[0] if len(set(each)) == 1 else None for each in zip(*found or [(None, None)], strict=True)
    )
    return (name or "reading") + (f" ({unit})" if unit else "")
