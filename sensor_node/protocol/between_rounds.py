"""The frames that a live node sends outside its rounds. Each has a topic, so older nodes never get them."""

from typing import NamedTuple

from msgpack import UnpackException, packb, unpackb

from sensor_node.protocol.message import TOPIC, VERSION, BadMessage, Message, decode, encode
from topology.spec.top_level import NodeId

FAREWELL = b"s/\x01"
"""A live node's last frame when it stops in good order: a topic of its own, and the version."""
FLASH = b"a/"
"""News of an alarm that does not wait for a round: a message with no s and no links."""


class Probe(NamedTuple):
    """Times a link. Each end reads only its own clock."""

    asked_at: float | None
    """The sender's time, if it wants that sent back at once."""
    echo: float | None
    """The receiver's own `asked_at`."""


def live_topics(node_id: NodeId) -> list[bytes]:
    return [FAREWELL, FLASH, probe_topic(node_id)]


def probe_topic(receiver: NodeId) -> bytes:
    return f"p/{receiver}/".encode()


def encode_flash(message: Message) -> bytes:
    return FLASH + encode(message).removeprefix(TOPIC)


def decode_flash(frame: bytes) -> Message:
    return decode(TOPIC + frame.removeprefix(FLASH))


def encode_probe(receiver: NodeId, probe: Probe) -> bytes:
    content: bytes = packb((VERSION, *probe))
    return probe_topic(receiver) + content


def decode_probe(content: bytes) -> Probe:
    """`content` is what follows the topic."""
    try:
        version, asked_at, echo, *_ = unpackb(content, max_array_len=16, max_map_len=0, max_ext_len=0)
    except (ValueError, TypeError, UnpackException):
        raise BadMessage("its messages cannot be read") from None
    if version != VERSION or not all(each is None or type(each) is float for each in (asked_at, echo)):
        raise BadMessage("its messages hold values that no node sends")
    return Probe(asked_at, echo)
