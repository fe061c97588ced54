"""Addresses, live sources and outputs, as they are typed on a command line."""

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any

from sensor_node.protocol.notices import NOTICES
from topology.errors import InputError
from topology.spec.sources import from_short_form

_PORT = 5600
_FOR_PEOPLE = ("slack", "discord", "teams", "text")


def parse_address(text: str, node_id: object) -> str:
    """From HOST, HOST:PORT or tcp://HOST:PORT, in which `{id}` may stand."""
    place = text.replace("{id}", str(node_id)).removeprefix("tcp://")
    return f"tcp://{place}" if re.search(r":\d+$", place) else f"tcp://{place}:{_PORT}"


def live_source(text: str, base: Mapping[str, Any]) -> dict[str, Any]:
    """As `--source`, but a file is followed."""
    source = from_short_form(text, base)
    return source | {"follow": True} if source["type"] == "file" else source


def output_for(text: str) -> dict[str, Any]:
    kind, _, rest = text.partition(":")
    try:
        if text.lstrip().startswith("{"):
            return dict(json.loads(text))
        if kind == "command":
            return {"type": kind, "run": shlex.split(rest)}
    except ValueError as error:
        raise InputError(f"--output {text} cannot be read: {error}.") from None
    if kind in ("http", "https"):
        return {"type": "webhook", "url": text}
    if kind in ("mqtt", "mqtts"):
        return {"type": "mqtt", "url": text}
    if kind == "home-assistant":
        return {"type": "mqtt", "url": rest, "home_assistant": True}
    if kind in _FOR_PEOPLE and rest and "://" not in rest:
        return {"type": "webhook", "url_file": rest, "format": kind, "events": list(NOTICES)}
    if kind in _FOR_PEOPLE:
        raise InputError(
            f"That URL is a secret, and every node has the topology. Save it in a file, and give {kind}:FILE."
        )
    raise InputError(
        "--output should be an http(s):// or mqtt(s):// URL, slack:FILE, discord:FILE, teams:FILE, text:FILE, "
        "home-assistant:mqtt://HOST/TOPIC, command:PROGRAM ARGS, or a JSON object."
    )
