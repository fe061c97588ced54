"""What `sensor-launcher learn` fits for one node of the `baseline` model."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from topology.spec.base import Spec
from topology.spec.sources import zone_named

MAX_CHANNELS = 64
HARMONICS = 3
LAGS = (1, 2, 4, 8)
"""How many rounds ago the earlier readings of a neighbour were taken."""
_OLD_WEIGHTS = 4

Number = Annotated[float, Field(gt=-1e100, lt=1e100)]
Size = Annotated[float, Field(gt=1e-100, lt=1e100)]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Input(Spec):
    """A neighbour's channel that a node is judged by."""

    node: str
    channel: int = Field(1, ge=1)
    earlier: bool = Field(False, description="Whether its readings of 1, 2, 4 and 8 rounds ago are used too.")


class QuickFit(Spec):
    """How a channel's next step follows from its own last readings."""

    slopes: list[Number] = Field(
        min_length=3,
        max_length=3,
        description="On the last step, the step before it, and the distance from the recent level.",
    )
    clip: Size = Field(description="Those three count for at most this much.")
    size: Size = Field(description="The mean size of what the prediction leaves.")
    tail: Size = Field(description="The ratio to that size which one reading in a thousand passes.")
    gap: Size = Field(1, description="The usual number of rounds from one reading to the next.")
    smallest_jump: Number = Field(0, ge=0)
    foreseen: bool = Field(
        False, description="Whether the neighbours or the clock foresee the channel's large steps."
    )


class DriftFit(Spec):
    limit: Size = Field(description="How far a channel must creep from its neighbours, in its own units.")
    offset: Number = Field(description="How far it stood from them where the history ends.")
    memory: float = Field(
        ge=100, lt=1e100, description="Rounds after which a creep is put down to the seasons."
    )


class KindFit(Spec):
    """How one kind of change is watched for in one channel."""

    weights: list[Size] = Field(
        min_length=1, description="What each of its looks counts for, so that one threshold suits all."
    )
    numbers: dict[str, Number] = Field({}, description="Whatever else that kind needs.")


class Excursion(Spec):
    """A brief departure that a verdict called harmless. Readings within both bounds are passed over."""

    size: Number = Field(description="The furthest from what is expected: above it, or if negative, below.")
    rounds: int = Field(ge=1, description="The most readings on end.")

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.size:
            raise ValueError("needs a size other than 0")
        return self


class ChannelFit(Spec):
    predicted: list[Number] = Field(min_length=1, description="Rising values, at which the noise is given.")
    noise: list[Size] = Field(description="The noise there, as a multiple of its overall size.")
    wander: Number = Field(
        ge=0, description="How far the level strays from what the inputs say, over months."
    )
    recorded: Pair = Field(description="The lowest and highest reading of the history.")
    swings: Pair = Field(description="How far it went below and above its slow level.")
    repeats: int = Field(ge=1, description="How often a working sensor gives the same value again.")
    rests: bool = Field(
        False, description="Whether it often reads 0, so that its swing is measured from there."
    )
    guides: bool = Field(True, description="Whether the node's other channels are predicted from it.")
    kinds: dict[str, KindFit] = Field({}, description="What is watched for.")
    weights: list[Size] | None = Field(
        None,
        min_length=_OLD_WEIGHTS,
        max_length=_OLD_WEIGHTS,
        description="Before version 3: the weights of three steps, and of a reading far outside the history.",
    )
    kind_weights: dict[str, Size] = Field({}, description="Before version 3: those of the other kinds.")
    step: Size = Field(
        3, description="In sd: a step that is plainly an event, if no smallest change is given."
    )
    lean: Size = Field(2, description="In sd: how far the recent mean of the residuals went in the history.")
    lean_square: Size | None = Field(
        None, description="The highest that its mean square over 1,000 rounds was."
    )
    cycle: int = Field(
        0, ge=0, description="In rounds: a cycle that is left in the residual, as a fridge's is."
    )
    quick: QuickFit | None = None
    drift: DriftFit | None = None
    harmless: list[Excursion] = Field([], description="From verdicts of `false`.")

    @property
    def all_kinds(self) -> dict[str, KindFit]:
        """`kinds`, or what an older fit has in its place."""
        if self.weights is None:
            return self.kinds
        weights = {"step": self.weights[:-1], "outside": self.weights[-1:]}
        if self.quick and self.drift:
            weights |= {key: [self.kind_weights.get(key, 1.0)] for key in ("noise", "jump", "drift")}
        return {key: KindFit.model_validate({"weights": each}) for key, each in weights.items()}

    @model_validator(mode="after")
    def _bands(self) -> Self:
        if len(self.noise) != len(self.predicted) or self.predicted != sorted(set(self.predicted)):
            raise ValueError("needs a noise for each predicted value, and those in rising order")
        return self


