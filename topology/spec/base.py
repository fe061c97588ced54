"""What every object in a topology file has in common."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Spec(BaseModel):
    """An object in the file. Types are strict, and an unknown key is refused."""

    # Validators are built on first use, so that a node pays only for the kinds that its file names.
    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    comment: Any = Field(None, exclude=True, repr=False)
    schema_url: Any = Field(None, alias="$schema", exclude=True, repr=False)


def as_list(value: object) -> object:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list) else [value]


Positive = Annotated[float, Field(gt=0)]
_one_or_many = BeforeValidator(as_list, json_schema_input_type=float | list[float])
Numbers = Annotated[list[float], Field(min_length=1), _one_or_many]
PositiveNumbers = Annotated[list[Positive], Field(min_length=1), _one_or_many]


def with_id(value: Any, node_id: str) -> Any:
    """JSON values, with the node's id in place of `{id}`."""
    if isinstance(value, str):
        return value.replace("{id}", node_id)
    if isinstance(value, list):
        return [with_id(inner, node_id) for inner in value]
    if isinstance(value, Mapping):
        return {key: with_id(inner, node_id) for key, inner in value.items()}
    return value


def per_channel(values: Sequence[float], channels: int) -> list[float]:
    """A setting for each channel, where a single number stands for all."""
    return list(values) * (channels // len(values))


def refuse_nesting(value: object, most: int) -> None:
    """Raise RecursionError if JSON values are nested more than `most` deep."""
    level = [value]
    for _ in range(most):
        groups = (
            each.values() if isinstance(each, dict) else each
            for each in level
            if isinstance(each, dict | list)
        )
        level = [inner for group in groups for inner in group]
    if any(isinstance(each, dict | list) for each in level):
        raise RecursionError
