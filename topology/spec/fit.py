"""What `sensor-launcher learn` fits for one node of the `baseline` model."""

from typing import Annotated, Any, Self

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

    @model_validator(mode="after")
    def _bands(self) -> Self:
        if len(self.noise) != len(self.predicted) or self.predicted != sorted(set(self.predicted)):
            raise ValueError("needs a noise for each predicted value, and those in rising order")
        return self


class Fit(Spec):
    """The variables are the node's channels, then its inputs, then the harmonics of the day if it uses them."""

    channels: list[ChannelFit] = Field(min_length=1, max_length=MAX_CHANNELS)
    inputs: list[Input]
    daily: bool
    level: list[Number] = Field(description="Each channel's and input's slow level, where the history ends.")
    sd: list[Size] = Field(description="Of each variable's movements about its level.")
    correlation: list[list[Annotated[float, Field(ge=-1, le=1)]]] = Field(
        description="Of each variable with those before it."
    )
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
        if self.daily and not self.period:
            raise ValueError("uses the time of day, so it needs its period")
        return self
