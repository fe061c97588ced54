"""What a node can say about a sensor that seems to have changed."""

from typing import Any, NamedTuple

from topology.spec.top_level import MAX_LABEL, NodeId, is_node_id

UP, DOWN, SPREAD = "up", "down", "spread"
RETURNED, ACCEPTED, RELEARNT, FAULT = "returned", "accepted", "relearnt", "fault"
REASONS = (RETURNED, ACCEPTED, RELEARNT, FAULT)
"""Why a change or an alarm ends, from the most reassuring to the least."""
LEVEL, JUMP, NOISE, DRIFT, LIMIT = "level", "jump", "noise", "drift", "limit"
"""The kinds of change. A later release may add others, so any short text is accepted from a neighbour."""


class Names(NamedTuple):
    """What people call a node and its channels."""

    label: str | None = None
    channels: tuple[tuple[str | None, str | None], ...] = ()
    """Each channel's name and unit."""


class Cause(NamedTuple):
    """One sensor's evidence of a change, as it travels from node to node."""

    node: NodeId
    strength: float
    """About a log-likelihood ratio, so that sensors can be compared."""
    age: int
    """Rounds since that node said so."""
    outlook: str | None
    """None for a suspect. Once its node has given `change`: the reason, should that end now."""
    since: int
    channel: str | int | None = None
    direction: str | None = None
    expected: float | None = None
    reading: float | None = None
    unit: str | None = None
    label: str | None = None
    kind: str | None = None
    """Release 0.2.0 reads only the fields before this."""
    against: str | None = None
    """The only neighbour that was there to compare with, which may be the one that changed."""
    accepted: bool = False
    """Release 0.2.0 drops a cause with an outlook that it does not know, so this one travels as `relearnt`."""

    @property
    def ending(self) -> str | None:
        return ACCEPTED if self.accepted else self.outlook

    @property
    def rank(self) -> tuple[bool, float]:
        return self.outlook is not None, self.strength

    def details(self) -> dict[str, Any]:
        """The fields of `change`."""
        keys = ("kind", "channel", "direction", "expected", "reading", "since")
        known = {key: getattr(self, key) for key in keys}
        return known | {key: text for key in ("unit", "label", "against") if (text := getattr(self, key))}


def cause_in(fields: Any) -> Cause:
    """A cause from a message. Raises ValueError or TypeError unless every field is sound."""
    cause = Cause(*fields[: len(Cause._fields)])
    numbers, texts = (cause.expected, cause.reading), (cause.unit, cause.label, cause.kind, cause.against)
    if not (
        is_node_id(cause.node)
        and _is_number(cause.strength)
        and type(cause.age) is type(cause.since) is int
        and type(cause.accepted) is bool
        and cause.age >= 0
        and 0 <= cause.since < 2**53
        and cause.outlook in (None, *REASONS)
        and cause.direction in (None, UP, DOWN, SPREAD)
        and all(each is None or _is_number(each) for each in numbers)
        and all(each is None or _is_text(each) for each in texts)
        and (cause.channel is None or type(cause.channel) is int or _is_text(cause.channel))
    ):
        raise ValueError
    return cause


def _is_number(value: object) -> bool:
    return type(value) is float and value - value == 0


def _is_text(value: object) -> bool:
    return type(value) is str and len(value) <= MAX_LABEL
