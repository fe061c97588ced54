"""The JSON Schema for editors, made from the types that validate the file."""

from collections.abc import Iterable
from typing import Any

from pydantic.json_schema import models_json_schema

from topology.spec.base import Spec
from topology.spec.models import MODEL_SPECS
from topology.spec.outputs import OUTPUT_SPECS
from topology.spec.sources import SOURCE_SPECS
from topology.spec.top_level import TopologyFile

_USERS_CLASS = {"type": "object", "properties": {"type": {"type": "string", "pattern": ":"}}}


def json_schema() -> dict[str, Any]:
    mergeable: list[type[Spec]] = [*SOURCE_SPECS.values(), *MODEL_SPECS.values()]
    kinds: list[type[Spec]] = [TopologyFile, *mergeable, *OUTPUT_SPECS.values()]
    definitions = models_json_schema([(kind, "validation") for kind in kinds])[1]["$defs"]
    for kind in mergeable:  # a node's source or model may give some keys, and the network's the others
        definitions[kind.__name__].pop("required", None)
    schema: dict[str, Any] = definitions.pop(TopologyFile.__name__)
    for owner in (schema, definitions["NodeEntry"]):
        owner["properties"] |= {
            "source": {"anyOf": _references(SOURCE_SPECS.values())},
            "model": {"anyOf": [*_references(MODEL_SPECS.values()), _USERS_CLASS | {"required": ["type"]}]},
            "outputs": {"type": "array", "items": {"anyOf": _references(OUTPUT_SPECS.values())}},
        }
    definitions["NodeEntry"]["properties"]["model"]["anyOf"][-1] = _USERS_CLASS
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "$defs": definitions}


def _references(kinds: Iterable[type[Spec]]) -> list[dict[str, str]]:
    return [{"$ref": f"#/$defs/{kind.__name__}"} for kind in kinds]
