"""What `auto` has seen, in the reading's own units."""

import math

from sensor_node.models.auto.channel import ChannelDetector
from sensor_node.models.findings import Finding, Recent, Watched
from sensor_node.protocol.causes import DOWN, SPREAD, UP

_ONE_SIDED = 0.8
"""Deviations whose sum is this share of the sum of their sizes are a step, whichever score noticed them."""
_LATEST = 7


def watched_in(
    channel: ChannelDetector, index: int, direction: str, may_step: bool, recent: Recent, began: int
) -> Watched:
    """A step soon becomes part of the autoregression, so it is judged against the readings before it."""
    before = [values[index] for number, values in recent if number < began][-3:]
    expected = channel.expected_after(before)
    if direction == SPREAD and may_step:
        deviations = [values[index] - expected for number, values in recent if number >= began]
        if abs(sum(deviations)) > _ONE_SIDED * sum(map(abs, deviations)):
            direction = UP if sum(deviations) > 0 else DOWN
    return Watched(index, direction, expected, channel.sd)


def still_shows(change: Finding, channel: ChannelDetector, recent: Recent) -> bool:
    """Whether the latest readings are nearer to a step's level than to what was expected before it."""
    if change.direction == SPREAD or change.channel is None or not recent:
        return False
    assert change.expected is not None and change.reading is not None
    latest = sorted(values[change.channel] for _, values in recent[-_LATEST:])
    step = change.reading - change.expected
    left = (latest[len(latest) // 2] - change.expected) * math.copysign(1, step)
    return left > max(abs(step) / 2, 1.5 * channel.sd)
