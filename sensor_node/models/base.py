"""What the node asks of a model."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from sensor_node.models.findings import Finding, Recent, Shown, Watched, clearest
from sensor_node.protocol.readings import Values

if TYPE_CHECKING:
    from sensor_node.models.baseline.routine import Routine
    from topology.spec.fit import SharedFit

Moments = tuple[float, float, float]

MAX_SCORE = 1e9
"""Far beyond any threshold, yet small enough that sums of scores keep their precision."""


class Group(NamedTuple):
    """Channels that have one change between them, and the scores that watch for it."""

    channels: Sequence[int]
    hypotheses: Sequence[int]


class Model:
    """Turns readings into log-likelihood ratios, after the change against before it.

    A model may watch for several changes, such as a rise and a drop. It gives a score for each, the
    node keeps a CUSUM of each, and y is the largest. A model touches no clock or file, and no NumPy.
    It gives evidence, and decides nothing: `core/condition/` says when a change begins and why it ends.
    """

    channels: int = 1
    """The numbers in one reading."""
    hypotheses: int = 1
    """The scores for one reading."""
    instant: int = 0
    """So many of the last scores are not summed: each is the whole statistic for its round."""
    kinds: Sequence[str] = ()
    """Each score's kind of change, for a model that tells several kinds of one change."""
    gains_from_more_readings: bool = False
    """After `accept` it learns nothing by itself, so it is given the readings that follow as well."""
    warming_up: bool = False
    """True while the model is still learning what is normal. Its scores are 0 meanwhile."""
    stuck: Mapping[int, int] = {}
    """The channels that repeat one value when they should not, each with the number of its repeats."""
    takes_gaps: bool = False
    """Whether a reading may have NaN for a channel. That channel then gives no evidence."""
    hold: float = math.inf
    """The readings that a change must last to count as normal."""
    stale_hold: float = 0
    """The same, in a channel that its fit no longer describes."""
    most_score: float = MAX_SCORE
    """The most that one reading can show of whether a change is gone."""
    fits: int = 0
    """How often it has learnt afresh what is normal."""
    stale_channels: Collection[int] = ()
    """Those that its fit no longer describes."""

    def score(self, values: Values, y: float) -> Sequence[float] | None:
        """A finite score for each hypothesis, or None if the model cannot have produced this reading.

        `y` is the node's statistic before the reading, for a model that stops learning during an event.
        """
        raise NotImplementedError

    def draw(self, random: Random, changed: bool) -> Values:
        """A reading from before or after the change, for the synthetic source."""
        raise NotImplementedError

    def quiet_y(self) -> float:
        """About the mean of y with no change: what a neighbour that was not heard is assumed to hold."""
        raise NotImplementedError

    def expected(self, values: Values) -> Sequence[float] | None:
        """What was expected in place of the round's reading, if the model knows."""
        return None

    def watched(self, hypothesis: int) -> Iterable[Watched]:
        """What this score looks for in the readings, so far as that is known."""
        return ()

    def describe(self, hypothesis: int, recent: Recent, began: int) -> Finding:
        """The change for which this score has been adding up since round `began`."""
        return clearest(self.watched(hypothesis), recent, began)

    def groups(self) -> Sequence[Group]:
        """Each channel is in one."""
        return [Group(range(self.channels), range(self.hypotheses))]

    def by_channel(self) -> "Model | None":
        """For a model that adds up its channels' scores: one that keeps them apart."""
        return None

    def is_absent_at(self, time: float) -> bool:
        """Whether the sensor is known to give no readings at this time of day."""
        return False

    def is_learning(self, channel: int) -> bool:
        return self.warming_up

    def is_news(self, hypothesis: int) -> bool:
        """Whether this score's kind of change is worth telling while another is open."""
        return True

    def stays_told(self, kind: str | None) -> bool:
        """False if evidence of this kind that comes again after a calm is a new event, and not the same change."""
        return True

    def latest(self, change: Finding, recent: Recent) -> Iterator[tuple[int, float, float]]:
        """The changed channel's readings in these rounds, each between its round and what was expected."""
        if change.channel is not None and change.expected is not None:
            yield from ((number, values[change.channel], change.expected) for number, values in recent)

    def anchor(self, change: Finding) -> float:
        """What `shown` must know of the normal as it is now, because learning may move it while the change is open."""
        return 0.0

    def shown(self, change: Finding, anchor: float, values: Values) -> Shown | float | None:
        """How much of an open change the reading that was just scored shows.

        A model that measures the size itself gives the log-likelihood ratio of "gone" against "still there".
        None if the model cannot measure that. `gone_by_score` is then used.
        """
        return None

    def gone_by_score(self, change: Finding, score: float, mean: float) -> float:
        """The log-likelihood ratio of "gone" against "still there", from a reading's score and the mean so far."""
        return -score

    def begin_change(self, channel: int) -> None:
        """Be told that this channel has a change open."""

    def end_change(self, channel: int) -> None:
        """Be told that it has none any more."""

    def go_on_learning(self, channels: Collection[int]) -> None:
        """Be told, while a change is open, of the other channels whose own evidence is low."""

    def accept(self, readings: Sequence[Values]) -> bool:
        """Take these, the latest readings, as normal from here on. They may have gaps. False if the model cannot."""
        return False

    def learnt(self) -> dict[str, Any]:
        """What must survive a restart, as JSON values."""
        return {}

    def restore(self, learnt: dict[str, Any]) -> None:
        """Take back what `learnt` gave. Raises ValueError, having changed nothing, if it is damaged."""

    def moments(self) -> Moments | None:
        """The first score's mean and variance before the change and its mean after, where they are known."""
        return None


class NeighborlyModel(Model):
    """A model that judges a reading by the neighbours' readings of the same round."""

    relative: Sequence[int] = ()
    """The scores that a neighbour's change could raise."""
    evidence: float = 0.0
    """The last reading's log-likelihood ratio, for sums over several sensors."""
    shared: "SharedFit | None" = None
    routine: "Routine | None" = None
    """If the network watches for a `shared` change, and if this sensor has evidence to give."""

    def pool_evidence(self) -> None:
        """Be asked to keep `evidence` up to date."""

    def serve_as_context(self) -> None:
        """Be told that this sensor never alarms."""

    def strength(self) -> float:
        """The evidence of a change, with no limit on what one reading adds. Its mirror in a neighbour has less."""
        raise NotImplementedError

    def unexplained(self) -> Sequence[int]:
        """`relative`, without the channels that have a change open."""
        raise NotImplementedError

    def unexplained_strength(self) -> float:
        """`strength`, without the channels that have a change open."""
        raise NotImplementedError

    def stands_alone(self, hypothesis: int) -> bool:
        """Whether this score's evidence is such that no neighbour's change can explain it."""
        raise NotImplementedError

    def see(self, neighbors: Mapping[str, Values], time: float | None, round_number: int) -> None:
        """Be given the readings of the neighbours that were heard, by id, before the round's own is scored."""
        raise NotImplementedError

    def as_guide(self, values: Values) -> Values:
        """This reading as the neighbours should use it. Empty if they should not."""
        raise NotImplementedError

    def forget_evidence(self) -> None:
        """Be told that a neighbour's change explains what has been seen, in the channels that have none open."""


def bounded(score: float) -> float:
    """The score within ±MAX_SCORE. Infinite evidence both ways, which is NaN, counts as none."""
    if -MAX_SCORE <= score <= MAX_SCORE:
        return score
    return MAX_SCORE if score > 0 else -MAX_SCORE if score < 0 else 0.0
