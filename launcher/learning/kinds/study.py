"""What `learn` asks of a kind of change."""

import math
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, Protocol

from launcher.data.tables import Array
from launcher.learning import settings
from sensor_node.models.baseline.kinds.kind import Kind
from topology.spec.fit import ChannelFit

Numbers = Mapping[str, float]

Shape = Callable[[int, Array], Array]
"""A change of size 1 to add to a channel, for a trial's number and the readings of the rounds that it may last."""


class Search(Protocol):
    def __call__(self, guess: float, shape: Shape, most: float = math.inf) -> float | None:
        """The smallest change of a shape that is caught nine times in ten, if there is one."""


class ChannelHistory(NamedTuple):
    """One channel's history. The arrays have NaN where it has nothing."""

    values: Array
    residuals: Array
    """In sd, from a fit that had not seen them."""
    swings: Array
    """What that fit predicted, in sd: from 0 if the channel often rests there, and else from its level."""
    bands: Array
    """The noise at that prediction, over its overall size."""
    rests: bool
    explained: float
    """The share of the variance of its movements that the prediction explains."""
    smallest_change: float
    """0 if none was given."""


class KindStudy:
    KIND: ClassVar[type[Kind]]
    REACH: ClassVar[str] = ""
    """What the size that `reach` gives means, as a sentence under the table."""
    IN_ITS_UNIT: ClassVar[bool] = True
    """Whether that size is in the reading's unit."""
    RECURS: ClassVar[bool] = False
    """Whether it tends to come again at the sensors that have had it."""

    def fit(self, channel: ChannelHistory) -> Numbers | None:
        """The numbers that the device needs. None if this kind can catch nothing in that channel."""
        return {}

    def share(self, for_a_step: bool) -> float:
        """Of the false alarms, beside the other kinds' shares. Whoever gives a smallest change asks `for_a_step`.

        With a share of 0 the kind is not calibrated, and its statistic reaches the threshold at 1.
        """
        raise NotImplementedError

    def look_share(self, look: int) -> float:
        """Of the kind's share."""
        return 1 / self.KIND.looks()

    def least_level(self, rounds: float, look: int, numbers: Numbers) -> float:
        """What its statistic passes less than once in so many rounds of independent noise. This is a CUSUM's."""
        return math.log(2 * rounds)

    def own_say(self) -> float:
        return settings.OWN_SAY

    def margin(self) -> float:
        """Its levels are so many times what the history asks for."""
        return 1.0

    def reach(self, fit: ChannelFit, threshold: float, search: Search) -> float | None:
        """The smallest change of this kind that is caught."""
        return None
