"""What a backtest would have given at other thresholds: a small curve for each figure, with its values on it."""

from collections.abc import Sequence

from launcher.events.backtest_results import BacktestResults
from launcher.views.drawing.markup import Html, tag


def sweep_curves(results: BacktestResults, in_file: float | None) -> Html:
    points = results.sweep
    share = [100 * each.time_in_alarm for each in points]
    figures: dict[str, Sequence[float]] = {
        "Incidents": [each.incidents for each in points],
        "Time in alarm, %": share,
    }
    if results.score:
        figures = {
            f"Caught, of {points[0].caught + points[0].missed:,}": [each.caught for each in points],
            "Named": [each.named for each in points],
            "False alarms": [each.false_alarms for each in points],
            "Normal time in alarm, %": share,
        }
    thresholds = [each.threshold for each in points]
    return tag("div.sweep", (_curve(name, thresholds, values, in_file) for name, values in figures.items()))


def _curve(name: str, thresholds: Sequence[float], values: Sequence[float], in_file: float | None) -> Html:
    """Thresholds are spaced evenly, whatever their values, so that every one can be named."""
    xs = [4 + 92 * n / max(len(thresholds) - 1, 1) for n in range(len(thresholds))]
    ys = [100 - 82 * each / max(*values, 1) for each in values]
    line = tag("path.read", d="M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in zip(xs, ys, strict=True)))
    dots, ticks = [], []
    for x, y, threshold, value in zip(xs, ys, thresholds, values, strict=True):
        look = ".chosen" if threshold == in_file else ""
        text = f"{value:,.0f}" if value >= 10 or value == int(value) else f"{value:.1f}"
        dots.append(tag(f"span.dot{look}", tag("small", text), style=f"left:{x:.1f}%;top:{y:.1f}%"))
        beneath = tag("small", "threshold now") if look else None
        spelt = f"{threshold:.0f}" if threshold >= 10 else f"{threshold:.2g}"
        ticks.append(tag(f"span{look}", spelt, beneath, style=f"left:{x:.1f}%"))
    drawn = tag("svg", line, viewBox="0 0 100 100", preserveAspectRatio="none", aria_hidden="true")
    return tag("figure", tag("h3", name), tag("div.lane", drawn, dots), tag("div.ticks", ticks))
