"""Turns JSON objects into typed specs, and pydantic's complaints into sentences."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from topology.errors import InputError, suggestion
from topology.spec.base import Spec

S = TypeVar("S", bound=Spec)
Place = str | Callable[[str], str]
"""Where an object stands in the file; or a function that tells, for each of its keys."""


def validate(kind: type[S], value: object, place: Place) -> S:
    """The value as a `kind`, or an InputError that names the place and the cause."""
    try:
        return kind.model_validate(value)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise InputError(_sentence(first, kind, value, place)) from None


def validate_kind(kinds: Mapping[str, type[S]], value: Mapping[str, Any], place: Place) -> S:
    """The value as whichever of `kinds` its `type` names."""
    name = value.get("type")
    if not isinstance(name, str) or name not in kinds:
        found = "is missing" if name is None else f"is {shown(name)}, which is not known"
        raise InputError(f"{_path(place, ['type'])} {found}. {suggestion(str(name or ''), kinds)}")
    return validate(kinds[name], value, place)


def shown(value: object) -> str:
    """A value as the file spells it, cut short if it is long."""
    text = json.dumps(value, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def _path(place: Place, steps: list[int | str]) -> str:
    start = place if isinstance(place, str) else place(str(steps[0]) if steps else "")
    path = start + "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)
    return path.lstrip(".") or "the file"


def _steps_in(value: object, location: tuple[int | str, ...]) -> list[int | str]:
    """The part of pydantic's location that is in the file: it adds names of types, and list indices."""
    steps: list[int | str] = []
    for step in location:
        if (isinstance(value, dict) and step in value) or (isinstance(value, list) and isinstance(step, int)):
            steps.append(step)
            value = value[step]  # type: ignore[index]
    return steps


def _kind_at(kind: type[Spec], steps: list[int | str]) -> type[Spec]:
    """The type of the object that these steps lead to, through lists and optional keys."""
    for step in map(str, steps):
        inner = [kind.model_fields[step].annotation] if step in kind.model_fields else []
        for annotation in inner:
            inner += get_args(annotation)
            if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Spec):
                kind = annotation
    return kind


def _sentence(error: ErrorDetails, kind: type[Spec], value: object, place: Place) -> str:
    steps = _steps_in(value, error["loc"])
    where = _path(place, steps)
    match error["type"]:
        case "extra_forbidden":
            keys = [field.alias or name for name, field in _kind_at(kind, steps[:-1]).model_fields.items()]
            return f"{where} is an unknown key. {suggestion(str(steps[-1]), keys)}"
        case "missing":
            return f'{where} needs "{error["loc"][-1]}".'
        case "value_error":
            return f"{where} {error['ctx']['error']}."
        case "model_type" | "dict_type":
            wanted = "should be an object, in braces"
        case "list_type" if steps[-1:] == ["run"]:
            wanted = 'should be a list of words, such as ["python3", "siren.py"]'
        case "greater_than" if error["ctx"]["gt"] == 0:
            wanted = "should be positive"
        case _:
            wanted = "should " + error["msg"].partition("should ")[2].replace(" after validation", "")
    return f"{where} is {shown(error['input'])}, but it {wanted}."
