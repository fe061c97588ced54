"""What `sensor-launcher learn` fits for one node of the `baseline` model."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from topology.spec.base import Spec

MAX_CHANNELS = 16
HARMONICS = 3
STEPS = (1.0, 3.0, 9.0)
"""The steps that are watched for, as multiples of the smallest. A large one then needs less time."""
LOOKS = len(STEPS) + 1
"""Each step, and a reading far outside the history."""

Number = Annotated[float, Field(gt=-1e100, lt=1e100)]
Size = Annotated[float, Field(gt=1e-100, lt=1e100)]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Input(Spec):
    """A neighbour's channel that a node is judged by."""

    node: str
    channel: int = Field(1, ge=1)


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


class DriftFit(Spec):
    limit: Size = Field(description="How far a channel must creep from its neighbours, in its own units.")
    offset: Number = Field(description="How far it stood from them where the history ends.")
    memory: float = Field(
        ge=100, lt=1e100, description="Rounds after which a creep is put down to the seasons."
    )


class ChannelFit(Spec):
    predicted: list[Number] = Field(min_length=1, description="Rising values, at which the noise is given.")
    noise: list[Size] = Field(description="The noise there, as a multiple of its overall size.")
    wander: Number = Field(
        ge=0, description="How far the level strays from what the inputs say, over months."
    )
    recorded: Pair = Field(description="The lowest and highest reading of the history.")
    swings: Pair = Field(description="How far it went below and above its slow level.")
    repeats: int = Field(ge=1, description="How often a working sensor gives the same value again.")
    weights: list[Size] = Field(
        min_length=LOOKS,
        max_length=LOOKS,
        description="What scores count for, so that one threshold suits all.",
    )
    kind_weights: dict[str, Size] = Field({}, description="The same for the kinds other than level.")
    step: Size = Field(3, description="In sd: the step that is watched for if no smallest change is given.")
    lean: Size = Field(2, description="In sd: how far the recent mean of the residuals went in the history.")
    lean_square: Size | None = Field(
        None, description="The highest that its mean square over 1,000 rounds was."
    )
    quick: QuickFit | None = None
    drift: DriftFit | None = None

    @model_validator(mode="after")
    def _bands(self) -> Self:
        if len(self.noise) != len(self.predicted) or self.predicted != sorted(set(self.predicted)):
            raise ValueError("needs a noise for each predicted value, and those in rising order")
        return self


class Fit(Spec):
    """The variables are the node's channels, then its inputs, then the harmonics of the day if it uses them."""

    version: Literal[1, 2] = Field(1, description="Version 1 has only what is needed to watch the level.")
    channels: list[ChannelFit] = Field(min_length=1, max_length=MAX_CHANNELS)
    inputs: list[Input]
    daily: bool
    level: list[Number] = Field(description="Each channel's and input's slow level, where the history ends.")
    sd: list[Size] = Field(description="Of each variable's movements about its level.")
    correlation: list[list[Annotated[float, Field(ge=-1, le=1)]]] = Field(
        description="Of each variable with those before it."
    )
    ranges: list[Pair] = Field([], description="What each input mostly read in the history.")
    period: Size | None = None
    until: Number | None = Field(None, description="When the history ends.")
    source: dict[str, Any] = Field({}, description="The source's settings that gave the history its meaning.")

    @model_validator(mode="after")
    def _whole(self) -> Self:
        levels = len(self.channels) + len(self.inputs)
        size = levels + 2 * HARMONICS * self.daily
        if (len(self.level), len(self.sd), list(map(len, self.correlation))) != (
            levels,
            size,
            list(range(size)),
        ):
            raise ValueError("has lists of the wrong lengths. Run `sensor-launcher learn` again")
        if self.version > 1 and not all(each.quick and each.drift for each in self.channels):
            raise ValueError("lacks some of what version 2 has. Run `sensor-launcher learn` again")
        if self.daily and not self.period:
            raise ValueError("uses the time of day, so it needs its period")
        return self
