"""Thinned values as SVG that stretches to its lane. Coordinates are small whole numbers, to keep pages small."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from launcher.views.drawing.markup import Content, Html, tag

Values = NDArray[np.float64]

THRESHOLD_AT = 0.5
"""How far up its lane the threshold is. The scale is linear below, and logarithmic above."""
_LOWEST_TOP = 4.0
_BRIDGED_GAPS = 3


@dataclass(frozen=True)
class Scale:
    bottom: float
    top: float

    @classmethod
    def around(cls, values: Values, margin: float, least_span: float = 0.0) -> "Scale":
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        span = (
            max(high - low, least_span, abs(high) * 1e-9, 1e-30 if high > low else 0)
            if high > low or least_span
            else abs(high) or 1.0
        )
        return cls((low + high) / 2 - span * (0.5 + margin), (low + high) / 2 + span * (0.5 + margin))

    def depth(self, value: float) -> float:
        """How far down its lane a value is."""
        return (self.top - value) / (self.top - self.bottom)


def readings_curve(
    low: Values, high: Values, expected: Values, changed: NDArray[np.bool_], scale: Scale, steps: int
) -> Html:
    """A band from each bin's lowest reading to its highest, which is a line where a bin has only one."""
    lows, highs, usual = (
        (scale.top - each) / (scale.top - scale.bottom) * steps for each in (low, high, expected)
    )
    paths = {"usual": "".join(_line(run, usual) for run in _runs(usual))}
    for run in _runs(highs):
        turns = np.flatnonzero(np.diff(changed[run])) + 1
        for start, end in zip([0, *turns], [*turns, len(run)], strict=True):
            piece = run[max(start - 1, 0) : end]
            name, path = "moved" if changed[run[start]] else "read", _line(piece, highs)
            if (np.round(lows[piece]) != np.round(highs[piece])).any():
                name, path = f"{name}.band", f"{path}L{_line(piece[::-1], lows)[1:]}z"
            paths[name] = paths.get(name, "") + path
    return _svg(
        [tag(f"path.{name}", d=path) for name, path in reversed(paths.items()) if path], len(low), steps
    )


def level_curve(levels: Values, top: float, steps: int = 60) -> Html:
    above = np.log(np.maximum(levels, 1)) / math.log(max(top, _LOWEST_TOP)) * (0.96 - THRESHOLD_AT)
    depths = (1 - np.clip(levels, 0, 1) * THRESHOLD_AT - above) * steps
    area = "".join(f"{_line(run, depths)}V{steps}H{run[0]}z" for run in _runs(depths))
    return _svg(tag("path.curve", d=area), len(levels), steps)


def _svg(paths: Content, bins: int, steps: int) -> Html:
    return tag("svg", paths, viewBox=f"-.5 0 {bins} {steps}", preserveAspectRatio="none", aria_hidden="true")


def _runs(values: Values) -> Iterator[NDArray[np.intp]]:
    """The bins of each unbroken stretch. A sensor that is slower than the rounds leaves gaps that are no break."""
    known = np.flatnonzero(~np.isnan(values))
    gaps = np.diff(known)
    if len(known):
        usual = np.median(gaps) if len(gaps) > _BRIDGED_GAPS else 1
        yield from np.split(known, np.flatnonzero(gaps > _BRIDGED_GAPS * usual) + 1)


def _line(bins: NDArray[np.intp], depths: Values) -> str:
    ys = np.round(depths[bins]).astype(int)
    corners = np.ones(len(ys), bool)
    corners[1:-1] = (ys[1:-1] != ys[:-2]) | (ys[1:-1] != ys[2:])
    moves = np.diff([bins[corners], ys[corners]]).T.ravel().tolist() or [0, 0]
    return f"M{bins[0]} {ys[0]}l" + " ".join(map(str, moves)).replace(" -", "-")