class Timetable(Spec):
    """How far each channel and input usually is from its level, at each time of the week."""

    zone: str = "UTC"
    days: list[Annotated[int, Field(ge=0)]] = Field(
        min_length=7, max_length=7, description="From Monday on: which sort of day each is."
    )
    usual: list[list[list[Number]]] = Field(
        description="For each sort of day, and each equal part of it: a number for each channel and input."
    )

    @model_validator(mode="after")
    def _whole(self) -> Self:
        zone_named(self.zone)
        if max(self.days) >= len(self.usual) or not all(self.usual):
            raise ValueError("lacks a sort of day. Run `sensor-launcher learn` again")
        return self


class Absence(Spec):
    """The part of every day in which the sensor gives no readings."""

    start: float = Field(ge=0, lt=86400, description="Seconds after midnight, UTC.")
    length: float = Field(gt=0, lt=86400, description="Seconds.")


class ContextFit(Spec):
    """What a context sensor's channel adds to a routine."""

    node: str
    channel: int = Field(1, ge=1)
    level: Number = Field(description="The rest is measured from here.")
    reach: Number = Field(ge=0, description="How far its quick mean went in the history.")
    means: Pair = Field(description="Its quick mean and its slow one, where the history ends.")
    slopes: list[Number] = Field(min_length=3, max_length=3, description="On its reading and those means.")


class RoutineFit(Spec):
    """What a channel reads, by the time of the week and the context alone."""

    channel: int = Field(1, ge=1)
    timetable: Timetable
    offset: Number
    context: list[ContextFit] = Field([])
    sd: Size

    @model_validator(mode="after")
    def _one_wide(self) -> Self:
        if any(len(part) != 1 for day in self.timetable.usual for part in day):
            raise ValueError("has a timetable of the wrong width. Run `sensor-launcher learn` again")
        return self


class SharedFit(Spec):
    """For a change that many sensors share."""

    threshold: Size
    fewest: int = Field(ge=2, description="How many sensors must take part.")
    routine: RoutineFit | None = Field(None, description="A node without one only passes the evidence on.")


class Fit(Spec):
    """The variables are the node's channels, its inputs, their earlier readings, and last the clock's.

    The clock gives the harmonics of the day, or each channel's and input's place in the timetable, or nothing.
    """

    version: Literal[1, 2, 3] = Field(1, description="Version 1 has only what is needed to watch the level.")
    channels: list[ChannelFit] = Field(min_length=1, max_length=MAX_CHANNELS)
    inputs: list[Input]
    daily: bool
    timetable: Timetable | None = None
    absence: Absence | None = None
    shared: SharedFit | None = None
    level: list[Number] = Field(description="Each channel's and input's slow level, where the history ends.")
    sd: list[Size] = Field(description="Of each variable's movements about its level.")
    correlation: list[list[Annotated[float, Field(ge=-1, le=1)]]] = Field(
        description="Of each variable with those before it."
    )
    ranges: list[Pair] = Field([], description="What each input mostly read in the history.")
    period: Size | None = None
    until: Number | None = Field(None, description="When the history ends.")
    source: dict[str, Any] = Field({}, description="The source's settings that gave the history its meaning.")

    @property
    def earlier_count(self) -> int:
        return len(LAGS) * sum(each.earlier for each in self.inputs)

    @property
    def clock_count(self) -> int:
        return len(self.level) if self.timetable else 2 * HARMONICS * self.daily

    @model_validator(mode="after")
    def _whole(self) -> Self:
        levels = len(self.channels) + len(self.inputs)
        size = levels + self.earlier_count + self.clock_count
        if self.timetable and any(len(part) != levels for day in self.timetable.usual for part in day):
            raise ValueError("has a timetable of the wrong width. Run `sensor-launcher learn` again")
        if (len(self.level), len(self.sd), list(map(len, self.correlation))) != (
            levels,
            size,
            list(range(size)),
        ):
            raise ValueError("has lists of the wrong lengths. Run `sensor-launcher learn` again")
        if self.version > 1 and not all(each.quick and each.drift for each in self.channels):
            raise ValueError("lacks some of what version 2 has. Run `sensor-launcher learn` again")
        if not all(each.all_kinds for each in self.channels):
            raise ValueError("has a channel with nothing to watch for. Run `sensor-launcher learn` again")
        routine = self.shared and self.shared.routine
        if routine and routine.channel > len(self.channels):
            raise ValueError("has a routine for a channel that it lacks. Run `sensor-launcher learn` again")
        if (self.clock_count or routine) and not self.period:
            raise ValueError("uses the time of day, so it needs its period")
        return self
