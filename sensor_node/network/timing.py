"""Times a link to any node, with or without a key, and without being its neighbour.

ZeroMQ sends its greeting in three parts, each only when it has the one before from the other end (RFC 23,
"Version Negotiation"). That gives two round trips which, unlike TCP's own, go through any tunnel or relay.
"""

import socket
import time

from topology.spec.addresses import Address

_SIGNATURE, _MAJOR_VERSION = b"\xff" + bytes(8) + b"\x7f", b"\x03"


def time_round_trip(address: Address, patience_s: float) -> float | None:
    """In seconds. None unless a ZeroMQ socket answers, each time within `patience_s`."""
    try:
        with (
            socket.create_connection((address.host, address.port), patience_s) as link,
            link.makefile("rb") as answers,
        ):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if answers.read(len(_SIGNATURE))[::9] != _SIGNATURE[::9]:
                return None
            times = []
            for part in (_SIGNATURE, _MAJOR_VERSION):
                sent_at = time.monotonic()
                link.sendall(part)
                if not answers.read(1):
                    return None
                times.append(time.monotonic() - sent_at)
            return min(times)
    except (OSError, UnicodeError):
        return None
