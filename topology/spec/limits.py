"""Fixed limits on a reading, which hold whatever a model thinks."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from topology.spec.base import Spec
from topology.spec.durations import AS_SECONDS

Bound = Annotated[float, Field(gt=-1e100, lt=1e100)]


class Limit(Spec):
    """A reading that stays past this for so long is a change."""

    above: Bound | None = None
    below: Bound | None = None
    for_s: Annotated[float, Field(ge=0, le=1e9), AS_SECONDS] = Field(
        0, alias="for", description='Seconds, or a duration such as "30m". By default one round is enough.'
    )
    channel: Annotated[int, Field(ge=1)] | Annotated[str, Field(min_length=1)] | None = Field(
        None, description="Its name, or its number from 1. By default the limit holds for each."
    )

    @model_validator(mode="after")
    def _bounds(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError('needs "above" or "below"')
        if self.above is not None and self.below is not None and self.below >= self.above:
            raise ValueError(
                f"alarms above {self.above:g} and below {self.below:g}, which every reading would pass. "
                '"below" should be the lower number'
            )
        return self
